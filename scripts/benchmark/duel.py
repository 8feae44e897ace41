"""The product beside DuckDB, with the same rows in temporary tables on both sides."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

from . import duck
from .duck import DuckDB, Texts
from .postgres import Database, QueryError, Row
from .report import Table, progress, verdict
from .server import Product
from .trial import Trial

ROUNDS = 3
MOST_SECONDS = 60


@dataclass(frozen=True)
class Question:
    name: str
    sql: str
    # PostgreSQL's answer.
    expected: list[Row]


@dataclass(frozen=True)
class Race:
    ours: Trial
    # DuckDB's best milliseconds and its answer; NaN and None if it failed.
    theirs: float
    their_answer: Texts | None


@dataclass(frozen=True)
class Duel:
    product: Database
    duckdb: DuckDB

    def execute(self, sql: str) -> None:
        self.product.execute(sql)
        self.duckdb.execute(sql)

    def load(self, table: str, columns: str, file: Path) -> None:
        """A new table, from CSV with a header."""
        progress(f"loading {table} into memory")
        self.execute(f"CREATE TEMP TABLE {table} ({columns})")
        self.product.load(table, file)
        self.duckdb.load(table, file)

    def race(self, name: str, sql: str) -> Race:
        """The sides take turns."""
        ours, theirs, answer = Trial(name, sql), math.inf, None
        for _ in range(ROUNDS):
            ours.run(self.product, MOST_SECONDS)
            if math.isnan(theirs):
                continue
            try:
                milliseconds, answer = self.duckdb.execute(sql, MOST_SECONDS)
                theirs = min(theirs, milliseconds)
            except QueryError as error:
                progress(f"{name} on DuckDB: {error}")
                theirs, answer = math.nan, None
        return Race(ours, theirs, answer)

    def compare(
        self, subject: str, questions: list[Question], *, mean: float, each: float | None = None
    ) -> bool:
        """Whether every answer was PostgreSQL's. `mean` and `each` are targets for the ratios."""
        targets = f"{mean} times DuckDB's in the mean" + (f", {each} for each" if each else "")
        title = f"{subject}, from memory: best run in ms; target {targets}"
        table = Table(title, "Query", "elastigres", "DuckDB", "Times", "Verdict")
        ratios, all_correct = [], True
        for question in questions:
            race = self.race(question.name, question.sql)
            ratio, correct = race.ours.best / race.theirs, race.ours.gave(question.expected)
            outcome = race.ours.verdict(correct=correct, met=ratio <= each if each else None)
            table.row(question.name, race.ours.best, race.theirs, f"{ratio:,.2f}", outcome)
            all_correct &= correct
            if math.isfinite(ratio):
                ratios.append(ratio)
        is_complete = len(ratios) == len(questions)
        found = geometric_mean(ratios) if ratios else math.nan
        label = "geometric mean" + ("" if is_complete else f" of {len(ratios)}")
        outcome = verdict(correct=all_correct, met=is_complete and found <= mean)
        table.row(label, "", "", f"{found:,.2f}", outcome)
        return all_correct


@contextmanager
def start(product: Product, tools: Path) -> Iterator[Duel]:
    """The tables count against the default `limits.memory`, which is half of the machine's."""
    with product.serve() as server, duck.start(tools) as duckdb:
        yield Duel(server.connect(), duckdb)
