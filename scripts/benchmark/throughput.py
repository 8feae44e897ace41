"""Prepared point lookups under pgbench, against the same request under wrk."""

import re
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from .data import DECLARED
from .report import Table, verdict
from .server import Product

CONNECTIONS = 16
SECONDS = 5
# The first turns warm the JVM's compiler.
TURNS = 4
TARGET_SHARE = 0.5
LOOKUP = f"\\set id random(1, {DECLARED.rows})\nSELECT * FROM {DECLARED.flights} WHERE id = :id;\n"
REQUEST = f"""
local path = "/{DECLARED.flights}/_search?filter_path=hits.hits._source"
function request()
  local body = '{{"track_total_hits":false,"query":{{"term":{{"id":' .. math.random({DECLARED.rows}) .. '}}}}}}'
  return wrk.format("POST", path, {{["Content-Type"] = "application/json"}}, body)
end
"""


def measure(product: Product, pgbench: Path) -> bool:
    """Whether no lookup failed."""
    by_sql, direct, correct = [], [], True
    with TemporaryDirectory() as folder, product.serve() as server:
        (lookup := Path(folder, "lookup.sql")).write_text(LOOKUP)
        (request := Path(folder, "request.lua")).write_text(REQUEST)
        for _ in range(TURNS):
            output = run(pgbench, "-n", "-Mprepared", f"-T{SECONDS}", "-f", lookup, server.url)
            by_sql.append(float(re.findall(r"tps = ([\d.]+)", output)[0]))
            output = run("wrk", "-t1", f"-d{SECONDS}", "-s", request, product.cluster_url)
            direct.append(float(re.findall(r"Requests/sec:\s*([\d.]+)", output)[0]))
            correct &= "Non-2xx" not in output
    title = f"Lookups a second on {CONNECTIONS} connections; target {TARGET_SHARE:.0%} of direct"
    table = Table(title, "Query", "elastigres", "Direct", "Share", "Verdict")
    share = max(by_sql) / max(direct)
    outcome = verdict(correct=correct, met=share >= TARGET_SHARE)
    table.row("lookup", max(by_sql), max(direct), f"{share:.0%}", outcome)
    return correct


def run(program: Path | str, *arguments: Path | str) -> str:
    command = [program, f"-c{CONNECTIONS}", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
