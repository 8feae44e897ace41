"""Plain HTTP to Elasticsearch over keep-alive connections."""

import json
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from itertools import islice
from queue import SimpleQueue
from typing import Any, TypeVar
from urllib.parse import urlsplit

T = TypeVar("T")
JSON = "application/json"
STREAMS = 2


class Cluster:
    def __init__(self, url: str, *, has_types: bool = False) -> None:
        self._type = "/_doc" if has_types else ""
        self._address = urlsplit(url).netloc
        self._idle: SimpleQueue[HTTPConnection] = SimpleQueue()
        for _ in range(STREAMS):
            self._idle.put(HTTPConnection(self._address, timeout=600))

    def send(self, method: str, path: str, body: bytes = b"", accept: str = JSON) -> bytes:
        """The reply, read to its end but not parsed."""
        connection = self._idle.get()
        try:
            connection.request(method, path, body, {"Content-Type": JSON, "Accept": accept})
            response = connection.getresponse()
            reply = response.read()
        finally:
            self._idle.put(connection)
        if response.status >= 300:
            raise RuntimeError(f"{method} {path}: {response.status} {reply[:500]!r}")
        return reply

    def call(self, method: str, path: str, body: object = None) -> Any:
        return json.loads(self.send(method, path, b"" if body is None else encode(body)))

    def count(self, index: str) -> int:
        """Zero if there is no such index."""
        return int(self.call("GET", f"/{index}/_count?ignore_unavailable=true")["count"])

    def cpu_milliseconds(self) -> float:
        """Of all nodes. They measure it once a second."""
        time.sleep(1.1)
        nodes = self.call("GET", "/_nodes/stats/process")["nodes"].values()
        return float(sum(node["process"]["cpu"]["total_in_millis"] for node in nodes))

    def delete(self, index: str) -> None:
        self.call("DELETE", f"/{index}?ignore_unavailable=true")

    def load(self, index: str, bulks: Iterable[bytes]) -> None:
        path = f"/{index}{self._type}/_bulk?filter_path=errors"

        def send(bulk: bytes) -> None:
            if json.loads(self.send("POST", path, bulk))["errors"]:
                raise RuntimeError(f"{index} refused a document")

        in_parallel(send, bulks)
        self.call("POST", f"/{index}/_refresh")


def encode(body: object) -> bytes:
    return json.dumps(body, separators=(",", ":")).encode()


def prepare_bulks(documents: Iterable[bytes]) -> list[bytes]:
    actions = (b'{"index":{}}\n' + document + b"\n" for document in documents)
    return list(iter(lambda: b"".join(islice(actions, 5000)), b""))


def in_parallel(work: Callable[[T], object], items: Iterable[T]) -> None:
    with ThreadPoolExecutor(STREAMS) as pool:
        list(pool.map(work, items))
