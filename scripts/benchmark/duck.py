"""Drives DuckDB, which has a Python environment, and so a process, of its own."""

import json
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from .postgres import QueryError

Texts = list[list[str | None]]


@dataclass(frozen=True)
class DuckDB:
    requests: IO[str]
    replies: IO[str]

    def execute(self, sql: str, seconds: float | None = None) -> tuple[float, Texts]:
        """A query's milliseconds and rows. It fails after `seconds`."""
        print(json.dumps([sql, seconds]), file=self.requests, flush=True)
        line = self.replies.readline()
        if not line:
            raise RuntimeError("DuckDB's process has ended")
        reply = json.loads(line)
        if "error" in reply:
            raise QueryError(reply["error"])
        return reply["milliseconds"], reply["rows"]

    def load(self, table: str, file: Path) -> None:
        """From CSV with a header."""
        quoted = str(file).replace("'", "''")
        self.execute(f"COPY {table} FROM '{quoted}' (FORMAT csv, HEADER, AUTO_DETECT false)")


@contextmanager
def start(tools: Path) -> Iterator[DuckDB]:
    """An empty database in memory, with a thread for each core."""
    command = [str(tools / "python"), "-I", str(Path(__file__).with_name("duck_process.py"))]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as child:
        try:
            assert child.stdin is not None and child.stdout is not None
            yield DuckDB(child.stdin, child.stdout)
        finally:
            child.kill()
