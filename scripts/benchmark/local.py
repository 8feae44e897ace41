"""Questions that no request can answer, beside DuckDB, with the rows in memory on both sides."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from . import duel
from .data import COLUMNS, STRINGS
from .duel import Duel, Question
from .local_queries import EIGHT, OTHERS
from .postgres import rows_of
from .stage import Stage

MOST_TIMES = 4
MOST_MEAN_TIMES = 1.5
TYPES = dict.fromkeys(STRINGS, "text") | {"id": "bigint", "time_hour": "timestamptz"}
DEFINITION = ", ".join(f"{name} {TYPES.get(name, 'integer')}" for name in ["id", *COLUMNS])


def measure(stage: Stage, tools: Path) -> bool:
    """Whether every answer was PostgreSQL's."""
    all_correct = True
    with flights_in_memory(stage, tools) as sides:
        for subject, queries in [("Ad hoc queries", EIGHT), ("Others of their kinds", OTHERS)]:
            asked = questions(stage, queries)
            all_correct &= sides.compare(subject, asked, mean=MOST_MEAN_TIMES, each=MOST_TIMES)
    return all_correct


def questions(stage: Stage, queries: dict[str, str]) -> list[Question]:
    texts = {name: sql.format(flights="flights") for name, sql in queries.items()}
    return [Question(n, sql, rows_of(stage.reference.execute(sql))) for n, sql in texts.items()]


@contextmanager
def flights_in_memory(stage: Stage, tools: Path) -> Iterator[Duel]:
    with duel.start(stage.product, tools) as sides:
        with TemporaryDirectory() as folder:
            file = Path(folder, "flights.csv")
            stage.reference.export("flights", file)
            sides.load("flights", DEFINITION, file)
        yield sides
