"""PostgreSQL's answers to TPC-H. It keeps them, and the tables, in a schema for each scale."""

import json

from .duel import Question
from .postgres import Database, Row, rows_of
from .report import progress
from .tpch_data import Suite

# Without these, PostgreSQL takes minutes over the correlated subqueries.
INDEXES = [
    "lineitem (l_partkey, l_suppkey)",
    "lineitem (l_orderkey)",
    "partsupp (ps_partkey)",
    "supplier (s_suppkey)",
]


def questions(reference: Database, suite: Suite) -> list[Question]:
    schema = f"tpch_{suite.scale.factor.replace('.', '_')}"
    # A connection of its own, so that the settings end with it.
    database = Database(reference.url)
    try:
        # Parallel workers would need this much shared memory, which a container may not have.
        database.execute(
            f"""CREATE SCHEMA IF NOT EXISTS {schema}; SET search_path = {schema};
                SET work_mem = '128MB'; SET maintenance_work_mem = '512MB';
                SET max_parallel_workers_per_gather = 0;
                CREATE TABLE IF NOT EXISTS answers (query text NOT NULL, answer text NOT NULL)"""
        )
        kept = dict(database.connection.execute("SELECT query, answer FROM answers").fetchall())
        missing = {name: sql for name, sql in suite.queries.items() if sql not in kept}
        if missing:
            load(database, suite)
        for name, sql in missing.items():
            progress(f"asking PostgreSQL for {name}")
            kept[sql] = encode(rows_of(database.execute(sql)))
            database.connection.execute("INSERT INTO answers VALUES (%s, %s)", [sql, kept[sql]])
    finally:
        database.connection.close()
    return [Question(name, sql, decode(kept[sql])) for name, sql in suite.queries.items()]


def load(database: Database, suite: Suite) -> None:
    first = suite.tables[0].name
    # A crash leaves unlogged tables empty.
    if (
        database.execute(f"SELECT to_regclass('{first}')").get_value(0, 0)
        and database.execute(f"SELECT 1 FROM {first} LIMIT 1").ntuples
    ):
        return
    progress(f"loading TPC-H at scale {suite.scale.factor} into PostgreSQL")
    with database.connection.transaction():
        for table in suite.tables:
            database.execute(
                f"""DROP TABLE IF EXISTS {table.name};
                    CREATE UNLOGGED TABLE {table.name} ({table.columns})
                    WITH (autovacuum_enabled = false)"""
            )
            database.load(table.name, table.file)
            database.execute(f"ANALYZE {table.name}")
        for index in INDEXES:
            database.execute(f"CREATE INDEX ON {suite.scale.prefix}{index}")


def encode(rows: list[Row]) -> str:
    return json.dumps(
        [{k.decode(): None if v is None else v.decode() for k, v in row.items()} for row in rows]
    )


def decode(text: str) -> list[Row]:
    return [
        {k.encode(): None if v is None else v.encode() for k, v in row.items()}
        for row in json.loads(text)
    ]
