"""The twelve queries and the export on ten times the rows, beside the same on the usual rows."""

from dataclasses import replace

from . import data
from .data import COLUMNS, DECLARED, GROWN, GROWTH, ROWS
from .queries import EXPORT, TWELVE
from .report import Table, progress, verdict
from .speed import race
from .stage import Stage

# What the timings of one machine vary by.
NOISE = 1.15


def measure(stage: Stage) -> bool:
    """Whether every answer was PostgreSQL's."""
    load(stage)
    title = f"{GROWTH} times the rows: best run in ms, and how many times as long as before"
    headings = ["elastigres", "By hand", "Grew", "By hand grew", "Peak MB", "Before", "Verdict"]
    table = Table(title, "Query", *headings)
    alone, all_correct = replace(stage, peers=[], runs=max(stage.runs // 3, 1)), True
    for query in [*TWELVE, EXPORT]:
        before, after = (race(alone, query, mapping) for mapping in (DECLARED, GROWN))
        ours, theirs = min(after.product), min(after.by_hand)
        grew, by_hand_grew = ours / min(before.product), theirs / min(before.by_hand)
        correct = before.is_correct and after.is_correct
        outcome = verdict(correct=correct, met=grew <= NOISE * by_hand_grew)
        peaks = after.peak_megabytes, before.peak_megabytes
        table.row(query.name, ours, theirs, grew, by_hand_grew, *peaks, outcome)
        all_correct &= correct
    return all_correct


def load(stage: Stage) -> None:
    shifted = {"year": "year + 3 * copy", "time_hour": "time_hour + copy * interval '3 years'"}
    values = ", ".join(f"{shifted.get(column, column)} AS {column}" for column in COLUMNS)
    stage.reference.execute(
        f"""CREATE OR REPLACE VIEW {GROWN.reference} AS SELECT id + copy * {ROWS} AS id, {values}
            FROM flights, generate_series(0, {GROWTH - 1}) copy"""
    )
    if stage.cluster.count(GROWN.flights) == GROWN.rows:
        return
    progress(f"loading {GROWN.rows:,} rows")
    data.create_index(stage.cluster, GROWN.flights, ["id", *COLUMNS])
    with stage.product.serve() as server:
        server.connect().execute(
            f"""CREATE DATASOURCE reference (type = 'postgresql', url = '{stage.reference.url}');
                SET es.spark.dataframe.write.null = off;
                INSERT INTO {GROWN.flights} SELECT * FROM reference.public.{GROWN.reference}"""
        )
    data.settle(stage.cluster, GROWN.flights)
