"""The clock, and Markdown tables printed a row at a time."""

import sys
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[float, T]:
    """Milliseconds, and what the work gave."""
    start = time.perf_counter()
    outcome = work()
    return (time.perf_counter() - start) * 1000, outcome


def progress(message: str) -> None:
    print(f"==> {message}", file=sys.stderr, flush=True)


def verdict(*, correct: bool, met: bool | None) -> str:
    """`met` is None where there is no target."""
    return {True: "ok", False: "MISS", None: ""}[met] if correct else "WRONG"


class Table:
    def __init__(self, title: str, *headings: str) -> None:
        self._widths = [24, *(max(len(heading), 8) for heading in headings[1:])]
        print(f"\n{title}\n")
        self.row(*headings)
        self.row(*("-" * width for width in self._widths))

    def row(self, label: str, *cells: str | float) -> None:
        texts = [cell if isinstance(cell, str) else f"{cell:,.1f}" for cell in cells]
        padded = [text.rjust(width) for text, width in zip(texts, self._widths[1:], strict=True)]
        print("|", " | ".join([label.ljust(self._widths[0]), *padded]), "|", flush=True)
