"""Times each query against its hand-written request, in turns, and checks every answer."""

from dataclasses import dataclass, field
from functools import partial
from statistics import median

from .by_hand import Scan, Work
from .cluster import Cluster
from .data import DECLARED, Mapping
from .postgres import Database, QueryError, Row, rows_of
from .queries import Query
from .report import Table, progress, timed, verdict
from .server import Product


@dataclass
class Race:
    product: list[float] = field(default_factory=list)
    by_hand: list[float] = field(default_factory=list)
    answers: list[list[Row]] = field(default_factory=list)


def measure(
    product: Product,
    cluster: Cluster,
    reference: Database,
    queries: list[Query],
    mappings: list[Mapping],
    runs: int,
) -> bool:
    """Whether every answer was PostgreSQL's."""
    expected = {q.name: rows_of(reference.execute(sql_for(q, DECLARED))) for q in queries}
    all_correct = True
    with product.serve() as server:
        database = server.connect()
        for mapping in mappings:
            title = f"Queries, {mapping.name} mapping: best run in ms; target 2 x by hand + 5"
            headings = ["elastigres", "By hand", "Ratio", "Of medians", "Target", "Verdict"]
            table = Table(title, "Query", *headings)
            for query in queries:
                is_scan = isinstance(query.by_hand, Scan)
                by_hand = query.by_hand.prepare(cluster, mapping)
                rounds = max(runs // 10, 1) if is_scan else runs
                try:
                    race = run_race(database, sql_for(query, mapping), by_hand, rounds)
                except QueryError as error:
                    progress(f"{query.name}: {error}")
                    all_correct = False
                    continue
                wrong = [answer for answer in race.answers if answer != expected[query.name]]
                if wrong:
                    progress(f"{query.name}: expected {expected[query.name]}, got {wrong[0]}")
                    all_correct = False
                has_target = mapping is DECLARED or not is_scan
                report(table, query.name, race, correct=not wrong, has_target=has_target)
    return all_correct


def sql_for(query: Query, mapping: Mapping) -> str:
    return query.sql.format(flights=mapping.flights, airlines=mapping.airlines)


def run_race(database: Database, sql: str, by_hand: Work, rounds: int) -> Race:
    """As many rounds again go first, untimed, for the JVM's compiler and the caches."""
    race = Race()
    for round_number in range(2 * rounds):
        product_ms, result = timed(partial(database.execute, sql))
        by_hand_ms, _ = timed(by_hand)
        race.answers.append(rows_of(result))
        if round_number >= rounds:
            race.product.append(product_ms)
            race.by_hand.append(by_hand_ms)
    return race


def report(table: Table, name: str, race: Race, *, correct: bool, has_target: bool) -> None:
    best, limit = min(race.product), min(race.by_hand)
    target = 2 * limit + 5
    table.row(
        name,
        best,
        limit,
        f"{best / limit:.2f}",
        f"{median(race.product) / median(race.by_hand):.2f}",
        target if has_target else "",
        verdict(correct=correct, met=best <= target if has_target else None),
    )
