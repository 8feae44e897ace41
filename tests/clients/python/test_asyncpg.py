"""asyncpg: everything prepared and in binary, type introspection, and a pool that resets."""

import asyncio
import io
from datetime import timedelta
from decimal import Decimal
from ipaddress import ip_address

import asyncpg
import pytest
from fixture import COLUMNS, FIRST, STARTED, TRIPS


def with_pool(check, size=1):
    async def run():
        async with asyncpg.create_pool(min_size=size, max_size=size) as pool:
            await check(pool)

    asyncio.run(run())


def test_browse():
    async def check(pool):
        listing = "SELECT attname FROM pg_attribute WHERE attrelid = $1::text::regclass AND attnum > 0 ORDER BY attnum"
        assert [row["attname"] for row in await pool.fetch(listing, TRIPS)] == COLUMNS
        async with pool.acquire() as db:
            assert db.get_server_version().major >= 15
            statement = await db.prepare(f"SELECT city, tags FROM {TRIPS} WHERE meters > $1")
            assert [kind.name for kind in statement.get_parameters()] == ["int8"]
            assert [column.type.name for column in statement.get_attributes()] == [
                "varchar",
                "text[]",
            ]

    with_pool(check)


def test_every_column_type():
    async def check(pool):
        row = await pool.fetchrow(f"SELECT * FROM {TRIPS} WHERE started = $1", STARTED)
        assert tuple(row) == (
            *FIRST,
            STARTED,
            ["night", "a b"],
            '{"tip": 5}',
            ip_address("192.0.2.1"),
        )
        row = await pool.fetchrow(
            f"SELECT avg(riders), max(started) - min(started) FROM {TRIPS} WHERE city = $1", "Oslo"
        )
        assert tuple(row) == (Decimal("1.5"), timedelta(minutes=24, seconds=29.75))

    with_pool(check)


def test_array_parameters_are_introspected():
    async def check(pool):
        query = f"SELECT array_agg(fare ORDER BY id) FROM {TRIPS} WHERE meters = ANY($1)"
        assert await pool.fetchval(query, [800, 1200]) == [9.5, 4.75]

    with_pool(check)


def test_more_queries_than_connections():
    async def check(pool):
        query = f"SELECT count(*) FROM {TRIPS} WHERE id <= $1"
        limits = [n % 7 for n in range(21)]
        assert await asyncio.gather(*(pool.fetchval(query, n) for n in limits)) == limits

    with_pool(check, size=3)


def test_release_resets_the_connection():
    async def check(pool):
        async with pool.acquire() as db:
            await db.execute("SET timezone = 'Asia/Tokyo'")
            pid = db.get_server_pid()
        assert tuple(
            await pool.fetchrow("SELECT current_setting('timezone'), pg_backend_pid()")
        ) == ("UTC", pid)

    with_pool(check)


def test_cursor_and_copy():
    async def check(pool):
        query = f"SELECT id FROM {TRIPS} WHERE id > $1 ORDER BY id"
        async with pool.acquire() as db, db.transaction(isolation="repeatable_read", readonly=True):
            assert [row["id"] async for row in db.cursor(query, 1, prefetch=2)] == [2, 3, 4, 5, 6]
            output = io.BytesIO()
            await db.copy_from_query(query, 4, output=output, format="csv", header=True)
            assert output.getvalue() == b"id\n5\n6\n"

    with_pool(check)


def test_errors_and_timeouts_leave_the_pool_usable():
    async def check(pool):
        with pytest.raises(asyncpg.DivisionByZeroError):
            await pool.fetch(f"SELECT fare / $1 FROM {TRIPS}", 0)
        with pytest.raises(TimeoutError):
            await pool.fetch("SELECT pg_sleep(60)", timeout=0.2)
        assert await pool.fetchval("SELECT 1") == 1

    with_pool(check)
