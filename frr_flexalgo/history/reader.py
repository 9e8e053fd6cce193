"""Answers from a history, which a sidecar may be writing meanwhile."""

import errno
import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import fields, replace
from datetime import datetime
from pathlib import Path

from frr_flexalgo.history import layout, parts
from frr_flexalgo.model.encoding import from_data
from frr_flexalgo.model.events import Event, LinkKey, LinkSample
from frr_flexalgo.model.results import NotFoundError, QueryError
from frr_flexalgo.model.topology import Router, Topology

_EVENT_FIELDS = {field.name for field in fields(Event)}
_MOMENTS_IN_A_READ = 200
_MOST_VERSIONS = 2000


def events(path: Path, since: float, until: float) -> Iterator[Event]:
    """The events of a span of Unix time, the oldest first. Raises QueryError.

    The file is open only while some moments are read, so a slow consumer holds up no writer.
    """
    query = (
        "SELECT id, time, events FROM moments WHERE id > ? AND time BETWEEN ? AND ? "
        "AND events IS NOT NULL ORDER BY id LIMIT ?"
    )
    last = 0
    while True:
        with _reading(path) as connection:
            rows = connection.execute(query, (last, since, until, _MOMENTS_IN_A_READ)).fetchall()
            found = [_event(time, one) for _, time, blob in rows for one in layout.unpacked(blob)]
        yield from found
        if len(rows) < _MOMENTS_IN_A_READ:
            return
        last = rows[-1][0]


def topology_at(path: Path, time: float) -> Topology:
    """The link-state database as it was at a Unix time. Raises QueryError."""
    with _reading(path) as connection:
        query = "SELECT id FROM moments WHERE time <= ? ORDER BY time DESC, id DESC LIMIT 1"
        moment = connection.execute(query, (time,)).fetchone()
        if moment is None:
            (first,) = connection.execute("SELECT min(time) FROM moments").fetchone()
            if not first:
                raise NotFoundError("the history is empty")
            raise NotFoundError(f"the history begins at {_local(first + 1)}, after {_local(time)}")
        query = "SELECT key, data FROM parts WHERE since <= ?1 AND (until IS NULL OR until > ?1)"
        found = {key: from_data(layout.unpacked(b)) for key, b in connection.execute(query, moment)}
    if parts.FRAME not in found:
        raise NotFoundError(f"the history has no link-state database for {_local(time)}")
    return parts.assembled(found)


def link_samples(path: Path, link: LinkKey) -> list[LinkSample]:
    """A link's values at each change, within its router's latest versions. Raises QueryError."""
    # The moment at which a part began may have been dropped for its age.
    time_of = "(SELECT time FROM moments WHERE id >= {} ORDER BY id LIMIT 1)"
    query = (
        f"SELECT since, until, {time_of.format('since')}, {time_of.format('until')}, data "
        "FROM parts WHERE key = ? ORDER BY since DESC LIMIT ?"
    )
    with _reading(path) as connection:
        key = parts.router_key(link.area, link.router)
        by_moment: dict[int, LinkSample] = {}
        versions = connection.execute(query, (key, _MOST_VERSIONS)).fetchall()
        for since, until, began, ended, blob in reversed(versions):
            if began is not None:
                by_moment[since] = _sample(began, from_data(layout.unpacked(blob)), link)
            if ended is not None:
                by_moment[until] = LinkSample(ended)
    changes: list[LinkSample] = []
    for sample in by_moment.values():
        if not changes or replace(changes[-1], time=sample.time) != sample:
            changes.append(sample)
    return changes


def _sample(time: float, router: Router, key: LinkKey) -> LinkSample:
    parallel = [link for link in router.links if link.to == key.to]
    if key.position >= len(parallel):
        return LinkSample(time)
    link = parallel[key.position]
    measured = link.attributes.performance
    return LinkSample(
        time, link.metric, link.attributes.delay_us, measured.loss_ppm if measured else None
    )


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        # SQLite's own error would not say why. To open and close the file would end the locks
        # that this process holds on it.
        path.stat()
        if not os.access(path, os.R_OK):
            raise OSError(errno.EACCES, "permission denied, so try sudo")
        with closing(
            sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)
        ) as connection:
            connection.execute("BEGIN")
            if layout.is_empty(connection):
                raise NotFoundError("the history is empty")
            yield connection
    except OSError as error:
        raise QueryError(f"cannot read the history {path}: {error.strerror}") from None
    except (sqlite3.Error, layout.ForeignFileError) as error:
        raise QueryError(f"cannot read the history {path}: {error}") from None
    except (zlib.error, ValueError, LookupError, TypeError):
        cause = "an entry is damaged, or is from a later release"
        raise QueryError(f"cannot read the history {path}: {cause}") from None


def _event(time: float, stored: dict[str, object]) -> Event:
    known = {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}
    return Event(time, **{k: v for k, v in known.items() if k in _EVENT_FIELDS})  # type: ignore[arg-type]


def _local(time: float) -> str:
    return datetime.fromtimestamp(time).astimezone().isoformat(timespec="seconds")
