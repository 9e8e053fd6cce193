"""Writes the history on a thread, and seldom, so that neither the disk nor routing suffers."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from frr_flexalgo.daemon.report.logs import log
from frr_flexalgo.history.location import default_path
from frr_flexalgo.history.writer import HistoryError, Moment, Writer
from frr_flexalgo.model.events import Event
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.results import NotFoundError
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import Topology

_BURST, _GAP_S = 30, 10.0
"""So many writes may follow each other at once. After that there is this long between two."""
_AGING_S = 3600.0
_MOST_WAITING, _MOST_EVENTS = 64, 5000
_LAST_WRITE_S = 3.0


class Recorder:
    def __init__(self, settings: Settings) -> None:
        self.problem: Problem | None = None
        self._settings = settings
        self._writer: Writer | None = None
        self._is_stale = False
        """The writer is for earlier settings."""
        self._topology: Topology | None = None
        self._waiting: list[Moment] = []
        self._latest_at = 0.0
        self._has_news = asyncio.Event()
        self._writing: asyncio.Task[None] | None = None

    def reconfigure(self, settings: Settings) -> None:
        self._is_stale |= settings.history != self._settings.history
        self._settings = settings
        if self._is_stale:
            self.record(time.time(), (), self._topology)

    def path(self) -> Path:
        """The file to answer from. Raises NotFoundError if no history is kept."""
        history = self._settings.history
        if not history.days:
            raise NotFoundError("this sidecar keeps no history, since history.days is 0")
        return Path(history.path) if history.path else default_path(self._settings.api.listen)

    def note(self, *events: Event) -> None:
        """Record events that leave the topology as it is."""
        if events:
            self.record(events[0].time, events, self._topology)

    def record(self, at: float, events: Sequence[Event], topology: Topology | None) -> None:
        """If too many moments wait for the disk, the latest become one."""
        self._topology = topology
        if self._latest_at <= time.time():  # A topology is observed a moment after its time.
            at = max(at, self._latest_at)
        self._latest_at = at
        if len(self._waiting) >= _MOST_WAITING:
            events = [*self._waiting.pop().events, *events][-_MOST_EVENTS:]
        self._waiting.append(Moment(at, events, topology))
        self._has_news.set()

    async def maintain(self) -> None:
        """Write until cancelled."""
        now = asyncio.get_running_loop().time
        rested_at = now()
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._has_news.wait(), _GAP_S if self.problem else _AGING_S)
            await asyncio.sleep(_GAP_S if self.problem else rested_at - now() - _BURST * _GAP_S)
            rested_at = max(rested_at, now()) + _GAP_S
            self._writing = asyncio.create_task(self._write())
            await asyncio.shield(self._writing)

    async def close(self) -> None:
        """Write what waits, unless the disk takes too long. `maintain` must have ended."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_WRITE_S):
                if self._writing:
                    await self._writing
                await self._write()
                if self._writer:
                    await asyncio.to_thread(self._writer.close)

    async def _write(self) -> None:
        self._has_news.clear()
        moments, self._waiting = self._waiting, []
        if self._is_stale and self._writer:
            await asyncio.to_thread(self._writer.close)
            self._writer = None
        self._is_stale = False
        if not self._settings.history.days:
            self.problem = None
            return
        writer = self._writer = self._writer or Writer(self.path(), self._settings.history)
        try:
            await asyncio.to_thread(writer.write, moments, time.time())
        except Exception as error:  # Routing must go on without it.
            if not isinstance(error, HistoryError):
                self._is_stale = True
                if not self.problem:
                    log.exception("cannot write the history")
            self._waiting = [*moments, *self._waiting][-_MOST_WAITING:]
            text = (
                f"cannot write the history {writer.path}: {error}; mend that, or set history.path"
            )
        else:
            text = "" if writer.keeps_topologies else _TOO_LARGE
        self.problem = Problem(Code.HISTORY, str(writer.path), text) if text else None


_TOO_LARGE = (
    "the database does not fit into the history, which has only events; raise history.max_mb"
)
