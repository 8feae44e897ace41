"""Runs in the environment that has DuckDB: a line of JSON in for each statement, and one out."""

import importlib
import json
import os
import sys
import threading
import time
from typing import Any

duckdb = importlib.import_module("duckdb")


def answer(database: Any, sql: str, seconds: float | None) -> dict[str, object]:
    alarm = threading.Timer(seconds or threading.TIMEOUT_MAX, database.interrupt)
    alarm.start()
    try:
        # This runs anything but a query, for which it gives a relation.
        relation = database.sql(sql)
        if relation is None:
            return {"milliseconds": 0, "rows": []}
        # The clock stops when the result is complete, before it becomes Python's objects.
        start = time.perf_counter()
        relation.execute()
        milliseconds = (time.perf_counter() - start) * 1000
        rows = [[None if v is None else str(v) for v in row] for row in relation.fetchall()]
        return {"milliseconds": milliseconds, "rows": rows}
    except duckdb.Error as error:
        return {"error": str(error)}
    finally:
        alarm.cancel()


def main() -> None:
    # Without a folder for temporary files, it cannot move rows out of memory.
    settings = {
        "autoinstall_known_extensions": False,
        "threads": len(os.sched_getaffinity(0)),
        "temp_directory": "",
    }
    database = duckdb.connect(config=settings)
    # The progress bar would write among the replies.
    database.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    for line in sys.stdin:
        print(json.dumps(answer(database, *json.loads(line))), flush=True)


if __name__ == "__main__":
    main()
