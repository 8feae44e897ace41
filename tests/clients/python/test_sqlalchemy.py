"""SQLAlchemy's reflection and query builder, and pandas on top of them."""

import pandas as pd
import pytest
import sqlalchemy as sa
from fixture import COLUMNS, FARES, STARTED, TRIPS


@pytest.fixture(scope="module")
def engine():
    engine = sa.create_engine("postgresql+psycopg://", pool_pre_ping=True)
    yield engine
    engine.dispose()


def test_listing(engine):
    inspector = sa.inspect(engine)
    assert inspector.default_schema_name == "public"
    assert "public" in inspector.get_schema_names()
    assert TRIPS in inspector.get_table_names()
    assert FARES in inspector.get_view_names("public")
    assert FARES not in inspector.get_table_names()
    assert inspector.get_materialized_view_names() == []
    assert inspector.has_table(TRIPS)
    assert not inspector.has_table(f"{TRIPS}_missing")


def test_columns_and_keys(engine):
    inspector = sa.inspect(engine)
    columns = inspector.get_columns(TRIPS)
    assert [column["name"] for column in columns] == COLUMNS
    assert [column["type"].compile(engine.dialect) for column in columns] == [
        *["INTEGER", "VARCHAR", "TEXT", "SMALLINT", "BIGINT", "REAL", "DOUBLE PRECISION"],
        *["BOOLEAN", "TIMESTAMP WITH TIME ZONE", "TEXT[]", "JSONB", "INET"],
    ]
    assert [column["nullable"] for column in columns[:2]] == [False, True]
    assert inspector.get_pk_constraint(TRIPS)["constrained_columns"] == ["id"]
    assert inspector.get_foreign_keys(TRIPS) == []
    assert inspector.get_indexes(TRIPS) == []
    assert inspector.get_unique_constraints(TRIPS) == []
    assert inspector.get_check_constraints(TRIPS) == []
    assert [column["name"] for column in inspector.get_columns(FARES)] == ["city", "total"]
    assert TRIPS in inspector.get_view_definition(FARES)


def test_a_reflected_table_is_queried(engine):
    trips = sa.Table(TRIPS, sa.MetaData(), autoload_with=engine)
    query = (
        sa.select(trips.c.city, sa.func.count(), sa.func.sum(trips.c.fare).label("total"))
        .where(trips.c.started >= STARTED, trips.c.city.in_(["Oslo", "Kraków", "Paris"]))
        .group_by(trips.c.city)
        .order_by(sa.desc("total"))
        .limit(5)
    )
    tipped = sa.select(trips.c.id).where(
        trips.c.extra["tip"].as_integer() == 5, trips.c.tags.contains(["night"])
    )
    with engine.connect() as db:
        assert db.execute(query).all() == [("Oslo", 2, 70.75), ("Kraków", 2, 18.75)]
        assert db.scalars(tipped).all() == [1]
        streamed = db.execution_options(yield_per=2).scalars(sa.select(trips.c.id).order_by("id"))
        assert list(streamed) == [1, 2, 3, 4, 5, 6]


def test_pandas(engine):
    frame = pd.read_sql_table(TRIPS, engine, index_col="id").sort_index()
    assert list(frame.columns) == COLUMNS[1:]
    assert frame["fare"].sum() == 112
    assert frame["started"][1] == STARTED
    assert frame["tags"][1] == ["night", "a b"]
    assert frame.loc[6].isna().all()

    query = sa.text(f"SELECT * FROM {FARES} WHERE total > :least ORDER BY total")
    totals = pd.read_sql(query, engine, params={"least": 20})
    assert totals.values.tolist() == [["Lima", 22.5], ["Oslo", 70.75]]
