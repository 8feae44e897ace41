"""Runs the server under test."""

import re
import subprocess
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

    def peak_megabytes(self) -> float:
        """The most memory that has been resident since it started."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) * 1024 / 1e6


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
        environment = {"RUST_LOG": "warn"}
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as child:
            try:
                assert child.stdout is not None
                ready = child.stdout.readline()
                if not ready.startswith("listening on "):
                    raise RuntimeError(f"{self.binary} did not start")
                yield Server(f"postgresql://bench@{ready.split()[-1]}/es", child.pid)
            finally:
                child.kill()
