"""Times psql's catalog commands on a cluster of many indices, one of them very wide."""

import subprocess
from functools import partial

from .cluster import Cluster, encode, prepare_bulks
from .report import Table, progress, timed, verdict
from .server import Product

INDICES = 2000
FIELDS = 20
WIDE_FIELDS = 1000
TARGET_MS = 1000
VALUES = {"keyword": "a", "long": 1, "double": 0.5, "date": "2024-01-01", "boolean": True}

# A label, a psql command, a text, and how often its output must hold that text.
COMMANDS = [
    (r"\dt", r"\dt", "|many_", INDICES),
    (r"\d, 20 fields", r"\d many_0000", "field_", FIELDS),
    (r"\d, 1,000 fields", r"\d wide", "field_", WIDE_FIELDS),
    ("SELECT *, 1,000 fields", "SELECT * FROM wide", "2024-01-01", WIDE_FIELDS // len(VALUES)),
]


def measure(product: Product, cluster: Cluster) -> bool:
    """Whether every output was complete."""
    load(cluster)
    title = f"psql on {INDICES:,} indices, in ms; target {TARGET_MS:,} for the first call"
    table = Table(title, "Command", "First call", "Repeated", "Verdict")
    all_correct = True
    for label, command, text, times in COMMANDS:
        with product.serve() as server:
            calls = [timed(partial(psql, server.url, command)) for _ in range(4)]
        first, *repeated = (ms for ms, _ in calls)
        correct = all(output.count(text) == times for _, output in calls)
        table.row(label, first, min(repeated), verdict(correct=correct, met=first < TARGET_MS))
        all_correct &= correct
    return all_correct


def psql(url: str, command: str) -> str:
    arguments = ["psql", "--no-psqlrc", "--no-align", "--tuples-only", "--command", command, url]
    return subprocess.run(arguments, stdout=subprocess.PIPE, text=True, check=False).stdout


def load(cluster: Cluster) -> None:
    if cluster.count("wide"):
        return
    progress(f"creating {INDICES:,} indices")
    cluster.delete("many_*,wide")
    # Starting all shards at the end, together, takes far fewer cluster states than one by one.
    settings = {
        "cluster.max_shards_per_node": 2 * INDICES,
        "cluster.routing.allocation.node_initial_primaries_recoveries": 200,
        "cluster.routing.allocation.enable": "none",
    }
    cluster.call("PUT", "/_cluster/settings", {"persistent": settings})
    try:
        for n in range(INDICES):
            create(cluster, f"many_{n:04}", FIELDS)
        create(cluster, "wide", WIDE_FIELDS)
    finally:
        settings["cluster.routing.allocation.enable"] = "all"
        cluster.call("PUT", "/_cluster/settings", {"persistent": settings})
    cluster.call("GET", "/_cluster/health?wait_for_status=green&timeout=9m")
    for index, fields in [("many_0000", FIELDS), ("wide", WIDE_FIELDS)]:
        document = {name: VALUES[kind] for name, kind in field_types(fields).items()}
        cluster.load(index, prepare_bulks([encode(document)]))


def create(cluster: Cluster, index: str, fields: int) -> None:
    properties = {name: {"type": kind} for name, kind in field_types(fields).items()}
    settings = {"number_of_shards": 1, "number_of_replicas": 0}
    body = {"settings": settings, "mappings": {"properties": properties}}
    cluster.call("PUT", f"/{index}?wait_for_active_shards=0", body)


def field_types(fields: int) -> dict[str, str]:
    kinds = list(VALUES)
    return {f"field_{n}": kinds[n % len(kinds)] for n in range(fields)}
