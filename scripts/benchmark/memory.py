"""The server's start, its memory at rest, and its peak while it streams every row to a client."""

import time
from contextlib import ExitStack

from .data import Mapping
from .report import Table, timed, verdict
from .server import Product, Server

TARGET_MB = 256
IDLE_MB = 60
START_MS = 200
# Long enough for a server without back-pressure to pile up a good part of the result.
STALL_SECONDS = 5


def measure_start(product: Product) -> bool:
    """Whether the first answer was right."""
    with ExitStack() as running:

        def first_answer() -> tuple[Server, bytes | None]:
            server = running.enter_context(product.serve())
            return server, server.connect().execute("SELECT count(*) FROM airlines").get_value(0, 0)

        milliseconds, (server, count) = timed(first_answer)
        idle = server.megabytes()
    table = Table("A new server", "Measure", "Value", "Target", "Verdict")
    for label, value, target in [
        ("ms to a first answer", milliseconds, START_MS),
        ("MB at rest after it", idle, IDLE_MB),
    ]:
        table.row(label, value, target, verdict(correct=count == b"16", met=value < target))
    return count == b"16"


def measure(product: Product, mapping: Mapping) -> bool:
    """Whether every row arrived."""
    title = f"Streaming SELECT * FROM {mapping.flights}; target {TARGET_MB} MB"
    table = Table(title, "Protocol", "Peak MB", "Verdict")
    all_correct = True
    for protocol in ["simple", "extended"]:
        with product.serve() as server:
            database = server.connect()
            sql = f"SELECT * FROM {mapping.flights}"
            rows = database.stream(sql, extended=protocol == "extended")
            next(rows)
            time.sleep(STALL_SECONDS)
            correct = 1 + sum(1 for _ in rows) == mapping.rows
            peak = server.peak_megabytes()
        table.row(protocol, peak, verdict(correct=correct, met=peak < TARGET_MB))
        all_correct &= correct
    return all_correct
