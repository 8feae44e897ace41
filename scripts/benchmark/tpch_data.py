"""TPC-H's tables, files and queries at a scale, and their loading into the cluster."""

import re
import shutil
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

from . import duck
from .data import SHARDS, settle
from .report import progress
from .stage import Stage

COLUMNS = """SELECT table_name, string_agg(column_name || ' ' || data_type, ', ' ORDER BY ordinal_position)
    FROM information_schema.columns GROUP BY 1 ORDER BY 1"""


@dataclass(frozen=True)
class Scale:
    factor: str
    # Of every table's name, so that the scales can share a cluster.
    prefix: str
    date_type: str


# Trino skips a date field that has a format, so at its scale dates are timestamps everywhere.
TENTH = Scale("0.1", "", "timestamp")
ONE = Scale("1", "sf1_", "date")


@dataclass(frozen=True)
class Relation:
    name: str
    # As CREATE TABLE lists them.
    columns: str
    # CSV with a header.
    file: Path


@dataclass(frozen=True)
class Suite:
    scale: Scale
    tables: list[Relation]
    queries: dict[str, str]


@dataclass(frozen=True)
class Generator:
    # The folder of tpchgen-cli, and of a Python that has DuckDB.
    tools: Path
    cache: Path

    def suite(self, scale: Scale) -> Suite:
        with duck.start(self.tools) as duckdb:
            duckdb.execute("CALL dbgen(sf = 0)")
            definitions = {str(name): str(listed) for name, listed in duckdb.execute(COLUMNS)[1]}
            _, texts = duckdb.execute("FROM tpch_queries() ORDER BY 1")
        folder, tables, queries = self._files(scale), [], {}
        for name, listed in definitions.items():
            columns = listed.replace(" DATE", f" {scale.date_type}").replace("DECIMAL", "numeric")
            tables.append(Relation(scale.prefix + name, columns, folder / f"{name}.csv"))
        # This also renames the column `nation` of Q8 and Q9, for every engine alike.
        names = re.compile(rf"\b({'|'.join(definitions)})\b")
        for number, text in texts:
            # Trino cannot group by a column's alias.
            sql = str(text).strip("; \n").replace("GROUP BY\n        supplier_no", "GROUP BY 1")
            queries[f"Q{number}"] = names.sub(rf"{scale.prefix}\1", sql)
        return Suite(scale, tables, queries)

    def _files(self, scale: Scale) -> Path:
        program = self.tools / "tpchgen-cli"
        version = subprocess.check_output([program, "--version"], text=True).split()[-1]
        folder = self.cache / f"{version}-scale-{scale.factor}"
        if not folder.exists():
            progress(f"generating TPC-H at scale {scale.factor}")
            part = folder.with_name(f"{folder.name}.part")
            shutil.rmtree(part, ignore_errors=True)
            part.mkdir(parents=True)
            subprocess.run([program, "csv", f"-s{scale.factor}", "-o", part], check=True)
            part.rename(folder)
        return folder


def load_cluster(stage: Stage, suite: Suite) -> None:
    """By SQL, and only the indices that are not complete."""
    settings = f"number_of_shards {SHARDS}, number_of_replicas 0, requests.cache.enable false"
    for table in suite.tables:
        with table.file.open("rb") as lines:
            rows = sum(1 for _ in lines) - 1
        if stage.cluster.count(table.name) == rows:
            continue
        progress(f"loading {table.name} into Elasticsearch")
        stage.cluster.delete(table.name)
        with replace(stage.product, import_dir=table.file.parent).serve() as server:
            server.connect().execute(
                f"""CREATE TABLE {table.name} ({table.columns}) USING es OPTIONS ({settings});
                    INSERT INTO {table.name}
                    SELECT * FROM read_csv('{table.file.name}', inferSchema => false)"""
            )
        settle(stage.cluster, table.name)
