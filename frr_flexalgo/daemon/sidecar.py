"""The running sidecar: from the database to advertisements, routes and the API."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from math import inf

from frr_flexalgo import __version__
from frr_flexalgo.api.server.streams import Published
from frr_flexalgo.daemon.advice import advice
from frr_flexalgo.daemon.backoff import BackOff
from frr_flexalgo.daemon.decision import Decision, complete, decide_routes
from frr_flexalgo.daemon.installer import Installer
from frr_flexalgo.daemon.logs import ProblemLog, Throttled, log
from frr_flexalgo.fib.backend import Backend
from frr_flexalgo.fib.entries import TUNNEL_DEVICE
from frr_flexalgo.fib.kernel.tunnels import Tunnels, remove_tunnels
from frr_flexalgo.host.attachment import Attachment
from frr_flexalgo.igp.speaker import Report, Speaker
from frr_flexalgo.model.results import Status
from frr_flexalgo.model.settings import Settings, SpfDelay
from frr_flexalgo.model.topology import Announcement, Dataplane

_REPORT_S = 1.0
"""Also the longest time between two polls of the speaker."""
_ATTACH_WAIT_S = 15.0
_MAX_PROBLEMS = 100
_FAILED = "the computation failed, so this router takes no part; please report the logged error"


def _without_ip(announcement: Announcement) -> Announcement:
    kept = frozenset(p for p in announcement.participation if p[0] is not Dataplane.IP)
    return replace(announcement, participation=kept)


class Sidecar:
    def __init__(
        self,
        settings: Settings,
        speaker: Speaker,
        attachment: Attachment,
        backend: Backend,
        wake: asyncio.Event,
    ) -> None:
        self.published = Published()
        self.tunnels = Tunnels(settings.fib.tunnel_port, self._advertise)
        self.outside_problems: Callable[[], Iterable[str]] = tuple
        self.on_computation: Callable[[float], None] = lambda _: None
        self._settings = settings
        self._speaker = speaker
        self._attachment = attachment
        self._backend = backend
        self._wake = wake
        self._now = asyncio.get_running_loop().time
        self._decision: Decision | None = None
        """None until there is a reason to touch the routes that an earlier run left."""
        self._installer = Installer(backend)
        self._failed = self._stopping = self._caught_up = False
        self._forwarding = backend.forwarding
        self._interface_events = -1
        self._back_off = BackOff()
        self._changes = 0
        """Those of the speaker that the back-off knows of."""
        self._report_at = -inf
        self._standing = ProblemLog(self._now())
        self._faults = Throttled(20, self._now())
        self._events = Throttled(50, self._now())

    async def run(self) -> None:
        while True:
            self._wake.clear()
            deadline = self._step()
            with suppress(TimeoutError):
                async with asyncio.timeout_at(deadline):
                    await self._wake.wait()

    async def stop(self) -> None:
        """Leave without a black hole: withdraw first and remove the routes last."""
        # Just after a restart the network still relies on the run before, until it is told.
        if self._decision is None and self._backend.read():
            with suppress(TimeoutError):
                async with asyncio.timeout(_ATTACH_WAIT_S):
                    await self.published.next.wait()
        if self._speaker.ready and self._backend.installed:
            await asyncio.sleep(self._speaker.withdrawal_gap_s)
        self._stopping = True
        self._speaker.withdraw()
        self._wake.set()
        if self._speaker.ready and self._backend.installed:
            await asyncio.sleep(self._settings.fib.drain_s)
        self._attachment.poll()
        self._attachment.send(self._speaker.close())
        self._decision = Decision()
        self._install(verify=True)
        await self._backend.flush()
        await remove_tunnels()

    def reconfigure(self, settings: Settings) -> None:
        if settings.spf_delay != self._settings.spf_delay:
            self._back_off, self._changes = BackOff(), 0
        if settings != self._settings:
            self._settings = settings
            self._speaker.reconfigure(settings)
            self._wake.set()

    def reinstall(self) -> None:
        self._installer.due_at = min(self._installer.due_at, self._now() + 0.05)
        self._wake.set()

    def status(self) -> Status:
        report = self._speaker.report(self._now())
        decision = self._decision or Decision()
        problems = self._problems(report)
        if len(problems) > _MAX_PROBLEMS:
            problems[_MAX_PROBLEMS - 1 :] = [f"and {len(problems) - _MAX_PROBLEMS + 1} more"]
        # Once caught up, the few milliseconds between a change and its computation do not count.
        self._caught_up = report.accepted and (self._caught_up or not self._speaker.changed)
        return Status(
            version=__version__,
            protocol=self._settings.igp.protocol,
            attach=report.attach,
            attach_reason=report.attach_reason,
            synced=self._caught_up
            and decision.analysis is not None
            and self._backend.forwarding
            and not self._backend.problems,
            adjacency=report.adjacency,
            router=decision.router or report.router_id,
            router_id=report.router_id,
            companion_id=report.companion_id,
            areas=report.areas,
            algorithms=tuple(
                replace(m, participating=False, reason="no route can be installed")
                if m.dataplanes == (Dataplane.IP,) and m.participating and not self._forwarding
                else m
                for m in decision.memberships(self._settings.advertised.participation)
            ),
            routes_wanted=len(decision.table),
            routes_installed=len(self._backend.installed),
            problems=tuple(problems),
            advice=tuple(advice(decision.analysis)[:_MAX_PROBLEMS]) if decision.analysis else (),
        )

    def audit(self) -> list[str]:
        if self._settings.fib.backend == "none":
            return []
        return self._installer.audit(self._decision.table if self._decision else {})

    def _step(self) -> float:
        """Do what is due, and return when to come back."""
        self._attachment.poll()
        speaker, back_off, now = self._speaker, self._back_off, self._now()
        if self._stopping:
            return min(speaker.deadline, now + _REPORT_S)
        if not speaker.ready:
            self._hold_routes(now)
        elif speaker.changed != self._changes:
            self._changes = speaker.changed
            # Having just got the database is no news of the network, and must not be waited out.
            delays = self._settings.spf_delay if self.published.analysis else SpfDelay()
            back_off.event(delays, now)
            # The delay is for computing. What the router says of itself must not wait for it.
            if delays != SpfDelay():
                self._advertise()
        if speaker.ready and now >= back_off.due_at:
            self._changes = 0
            self._compute()
            back_off.computed(now, self._now())
        if self._decision and (now >= self._installer.due_at or self._interfaces_changed()):
            self._install(verify=True)
        if self._forwarding != self._backend.forwarding:
            self._advertise()
        self._log(now)
        install_at = self._installer.due_at if self._decision else inf
        return min(back_off.due_at, speaker.deadline, install_at, self._report_at)

    def _hold_routes(self, now: float) -> None:
        """Without a database the last routes stay, for as long as others may still rely on them."""
        self._caught_up, self._changes, self._back_off.due_at = False, 0, inf
        if self.published.analysis is not None:
            self.published.publish(None)
        if now >= self._speaker.hold_until and (self._decision is None or self._decision.analysis):
            self._decision = Decision()
            self._install(verify=True)

    def _compute(self) -> None:
        configured = self._settings.advertised.participation
        before, started = self._decision or Decision(), self._now()
        try:
            self._decision = decide_routes(self._speaker.take_topology(), self._settings, before)
            # Routes first: nobody should send traffic here before it can be forwarded.
            self._install(verify=self._interfaces_changed())
            self.on_computation(self._now() - started)
            self._decision, self._failed = complete(self._decision), False
        except Exception:
            # Routing on a stale result could loop; staying out of every algorithm cannot.
            if not self._failed:
                log.exception("the computation failed")
            self._decision, self._failed = Decision(), True
            self._install(verify=True)
        decision = self._decision
        self._want_tunnels(decision)
        self._advertise()
        self.published.publish(decision.analysis)
        if decision.announcements != before.announcements:
            was_in = {m.algorithm for m in before.memberships(configured) if m.participating}
            for membership in decision.memberships(configured):
                if membership.participating and membership.algorithm not in was_in:
                    text = f"taking part in algorithm {membership.algorithm}"
                    self._events.log(logging.INFO, text, self._now())
        if (decision.refusals, decision.conflicts) != (before.refusals, before.conflicts):
            self._report_at = -inf

    def _advertise(self) -> None:
        self._forwarding = self._backend.forwarding
        if self._speaker.ready and self._decision and not self._stopping:
            interfaces = self._attachment.interfaces.values()
            held = {address for interface in interfaces for address in interface.addresses}
            ends = frozenset(end for end in self.tunnels.own_ends if end.address in held)
            announcements = [
                (area, a if self._forwarding else _without_ip(a))
                for area, a in self._decision.announcements.items()
            ]
            self._speaker.advertise(
                {area: replace(a, tunnel_ends=ends) for area, a in announcements}
            )
            self._attachment.poll()
            self._wake.set()

    def _interfaces_changed(self) -> bool:
        """The kernel drops IPv4 routes over a link that goes down, and sends no event for them."""
        return self._attachment.interface_events != self._interface_events

    def _install(self, *, verify: bool) -> None:
        assert self._decision is not None
        self._interface_events = self._attachment.interface_events
        self._installer.install(
            self._decision, self._settings, self._attachment.interfaces, self._now(), verify=verify
        )
        if verify:
            self._want_tunnels(self._decision)

    def _want_tunnels(self, decision: Decision) -> None:
        interfaces = self._attachment.interfaces.values()
        device_up = any(i.up for i in interfaces if i.name == TUNNEL_DEVICE)
        self.tunnels.want(decision.tunnels, device_up=device_up)

    def _problems(self, report: Report) -> list[str]:
        decision = self._decision or Decision()
        return [
            *filter(
                None,
                [self._attachment.problem, self.tunnels.problem, _FAILED if self._failed else None],
            ),
            *self.outside_problems(),
            *report.problems,
            *self._installer.problems(),
            *(
                f"not taking part in algorithm {a}: {why}"
                for a, why in sorted(decision.refusals.items())
            ),
            *map(str, decision.conflicts),
        ]

    def _log(self, now: float) -> None:
        for notice in self._speaker.notices:
            if notice.fault:
                self._faults.log(logging.WARNING, notice.text, now)
            else:
                self._events.log(logging.INFO, notice.text, now)
        self._speaker.notices.clear()
        if now >= self._report_at:
            self._report_at = now + _REPORT_S
            self._standing.update(self._problems(self._speaker.report(now)), now)
