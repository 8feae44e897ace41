"""The command line: chooses what to measure, and runs it."""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path

from . import (
    catalog,
    chart,
    data,
    growth,
    importing,
    local,
    local_growth,
    memory,
    peers,
    search,
    soak,
    speed,
    throughput,
    tpch,
    tpch_memory,
    tpch_small_memory,
    workers,
)
from .cluster import Cluster
from .postgres import Database
from .queries import DASHBOARD, EXPORT, LARGE, TWELVE
from .server import Product
from .stage import Stage
from .tpch_data import Generator

QUERIES = [*TWELVE, EXPORT, *DASHBOARD, *LARGE]
MEASURES = ["throughput", "memory", "import", "import_memory"]
LOCAL = ["local", "local_growth"]
TPCH = ["tpch", "tpch_memory", "tpch_small_memory"]
# These take minutes to load, and run only if they are named.
HEAVY = [*LOCAL, *TPCH, "search", "workers", "soak", "growth", "catalog"]
USUAL = [*(query.name for query in QUERIES), *MEASURES]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/bench [--keep DIR]",
        epilog="--keep DIR leaves the loaded servers running in DIR for the next run.",
    )
    names = f"[all] of: {' '.join(USUAL)}; and only if named: {' '.join(HEAVY)}"
    parser.add_argument("names", nargs="*", metavar="NAME", help=names)
    parser.add_argument("--peers", action="store_true", help="add Trino, Spark and Elastic SQL")
    parser.add_argument("--mapping", choices=[m.name for m in data.MAPPINGS], help="[both]")
    parser.add_argument("--runs", type=int, default=30, help="[30]; a tenth as many for scans")
    parser.add_argument("--chart", type=Path, metavar="FILE.svg", help="draw the twelve queries")
    # scripts/bench supplies these.
    for option in "binary flights elasticsearch postgres tpch-tools tpch-files pgbench".split():
        parser.add_argument(f"--{option}", help=argparse.SUPPRESS)
    parser.add_argument("--check-arguments", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {*USUAL, *HEAVY}:
        parser.error(f"unknown name {min(unknown)}; choose from: {' '.join(USUAL + HEAVY)}")
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    if arguments.check_arguments:
        return 0
    names = arguments.names or USUAL
    queries = [query for query in QUERIES if query.name in names]
    mappings = [m for m in data.MAPPINGS if arguments.mapping in (None, m.name)]
    files = Path(arguments.flights)
    cluster = Cluster(arguments.elasticsearch)
    reference = Database(arguments.postgres)
    product = Product(Path(arguments.binary), arguments.elasticsearch, files)
    tools = Path(arguments.tpch_tools)
    generator = Generator(tools, Path(arguments.tpch_files))

    data.load_reference(reference, files)
    if {*names} - {"import", "import_memory", *LOCAL, *TPCH, "search", "catalog"}:
        for mapping in data.MAPPINGS:
            data.load_cluster(cluster, reference, mapping)
    correct = True
    with ExitStack() as running:
        stage = Stage(product, cluster, reference, arguments.runs)
        if arguments.peers:
            stage.peers = peers.start(running, arguments.elasticsearch, reference)
        if queries:
            results = speed.measure(stage, queries, mappings)
            correct &= all(result.is_correct for result in results)
            if arguments.chart:
                arguments.chart.write_text(chart.draw(speed.of_the_twelve(results)))
        if "tpch" in names:
            correct &= tpch.measure(stage, generator)
    if "local" in names:
        correct &= local.measure(stage, tools)
    if "local_growth" in names:
        correct &= local_growth.measure(stage, tools)
    if "tpch_memory" in names:
        correct &= tpch_memory.measure(stage, generator)
    if "tpch_small_memory" in names:
        correct &= tpch_small_memory.measure(stage, generator)
    if "search" in names:
        correct &= search.measure(stage)
    if "throughput" in names:
        correct &= throughput.measure(product, Path(arguments.pgbench))
    if "memory" in names:
        correct &= memory.measure_start(product) & memory.measure(product, mappings[0])
    if "import" in names:
        correct &= importing.measure_speed(product, cluster, reference)
    if "import_memory" in names:
        correct &= importing.measure_memory(product, cluster)
    if "workers" in names:
        correct &= workers.measure(stage)
    if "soak" in names:
        correct &= soak.measure(stage, Path(arguments.pgbench))
    if "growth" in names:
        correct &= growth.measure(stage)
    # Last, because its indices stay and weigh on the node.
    if "catalog" in names:
        correct &= catalog.measure(product, cluster)
    return 0 if correct else 1


sys.exit(main())
