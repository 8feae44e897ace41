"""What a million rows cost the server, two workers and the cluster; docs/scaling.md builds on it."""

from contextlib import ExitStack
from functools import partial

from .data import DECLARED, SHARDS
from .postgres import rows_of
from .queries import LARGE, TWELVE
from .report import Table, timed, verdict
from .stage import Stage

ROUNDS = 2
COPY = "copied"
QUERIES = {
    query.name: query.sql.format(flights=DECLARED.flights)
    for query in [*TWELVE, *LARGE]
    if query in LARGE or query.name in ("group", "narrow_scan", "wide_scan")
}
LOAD = f"""CREATE TABLE {COPY} OPTIONS (number_of_shards {SHARDS}, number_of_replicas 0)
           AS SELECT * FROM {DECLARED.flights}"""


def measure(stage: Stage) -> bool:
    """Whether every answer was PostgreSQL's."""
    headings = ["ms", "Server CPU", "Workers' CPU", "Cluster CPU", "Peak MB", "Verdict"]
    all_correct = True
    for count in [0, 2]:
        table = Table(f"With {count} workers: the last of {ROUNDS} runs, in ms", "Query", *headings)
        for name, sql in [*QUERIES.items(), ("copy", LOAD)]:
            with ExitStack() as running:
                workers = [running.enter_context(stage.product.work()) for _ in range(count)]
                server = running.enter_context(stage.product.serve(workers))
                clocks = [
                    [server.cpu_milliseconds],
                    [worker.cpu_milliseconds for worker in workers],
                    [stage.cluster.cpu_milliseconds],
                ]
                for _ in range(ROUNDS):
                    stage.cluster.delete(COPY)
                    before = [sum(clock() for clock in group) for group in clocks]
                    milliseconds, result = timed(partial(server.connect().execute, sql))
                    spent = [
                        sum(clock() for clock in group) - start
                        for group, start in zip(clocks, before, strict=True)
                    ]
                peak = max(process.peak_megabytes() for process in [server, *workers])
            if sql == LOAD:
                correct = stage.cluster.count(COPY) == DECLARED.rows
            else:
                correct = rows_of(result) == rows_of(stage.reference.execute(sql))
            table.row(name, milliseconds, *spent, peak, verdict(correct=correct, met=None))
            all_correct &= correct
    stage.cluster.delete(COPY)
    return all_correct
