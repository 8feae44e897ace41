"""TPC-H's 22 queries, on tables that are loaded by SQL."""

import json
import subprocess
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from .data import SHARDS, settle
from .peers import TRINO, Showing, take_turns
from .postgres import QueryError, rows_of
from .report import Table, progress, timed, verdict
from .stage import Stage

SCALE = 0.1
ROUNDS = 2
# Trino skips a date field that has a format, so dates are timestamps everywhere.
TYPES = {"DATE": "timestamp"}
DEFINITIONS = """
import duckdb, json
db = duckdb.connect(config={"autoinstall_known_extensions": False})
db.execute("CALL dbgen(sf = 0)")
tables = "SELECT table_name, list([column_name, data_type] ORDER BY ordinal_position) FROM information_schema.columns GROUP BY 1"
print(json.dumps([dict(db.sql(tables).fetchall()), db.sql("FROM tpch_queries() ORDER BY 1").fetchall()]))
"""


def measure(stage: Stage, tools: Path) -> bool:
    """Whether every answer was PostgreSQL's."""
    tables, queries = json.loads(subprocess.check_output([tools / "python", "-c", DEFINITIONS]))
    load(stage, tools, tables)
    trino = [peer for peer in stage.peers if peer.name == TRINO]
    headings = ["elastigres", "Trino", "Times", "Peak MB", "Verdict"]
    table = Table(f"TPC-H at scale {SCALE}: best run in ms; target Trino's", "Query", *headings)
    all_correct = True
    for number, text in queries:
        # Trino cannot group by a column's alias.
        sql = text.strip("; \n").replace("GROUP BY\n        supplier_no", "GROUP BY 1")
        expected = rows_of(stage.reference.execute(sql))
        showings: dict[str, Showing] = {}
        times, correct = [], True
        with stage.product.serve() as server:
            database = server.connect()
            database.execute("SET statement_timeout = '1min'")
            for _ in range(ROUNDS):
                try:
                    milliseconds, result = timed(partial(database.execute, sql))
                except QueryError as error:
                    progress(f"Q{number}: {error}")
                    times, correct = [float("inf")], False
                    break
                times.append(milliseconds)
                correct &= rows_of(result) == expected
                take_turns(trino, sql, expected, showings)
            peak = server.peak_megabytes()
        peer = showings.get(TRINO)
        against = (str(peer), peer.best / min(times)) if peer else ("", "")
        outcome = verdict(correct=correct, met=min(times) <= peer.best if peer else None)
        table.row(f"Q{number}", min(times), *against, peak, outcome)
        all_correct &= correct
    return all_correct


def load(stage: Stage, tools: Path, tables: dict[str, list[list[str]]]) -> None:
    if stage.reference.execute("SELECT to_regclass('lineitem')").get_value(0, 0):
        return
    progress("loading TPC-H")
    settings = f"number_of_shards {SHARDS}, number_of_replicas 0, requests.cache.enable false"
    with (
        TemporaryDirectory() as folder,
        replace(stage.product, import_dir=Path(folder)).serve() as server,
        stage.reference.connection.transaction(),
        stage.reference.connection.cursor() as cursor,
    ):
        subprocess.run([tools / "tpchgen-cli", "csv", f"-s{SCALE}", "-o", folder], check=True)
        for name, columns in tables.items():
            listed = ", ".join(f"{column} {TYPES.get(kind, kind)}" for column, kind in columns)
            stage.cluster.delete(name)
            server.connect().execute(
                f"""CREATE TABLE {name} ({listed}) USING es OPTIONS ({settings});
                    INSERT INTO {name} SELECT * FROM read_csv('{name}.csv', inferSchema => false)"""
            )
            settle(stage.cluster, name)
            stage.reference.execute(f"CREATE TABLE {name} ({listed})")
            with cursor.copy(f"COPY {name} FROM STDIN (FORMAT csv, HEADER)".encode()) as copy:
                copy.write(Path(folder, f"{name}.csv").read_bytes())
        # Without these, PostgreSQL takes minutes over the correlated subqueries.
        for index in ["lineitem (l_partkey)", "lineitem (l_orderkey)", "partsupp (ps_partkey)"]:
            stage.reference.execute(f"CREATE INDEX ON {index}")
        stage.reference.execute("ANALYZE")
