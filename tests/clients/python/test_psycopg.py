"""psycopg 3: implicit transactions, automatic preparing, server cursors, COPY and pipelines."""

from datetime import date, timedelta
from decimal import Decimal
from ipaddress import ip_address

import psycopg
import pytest
from fixture import COLUMNS, FIRST, STARTED, TRIPS
from psycopg.types import TypeInfo
from psycopg.types.json import Jsonb


@pytest.fixture
def db():
    with psycopg.connect() as connection:
        yield connection


def test_browse(db):
    listing = "SELECT column_name FROM information_schema.columns WHERE table_name = %s ORDER BY ordinal_position"
    assert [name for (name,) in db.execute(listing, [TRIPS])] == COLUMNS
    jsonb = TypeInfo.fetch(db, "jsonb")
    assert (jsonb.oid, jsonb.array_oid) == (3802, 3807)
    assert TypeInfo.fetch(db, "hstore") is None


@pytest.mark.parametrize("binary", [False, True])
def test_every_column_type(db, binary):
    cursor = db.execute(
        f"SELECT * FROM {TRIPS} WHERE id IN (%s, 6) ORDER BY id", [1], binary=binary
    )
    assert [column.name for column in cursor.description] == COLUMNS
    assert cursor.fetchall() == [
        (*FIRST, STARTED, ["night", "a b"], {"tip": 5}, ip_address("192.0.2.1")),
        (6, *[None] * 11),
    ]


@pytest.mark.parametrize(
    ("condition", "value", "ids"),
    [
        ("city = %s", "Kraków", [3, 4]),
        ("note = %s", "' OR true --", []),
        ("meters = %s", 9007199254740993, [1]),
        ("meters < %s", 1000, [4]),
        ("fare > %s", 22.5, [1]),
        ("fare = %s", Decimal("4.75"), [4]),
        ("paid = %s", False, [2]),
        ("started = %s", STARTED, [1]),
        ("started >= %s", date(2024, 2, 1), [4, 5]),
        ("started + %s < '2024-01-05 09:30Z'", timedelta(hours=1), [1]),
        ("id = ANY(%s)", [2, 5, 9], [2, 5]),
        ("city = ANY(%s)", ["Lima"], [5]),
        ("%s = ANY(tags)", "night", [1, 2]),
        ("extra @> %s", Jsonb({"tip": 5}), [1]),
        ("client = %s", ip_address("2001:db8::1"), [3]),
        ("city = %s", None, []),
    ],
)
def test_parameters(db, condition, value, ids):
    rows = db.execute(f"SELECT id FROM {TRIPS} WHERE {condition} ORDER BY id", [value])
    assert [found for (found,) in rows] == ids


def test_a_repeated_query_is_prepared_and_survives_rollback(db):
    query = f"SELECT count(*), avg(riders) FROM {TRIPS} WHERE id <= %s"
    for _ in range(2):
        for _ in range(7):
            assert db.execute(query, [2]).fetchone() == (2, Decimal("1.5"))
        db.rollback()


def test_a_savepoint_contains_an_error(db):
    with db.transaction():
        with pytest.raises(psycopg.errors.UndefinedColumn), db.transaction():
            db.execute(f"SELECT missing FROM {TRIPS}")
        assert db.execute("SELECT %s + 1", [1]).fetchone() == (2,)


def test_server_cursor(db):
    with db.cursor("pages") as cursor:
        cursor.itersize = 2
        cursor.execute(f"SELECT id FROM {TRIPS} WHERE id > %s ORDER BY id", [1])
        assert cursor.fetchone() == (2,)
        assert list(cursor) == [(3,), (4,), (5,), (6,)]


@pytest.mark.parametrize("form", ["text", "binary"])
def test_copy_out(db, form):
    query = (
        f"COPY (SELECT id, city FROM {TRIPS} WHERE id > 3 ORDER BY id) TO STDOUT (FORMAT {form})"
    )
    with db.cursor().copy(query) as copy:
        copy.set_types(["int4", "varchar"])
        assert list(copy.rows()) == [(4, "Kraków"), (5, "Lima"), (6, None)]


def test_executemany_is_a_pipeline(db):
    db.execute("CREATE TEMP TABLE wanted (id int)")
    db.cursor().executemany("INSERT INTO wanted VALUES (%s)", [[1], [3], [5]])
    total = db.execute(f"SELECT sum(fare) FROM {TRIPS} JOIN wanted USING (id)").fetchone()
    assert total == (97.75,)


def test_the_time_zone_reaches_the_driver(db):
    db.execute("SET TIME ZONE 'Asia/Tokyo'")
    (started,) = db.execute(f"SELECT started FROM {TRIPS} WHERE id = 1", binary=True).fetchone()
    assert (started, started.hour) == (STARTED, 17)
