"""TPC-H's 22 queries at scale 0.1, read from the cluster, beside Trino."""

from . import tpch_answers
from .peers import TRINO, Showing, take_turns
from .report import Table
from .stage import Stage
from .tpch_data import TENTH, Generator, load_cluster
from .trial import Trial

ROUNDS = 2
MOST_SECONDS = 60


def measure(stage: Stage, generator: Generator) -> bool:
    """Whether every answer was PostgreSQL's."""
    suite = generator.suite(TENTH)
    questions = tpch_answers.questions(stage.reference, suite)
    load_cluster(stage, suite)
    trino = [peer for peer in stage.peers if peer.name == TRINO]
    title = f"TPC-H at scale {TENTH.factor}: best run in ms; target Trino's"
    table = Table(title, "Query", "elastigres", "Trino", "Times", "Peak MB", "Verdict")
    all_correct = True
    for question in questions:
        trial = Trial(question.name, question.sql)
        showings: dict[str, Showing] = {}
        with stage.product.serve() as server:
            database = server.connect()
            for _ in range(ROUNDS):
                trial.run(database, MOST_SECONDS)
                take_turns(trino, question.sql, question.expected, showings)
            peak = server.peak_megabytes()
        peer, correct = showings.get(TRINO), trial.gave(question.expected)
        against = (str(peer), peer.best / trial.best) if peer else ("", "")
        outcome = trial.verdict(correct=correct, met=trial.best <= peer.best if peer else None)
        table.row(question.name, trial.best, *against, peak, outcome)
        all_correct &= correct
    return all_correct
