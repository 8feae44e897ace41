"""The eight ad hoc queries from memory on ten times the rows, beside DuckDB's growth."""

from pathlib import Path

from . import local
from .data import COLUMNS, GROWN, GROWTH, ROWS
from .duck import Texts
from .duel import Duel
from .growth import NOISE
from .local_queries import EIGHT
from .postgres import Row
from .report import Table, progress
from .stage import Stage


def measure(stage: Stage, tools: Path) -> bool:
    """Whether every answer was PostgreSQL's on the usual rows, and DuckDB's on the grown ones."""
    questions, all_correct = local.questions(stage, EIGHT), True
    with local.flights_in_memory(stage, tools) as sides:
        grow(sides)
        title = (
            f"{GROWTH} times the rows, from memory: best run in ms, and how many times as long as"
            f" before; target DuckDB's growth, plus {NOISE - 1:.0%} for noise"
        )
        headings = ["elastigres", "DuckDB", "Grew", "DuckDB grew", "Checked against", "Verdict"]
        table = Table(title, "Query", *headings)
        for question in questions:
            name = question.name
            before = sides.race(name, question.sql)
            after = sides.race(name, EIGHT[name].format(flights=GROWN.flights))
            correct = before.ours.gave(question.expected) and not after.ours.has_failed
            # DuckDB is a reference only where it has been seen to spell the answer as PostgreSQL.
            is_checked = before.their_answer == texts(question.expected) and bool(
                after.their_answer
            )
            if is_checked:
                correct &= all(texts(rows) == after.their_answer for rows in after.ours.answers)
            grew, they_grew = after.ours.best / before.ours.best, after.theirs / before.theirs
            outcome = after.ours.verdict(correct=correct, met=grew <= NOISE * they_grew)
            check = "DuckDB" if is_checked else "unchecked"
            table.row(name, after.ours.best, after.theirs, grew, they_grew, check, outcome)
            all_correct &= correct
    return all_correct


def grow(sides: Duel) -> None:
    """A statement for each copy, so that both sides hold the rows in the same order."""
    progress(f"making {GROWN.rows:,} rows")
    sides.execute(f"CREATE TEMP TABLE {GROWN.flights} ({local.DEFINITION})")
    for copy in range(GROWTH):
        shifted = {
            "id": f"id + {copy * ROWS}",
            "year": f"year + {3 * copy}",
            "time_hour": f"time_hour + interval '{3 * copy} years'",
        }
        values = ", ".join(shifted.get(column, column) for column in ["id", *COLUMNS])
        sides.execute(f"INSERT INTO {GROWN.flights} SELECT {values} FROM flights")


def texts(rows: list[Row]) -> Texts:
    return [[None if value is None else value.decode() for value in row.values()] for row in rows]
