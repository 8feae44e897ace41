"""psqlODBC, through pyodbc: its catalog functions, parameters, escapes and cursor mode."""

from contextlib import closing
from decimal import Decimal

import pyodbc
import pytest
from fixture import COLUMNS, FARES, FIRST, STARTED, TRIPS
from odbc import CURSORS, connect

LOCAL_START = STARTED.replace(tzinfo=None)


@pytest.fixture(params=["", CURSORS])
def db(request):
    with closing(connect(request.param)) as connection:
        yield connection


def test_browse(db):
    cursor = db.cursor()
    assert db.getinfo(pyodbc.SQL_DBMS_NAME) == "PostgreSQL"
    kinds = {row.table_name: row.table_type for row in cursor.tables(schema="public")}
    assert (kinds[TRIPS], kinds[FARES]) == ("TABLE", "VIEW")
    columns = cursor.columns(TRIPS).fetchall()
    assert [row.column_name for row in columns] == COLUMNS
    assert [
        row.type_name for row in columns[:9]
    ] == "int4 varchar text int2 int8 float4 float8 bool timestamptz".split()
    assert [row.nullable for row in columns[:2]] == [0, 1]
    assert [row.column_name for row in cursor.primaryKeys(TRIPS)] == ["id"]
    assert [row.column_name for row in cursor.statistics(TRIPS) if row.index_name] == ["id"]
    assert cursor.foreignKeys(foreignTable=TRIPS).fetchall() == []


def test_every_column_type(db):
    rows = db.execute(f"SELECT * FROM {TRIPS} ORDER BY id").fetchall()
    assert tuple(rows[0]) == (*FIRST, LOCAL_START, '{night,"a b"}', '{"tip": 5}', "192.0.2.1")
    assert tuple(rows[5]) == (6, *[None] * 11)


def test_parameters(db):
    query = f"SELECT count(*), avg(riders) FROM {TRIPS} WHERE city = ? AND fare > ? AND started > ? AND id < ?"
    for city, expected in [("Kraków", (2, Decimal("2.5"))), ("Oslo", (1, Decimal(1)))]:
        assert tuple(db.execute(query, city, 1.5, LOCAL_START, 6).fetchone()) == expected


def test_escapes(db):
    query = f"SELECT {{fn UCASE(city)}}, {{fn MONTH(started)}} FROM {TRIPS} WHERE started > {{ts '2024-03-01 00:00:00'}}"
    assert tuple(db.execute(query).fetchone()) == ("LIMA", 4)


def test_an_error_leaves_the_transaction_usable(db):
    assert db.execute("SELECT 1").fetchval() == 1
    with pytest.raises(pyodbc.Error, match="42703"):
        db.execute(f"SELECT missing FROM {TRIPS}")
    assert db.execute(f"SELECT count(*) FROM {TRIPS}").fetchval() == 6
    db.commit()
