"""TPC-H's 22 queries at scale 1, read from the cluster by a server with little memory."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from . import tpch_answers
from .report import Table
from .stage import Stage
from .tpch_data import ONE, Generator, load_cluster
from .trial import Trial

LIMIT_MB = 512
TARGET_MB = LIMIT_MB + 150
# The target is to finish, so this only ends a query that never would.
MOST_SECONDS = 600


def measure(stage: Stage, generator: Generator) -> bool:
    """Whether every answer was PostgreSQL's."""
    suite = generator.suite(ONE)
    questions = tpch_answers.questions(stage.reference, suite)
    load_cluster(stage, suite)
    title = (
        f"TPC-H at scale {ONE.factor}, from the cluster, with limits.memory = {LIMIT_MB}MB:"
        f" one run in ms, each on a new server; target {TARGET_MB} MB"
    )
    table = Table(title, "Query", "elastigres", "Peak MB", "Verdict")
    all_correct = True
    with TemporaryDirectory() as folder:
        config = Path(folder, "elastigres.toml")
        config.write_text(f'[limits]\nmemory = "{LIMIT_MB}MB"\n')
        for question in questions:
            trial = Trial(question.name, question.sql)
            with replace(stage.product, config=config).serve() as server:
                trial.run(server.connect(), MOST_SECONDS)
                peak = server.peak_megabytes()
            correct = trial.gave(question.expected)
            outcome = trial.verdict(correct=correct, met=peak <= TARGET_MB)
            table.row(question.name, trial.best, peak, outcome)
            all_correct &= correct
    return all_correct
