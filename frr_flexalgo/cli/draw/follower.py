"""Keeps up with a sidecar, a file or a history, for the served page.

The source is read only when the page asks, so a map that nobody looks at costs the router nothing.
"""

import secrets
import time
from collections import deque
from dataclasses import asdict, replace
from math import inf
from typing import NamedTuple

from frr_flexalgo.cli.draw.atlas import Atlas
from frr_flexalgo.cli.sources import Source
from frr_flexalgo.config.definition_keys import Object
from frr_flexalgo.config.document import FileError
from frr_flexalgo.insight.network import Network
from frr_flexalgo.model.events import Event
from frr_flexalgo.model.results import NotFoundError, QueryError
from frr_flexalgo.model.text import printable
from frr_flexalgo.model.topology import Dataplane, Topology

_ANSWER_S = 5.0
_REST = 10
"""After a reading, the source is left alone for this many times as long as that took."""
_LONGEST_REST_S = 30.0
_MOST_EVENTS = 2000
_MOST_MOMENTS = 4


class _Seen(NamedTuple):
    version: str
    topology: Topology
    atlas: Atlas


class Follower:
    """Its methods give the answers to the page's requests. They raise QueryError."""

    def __init__(self, source: Source, dataplane: Dataplane) -> None:
        self._past, self._dataplane = source, dataplane
        self._now = source if source.history else replace(source, at=None)
        self._latest: _Seen | None = None
        self._earlier: dict[float, _Seen] = {}
        self._file_state: object = None
        self._rested_at = -inf
        self._read_at: float | None = None
        self._trouble: str | None = None
        self._problems: list[str] = []
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS)

    def status(self) -> Object:
        """Read the source if that is due, and say how it is. This raises nothing."""
        if (began := time.monotonic()) >= self._rested_at:
            try:
                self._read()
                self._trouble, self._read_at = None, time.time()
            except (QueryError, FileError) as error:
                self._trouble, self._problems = printable(str(error)), []
            ended = time.monotonic()
            self._rested_at = ended + min(_REST * (ended - began), _LONGEST_REST_S)
        file = self._now.topology or self._now.pcap or self._now.history
        return {
            "file": file and printable(file.name),
            "has_history": not self._now.offline,
            "read_at": self._read_at,
            "trouble": self._trouble,
            "problems": self._problems,
        }

    def _read(self) -> None:
        source, state = self._now, None
        if file := source.topology or source.pcap:
            try:
                found = file.stat()
            except OSError as error:
                raise QueryError(f"{file}: cannot read the file: {error.strerror}") from None
            state = found.st_ino, found.st_mtime_ns, found.st_size
            if state == self._file_state:
                return
        elif source.is_live:
            with source.new_client(_ANSWER_S) as client:
                self._problems = list(map(printable, client.status().problems))
        topology = source.topology_at(time.time()) if source.history else source.load()
        if self._latest is None or topology != self._latest.topology:
            self._latest = self._see(topology)
        self._file_state = state

    def _see(self, topology: Topology) -> _Seen:
        """The routers keep their places, so that a change of the network stands out."""
        before = self._latest or next(reversed(self._earlier.values()), None)
        network = Network(topology, whole=self._now.topology is not None)
        atlas = Atlas(network, self._dataplane, before.atlas.placed if before else None)
        return _Seen(secrets.token_hex(8), topology, atlas)

    def _at(self, at: float | None) -> _Seen:
        if at is None:
            if self._latest is None:
                raise QueryError(self._trouble or "the network has not been read yet")
            return self._latest
        self._need_history()
        seen = self._earlier.pop(at, None) or self._see(self._past.topology_at(at))
        self._earlier = dict([*self._earlier.items(), (at, seen)][-_MOST_MOMENTS:])
        return seen

    def _need_history(self) -> None:
        if self._past.offline:
            raise NotFoundError("a topology file or a capture has no history")

    def atlas(self, at: float | None, have: str | None) -> Object:
        """The network now or at a time, unless the page has that version."""
        seen = self._at(at)
        return {
            "version": seen.version,
            "atlas": None if have == seen.version else seen.atlas.data(),
        }

    def ways(self, version: str, view: int, start: int, end: int | None) -> Object:
        """The paths from one router to another, or to all."""
        atlas = self._version(version)
        routers = range(len(atlas.survey.routers))
        if start not in routers or (end is not None and end not in routers):
            raise NotFoundError("the network has no such router")
        return atlas.ways([start], routers if end is None else [end], view)

    def link(self, version: str, number: int) -> Object:
        """The values that each direction of a link has had."""
        self._need_history()
        survey = self._version(version).survey
        if number not in range(len(survey.links)):
            raise NotFoundError("the network has no such link")
        keys = (survey.history_key(number, side) for side in (0, 1))
        sides = [self._past.link_samples(key) if key else [] for key in keys]
        return {"now": time.time(), "sides": [list(map(asdict, side)) for side in sides]}

    def _version(self, version: str) -> Atlas:
        for seen in (self._latest, *self._earlier.values()):
            if seen and seen.version == version:
                return seen.atlas
        raise NotFoundError("the network has changed")

    def events(self, have: str | None) -> Object:
        """The latest events, the oldest first, unless the page has that version."""
        self._need_history()
        # More may have been written for the last moment, so that is read again.
        since = self._events[-1].time if self._events else 0
        news = deque(self._past.events(since, inf), maxlen=_MOST_EVENTS)
        while news and self._events and self._events[-1].time >= since:
            self._events.pop()
        self._events += news
        version = f"{len(self._events)} {self._events[-1].time if self._events else 0}"
        listed = (asdict(event) | {"text": printable(event.line)} for event in self._events)
        return {"version": version, "events": None if have == version else list(listed)}
