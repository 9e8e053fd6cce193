"""The engine on the asyncio loop: it reads the clock and the router, and carries out actions."""

import asyncio
import gc
import logging
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from random import SystemRandom
from typing import TYPE_CHECKING, assert_never

from frr_flexalgo.api.server.streams import Published
from frr_flexalgo.daemon import actions, systemd
from frr_flexalgo.daemon.engine import Engine
from frr_flexalgo.daemon.measurement_file import MeasurementFile
from frr_flexalgo.daemon.report.logs import ProblemLog, Throttled, log
from frr_flexalgo.daemon.settings import Configuration
from frr_flexalgo.daemon.teardown import tear_down
from frr_flexalgo.daemon.watcher import Watcher
from frr_flexalgo.daemon.zebra import zebra_for
from frr_flexalgo.fib.dataplane import Dataplane
from frr_flexalgo.fib.kernel.reconciler import Reconciler
from frr_flexalgo.host import HostError
from frr_flexalgo.host.attachment import Attachment
from frr_flexalgo.host.routes import RouteMonitor
from frr_flexalgo.host.stamp import StampSockets
from frr_flexalgo.igp.speaker import Notice, Speaker
from frr_flexalgo.measure.meter import Meter
from frr_flexalgo.model.events import EventKind
from frr_flexalgo.model.results import BadRequestError, LocalLink, Status
from frr_flexalgo.model.settings import IP_VERSIONS, Settings

if TYPE_CHECKING:
    from frr_flexalgo.daemon.report.metrics import Metrics


class Sidecar:
    """`settings` are those that the speaker was made with; the configuration may have newer ones.

    `wake` is set whenever the speaker, the interfaces or the configuration have news.
    """

    def __init__(
        self,
        configuration: Configuration,
        settings: Settings,
        speaker: Speaker,
        attachment: Attachment,
        wake: asyncio.Event,
    ) -> None:
        self.published = Published()
        self.metrics: Metrics | None = None
        self._configuration = configuration
        self._settings = settings
        self._speaker = speaker
        self._attachment = attachment
        self._wake = wake
        self._now = asyncio.get_running_loop().time
        self._measurement_file = MeasurementFile(settings)
        meter = Meter(SystemRandom())
        meter.reconfigure(settings.measure, self._now())
        meter.restore(self._measurement_file.read(), self._now())
        self._stamp = StampSockets(meter, settings.igp.protocol)
        versions = IP_VERSIONS[settings.igp.protocol]
        kernel = Reconciler(settings.fib, versions, wake.set, self._reinstall)
        self._dataplane = Dataplane(kernel, zebra_for(settings, self._reinstall), settings.fib)
        self._engine = Engine(settings, speaker, meter, kernel.last_resorts())
        self._routes = RouteMonitor(versions, settings.fib.protocol, kernel.netlink.port, wake.set)
        self.watcher = Watcher(settings, self.published, wake.set)
        self._stopped = asyncio.Event()
        self._problem_log = ProblemLog(self._now())
        self._faults = Throttled(20, self._now())
        self._events = Throttled(50, self._now())
        attachment.routes_depend_on = self._engine.routes_depend_on
        attachment.on_repeated_hello = kernel.extend_lease

    def close(self) -> None:
        """Leave the forwarding table as it is."""
        self._dataplane.close()
        self._stamp.close()
        self._routes.close()

    async def run(self) -> None:
        """Route until cancelled."""
        async with asyncio.TaskGroup() as group:
            group.create_task(self._dataplane.maintain())
            group.create_task(self._routes.maintain())
            group.create_task(self.watcher.maintain())
            keeping_file = group.create_task(self._measurement_file.maintain())
            keeping_links = group.create_task(self._attachment.maintain())
            await self._route()
            keeping_links.cancel()
            keeping_file.cancel()
            self._stopped.set()

    async def stop(self) -> None:
        """Leave the network, and then remove everything. `run` must go on meanwhile."""
        self._engine.stop(self._now(), table_has_routes=self._dataplane.carries_traffic())
        self._wake.set()
        await self._stopped.wait()
        try:
            await tear_down(self._settings, self._settings.igp.companion_links, self._dataplane)
        except HostError as error:
            log.warning('something remains; run "frr-flexalgo cleanup": %s', error)

    async def reload(self) -> None:
        """Apply the changed file, or raise BadRequestError and change nothing."""
        counting = self.metrics.counting_reload() if self.metrics else nullcontext()
        try:
            with systemd.reloading(), counting:
                await self._configuration.reload()
        except BadRequestError as error:
            self.watcher.note(EventKind.RELOAD, f"the changed file was refused: {error}")
            raise
        self.watcher.note(EventKind.RELOAD, f"{self._configuration.path} was applied")
        self._follow_settings()

    def status(self) -> Status:
        counts, advice = self._dataplane.kernel.class_counts(), self._dataplane.advice
        local = self._local_state()._replace(class_counts=counts, advice=advice)
        status = self._engine.status(local, self._now())
        path = self._configuration.path
        return replace(status, config=str(path) if path else None)

    def links(self) -> list[LocalLink]:
        return self._engine.links(self._now())

    def audit(self) -> list[str]:
        """How the kernel and zebra differ from what is computed."""
        return [*self._engine.audit(), *self._dataplane.audit()]

    async def _route(self) -> None:
        while True:
            self._wake.clear()
            self._follow_settings()
            self._stamp.poll()
            self._attachment.poll()
            with _no_garbage_collection():
                while due := self._engine.step(self._local_state(), self._now()):
                    for action in due:
                        self._carry_out(action)
            self._routes.want(self._engine.watches_host)
            if self._engine.stopped:
                return
            with suppress(TimeoutError):
                async with asyncio.timeout_at(self._engine.deadline):
                    await self._wake.wait()

    def _follow_settings(self) -> None:
        if self._settings is not self._configuration.settings:
            self._settings = self._configuration.settings
            self._engine.reconfigure(self._settings, self._now())
            self.watcher.reconfigure(self._settings)

    def _reinstall(self) -> None:
        self._engine.reinstall(self._now())
        self._wake.set()

    def _local_state(self) -> actions.LocalState:
        attachment, dataplane, host = self._attachment, self._dataplane, self._routes
        problems = (
            attachment.problem,
            self._stamp.problem,
            self._routes.problem,
            self._measurement_file.problem,
            *self._configuration.problems(),
            *self.watcher.problems(),
        )
        return actions.LocalState(
            interfaces=attachment.interfaces,
            interface_events=attachment.interface_events,
            forwarding=dataplane.forwarding,
            routes_installed=dataplane.routes_installed,
            fib_problems=dataplane.problems,
            fib_limits=dataplane.limits,
            steering=dataplane.steering,
            feeds_multicast=dataplane.feeds_multicast,
            tunnel_ends=dataplane.kernel.tunnel_ends,
            claimed=dataplane.kernel.claimed,
            settled=dataplane.kernel.settled,
            draining=dataplane.draining,
            host_routes=host.routes,
            reading_host=self._engine.watches_host and host.routes is None and not host.problem,
            other_problems=[problem for problem in problems if problem],
        )

    def _carry_out(self, action: actions.Action) -> None:
        match action:
            case actions.Install(state, verify):
                try:
                    self._dataplane.apply(state, verify=verify)
                except Exception as error:
                    self._engine.install_failed(error)
            case actions.Advertise(announcements):
                self._speaker.advertise(announcements)
                classes = (one.steering for one in announcements.values())
                self.published.steering = frozenset().union(*classes)
                self._attachment.poll()
            case actions.Measured(measurements, lines):
                self._measurement_file.keep(measurements)
                for line in lines:
                    log.info("%s", line)
                self._speaker.set_measurements(measurements)
                self._attachment.poll()
            case actions.Except(exceptions):
                self._speaker.set_exceptions(exceptions)
                self._attachment.poll()
            case actions.Drained():
                self._dataplane.drained()
            case actions.Publish(analysis):
                self.published.publish(analysis)
            case actions.Withdraw():
                self._speaker.withdraw()
                self.published.steering = frozenset()
                self._attachment.poll()
            case actions.Detach():
                self._attachment.send(self._speaker.close())
            case Notice(text, fault=True):
                self._faults.log(logging.WARNING, text, self._now())
            case Notice(text):
                self._events.log(logging.INFO, text, self._now())
            case actions.LogProblems(problems):
                self._problem_log.update((problem.text for problem in problems), self._now())
                self.watcher.follow_problems(problems)
            case actions.LogFailure(error):
                log.error("the computation failed", exc_info=error)
            case actions.RecordComputation(seconds):
                if self.metrics:
                    self.metrics.computations.observe(seconds)
            case _:
                assert_never(action)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Put off the cycle collector, whose pass over a large database would hold up the routes."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
