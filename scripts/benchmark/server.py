"""Runs the server under test."""

import re
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .postgres import Database


@dataclass(frozen=True)
class Server:
    url: str
    pid: int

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
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(re.findall(rf"{key}:\s*(\d+) kB", status)[0]) * 1024 / 1e6


@dataclass(frozen=True)
class Product:
    binary: Path
    cluster_url: str
    import_dir: Path

    @contextmanager
    def serve(self) -> Iterator[Server]:
        """A new process, with default settings and nothing cached."""
        command = [str(self.binary), "serve", "--listen", "127.0.0.1:0"]
        command += ["--url", self.cluster_url, "--import-dir", str(self.import_dir)]
        environment = {"ELASTIGRES_LOG": "warn"}
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as child:
            try:
                assert child.stdout is not None
                ready = child.stdout.readline()
                if not ready.startswith("listening on "):
                    raise RuntimeError(f"{self.binary} did not start")
                yield Server(f"postgresql://bench@{ready.split()[-1]}/es", child.pid)
            finally:
                child.kill()
