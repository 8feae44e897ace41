"""psql's tab completion on a terminal, which asks the catalog at each key press."""

import os

import pexpect
import pytest
from fixture import FARES, TRIPS


@pytest.mark.parametrize(
    ("typed", "completed"),
    [
        (f"SELECT * FROM {TRIPS[:-2]}", TRIPS),
        (f"SELECT * FROM public.{FARES[:-2]}", FARES),
        (rf"\dt {TRIPS[:-2]}", TRIPS),
        (rf"\dv {FARES[:-2]}", FARES),
        (f"SELECT * FROM {TRIPS} WHERE rid", "riders"),
        (r"\dn pub", "public"),
        ("SET statement_t", "statement_timeout"),
    ],
)
def test_tab_completes(typed, completed):
    environment = os.environ | {"TERM": "dumb", "INPUTRC": os.devnull, "PSQL_HISTORY": os.devnull}
    arguments = ["--no-psqlrc", "--set=PROMPT1=ready:"]
    with pexpect.spawn(
        "psql", arguments, env=environment, dimensions=(24, 200), timeout=20
    ) as psql:
        psql.expect_exact("ready:")
        psql.send(f"{typed}\t")
        psql.expect_exact(completed)
