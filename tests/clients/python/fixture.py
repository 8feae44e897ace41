"""The names and values of fixture.sql. Drivers find the server through the PG* variables."""

import os
from datetime import UTC, datetime

TRIPS = os.environ["TRIPS"]
FARES = os.environ["FARES"]

COLUMNS = "id city note riders meters rating fare paid started tags extra client".split()
STARTED = datetime(2024, 1, 5, 8, 15, 30, 250000, UTC)
# The first trip, up to the columns that each driver represents in its own way.
FIRST = (1, "Oslo", "to the airport", 2, 9007199254740993, 4.5, 61.25, True)
