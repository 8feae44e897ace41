"""Questions that no request can answer, beside DuckDB, with the rows in memory on both sides."""

import json
import subprocess
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory

from .data import COLUMNS, STRINGS
from .postgres import rows_of
from .queries import TWELVE
from .report import Table, timed, verdict
from .stage import Stage

ROUNDS = 3
MOST_TIMES = 4
MOST_MEAN_TIMES = 1.5
QUERIES = {
    "narrow_scan": next(query.sql for query in TWELVE if query.name == "narrow_scan"),
    "window": """SELECT count(*) FROM (
        SELECT dep_delay - lag(arr_delay) OVER (PARTITION BY tailnum ORDER BY time_hour, id) AS d
        FROM {flights}) x WHERE d > 30""",
    "worst_per_plane": """SELECT sum(dep_delay) FROM (
        SELECT dep_delay,
            row_number() OVER (PARTITION BY tailnum ORDER BY dep_delay DESC NULLS LAST, id) AS n
        FROM {flights}) x WHERE n <= 3""",
    "self_join": """SELECT count(*) FROM {flights} a
        JOIN {flights} b ON b.id = a.id + 1 AND a.carrier = b.carrier""",
    "many_groups": """SELECT count(*), max(n) FROM (
        SELECT tailnum, time_hour, count(*) AS n FROM {flights} GROUP BY 1, 2) x""",
    "decimals": """SELECT carrier,
        sum(distance * 1.609 * (1 - dep_delay * 0.001) + id * 0.01 + air_time + arr_delay)
        FROM {flights} GROUP BY 1 ORDER BY 1""",
    "strings": """SELECT
        count(DISTINCT lower(tailnum) || '-' || origin || '-' || dest || '-' || flight)
        FROM {flights} WHERE tailnum ILIKE 'n%a%'""",
    "local_time": """SELECT
        extract(isodow FROM time_hour + dep_delay * interval '1 minute')::int AS d,
        sum(air_time + arr_delay + distance) FROM {flights} GROUP BY 1 ORDER BY 1""",
}
# Runs in the environment that has DuckDB. It reads a set-up and queries, and prints the best times.
DUCKDB = f"""
import duckdb, json, sys, timeit
setup, queries = json.load(sys.stdin)
db = duckdb.connect(config={{"autoinstall_known_extensions": False}})
db.execute(setup)
runs = (timeit.repeat(lambda: db.execute(sql).fetchall(), number=1, repeat={ROUNDS}) for sql in queries)
print(json.dumps([min(seconds) * 1000 for seconds in runs]))
"""


def measure(stage: Stage, tools: Path) -> bool:
    """Whether every answer was PostgreSQL's."""
    types = dict.fromkeys(STRINGS, "text") | {"id": "bigint", "time_hour": "timestamptz"}
    columns = ", ".join(f"{name} {types.get(name, 'integer')}" for name in ["id", *COLUMNS])
    setup = f"""SET TimeZone = 'UTC'; CREATE TEMP TABLE flights ({columns});
                COPY flights FROM '{{}}' (FORMAT csv, HEADER false)"""
    queries = {name: sql.format(flights="flights") for name, sql in QUERIES.items()}
    title = "From memory: best run in ms, and how many times as long as DuckDB's"
    table = Table(title, "Query", "elastigres", "DuckDB", "Times", "Verdict")
    ratios, all_correct = [], True
    with (
        TemporaryDirectory() as folder,
        replace(stage.product, import_dir=Path(folder)).serve() as server,
    ):
        file = Path(folder, "flights.csv")
        export(stage, file)
        order = json.dumps([setup.format(file), [*queries.values()]])
        theirs = subprocess.check_output([tools / "python", "-c", DUCKDB], input=order, text=True)
        database = server.connect()
        database.execute(setup.format(file.name))
        for (name, sql), duckdb in zip(queries.items(), json.loads(theirs), strict=True):
            expected = rows_of(stage.reference.execute(sql))
            runs = [timed(partial(database.execute, sql)) for _ in range(ROUNDS)]
            best = min(milliseconds for milliseconds, _ in runs)
            correct = all(rows_of(result) == expected for _, result in runs)
            ratios.append(best / duckdb)
            outcome = verdict(correct=correct, met=ratios[-1] <= MOST_TIMES)
            table.row(name, best, duckdb, ratios[-1], outcome)
            all_correct &= correct
    mean = geometric_mean(ratios)
    outcome = verdict(correct=all_correct, met=mean <= MOST_MEAN_TIMES)
    table.row("geometric mean", "", "", mean, outcome)
    return all_correct


def export(stage: Stage, file: Path) -> None:
    with (
        stage.reference.connection.cursor() as cursor,
        cursor.copy("COPY flights TO STDOUT (FORMAT csv)") as copy,
        file.open("wb") as out,
    ):
        out.writelines(copy)
