"""The engine on the asyncio loop: it reads the clock and the router, and carries out actions."""

import asyncio
import gc
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from random import SystemRandom
from typing import assert_never

from frr_flexalgo.api.server.streams import Published
from frr_flexalgo.daemon import actions, systemd
from frr_flexalgo.daemon.backends import tables_for
from frr_flexalgo.daemon.engine import Engine
from frr_flexalgo.daemon.kernel_watch import KernelWatch
from frr_flexalgo.daemon.measurement_file import MeasurementFile
from frr_flexalgo.daemon.report.logs import ProblemLog, Throttled, log
from frr_flexalgo.daemon.report.metrics import Metrics
from frr_flexalgo.daemon.settings import Configuration
from frr_flexalgo.fib.kernel.tunnels import Tunnels
from frr_flexalgo.host.attachment import Attachment
from frr_flexalgo.host.stamp import StampSockets
from frr_flexalgo.igp.speaker import Notice, Speaker
from frr_flexalgo.measure.meter import Meter
from frr_flexalgo.model.results import LocalLink, Status
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.rib.table import routes_depend_on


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
        metrics: Metrics,
        wake: asyncio.Event,
    ) -> None:
        self.published = Published()
        self._configuration = configuration
        self._settings = settings
        self._speaker = speaker
        self._attachment = attachment
        self._metrics = metrics
        self._wake = wake
        self._now = asyncio.get_running_loop().time
        self._measurement_file = MeasurementFile(settings)
        meter = Meter(SystemRandom())
        meter.reconfigure(settings.measure, self._now())
        meter.restore(self._measurement_file.read(), self._now())
        self._stamp = StampSockets(meter, settings.igp.protocol)
        self._engine = Engine(settings, speaker, meter)
        self._tables = tables_for(settings, self._reinstall)
        if settings.policy.drop and self._tables.kernel:
            self._engine.keep_guarding(*self._tables.kernel.guarded())
        self._tunnels = Tunnels(settings.fib.tunnel_port, wake.set)
        self._kernel = KernelWatch(settings, self._tables.unicast)
        self._stopped = asyncio.Event()
        self._problem_log = ProblemLog(self._now())
        self._faults = Throttled(20, self._now())
        self._events = Throttled(50, self._now())
        attachment.routes_depend_on = lambda interface: routes_depend_on(interface, self._settings)

    def close(self) -> None:
        """Leave the forwarding table as it is."""
        self._tables.close()
        self._kernel.close()
        self._stamp.close()

    async def run(self) -> None:
        """Route until cancelled."""
        async with asyncio.TaskGroup() as group:
            group.create_task(self._route())
            group.create_task(self._attachment.maintain())
            group.create_task(self._tables.maintain())
            group.create_task(self._tunnels.maintain())
            group.create_task(self._kernel.maintain())

    async def stop(self) -> None:
        """Leave the network and remove the routes. `run` must go on meanwhile."""
        self._engine.stop(self._now(), table_has_routes=self._tables.carries_traffic())
        self._wake.set()
        await self._stopped.wait()
        await self._tables.flush()
        await self._tunnels.remove()
        self._kernel.remove_addresses()
        self._measurement_file.write({})

    async def reload(self) -> None:
        """Apply the changed file, or raise BadRequestError and change nothing."""
        with systemd.reloading(), self._metrics.counting_reload():
            await self._configuration.reload()
        self._follow_settings()

    def status(self) -> Status:
        local = self._local_state()._replace(steered_packets=self._tables.steered_packets())
        status = self._engine.status(local, self._now())
        path = self._configuration.path
        return replace(status, config=str(path) if path else None)

    def links(self) -> list[LocalLink]:
        return self._engine.links(self._now())

    def audit(self) -> list[str]:
        """How the forwarding table differs from the computed routes."""
        return self._engine.audit(self._tables.unicast.read()) + self._kernel.audit()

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
            if self._engine.stopped:
                self._stopped.set()
                return
            with suppress(TimeoutError):
                async with asyncio.timeout_at(self._engine.deadline):
                    await self._wake.wait()

    def _follow_settings(self) -> None:
        if self._settings is not self._configuration.settings:
            self._settings = self._configuration.settings
            self._kernel.reconfigure(self._settings)
            self._engine.reconfigure(self._settings, self._now())

    def _reinstall(self) -> None:
        self._engine.reinstall(self._now())
        self._wake.set()

    def _local_state(self) -> actions.LocalState:
        attachment, tables, tunnels = self._attachment, self._tables, self._tunnels
        problems = (
            attachment.problem,
            tunnels.problem,
            self._stamp.problem,
            self._measurement_file.problem,
            *self._configuration.problems(),
            *self._kernel.problems(),
        )
        return actions.LocalState(
            interfaces=attachment.interfaces,
            interface_events=attachment.interface_events,
            forwarding=tables.unicast.forwarding,
            routes_installed=len(tables.unicast.installed),
            fib_problems=tables.problems,
            fib_limits=tables.limits,
            steering=tables.steering,
            feeds_multicast=tables.feeds_multicast,
            tunnel_ends=tunnels.own_ends,
            other_problems=[problem for problem in problems if problem],
        )

    def _carry_out(self, action: actions.Action) -> None:
        match action:
            case actions.Install(routes, verify):
                try:
                    self._tables.apply(routes, verify=verify)
                except Exception as error:
                    self._engine.install_failed(error)
            case actions.SetTunnels(plan, device_up):
                self._tunnels.want(plan, device_up=device_up)
            case actions.Advertise(announcements):
                self._speaker.advertise(announcements)
                self._attachment.poll()
            case actions.Measured(measurements, lines):
                self._measurement_file.write(measurements)
                for line in lines:
                    log.info("%s", line)
                self._speaker.set_measurements(measurements)
                self._attachment.poll()
            case actions.Publish(analysis):
                self.published.publish(analysis)
            case actions.Withdraw():
                self._speaker.withdraw()
                self._attachment.poll()
            case actions.Detach():
                self._attachment.send(self._speaker.close())
            case Notice(text, fault=True):
                self._faults.log(logging.WARNING, text, self._now())
            case Notice(text):
                self._events.log(logging.INFO, text, self._now())
            case actions.LogProblems(problems):
                self._problem_log.update((problem.text for problem in problems), self._now())
            case actions.LogFailure(error):
                log.error("the computation failed", exc_info=error)
            case actions.RecordComputation(seconds):
                self._metrics.computations.observe(seconds)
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
