"""The history's format, version 1.

Each row of `moments` has a time and the events of that time. Each row of `parts` is a piece of the
topology, which holds from one moment until just before another. Moments are ordered by their ID,
since a router's clock can be set back. Both kinds of blob are JSON, compressed with zlib.
"""

import json
import sqlite3
import zlib
from contextlib import closing
from typing import Any

APPLICATION_ID = int.from_bytes(b"FlxH")
VERSION = 1
_JSON = json.JSONEncoder(separators=(",", ":"), check_circular=False)

SCHEMA = f"""
BEGIN;
CREATE TABLE moments (id INTEGER PRIMARY KEY AUTOINCREMENT, time REAL NOT NULL, events BLOB);
CREATE INDEX moments_by_time ON moments (time);
CREATE TABLE parts (key TEXT NOT NULL, since INTEGER NOT NULL, until INTEGER, data BLOB NOT NULL);
CREATE INDEX current_parts ON parts (key) WHERE until IS NULL;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""


class ForeignFileError(Exception):
    """The file is a sound database, but no history that this release knows."""


def is_empty(connection: sqlite3.Connection) -> bool:
    """Whether the file has no tables yet. Raises ForeignFileError unless they are a history's."""
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
        return True
    if application != APPLICATION_ID:
        raise ForeignFileError("it is another program's database")
    if version > VERSION:
        raise ForeignFileError(f"it has the format {version} of a later release")
    return False


def is_sound(connection: sqlite3.Connection) -> bool:
    """Whether the pages are whole, and the tables' definitions, which SQLite does not check."""
    query = "SELECT name, sql FROM sqlite_master"
    with closing(sqlite3.connect(":memory:")) as fresh:
        fresh.executescript(SCHEMA)
        has_tables = set(fresh.execute(query)) <= set(connection.execute(query))
    return has_tables and connection.execute("PRAGMA quick_check(1)").fetchone() == ("ok",)


def packed(data: object) -> bytes:
    return zlib.compress(_JSON.encode(data).encode())


def unpacked(blob: bytes) -> Any:
    return json.loads(zlib.decompress(blob))
