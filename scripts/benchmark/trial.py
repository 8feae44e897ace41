"""The runs of one query on the product. A failure is reported, and does not end the benchmark."""

import math
from dataclasses import dataclass, field
from functools import partial

import psycopg

from .postgres import Database, QueryError, Row, rows_of
from .report import progress, timed, verdict


@dataclass
class Trial:
    name: str
    sql: str
    # Milliseconds; infinite after a failure.
    best: float = math.inf
    has_failed: bool = False
    answers: list[list[Row]] = field(default_factory=list)

    def run(self, database: Database, seconds: int) -> None:
        """Once more, for at most `seconds`, unless it has failed already."""
        if self.has_failed:
            return
        try:
            database.execute(f"SET statement_timeout = '{seconds}s'")
            milliseconds, result = timed(partial(database.execute, self.sql))
        except (QueryError, psycopg.OperationalError) as error:
            progress(f"{self.name}: {error}")
            self.best, self.has_failed = math.inf, True
            return
        self.best = min(self.best, milliseconds)
        self.answers.append(rows_of(result))

    def gave(self, expected: list[Row]) -> bool:
        return not self.has_failed and all(answer == expected for answer in self.answers)

    def verdict(self, *, correct: bool, met: bool | None) -> str:
        return "FAILED" if self.has_failed else verdict(correct=correct, met=met)
