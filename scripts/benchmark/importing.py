"""Times loading flights.csv by SQL against sending bulks that were prepared beforehand."""

from .cluster import Cluster, prepare_bulks
from .data import COLUMNS, FILE_ROWS, SHARDS, create_index, flights_as_json
from .postgres import Database
from .report import Table, timed, verdict
from .server import Product

INDEX = "imported"
SQL = f"""CREATE TABLE {INDEX} USING es OPTIONS (number_of_shards {SHARDS}, number_of_replicas 0)
          AS SELECT * FROM read_csv('flights.csv', nullValue => 'NA')"""


def measure(product: Product, cluster: Cluster, reference: Database) -> bool:
    """Whether every row was written."""
    bulks = prepare_bulks(flights_as_json(reference, COLUMNS, FILE_ROWS))
    by_sql, by_hand, correct = [], [], True
    with product.serve() as server:
        database = server.connect()
        for _ in range(2):
            create_index(cluster, INDEX, COLUMNS)
            by_hand.append(timed(lambda: cluster.load(INDEX, bulks))[0])
            cluster.delete(INDEX)
            by_sql.append(timed(lambda: database.execute(SQL))[0])
            correct &= cluster.count(INDEX) == FILE_ROWS
            database.execute(f"DROP TABLE {INDEX}")
    table = Table("Import: best run in ms", "File", "elastigres", "By hand", "Ratio", "Verdict")
    ratio = f"{min(by_sql) / min(by_hand):.2f}"
    table.row("flights.csv", min(by_sql), min(by_hand), ratio, verdict(correct=correct, met=None))
    return correct
