"""The server's peak memory while it streams every row to a client."""

import time

from .data import ROWS, Mapping
from .report import Table, verdict
from .server import Product

TARGET_MB = 256
# Long enough for a server without back-pressure to pile up a good part of the result.
STALL_SECONDS = 5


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
            correct = 1 + sum(1 for _ in rows) == ROWS
            peak = server.peak_megabytes()
        table.row(protocol, peak, verdict(correct=correct, met=peak < TARGET_MB))
        all_correct &= correct
    return all_correct
