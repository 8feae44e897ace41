"""Trino, Spark and Elastic SQL on the same rows. scripts/lib/peers.sh installs them."""

import importlib
import json
import math
import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, Request, build_opener

from . import data
from .cluster import Cluster
from .postgres import Database
from .report import progress, timed

Rows = Sequence[Sequence[object]]
TRINO, SPARK = "Trino", "Spark"
HTTP = build_opener(ProxyHandler({}))


class RefusedError(Exception):
    pass


@dataclass(frozen=True)
class Peer:
    name: str
    # Gives the names of the columns, and the rows.
    ask: Callable[[str], tuple[list[str], Rows]]


@dataclass
class Showing:
    best: float = math.inf
    is_wrong: bool = False

    def __str__(self) -> str:
        return (
            "refused"
            if self.best == math.inf
            else "wrong"
            if self.is_wrong
            else f"{self.best:,.0f}"
        )


def take_turns(peers: list[Peer], sql: str, expected: Any, showings: dict[str, Showing]) -> None:
    for peer in peers:
        showing = showings.setdefault(peer.name, Showing())
        try:
            milliseconds, (names, rows) = timed(partial(peer.ask, sql))
        except RefusedError as error:
            if peer.name in (TRINO, SPARK):
                progress(f"{peer.name}: {error}"[:300])
            continue
        showing.best = min(showing.best, milliseconds)
        showing.is_wrong |= not agrees(names, rows, expected)


def better(showings: dict[str, Showing]) -> float:
    return min(showings[name].best for name in (TRINO, SPARK) if name in showings)


def agrees(names: list[str], rows: Rows, expected: list[dict[bytes, bytes | None]]) -> bool:
    """Allows for other spellings of numbers and times, and for another order of the columns."""

    def same(value: object, text: bytes | None) -> bool:
        if value is None or text is None:
            return value is None and text is None
        if isinstance(value, int | float):
            return math.isclose(value, float(text), rel_tol=1e-9)
        if re.match(rb"\d{4}-\d\d-\d\d ", text):
            return str(value).replace("T", " ")[:19] == text[:19].decode()
        return str(value) == text.decode()

    def values(row: dict[bytes, bytes | None]) -> list[bytes | None]:
        keys = [name.encode() for name in names]
        return [row[key] for key in keys] if {*keys} == {*row} else [*row.values()]

    return len(rows) == len(expected) and all(
        len(row) == len(wanted) and all(map(same, row, values(wanted)))
        for row, wanted in zip(rows, expected, strict=True)
    )


def start(running: ExitStack, cluster_url: str, reference: Database) -> list[Peer]:
    progress("starting Trino and Spark")
    peers = [running.enter_context(trino(cluster_url)), running.enter_context(spark(cluster_url))]
    return [*peers, elastic_sql(reference)]


@contextmanager
def trino(cluster_url: str) -> Iterator[Peer]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url, home = f"http://127.0.0.1:{port}", Path(os.environ["TRINO_HOME"])
    with TemporaryDirectory() as folder:
        (catalogs := Path(folder, "etc/catalog")).mkdir(parents=True)
        (catalogs / "es.properties").write_text(
            "connector.name=elasticsearch\nelasticsearch.host=127.0.0.1\n"
            f"elasticsearch.port={urlsplit(cluster_url).port}\n"
            "elasticsearch.ignore-publish-address=true\nelasticsearch.scroll-size=10000\n"
        )
        Path(folder, "config").write_text(
            "node.environment=bench\nnode.bind-ip=127.0.0.1\nnode.internal-address=127.0.0.1\n"
            f"http-server.http.port={port}\ndiscovery.uri={url}\nplugin.dir={home}/plugin\n"
        )
        java = [f"{os.environ['TRINO_JAVA']}/bin/java", "-Xmx4g", "-Duser.timezone=UTC"]
        java += ["-Djdk.attach.allowAttachSelf=true", "--add-modules=jdk.incubator.vector"]
        java += ["-Dconfig=config", "-cp", f"{home}/lib/*", "io.trino.server.TrinoServer"]
        log = Path(folder, "log")
        with (
            log.open("w") as output,
            subprocess.Popen(java, cwd=folder, stdout=output, stderr=output) as child,
        ):
            try:
                while "SERVER STARTED" not in log.read_text():
                    if child.poll() is not None:
                        raise RuntimeError(f"Trino did not start: {log.read_text()[-3000:]}")
                    time.sleep(0.5)
                yield Peer(TRINO, partial(ask_trino, url))
            finally:
                child.kill()


def ask_trino(url: str, sql: str) -> tuple[list[str], Rows]:
    headers = {"X-Trino-User": "bench", "X-Trino-Catalog": "es", "X-Trino-Schema": "default"}
    request, rows = Request(f"{url}/v1/statement", sql.encode(), headers), []
    while True:
        with HTTP.open(request) as response:
            page = json.load(response)
        if "error" in page:
            raise RefusedError(page["error"]["message"])
        rows += page.get("data", [])
        if "nextUri" not in page:
            return [column["name"] for column in page["columns"]], rows
        request = Request(page["nextUri"], headers=headers)


@contextmanager
def spark(cluster_url: str) -> Iterator[Peer]:
    home = Path(os.environ["SPARK_HOME"])
    sys.path += [str(home.parent), *map(str, home.glob("python/lib/py4j*.zip"))]
    os.environ.update(JAVA_HOME=os.environ["SPARK_JAVA"], SPARK_LOCAL_IP="127.0.0.1", TZ="UTC")
    time.tzset()
    settings = {
        "master": "local[2]",
        "driver.memory": "4g",
        "driver.extraClassPath": os.environ["SPARK_CONNECTOR"],
        "ui.enabled": "false",
        "ui.showConsoleProgress": "false",
        "sql.shuffle.partitions": "2",
        "es.nodes": cluster_url,
        "es.nodes.wan.only": "true",
        "es.scroll.size": "10000",
    }
    builder = importlib.import_module("pyspark.sql").SparkSession.builder
    session = builder.config(map={f"spark.{k}": v for k, v in settings.items()}).getOrCreate()
    session.sparkContext.setLogLevel("ERROR")

    def ask(sql: str) -> tuple[list[str], Rows]:
        frame = session.sql(sql)
        return frame.columns, frame.collect()

    try:
        for index in [data.DECLARED.flights, data.DECLARED.airlines, data.DYNAMIC.flights]:
            if Cluster(cluster_url).count(index):
                session.read.format("es").load(index).createOrReplaceTempView(index)
        yield Peer(SPARK, ask)
    finally:
        session.stop()


def elastic_sql(reference: Database) -> Peer:
    """On 6.8, the only test server that has it."""
    cluster = Cluster(os.environ["ELASTIGRES_TEST_ES6"], has_types=True)
    data.load_cluster(cluster, reference, data.DECLARED)

    def ask(sql: str) -> tuple[list[str], Rows]:
        try:
            page = cluster.call("POST", "/_xpack/sql", {"query": sql, "fetch_size": 10_000})
        except RuntimeError as error:
            raise RefusedError(str(error)) from error
        return [column["name"] for column in page["columns"]], page["rows"]

    return Peer("Elastic SQL", ask)
