"""The `Watch` RPCs. Streams with equal requests share a `Feed`, which computes an update once."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Callable, Hashable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from heapq import heappop, heappush
from itertools import count
from typing import Any, TypeVar

from frr_flexalgo.api.errors import TooMuchError
from frr_flexalgo.api.kinds import Kind
from frr_flexalgo.api.messages import to_fields
from frr_flexalgo.api.server.answers import Query, ask
from frr_flexalgo.api.server.pages import fill
from frr_flexalgo.api.v1 import flexalgo_pb2 as pb
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.model import results
from frr_flexalgo.model.topology import Steering

MAX_STREAMS = 4096
MAX_FEEDS = 256

T = TypeVar("T")

_STATES: dict[type[Exception], pb.State] = {
    results.NoAlgorithmError: pb.STATE_NO_ALGORITHM,
    results.NotFoundError: pb.STATE_NO_ROUTER,
    results.NotParticipatingError: pb.STATE_NO_ROUTER,
    results.NoPathError: pb.STATE_NO_PATH,
    results.UnavailableError: pb.STATE_NOT_SYNCED,
}


class _Changes:
    """A broadcast to tasks: take `next` before reading the state, then wait on it for a change."""

    def __init__(self) -> None:
        self.next = asyncio.Event()

    def announce(self) -> None:
        self.next.set()
        self.next = asyncio.Event()


class Published(_Changes):
    """The daemon's latest analysis, or None while it has no complete database."""

    def __init__(self) -> None:
        super().__init__()
        self.latest: tuple[int, Analysis | None] = (0, None)
        """The generation and its analysis, in one tuple so that a thread reads both atomically."""
        self.steering: Steering | None = None
        """The classes that the router advertises; None before it has advertised anything.

        In the analysis it has all that it is configured with.
        """

        self.published_at = 0.0
        """The Unix time of `latest`."""

    @property
    def analysis(self) -> Analysis | None:
        return self.latest[1]

    def publish(self, analysis: Analysis | None) -> None:
        self.published_at = time.time()
        self.latest = (self.latest[0] + 1, analysis)
        self.announce()


@dataclass(slots=True)
class _Version:
    """One version of a feed's answer. Two are equal if their content is, whatever their numbers."""

    state: pb.State
    reason: str = ""
    summary: object = None
    entries: dict[str | int, object] = field(default_factory=dict)
    serial: int = field(default=0, compare=False)
    """Counts the feed's versions, without gaps."""
    generation: int = field(default=0, compare=False)
    changes: list[bytes] | None = field(default=None, compare=False)
    """The encoded difference from the previous version, if both have an answer."""
    snapshot: asyncio.Future[list[bytes]] | None = field(default=None, compare=False)
    """The encoded whole answer, made when a stream first needs it."""


class _Scheduler:
    """Shares one worker thread among the feeds, and runs the cheap feeds' jobs first."""

    def __init__(self, worker: Executor) -> None:
        self._worker = worker
        self._waiting: list[tuple[float, int, Callable[[], Any], Future[Any]]] = []
        self._order = count()
        self._lock = threading.Lock()

    def run(self, cost_s: float, job: Callable[[], T]) -> asyncio.Future[T]:
        """Queue a job that last took `cost_s`. For ten times that, cheaper jobs may overtake it."""
        result: Future[T] = Future()
        with self._lock:
            heappush(
                self._waiting, (time.monotonic() + 10 * cost_s, next(self._order), job, result)
            )
        self._worker.submit(self._run_next)
        return asyncio.wrap_future(result)

    def _run_next(self) -> None:
        with self._lock:
            _, _, job, result = heappop(self._waiting)
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(job())
            except Exception as error:
                result.set_exception(error)


class Feed(_Changes):
    """The answer to one watched request, computed again after each published analysis.

    Only the latest version is kept. A stream remembers just the serial number that it last sent, so
    a stuck stream holds no more memory than the update that it is sending.
    """

    def __init__(
        self, kind: Kind[Any], query: Query[object], published: Published, scheduler: _Scheduler
    ) -> None:
        super().__init__()
        self.streams = 0
        self._kind = kind
        self._query = query
        self._scheduler = scheduler
        self._cost_s = 0.0
        self._waiting_streams = 0
        self._wanted = asyncio.Event()
        self._version: _Version | None = None
        self.task = asyncio.create_task(self._follow(published))
        self.task.add_done_callback(lambda _: self.announce())

    async def messages(self) -> AsyncIterator[bytes]:
        """One stream's encoded messages: the whole answer first, and then each change."""
        serial = -1
        while True:
            changed = self.next
            if self.task.done():
                self.task.result()
            if self._version is None or self._version.serial == serial:
                self._waiting_streams += 1
                self._wanted.set()
                try:
                    await changed.wait()
                finally:
                    self._waiting_streams -= 1
                continue
            serial, pending = await self._since(serial, self._version)
            for message in pending:
                yield message

    async def _since(self, serial: int, version: _Version) -> tuple[int, list[bytes]]:
        """The new serial, and the messages that take a stream from `serial` to `version`."""
        if version.changes is not None and version.serial == serial + 1:
            return version.serial, version.changes
        if version.snapshot is None:
            version.snapshot = self._scheduler.run(
                self._cost_s, partial(self._encode, version, None)
            )
        return version.serial, await asyncio.shield(version.snapshot)

    async def _follow(self, published: Published) -> None:
        while True:
            # While no stream is ready for another update, compute nothing.
            if not self._waiting_streams:
                self._wanted.clear()
                await self._wanted.wait()
            changed = published.next
            # The job reads `published` only when it runs, so a queued job pins no old analysis.
            if version := await self._scheduler.run(
                self._cost_s, partial(self._timed_next_version, published)
            ):
                self._version = version
                self.announce()
            await changed.wait()

    def _timed_next_version(self, published: Published) -> _Version | None:
        started = time.thread_time()
        version = self._next_version(published)
        self._cost_s = time.thread_time() - started
        return version

    def _next_version(self, published: Published) -> _Version | None:
        """Compute the answer, on the worker thread. None if the answer has not changed."""
        (generation, analysis), before = published.latest, self._version
        try:
            summary, entries = self._kind.split(ask(self._query, analysis))
            version = _Version(
                pb.STATE_AVAILABLE, "", summary, {self._kind.key(e): e for e in entries}
            )
        except tuple(_STATES) as error:
            version = _Version(_STATES[type(error)], str(error))
        if version == before:
            return None
        version.generation = generation
        if before is not None:
            version.serial = before.serial + 1
            if before.state == version.state == pb.STATE_AVAILABLE:
                version.changes = self._encode(version, before)
        return version

    def _encode(self, version: _Version, before: _Version | None) -> list[bytes]:
        """The messages for what changed since `before`; without that, for the whole answer."""

        def new_message() -> Any:
            progress = pb.Progress(
                generation=version.generation, state=version.state, reason=version.reason, more=True
            )
            return self._kind.message("Update")(progress=progress)

        old = before.entries if before else {}
        changed: Iterable[object] = (e for key, e in version.entries.items() if old.get(key) != e)
        messages = fill(new_message, "changed", changed)
        if removed := [key for key in old if key not in version.entries]:
            first, *rest = fill(new_message, "removed", removed)
            messages[-1].removed.extend(first.removed)
            messages += rest
        messages[0].progress.snapshot = before is None
        messages[-1].progress.more = False
        if version.summary is not None:
            messages[0].MergeFrom(self._kind.message("Update")(summary=to_fields(version.summary)))
        return [message.SerializeToString() for message in messages]


class Feeds:
    """The open feeds, by request. A feed ends with its last stream."""

    def __init__(self, published: Published, worker: Executor) -> None:
        self._published = published
        self._scheduler = _Scheduler(worker)
        self._feeds: dict[Hashable, Feed] = {}

    @contextmanager
    def subscription(self, kind: Kind[Any], request: bytes, query: Query[object]) -> Iterator[Feed]:
        key = (kind.name, request)
        if sum(feed.streams for feed in self._feeds.values()) >= MAX_STREAMS:
            raise TooMuchError(f"{MAX_STREAMS} streams are open, which is the limit")
        if key not in self._feeds:
            if len(self._feeds) >= MAX_FEEDS:
                raise TooMuchError(
                    f"{MAX_FEEDS} different requests are watched, which is the limit"
                )
            self._feeds[key] = Feed(kind, query, self._published, self._scheduler)
        feed = self._feeds[key]
        feed.streams += 1
        try:
            yield feed
        finally:
            feed.streams -= 1
            if not feed.streams:
                self._feeds.pop(key).task.cancel()
