"""Connects through psqlODBC. As a program, it is that driver's relay (see ../README.md)."""

import os
import sys

import pyodbc

# Tableau reads through cursors, a few rows at a time.
CURSORS = "UseDeclareFetch=1;Fetch=2"


def connect(options: str = "") -> pyodbc.Connection:
    server = "Server={PGHOST};Port={PGPORT};Database={PGDATABASE};UID={PGUSER}".format_map(
        os.environ
    )
    return pyodbc.connect(f"Driver={{PostgreSQL Unicode}};{server};BoolsAsChar=0;{options}")


def answer(db: pyodbc.Connection, sql: str, *parameters: str) -> list[list[object]]:
    values = [int(value) if value.isdigit() else value for value in parameters]
    try:
        cursor = db.execute(sql, *values)
        if cursor.description is None:
            return []
        return [[column[0] for column in cursor.description], *map(list, cursor.fetchall())]
    except pyodbc.Error as error:
        return [["ERROR", *error.args]]


if __name__ == "__main__":
    connection = connect(CURSORS)
    connection.autocommit = True
    for request in sys.stdin.read().split("\x1e"):
        rows = answer(connection, *request.split("\x1f"))
        print("\x1d".join("\x1f".join(map(str, row)) for row in rows), end="\x1e")
