"""Runs the server under test."""

import math
import re
import secrets
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from .postgres import Database

WORKER_SECRET = secrets.token_hex()


@dataclass(frozen=True)
class Server:
    address: str
    pid: int

    @property
    def url(self) -> str:
        return f"postgresql://bench@{self.address}/es"

    def connect(self) -> Database:
        return Database(self.url)

    def megabytes(self) -> float:
        return self._status("VmRSS")

    def peak_megabytes(self) -> float:
        """The most memory that has been resident since it started."""
        return self._status("VmHWM")

    def cpu_milliseconds(self) -> float:
        """Of all its threads, since it started."""
        # Linux's id for the CPU clock of another process.
        return time.clock_gettime((~self.pid << 3) | 2) * 1000

    def _status(self, key: str) -> float:
        """NaN if the process has died."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        found = re.search(rf"{key}:\s*(\d+) kB", status)
        return int(found[1]) * 1024 / 1e6 if found else math.nan


@dataclass(frozen=True)
class Product:
    binary: Path
    cluster_url: str
    import_dir: Path
    config: Path | None = None

    def serve(self, workers: Sequence[Server] = ()) -> AbstractContextManager[Server]:
        """A new process, with nothing cached, and default settings apart from `config`."""
        options = ["--url", self.cluster_url, "--import-dir", str(self.import_dir)]
        if self.config:
            options += ["--config", str(self.config)]
        return self._listen(
            "serve", *options, *(f"--workers={worker.address}" for worker in workers)
        )

    def work(self) -> AbstractContextManager[Server]:
        return self._listen("worker")

    @contextmanager
    def _listen(self, *arguments: str) -> Iterator[Server]:
        command = [str(self.binary), *arguments, "--listen", "127.0.0.1:0"]
        environment = {"ELASTIGRES_LOG": "warn", "ELASTIGRES_WORKER_SECRET": WORKER_SECRET}
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as child:
            try:
                assert child.stdout is not None
                ready = child.stdout.readline()
                if not ready.startswith("listening on "):
                    raise RuntimeError(f"{self.binary} did not start")
                yield Server(ready.split()[-1], child.pid)
            finally:
                child.kill()
