"""The command line: chooses what to measure, and runs it."""

import argparse
import sys
from pathlib import Path

from . import catalog, data, importing, memory, speed
from .cluster import Cluster
from .postgres import Database
from .queries import QUERIES
from .server import Product

NAMES = [*(query.name for query in QUERIES), "memory", "import", "import_memory", "catalog"]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/bench [--keep DIR]",
        epilog="--keep DIR leaves the loaded servers running in DIR for the next run.",
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"[all] of: {' '.join(NAMES)}")
    parser.add_argument("--mapping", choices=[m.name for m in data.MAPPINGS], help="[both]")
    parser.add_argument("--runs", type=int, default=30, help="[30]; a tenth as many for scans")
    # scripts/bench supplies these.
    for option in ["--binary", "--flights", "--elasticsearch", "--postgres"]:
        parser.add_argument(option, help=argparse.SUPPRESS)
    parser.add_argument("--check-arguments", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"unknown name {min(unknown)}; choose from: {' '.join(NAMES)}")
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    if arguments.check_arguments:
        return 0
    names = arguments.names or NAMES
    queries = [query for query in QUERIES if query.name in names]
    mappings = [m for m in data.MAPPINGS if arguments.mapping in (None, m.name)]
    files = Path(arguments.flights)
    cluster = Cluster(arguments.elasticsearch)
    reference = Database(arguments.postgres)
    product = Product(Path(arguments.binary), arguments.elasticsearch, files)

    data.load_reference(reference, files)
    if queries or "memory" in names:
        for mapping in mappings:
            data.load_cluster(cluster, reference, mapping)
    correct = True
    if queries:
        correct &= speed.measure(product, cluster, reference, queries, mappings, arguments.runs)
    if "memory" in names:
        correct &= memory.measure(product, mappings[0])
    if "import" in names:
        correct &= importing.measure_speed(product, cluster, reference)
    if "import_memory" in names:
        correct &= importing.measure_memory(product, cluster)
    # Last, because its indices stay and weigh on the node.
    if "catalog" in names:
        correct &= catalog.measure(product, cluster)
    return 0 if correct else 1


sys.exit(main())
