"""Many connections of mixed work for ten minutes: no statement may fail, and memory must stay flat."""

import re
import subprocess
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from .data import ROWS
from .report import Table, progress, verdict
from .stage import Stage

CONNECTIONS = 200
MINUTES = 10
INDEX = "soaked"
# How much the last quarter's memory may exceed that of the second quarter.
FLAT = 1.1
SOME = "FROM flights WHERE id BETWEEN :id AND :id +"
# By weight. An answer that is wrong divides by zero.
WORK = [
    (40, "SELECT 1 / (count(*) = 1)::int FROM (SELECT * FROM flights WHERE id = :id LIMIT 2) f"),
    (15, f"SELECT carrier, count(*), avg(dep_delay) {SOME} 5000 GROUP BY 1 ORDER BY 2 DESC"),
    (10, f"SELECT id, dep_delay {SOME} 5000 ORDER BY dep_delay DESC NULLS LAST LIMIT 10"),
    (
        5,
        f"SELECT name, sum(distance) FROM (SELECT * {SOME} 5000) f JOIN airlines USING (carrier) GROUP BY 1",
    ),
    (3, f"SELECT 1 / (count(*) = 3000)::int FROM (SELECT id {SOME} 2999 OFFSET 0) f"),
    (2, f"BEGIN; DECLARE c CURSOR FOR SELECT * {SOME} 1500; FETCH 10 c; COMMIT"),
    (
        5,
        f"CREATE TEMP TABLE t AS SELECT id, dest {SOME} 100; SELECT max(dest) FROM t; DROP TABLE t",
    ),
    (3, "SELECT column_name FROM information_schema.columns WHERE table_name = 'flights'"),
    (
        5,
        f"INSERT INTO {INDEX} VALUES (:client_id, 1) ON CONFLICT (id) DO UPDATE SET n = {INDEX}.n + 1",
    ),
]


def measure(stage: Stage, pgbench: Path) -> bool:
    """Whether no statement failed."""
    progress(f"soaking for {MINUTES} minutes")
    stage.cluster.delete(INDEX)
    with TemporaryDirectory() as folder, stage.product.serve() as server:
        server.connect().execute(f"CREATE TABLE {INDEX} (id int PRIMARY KEY, n int)")
        command = [str(pgbench), "-n", "-Mextended", f"-c{CONNECTIONS}", f"-T{MINUTES * 60}"]
        for number, (weight, sql) in enumerate(WORK):
            script = Path(folder, f"{number}.sql")
            script.write_text(f"\\set id random(1, {ROWS - 5000})\n{sql};\n")
            command.append(f"-f{script}@{weight}")
        samples = []
        with subprocess.Popen([*command, server.url], stdout=subprocess.PIPE, text=True) as clients:
            while clients.poll() is None:
                samples.append(server.megabytes())
                time.sleep(1)
            output = clients.communicate()[0]
        peak = server.peak_megabytes()
    stage.cluster.delete(INDEX)
    quarter = max(len(samples) // 4, 1)
    early, late = median(samples[quarter : 2 * quarter] or samples), median(samples[-quarter:])
    done = re.findall(r"actually processed: (\d+)", output)
    correct = clients.returncode == 0
    headings = ["Scripts run", "MB, 2nd quarter", "MB, 4th quarter", "Peak MB", "Verdict"]
    table = Table(f"Soak: {CONNECTIONS} connections; median memory", "Minutes", *headings)
    table.row(
        str(MINUTES),
        *done[:1] or ["0"],
        early,
        late,
        peak,
        verdict(correct=correct, met=late <= FLAT * early),
    )
    return correct
