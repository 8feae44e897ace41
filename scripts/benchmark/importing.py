"""Loading flights.csv by SQL: its time against bulks prepared beforehand, and its memory."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from .cluster import Cluster, prepare_bulks
from .data import COLUMNS, FILE_ROWS, SHARDS, flights_as_json
from .memory import TARGET_MB
from .postgres import Database
from .report import Table, timed, verdict
from .server import Product

TARGET_RATIO = 1.25
ROUNDS = 3
INDEX = "imported"
SQL = f"""CREATE TABLE {INDEX} USING es OPTIONS (number_of_shards {SHARDS}, number_of_replicas 0)
          AS SELECT * FROM read_csv('flights.csv', nullValue => 'NA')"""


def measure_speed(product: Product, cluster: Cluster, reference: Database) -> bool:
    """Whether every row was written."""
    bulks = prepare_bulks(flights_as_json(reference, COLUMNS, FILE_ROWS))
    settings = {"number_of_shards": SHARDS, "number_of_replicas": 0}
    by_sql, by_hand, correct = [], [], True
    for _ in range(ROUNDS):
        milliseconds, _, rows = load(product, cluster)
        by_sql.append(milliseconds)
        correct &= rows == FILE_ROWS
        mappings = cluster.call("GET", f"/{INDEX}/_mapping")[INDEX]["mappings"]
        cluster.delete(INDEX)
        cluster.call("PUT", f"/{INDEX}", {"settings": settings, "mappings": mappings})
        by_hand.append(timed(lambda: cluster.load(INDEX, bulks))[0])
    cluster.delete(INDEX)
    title = f"Import: best run in ms; target {TARGET_RATIO} x by hand"
    table = Table(title, "File", "elastigres", "By hand", "Ratio", "Verdict")
    ratio = min(by_sql) / min(by_hand)
    outcome = verdict(correct=correct, met=ratio <= TARGET_RATIO)
    table.row("flights.csv", min(by_sql), min(by_hand), f"{ratio:.2f}", outcome)
    return correct


def measure_memory(product: Product, cluster: Cluster) -> bool:
    """Whether every row was written."""
    header, body = (product.import_dir / "flights.csv").read_bytes().split(b"\n", 1)
    table = Table(f"Import: target {TARGET_MB} MB", "File", "Peak MB", "Verdict")
    all_correct = True
    for times in [1, 10]:
        with TemporaryDirectory() as folder:
            with (Path(folder) / "flights.csv").open("wb") as file:
                file.writelines([header, b"\n", *[body] * times])
            _, peak, rows = load(replace(product, import_dir=Path(folder)), cluster)
        correct = rows == times * FILE_ROWS
        table.row(f"flights.csv x {times}", peak, verdict(correct=correct, met=peak < TARGET_MB))
        all_correct &= correct
    cluster.delete(INDEX)
    return all_correct


def load(product: Product, cluster: Cluster) -> tuple[float, float, int]:
    """On a new server: the milliseconds, its peak megabytes, and the documents that arrived."""
    cluster.delete(INDEX)
    with product.serve() as server:
        database = server.connect()
        milliseconds, _ = timed(lambda: database.execute(SQL))
        return milliseconds, server.peak_megabytes(), cluster.count(INDEX)
