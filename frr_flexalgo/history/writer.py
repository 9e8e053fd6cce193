"""Keeps a history within its age and size.

A write goes to SQLite's write-ahead log without a sync, so it outlasts a crash of the sidecar at
once, and the kernel takes it to the disk in its own time. A power cut loses only the latest writes.
"""

import os
import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from frr_flexalgo.history import layout
from frr_flexalgo.history.parts import parts_of
from frr_flexalgo.model.encoding import to_data
from frr_flexalgo.model.events import Event, EventKind
from frr_flexalgo.model.settings import HistorySettings
from frr_flexalgo.model.topology import Topology

_PAGE_BYTES = 4096
_CACHED_PAGES = 32
"""Writes touch only the ends of the tables, and SQLite's default would fill 2 MB."""
_MOST_LOG_BYTES = 1_000_000
_AGING_S = 3600
_EVENT_KEYS = [field.name for field in fields(Event) if field.name != "time"]


class Moment(NamedTuple):
    time: float
    events: Sequence[Event]
    topology: Topology | None
    """None while the sidecar has no database."""


class HistoryError(Exception):
    """The history cannot be written now. The message says why."""


class _DamageError(Exception):
    pass


def _is_damage(error: Exception) -> bool:
    """An error without SQLite's code comes from Python, which has met text that is not UTF-8."""
    code: int = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT)
    return code & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class Writer:
    """One thread at a time may call this."""

    def __init__(self, path: Path, settings: HistorySettings) -> None:
        self.path = path
        self.keeps_topologies = True
        """False once the present topology alone has filled the file."""
        self._keep_s = settings.days * 86_400
        self._log_bytes = min(settings.max_mb * 10**6 // 8, _MOST_LOG_BYTES)
        self._most_bytes = settings.max_mb * 10**6 * 0.95 - 2 * self._log_bytes
        self._connection: sqlite3.Connection | None = None
        self._inode = 0
        self._current: Mapping[str, object] = {}
        """The parts that hold now in the file, with None for those that an earlier run wrote."""
        self._aged_at = 0.0

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def write(self, moments: Sequence[Moment], now: float) -> None:
        """Add all of these moments, or raise HistoryError and add none."""
        try:
            try:
                self._write(moments, now)
            except (sqlite3.DatabaseError, UnicodeDecodeError, _DamageError) as error:
                if not _is_damage(error):
                    raise
                text = f"the history was damaged, and is set aside as {self._set_aside(now)}"
                self._write(
                    [Moment(now, [Event(now, EventKind.SIDECAR, text)], None), *moments], now
                )
        except (OSError, sqlite3.Error, layout.ForeignFileError) as error:
            self.close()
            raise HistoryError(error.strerror if isinstance(error, OSError) else error) from None

    def _write(self, moments: Sequence[Moment], now: float) -> None:
        if self._connection and not (self.path.exists() and self.path.stat().st_ino == self._inode):
            self.close()  # Someone has removed the file.
        connection = self._connection or self._open()
        with connection:
            for moment in moments:
                self._add(connection, moment)
            if abs(now - self._aged_at) > min(_AGING_S, self._keep_s / 10):
                self._aged_at = now
                self._forget_until(connection, now - self._keep_s)
            self._shrink(connection)
        if (
            connection.execute("PRAGMA freelist_count").fetchone()[0] * _PAGE_BYTES
            > self._log_bytes
        ):
            connection.executescript("PRAGMA incremental_vacuum")
        if Path(f"{self.path}-wal").stat().st_size > self._log_bytes:
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _open(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        if not os.path.lexists(self.path):  # The history shows the whole network.
            self.path.touch(0o600)
        connection = self._connection = sqlite3.connect(self.path, 1, check_same_thread=False)
        self._inode = self.path.stat().st_ino
        connection.execute(f"PRAGMA cache_size = {_CACHED_PAGES}")
        if layout.is_empty(connection):
            connection.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
            connection.executescript(f"PRAGMA auto_vacuum = INCREMENTAL; {layout.SCHEMA}")
        elif not layout.is_sound(connection):
            raise _DamageError
        connection.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 0"
        )
        self._current = dict(connection.execute("SELECT key, NULL FROM parts WHERE until IS NULL"))
        return connection

    def _set_aside(self, now: float) -> Path:
        """Rename the file before closing it, which could otherwise copy the log into it."""
        stamp = datetime.fromtimestamp(now, UTC).strftime("%Y%m%dT%H%M%S.%fZ")
        aside = Path(f"{self.path}.damaged-{stamp}")
        for ending in ("-wal", "-shm", ""):
            if (file := Path(f"{self.path}{ending}")).exists():
                file.rename(f"{aside}{ending}")
        self.close()
        return aside

    def _add(self, connection: sqlite3.Connection, moment: Moment) -> None:
        topology = moment.topology if self.keeps_topologies else None
        parts, known = parts_of(topology) if topology else {}, self._current
        differing = {
            key: layout.packed(to_data(part))
            for key, part in parts.items()
            if not (known.get(key) is part or known.get(key) == part)
        }
        self._current = parts
        ended = (known.keys() - parts.keys()) | differing.keys()
        if not (ended or moment.events):
            return
        events = layout.packed(list(map(_stored, moment.events))) if moment.events else None
        query = "INSERT INTO moments (time, events) VALUES (?, ?)"
        number = connection.execute(query, (moment.time, events)).lastrowid
        query = "UPDATE parts SET until = ? WHERE key = ? AND until IS NULL"
        connection.executemany(query, ((number, key) for key in ended))
        query = "INSERT INTO parts (key, since, data) VALUES (?, ?, ?)"
        connection.executemany(query, ((key, number, data) for key, data in differing.items()))

    def _forget_until(self, connection: sqlite3.Connection, time: float) -> None:
        """Remove what is older. The last such moment is moved instead, as its state still held."""
        query = "SELECT id FROM moments WHERE time < ? ORDER BY time DESC, id DESC LIMIT 1"
        if last := connection.execute(query, (time,)).fetchone():
            connection.execute(
                "UPDATE moments SET time = ?, events = NULL WHERE id = ?", (time, *last)
            )
            connection.execute("DELETE FROM moments WHERE time < ?", (time,))
            connection.execute("DELETE FROM parts WHERE until <= (SELECT min(id) FROM moments)")

    def _shrink(self, connection: sqlite3.Connection) -> None:
        """Remove the oldest tenth of the moments until the rest fits."""
        while self._used_bytes(connection) > self._most_bytes:
            (count,) = connection.execute("SELECT count(*) FROM moments").fetchone()
            if count <= 1:
                self.keeps_topologies, self._current = False, {}
                connection.execute("DELETE FROM parts")
                return
            query = "DELETE FROM moments WHERE id IN (SELECT id FROM moments ORDER BY id LIMIT ?)"
            connection.execute(query, (count // 10 or 1,))
            connection.execute("DELETE FROM parts WHERE until <= (SELECT min(id) FROM moments)")

    @staticmethod
    def _used_bytes(connection: sqlite3.Connection) -> int:
        query = "SELECT page_count - freelist_count FROM pragma_page_count, pragma_freelist_count"
        pages: int = connection.execute(query).fetchone()[0]
        return pages * _PAGE_BYTES


def _stored(event: Event) -> dict[str, object]:
    return {key: value for key in _EVENT_KEYS if (value := getattr(event, key))}
