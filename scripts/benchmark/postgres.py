"""A libpq connection, to PostgreSQL or to the product, that leaves values as the server sent them."""

from collections.abc import Iterator
from pathlib import Path

import psycopg
from psycopg.pq import ExecStatus
from psycopg.pq.abc import PGresult

Row = dict[bytes, bytes | None]
PIECE_BYTES = 1 << 20


class QueryError(Exception):
    pass


class Database:
    def __init__(self, url: str) -> None:
        self.url = url
        self.connection = psycopg.connect(url, autocommit=True)

    def execute(self, sql: str) -> PGresult:
        """One simple query: the server parses and plans it each time."""
        return checked(self.connection.pgconn.exec_(sql.encode()))

    def load(self, table: str, file: Path) -> None:
        """From CSV with a header."""
        with (
            self.connection.cursor() as cursor,
            cursor.copy(f"COPY {table} FROM STDIN (FORMAT csv, HEADER)".encode()) as copy,
            file.open("rb") as source,
        ):
            while piece := source.read(PIECE_BYTES):
                copy.write(piece)

    def export(self, table: str, file: Path) -> None:
        """As CSV with a header."""
        with (
            self.connection.cursor() as cursor,
            cursor.copy(f"COPY {table} TO STDOUT (FORMAT csv, HEADER)".encode()) as copy,
            file.open("wb") as target,
        ):
            target.writelines(copy)

    def stream(self, sql: str, *, extended: bool) -> Iterator[PGresult]:
        """A result for each row, as it arrives."""
        libpq = self.connection.pgconn
        if extended:
            libpq.send_query_params(sql.encode(), None)
        else:
            libpq.send_query(sql.encode())
        libpq.set_single_row_mode()
        while result := libpq.get_result():
            if checked(result).ntuples:
                yield result


def checked(result: PGresult) -> PGresult:
    if result.status == ExecStatus.FATAL_ERROR:
        raise QueryError(result.get_error_message())
    return result


def rows_of(result: PGresult) -> list[Row]:
    """By column name, because an index has no column order. A repeated name gets its position."""
    names = [result.fname(column) or b"" for column in range(result.nfields)]
    keys = [name + b"%d" % at if name in names[:at] else name for at, name in enumerate(names)]
    return [
        {key: result.get_value(row, column) for column, key in enumerate(keys)}
        for row in range(result.ntuples)
    ]
