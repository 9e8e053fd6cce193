"""The host's routes, read once from netlink and then kept current by events."""

import asyncio
import socket
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field

from frr_flexalgo.host.route_messages import DEL_ROUTE, NEW_ROUTE
from frr_flexalgo.host.route_sockets import RouteEvents, dump_into
from frr_flexalgo.host.route_table import Event, RouteTable
from frr_flexalgo.model.host_routes import HostRoutes
from frr_flexalgo.model.problems import Code, Problem

_BATCH_INTERVAL_S = 0.1
_EVENTS_IN_A_TURN = 500
"""How many events are applied before the event loop's other work has its turn."""
_TURNS_IN_A_BATCH = 20
_MOST_TO_REPLAY = 50_000
_REST_PER_DUMP_TIME = 10
"""After a dump, the next waits for so many times the CPU time that it took."""
_RETRY_S = 5.0


class RouteMonitor:
    """Follows the kernel's main table while that is wanted.

    `on_change` is called when the table has been read, when it changes, and when reading it fails.
    """

    def __init__(
        self,
        versions: Sequence[int],
        own_protocol: int,
        own_port: int,
        on_change: Callable[[], None],
    ) -> None:
        self.routes: HostRoutes | None = None
        """None until the table has been read, and while it is not wanted or cannot be read."""
        self.problem: Problem | None = None
        self._versions = versions
        self._own_port = own_port
        self._on_change = on_change
        self._table = RouteTable(own_protocol)
        self._wanted = asyncio.Event()
        self._following: asyncio.Task[None] | None = None

    def want(self, wanted: bool) -> None:
        if wanted:
            self._wanted.set()
        elif self._wanted.is_set():
            self._wanted.clear()
            self.routes = self.problem = None
            if self._following is not None:
                self._following.cancel()

    def close(self) -> None:
        self.want(False)

    async def maintain(self) -> None:
        """Run until cancelled."""
        while True:
            while not self._wanted.is_set():
                await self._wanted.wait()
            async with asyncio.TaskGroup() as group:
                self._following = group.create_task(self._follow())

    async def _follow(self) -> None:
        while True:
            try:
                with closing(RouteEvents(self._versions, self._own_port)) as events:
                    await _Follower(self._table, events, self._versions).run(self._publish)
            except OSError as error:
                text = f"cannot read the kernel's main routing table: {error.strerror or error}"
                self.problem = Problem(Code.STEERING, "routes", text)
            finally:
                self.routes = None
                self._table.clear()
            self._on_change()
            await asyncio.sleep(_RETRY_S)

    def _publish(self) -> None:
        self.routes, self.problem = self._table, None
        self._on_change()


@dataclass
class _Dump:
    """A dump that is being read on a thread."""

    table: RouteTable
    cpu_s: asyncio.Future[float]
    is_supplement: bool
    missed: list[Event] = field(default_factory=list)
    """The events since it began."""


class _Follower:
    """Applies events to a table, and dumps the kernel's whenever they leave a doubt.

    Events still reach the table during a dump, so a change is not held up by a large one.
    """

    def __init__(self, table: RouteTable, events: RouteEvents, versions: Sequence[int]) -> None:
        self._table = table
        self._events = events
        self._versions = versions
        self._wake = asyncio.Event()
        self._stop = threading.Event()
        self._dump: _Dump | None = None
        self._next_dump_at = 0.0
        self._is_loaded = False
        self._in_doubt = True
        self._is_whole = False
        """Whether the table was loaded, and has had every event since."""
        self._needs_supplement = False
        """Whether the last dump may have skipped IPv6 routes, as Linux does while they change."""

    async def run(self, publish: Callable[[], None]) -> None:
        try:
            while True:
                is_drained = await self._take_events()
                if self._dump is not None and self._dump.cpu_s.done():
                    await self._finish_dump(self._dump)
                # An event from before a dump must not be replayed, since a later one may be lost.
                elif is_drained and self._dump_due_in_s() == 0:
                    self._start_dump()
                if self._table.has_news:
                    self._table.has_news = False
                    publish()
                await asyncio.sleep(_BATCH_INTERVAL_S)
                await self._wait()
        finally:
            self._stop.set()
            if self._dump is not None:
                self._dump.cpu_s.cancel()

    async def _wait(self) -> None:
        """Wait for an event, for the end of a dump, or for the time of the next."""
        loop = asyncio.get_running_loop()
        loop.add_reader(self._events.fileno(), self._wake.set)
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._dump_due_in_s()):
                    await self._wake.wait()
        finally:
            loop.remove_reader(self._events.fileno())
            self._wake.clear()

    async def _take_events(self) -> bool:
        """Apply a batch of events. Returns whether none is left."""
        for _ in range(_TURNS_IN_A_BATCH):
            events, lost = self._events.read(_EVENTS_IN_A_TURN)
            if self._is_loaded and not self._table.apply(events):
                self._in_doubt = True
            if self._dump is not None:
                if len(self._dump.missed) < _MOST_TO_REPLAY:
                    self._dump.missed += events
                elif events:
                    lost = True
            if lost:
                self._in_doubt, self._is_whole = True, False
            if len(events) < _EVENTS_IN_A_TURN:
                return True
            await asyncio.sleep(0)
        return False

    def _dump_due_in_s(self) -> float | None:
        if self._dump is None and (self._in_doubt or self._needs_supplement):
            return max(0.0, self._next_dump_at - time.monotonic())
        return None

    def _start_dump(self) -> None:
        table, is_supplement = self._table.copy(), not self._in_doubt

        def read() -> float:
            began = time.thread_time()
            dump_into(table, self._versions, self._stop, keep_ipv6=is_supplement)
            return time.thread_time() - began

        self._dump = _Dump(table, asyncio.ensure_future(asyncio.to_thread(read)), is_supplement)
        self._dump.cpu_s.add_done_callback(lambda _: self._wake.set())
        self._in_doubt = False

    async def _finish_dump(self, dump: _Dump) -> None:
        self._next_dump_at = time.monotonic() + _REST_PER_DUMP_TIME * dump.cpu_s.result()
        for first in range(0, len(dump.missed), _EVENTS_IN_A_TURN):
            certain = dump.table.apply(dump.missed[first : first + _EVENTS_IN_A_TURN])
            # An event that the dump already reflects can raise a false doubt. A whole table has
            # judged the same events in their true order.
            if not certain and not self._is_whole:
                self._in_doubt = True
            await asyncio.sleep(0)
        self._needs_supplement = not dump.is_supplement and any(map(_is_ipv6_route, dump.missed))
        self._table.adopt(dump.table)
        self._dump, self._is_loaded = None, True
        self._is_whole = self._is_whole or not self._in_doubt


def _is_ipv6_route(event: Event) -> bool:
    kind, _, body = event
    return kind in (NEW_ROUTE, DEL_ROUTE) and body[0] == socket.AF_INET6
