"""TPC-H's 22 queries at scale 1, beside DuckDB, with the rows in memory on both sides."""

from . import duel, tpch_answers
from .stage import Stage
from .tpch_data import ONE, Generator

MOST_MEAN_TIMES = 2


def measure(stage: Stage, generator: Generator) -> bool:
    """Whether every answer was PostgreSQL's."""
    suite = generator.suite(ONE)
    questions = tpch_answers.questions(stage.reference, suite)
    with duel.start(stage.product, generator.tools) as sides:
        for table in suite.tables:
            sides.load(table.name, table.columns, table.file)
        return sides.compare(f"TPC-H at scale {ONE.factor}", questions, mean=MOST_MEAN_TIMES)
