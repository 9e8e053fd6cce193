"""Has each computation observed on a thread, and gives the result to the log and the history."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Sequence

from frr_flexalgo import __version__
from frr_flexalgo.api.server.streams import Published
from frr_flexalgo.daemon.recorder import Recorder
from frr_flexalgo.daemon.report.logs import Throttled, log
from frr_flexalgo.health.observer import Observation, Observer
from frr_flexalgo.model.events import Event, EventKind
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import Settings

_SETTLING_S = 0.25
"""The two ends of a link report its change one after the other, and routes go first."""
_REST_PER_WORK = 9
"""Observing takes at most a tenth of the time."""


class Watcher:
    """`on_news` is called when `problems` may have changed."""

    def __init__(
        self, settings: Settings, published: Published, on_news: Callable[[], None]
    ) -> None:
        self.recorder = Recorder(settings)
        self.latest = Observation()
        self._settings, self._published, self._on_news = settings, published, on_news
        self._observer = Observer()
        self._lines = Throttled(20, time.monotonic())
        self._problems: dict[tuple[str, str], Problem] = {}
        self.note(EventKind.SIDECAR, f"frr-flexalgo {__version__} started")

    def reconfigure(self, settings: Settings) -> None:
        self._settings = settings
        self.recorder.reconfigure(settings)

    def problems(self) -> Iterator[Problem]:
        yield from self.latest.problems
        if self.recorder.problem:
            yield self.recorder.problem

    def note(self, kind: EventKind, text: str) -> None:
        self.recorder.note(Event(time.time(), kind, text))

    def follow_problems(self, problems: Sequence[Problem]) -> None:
        """Record those that have begun or ended. One whose figures change is still the same."""
        before, now = self._problems, time.time()
        self._problems = {(p.code, p.subject): p for p in problems if p.code != Code.MORE}
        begun = (one for key, one in self._problems.items() if key not in before)
        ended = (one for key, one in before.items() if key not in self._problems)
        self.recorder.note(
            *(Event(now, EventKind.PROBLEM, one.text, code=one.code) for one in begun),
            *(
                Event(now, EventKind.PROBLEM, f"resolved: {one.text}", code=one.code, resolved=True)
                for one in ended
            ),
        )

    async def maintain(self) -> None:
        """Observe and record until cancelled."""
        await asyncio.gather(self._keep_observing(), self.recorder.maintain())

    async def _keep_observing(self) -> None:
        observed = 0
        while True:
            if self._published.latest[0] == observed:
                await self._published.next.wait()
            await asyncio.sleep(_SETTLING_S)
            observed, began = self._published.latest[0], time.process_time()
            await self._observe()
            self._on_news()
            await asyncio.sleep(min(_REST_PER_WORK * (time.process_time() - began), 10))

    async def _observe(self) -> None:
        analysis, at = self._published.analysis, self._published.published_at
        if analysis is None:
            self.latest = Observation()
            lost = Event(at, EventKind.SIDECAR, "the sidecar lost its link-state database")
            self.recorder.record(at, [lost], None)
            return
        try:
            targets_us = self._settings.targets_us
            self.latest = await asyncio.to_thread(self._observer.observe, analysis, targets_us, at)
        except Exception:  # Routing must go on without it.
            log.exception("cannot tell how the paths have changed")
            self.latest, self._observer = Observation(), Observer()
        if self.latest.log_line:
            self._lines.log(logging.INFO, self.latest.log_line, time.monotonic())
        self.recorder.record(at, self.latest.events, analysis.source)
