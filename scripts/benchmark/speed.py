"""Times each query against its hand-written request and the peers, in turns, and checks every answer."""

import re
import subprocess
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from tempfile import NamedTemporaryFile

from .by_hand import Search
from .data import DECLARED, Mapping
from .peers import Showing, better, take_turns
from .postgres import Database, QueryError, rows_of
from .queries import DASHBOARD, EXPORT, LARGE, TWELVE, Query
from .report import Table, progress, timed, verdict
from .server import Server
from .stage import Stage

PEER_TARGET = 50
SCAN_PEER_TARGET = 2


@dataclass
class Result:
    query: Query
    mapping: Mapping
    product: list[float] = field(default_factory=list)
    by_hand: list[float] = field(default_factory=list)
    cpu: list[float] = field(default_factory=list)
    peers: dict[str, Showing] = field(default_factory=dict)
    is_correct: bool = True
    requests: int = 0
    kilobytes: float = 0
    peak_megabytes: float = 0


def measure(stage: Stage, queries: list[Query], mappings: list[Mapping]) -> list[Result]:
    results = []
    for mapping in mappings:
        headings = ["elastigres", "By hand", "Ratio", "Of medians", "Target", "Verdict"]
        costs = ["Requests", "kB", "CPU ms", "Peak MB"]
        table = Table(
            f"Queries, {mapping.name} mapping: best run in ms", "Query", *headings, *costs
        )
        for query in queries:
            if mapping is DECLARED or isinstance(query.by_hand, Search):
                results.append(race(stage, query, mapping))
                report(table, results[-1])
    if stage.peers:
        report_peers(results, [peer.name for peer in stage.peers])
    return results


def race(stage: Stage, query: Query, mapping: Mapping) -> Result:
    """On a new server. As many rounds again go first, untimed, for the JVM's compiler and the caches."""
    result = Result(query, mapping)
    sql = query.sql.format(flights=mapping.flights, airlines=mapping.airlines)
    reference_sql = query.sql.format(flights=mapping.reference, airlines=DECLARED.airlines)
    by_hand = query.by_hand and query.by_hand.prepare(stage.cluster, mapping)
    rounds = stage.runs if isinstance(query.by_hand, Search) else max(stage.runs // 10, 1)
    # The check of a scan by hand has warmed it already.
    warm_up = rounds if isinstance(query.by_hand, Search) else int(mapping is DECLARED)
    has_peers = mapping is DECLARED and query is not EXPORT and query not in DASHBOARD
    with stage.product.serve() as server, NamedTemporaryFile() as scratch:
        ask = partial(export, Path(scratch.name)) if query is EXPORT else select
        expected = ask(stage.reference, reference_sql)()
        turns = partial(take_turns, stage.peers if has_peers else [], sql, expected, result.peers)
        database = server.connect()
        turns()
        for number in range(warm_up + rounds):
            cpu = server.cpu_milliseconds()
            try:
                milliseconds, answer = timed(partial(ask, database, sql))
            except QueryError as error:
                milliseconds, answer = float("inf"), partial(str, error)
            cpu = server.cpu_milliseconds() - cpu
            by_hand_ms = [timed(by_hand)[0]] if by_hand else []
            if (found := answer()) != expected and result.is_correct:
                progress(f"{query.name}: expected {expected}, got {found}"[:2000])
                result.is_correct = False
            if number >= warm_up:
                result.product.append(milliseconds)
                result.by_hand += by_hand_ms
                result.cpu.append(cpu)
        turns()
        result.peak_megabytes = server.peak_megabytes()
        if result.is_correct and mapping.rows == DECLARED.rows:
            result.requests, result.kilobytes = traffic(server, sql)
    return result


def select(database: Database, sql: str) -> Callable[[], object]:
    """Gives what decodes the answer, which is not timed."""
    return partial(rows_of, database.execute(sql))


def export(file: Path, database: Database, sql: str) -> Callable[[], object]:
    """Through psql into a file. The answer is a checksum that ignores the order of the rows."""
    subprocess.run(["psql", "--no-psqlrc", "-o", file, "-c", sql, database.url], check=True)

    def checksum() -> int:
        with file.open("rb") as lines:
            return sum(map(hash, lines))

    return checksum


def traffic(server: Server, sql: str) -> tuple[int, float]:
    query = sql.removeprefix("COPY (").removesuffix(") TO STDOUT")
    plan = str(rows_of(server.connect().execute(f"EXPLAIN ANALYZE {query}")))
    counts = re.findall(r"requests=(\d+) hits=\d+ bytes=(\d+)", plan)
    return sum(int(requests) for requests, _ in counts), sum(int(size) for _, size in counts) / 1000


def report(table: Table, result: Result) -> None:
    best = min(result.product)
    against: list[str | float] = [""] * 4
    met = None
    if result.by_hand:
        limit, (factor, allowance) = min(result.by_hand), result.query.target
        of_medians = median(result.product) / median(result.by_hand)
        against = [limit, f"{best / limit:.2f}", f"{of_medians:.2f}", factor * limit + allowance]
        met = best <= factor * limit + allowance
    costs = (str(result.requests), result.kilobytes, min(result.cpu), result.peak_megabytes)
    table.row(
        result.query.name, best, *against, verdict(correct=result.is_correct, met=met), *costs
    )


def of_the_twelve(results: list[Result]) -> list[Result]:
    return [result for result in results if result.mapping is DECLARED and result.query in TWELVE]


def report_peers(results: list[Result], names: list[str]) -> None:
    title = "Peers: best run in ms, and how many times as fast as the better of Trino and Spark"
    table = Table(title, "Query", "elastigres", *names, "Times", "Target", "Verdict")
    declared = {result.query.name: result for result in results if result.mapping is DECLARED}
    if EXPORT.name in declared and "wide_scan" in declared:
        # To export the rows, a peer must at least read them.
        declared[EXPORT.name].peers = declared["wide_scan"].peers
    gains = {}
    for name, result in declared.items():
        if not result.peers:
            continue
        gains[name] = better(result.peers) / min(result.product)
        is_request = isinstance(result.query.by_hand, Search)
        target = None if is_request else 1 if result.query in LARGE else SCAN_PEER_TARGET
        outcome = verdict(correct=result.is_correct, met=gains[name] >= target if target else None)
        cells = [str(result.peers[peer]) for peer in names]
        table.row(name, min(result.product), *cells, gains[name], str(target or ""), outcome)
    if all(query.name in gains for query in TWELVE):
        mean = geometric_mean(gains[query.name] for query in TWELVE)
        outcome = verdict(correct=True, met=mean >= PEER_TARGET)
        table.row("mean of the twelve", *[""] * (1 + len(names)), mean, str(PEER_TARGET), outcome)
