"""Loads the flights three times over into PostgreSQL, and from there the same rows into the cluster."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .cluster import Cluster, prepare_bulks
from .postgres import Database
from .report import progress

FILE_ROWS = 336_776
ROWS = 3 * FILE_ROWS
SHARDS = 2
COLUMNS = (
    "year month day dep_time sched_dep_time dep_delay arr_time sched_arr_time arr_delay carrier"
    " flight tailnum origin dest air_time distance hour minute time_hour"
).split()
STRINGS = ["carrier", "tailnum", "origin", "dest"]


@dataclass(frozen=True)
class Mapping:
    name: str
    flights: str
    airlines: str
    keyword_suffix: str
    rows: int = ROWS
    # The table with the same rows in PostgreSQL.
    reference: str = "flights"


DECLARED = Mapping("declared", "flights", "airlines", "")
DYNAMIC = Mapping("dynamic", "flights_dynamic", "airlines_dynamic", ".keyword")
MAPPINGS = [DECLARED, DYNAMIC]
GROWTH = 10
GROWN = Mapping("tenfold", "flights_tenfold", "airlines", "", GROWTH * ROWS, "flights_tenfold")


def load_reference(reference: Database, files: Path) -> None:
    if reference.execute("SELECT to_regclass('flights')").get_value(0, 0):
        return
    progress("loading PostgreSQL")
    types = dict.fromkeys(STRINGS, "text") | {"time_hour": "timestamptz"}
    columns = ", ".join(f"{column} {types.get(column, 'integer')}" for column in COLUMNS)
    shifted = {"year": "year + shift", "time_hour": "time_hour + shift * interval '1 year'"}
    values = ", ".join(f"{shifted.get(column, column)} AS {column}" for column in COLUMNS)
    with reference.connection.transaction(), reference.connection.cursor() as cursor:
        reference.execute(f"CREATE TEMPORARY TABLE file (line bigserial, {columns})")
        reference.execute("CREATE TABLE airlines (carrier text, name text)")
        for name, target in [("flights", f"file ({', '.join(COLUMNS)})"), ("airlines", "airlines")]:
            statement = f"COPY {target} FROM STDIN (FORMAT csv, HEADER, NULL 'NA')"
            with cursor.copy(statement.encode()) as copy:
                copy.write((files / f"{name}.csv").read_bytes())
        reference.execute(
            f"""CREATE TABLE flights WITH (autovacuum_enabled = false) AS
                SELECT line + shift * {FILE_ROWS} AS id, {values}
                FROM generate_series(0, 2) shift, file ORDER BY id"""
        )
        reference.execute(f"CREATE VIEW {DYNAMIC.flights} AS TABLE flights")


def load_cluster(cluster: Cluster, reference: Database, mapping: Mapping) -> None:
    if cluster.count(mapping.flights) == ROWS:
        return
    progress(f"loading Elasticsearch ({mapping.name} mapping)")
    for index, columns, documents in [
        (mapping.airlines, ["carrier", "name"], as_json(reference, "SELECT * FROM airlines")),
        (mapping.flights, ["id", *COLUMNS], flights_as_json(reference, ["id", *COLUMNS], ROWS)),
    ]:
        create_index(cluster, index, columns if mapping is DECLARED else [])
        cluster.load(index, prepare_bulks(documents))
    settle(cluster, mapping.flights)


def settle(cluster: Cluster, index: str) -> None:
    """Waits until the index has no more work of its own."""
    cluster.call("POST", f"/{index}/_flush")
    while cluster.call("GET", "/_stats/merge")["_all"]["total"]["merges"]["current"]:
        time.sleep(1)
    cluster.call("POST", f"/{index}/_refresh")


def create_index(cluster: Cluster, index: str, declared_columns: list[str]) -> None:
    types = dict.fromkeys([*STRINGS, "name"], "keyword") | {"id": "long", "time_hour": "date"}
    properties = {column: {"type": types.get(column, "integer")} for column in declared_columns}
    # The request cache is off on the index, so for both sides alike.
    settings = {"number_of_shards": SHARDS, "number_of_replicas": 0, "requests.cache.enable": False}
    cluster.delete(index)
    body = {"settings": settings, "mappings": {"properties": properties}}
    cluster.call("PUT", f"/{index}?include_type_name=false", body)


def flights_as_json(reference: Database, columns: list[str], rows: int) -> Iterator[bytes]:
    iso = """to_char(time_hour, 'YYYY-MM-DD"T"HH24:MI:SS"Z"') AS time_hour"""
    values = ", ".join(iso if column == "time_hour" else column for column in columns)
    return as_json(reference, f"SELECT {values} FROM flights WHERE id <= {rows} ORDER BY id")


def as_json(reference: Database, query: str) -> Iterator[bytes]:
    result = reference.execute(f"SELECT json_strip_nulls(row_to_json(r)) FROM ({query}) r")
    for row in range(result.ntuples):
        yield result.get_value(row, 0) or b""
