"""The daemon's decisions: when to compute, and what to install, advertise and publish.

The engine does no I/O and reads no clock. Its caller feeds and polls the speaker and the meter,
calls `step`, carries out the actions in order, and calls `step` again until there are none. It
comes back after each event, and at `deadline`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import inf

from frr_flexalgo.compute.decision import Decision, complete, decide_routes
from frr_flexalgo.compute.routing.no_path import Guarded
from frr_flexalgo.daemon.abilities import Abilities
from frr_flexalgo.daemon.actions import (
    Action,
    Advertise,
    Detach,
    Install,
    LocalState,
    LogFailure,
    LogProblems,
    Measured,
    Publish,
    RecordComputation,
    SetTunnels,
    Withdraw,
)
from frr_flexalgo.daemon.backoff import BackOff
from frr_flexalgo.daemon.ordinary import ClassDrain, OrdinaryRoutes
from frr_flexalgo.daemon.report.links import Links
from frr_flexalgo.daemon.report.status import (
    COMPUTATION_FAILED,
    build_status,
    dropped,
    problems_of,
    unheard_neighbors,
)
from frr_flexalgo.daemon.shutdown import Phase, Shutdown
from frr_flexalgo.igp.speaker import Notice, Report, Speaker
from frr_flexalgo.measure.meter import Meter
from frr_flexalgo.model.measurement import Measurements
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.results import LocalLink, Status
from frr_flexalgo.model.settings import Settings, SpfDelay
from frr_flexalgo.rib.holddown import Releases
from frr_flexalgo.rib.ordered import OrderedUpdates
from frr_flexalgo.rib.state import TUNNEL_DEVICE, Entries
from frr_flexalgo.rib.table import Installer

_REPORT_S = 1.0
"""How often problems are logged, and so the longest time between two polls of the speaker."""
_RETRY_S = 2.0
"""The pause before installing again what the back end has refused."""
_REINSTALL_S = 0.05
"""The pause before repairing the table, so that a burst of foreign changes costs one repair."""


@dataclass(slots=True)
class _Computation:
    """A computation whose routes are being installed. The rest follows in the next step."""

    started_at: float
    before: Decision
    install_error: Exception | None = None
    abandoned: bool = False
    """Whether the computation has failed, so that the routes are being removed."""


class Engine:
    """The state of one sidecar between events. It reads the speaker, and tells it the settings."""

    def __init__(self, settings: Settings, speaker: Speaker, meter: Meter) -> None:
        self._settings = settings
        """The configured settings, but for a class that is still draining."""
        self._drain = ClassDrain(settings)
        self._speaker = speaker
        self._meter = meter
        self._measurements: Measurements | None = None
        """The meter's values as the speaker was last given them."""
        self._ordering = OrderedUpdates()
        self._installer = Installer()
        self._ordinary = OrdinaryRoutes()
        self._releases = Releases()
        self._inherited = Decision()
        """What an earlier run was guarding against leaks."""
        self._shutdown = Shutdown()
        self._decision: Decision | None = None
        """None until there is a reason to touch the routes that an earlier run left."""
        self._failed = False

        self._back_off = BackOff()
        self._changes_seen = 0
        """The speaker's count of changes when the back-off was last told of one."""
        self._computation: _Computation | None = None
        self._busy_since: float | None = None
        """When the last computation began, until the back-off has been told how long it took."""
        self._published = False
        self._caught_up = False
        """The host accepts the sidecar, and since then every change was computed at least once."""

        self._installing = False
        self._verify_at = inf
        self._interface_events = -1
        """`LocalState.interface_events` at the last installation."""
        self._advertised_for: Abilities | None = None
        """What the router was able to do at the last advertisement."""
        self._report_at = -inf

    def keep_guarding(
        self, algorithm_prefixes: Iterable[Prefix], ordinary: Iterable[Prefix]
    ) -> None:
        """Go on dropping, while they have no path, the prefixes that an earlier run did."""
        self._inherited = Decision(
            guarded=Guarded(dict.fromkeys(algorithm_prefixes)),
            guarded_ordinary=Guarded(dict.fromkeys(ordinary)),
        )

    def reconfigure(self, settings: Settings, now: float) -> None:
        gap_s = self._speaker.withdrawal_gap_s
        self._apply(self._drain.begin(self._settings, settings, now + gap_s))

    def _apply(self, settings: Settings) -> None:
        if settings.spf_delay != self._settings.spf_delay:
            self._back_off, self._changes_seen = BackOff(), 0
        if settings != self._settings:
            self._settings = settings
            self._speaker.reconfigure(settings)

    def reinstall(self, now: float) -> None:
        """The back end asks for the routes again, as when another program has changed them."""
        self._verify_at = min(self._verify_at, now + _REINSTALL_S)

    def install_failed(self, error: Exception) -> None:
        """The back end raised at `Install`. Unless new routes can be the cause, that is fatal."""
        if self._computation is None or self._computation.abandoned:
            raise error
        self._computation.install_error = error

    def stop(self, now: float, *, table_has_routes: bool) -> None:
        """Begin to leave the network. Keep calling `step` until `stopped`."""
        self._shutdown.begin(now, await_database=table_has_routes and self._decision is None)

    @property
    def stopped(self) -> bool:
        return self._shutdown.phase is Phase.STOPPED

    @property
    def deadline(self) -> float:
        """When to call `step` again if nothing happens."""
        deadlines = [self._speaker.deadline, self._shutdown.deadline, self._report_at]
        deadlines += (self._meter.deadline, self._drain.deadline)
        if self._routing:
            deadlines += (self._back_off.due_at, self._next_turn, self._releases.deadline)
            if self._decision:
                deadlines.append(self._verify_at)
        return min(deadlines)

    def step(self, local: LocalState, now: float) -> list[Action]:
        """The most urgent actions that are due. `local` shows the effect of the last ones."""
        if self._installing:
            self._installing = False
            self._verify_at = now + _RETRY_S if local.fib_problems else self._installer.deadline
        if self._busy_since is not None:
            self._back_off.computed(self._busy_since, now)
            self._busy_since = None
        if self._computation:
            return self._finish_computation(self._computation, local, now)
        if self.stopped:
            return []
        if now >= self._drain.deadline:
            self._apply(self._drain.end())
        actions = self._leave(local, now)
        if not actions and self._routing:
            actions = (
                self._follow_meter(now)
                or self._follow_database(local, now)
                or self._release_routes(local, now)
                or self._release_guards(local, now)
                or self._verify_routes(local, now)
                or self._follow_back_end(local)
            )
        return actions or self._report(local, now)

    def status(self, local: LocalState, now: float) -> Status:
        report = self._speaker.report(now)
        return build_status(
            self._settings,
            report,
            self._decision or Decision(),
            local,
            self._problems(report, local, now),
            caught_up=self._is_caught_up(report),
        )

    def audit(self, installed: Entries) -> list[str]:
        """How the routes read from the forwarding table differ from the computed ones."""
        if self._settings.fib.backend == "none":
            return []
        return self._installer.audit(self._ordering.effective.table, installed)

    def links(self, now: float) -> list[LocalLink]:
        """The router's own links. There are none without a database."""
        return links.rows(now) if (links := self._links) else []

    @property
    def _links(self) -> Links | None:
        analysis = self._decision and self._decision.analysis
        return Links(analysis, self._settings, self._meter) if analysis else None

    @property
    def _next_turn(self) -> float:
        """When an ordered update next moves a route."""
        return min(self._ordering.deadline, self._ordinary.deadline)

    @property
    def _routing(self) -> bool:
        """Whether the engine still follows the network: it has not withdrawn."""
        return self._shutdown.phase not in (Phase.DRAINING, Phase.STOPPED)

    def _leave(self, local: LocalState, now: float) -> list[Action]:
        """The next actions of a stop. A router that carries no traffic need not wait."""
        gap_s = drain_s = 0.0
        in_use = local.routes_installed or local.steering or self._settings.multicast is not None
        if self._speaker.ready and in_use:
            gap_s, drain_s = self._speaker.withdrawal_gap_s, self._settings.fib.drain_s
        match self._shutdown.advance(now, gap_s, drain_s):
            case Phase.DRAINING:
                return [Withdraw()]
            case Phase.STOPPED:
                return [Detach(), *self._remove_routes(local, now)]
        return []

    def _follow_meter(self, now: float) -> list[Action]:
        meter = self._meter
        meter.reconfigure(self._settings.measure, now)
        if meter.measurements is self._measurements:
            return []
        self._measurements, links = meter.measurements, self._links
        lines = [links.describe(change) for change in meter.changes] if links else []
        meter.changes.clear()
        return [Measured(meter.measurements, lines)]

    def _follow_peers(self, now: float) -> None:
        """Probe the host's neighbours, or the last known ones while the routes are held."""
        if self._settings.measure and (self._speaker.ready or now >= self._speaker.hold_until):
            self._meter.set_peers(self._speaker.peers(), now)

    def _follow_database(self, local: LocalState, now: float) -> list[Action]:
        speaker = self._speaker
        if not speaker.ready:
            return self._hold_routes(local, now)
        if speaker.changed != self._changes_seen:
            self._changes_seen = speaker.changed
            # The first database is no event in the network, so no back-off applies to it.
            delays = self._settings.spf_delay if self._published else SpfDelay()
            self._back_off.event(delays, now)
            # The back-off delays SPF only. What the router says of its own links must not wait.
            if delays != SpfDelay() and (actions := self._advertise(local)):
                return actions
        if now >= self._back_off.due_at:
            return self._start_computation(local, now)
        return []

    def _hold_routes(self, local: LocalState, now: float) -> list[Action]:
        """Without a database the last routes stay, for as long as others may still rely on them."""
        self._caught_up, self._changes_seen, self._back_off.due_at = False, 0, inf
        actions: list[Action] = []
        if self._published:
            self._published = False
            actions.append(Publish(None))
        may_have_routes = self._decision is None or self._decision.analysis is not None
        if may_have_routes and now >= self._speaker.hold_until:
            actions += self._remove_routes(local, now)
        return actions

    def _start_computation(self, local: LocalState, now: float) -> list[Action]:
        """Compute and install routes. Advertising follows, so that no traffic comes too early."""
        before = self._decision or self._inherited
        self._changes_seen = 0
        self._computation = computation = _Computation(now, before)
        try:
            self._follow(decide_routes(self._speaker.take_topology(), self._settings, before), now)
            return self._install(local, now, verify=self._interfaces_changed(local))
        except Exception as error:
            return self._give_up(computation, error, local, now)

    def _finish_computation(
        self, computation: _Computation, local: LocalState, now: float
    ) -> list[Action]:
        assert self._decision is not None
        actions: list[Action] = []
        if not computation.abandoned:
            if computation.install_error:
                return self._give_up(computation, computation.install_error, local, now)
            try:
                self._decision, self._failed = complete(self._decision), False
            except Exception as error:
                return self._give_up(computation, error, local, now)
            actions.append(RecordComputation(now - computation.started_at))
        decision, before = self._decision, computation.before
        self._computation, self._busy_since = None, computation.started_at
        self._published = decision.analysis is not None
        self._shutdown.database_arrived(now)
        self._follow_peers(now)
        if (decision.refusals, decision.conflicts) != (before.refusals, before.conflicts):
            self._report_at = -inf
        return [
            *actions,
            _tunnels_for(decision, local),
            *self._advertise(local),
            Publish(decision.analysis),
            *self._newly_joined(before, decision),
        ]

    def _give_up(
        self, computation: _Computation, error: Exception, local: LocalState, now: float
    ) -> list[Action]:
        """Remove every route and leave every algorithm, since stale routes could loop."""
        first_failure, self._failed = not self._failed, True
        computation.abandoned = True
        actions = self._remove_routes(local, now)
        return [LogFailure(error), *actions] if first_failure else actions

    def _newly_joined(self, before: Decision, decision: Decision) -> Iterator[Notice]:
        if decision.announcements == before.announcements:
            return
        configured = self._settings.advertised.participation
        was_in = {m.algorithm for m in before.memberships(configured) if m.participating}
        for membership in decision.memberships(configured):
            if membership.participating and membership.algorithm not in was_in:
                yield Notice(f"taking part in algorithm {membership.algorithm}")

    def _release_routes(self, local: LocalState, now: float) -> list[Action]:
        """Install the routes whose turn in an ordered update has come."""
        if now < self._next_turn:
            return []
        self._ordering.release(now)
        self._ordinary.release(now)
        return self._install(local, now, verify=self._interfaces_changed(local))

    def _release_guards(self, local: LocalState, now: float) -> list[Action]:
        if self._decision is None or now < self._releases.deadline:
            return []
        self._decision = self._releases.apply(self._decision, now)
        return self._install(local, now, verify=self._interfaces_changed(local))

    def _verify_routes(self, local: LocalState, now: float) -> list[Action]:
        if self._decision and (now >= self._verify_at or self._interfaces_changed(local)):
            return self._install(local, now, verify=True)
        return []

    def _interfaces_changed(self, local: LocalState) -> bool:
        """Whether an interface has changed since the last installation.

        The kernel drops IPv4 routes over a link that goes down, and sends no event for them.
        """
        return local.interface_events != self._interface_events

    def _remove_routes(self, local: LocalState, now: float) -> list[Action]:
        last = self._decision or self._inherited
        self._follow(Decision() if self.stopped else last.without_routes(self._settings), now)
        return self._install(local, now, verify=True)

    def _follow(self, decision: Decision, now: float) -> None:
        self._decision = decision
        self._releases.follow(decision, now)
        self._ordering.follow(decision, now)
        self._ordinary.follow(decision, self._settings, now)

    def _install(self, local: LocalState, now: float, *, verify: bool) -> list[Action]:
        decision = self._ordering.effective
        self._installing, self._interface_events = True, local.interface_events
        settings, interfaces = self._settings, local.interfaces
        whole = verify or self._ordinary.may_use_tunnels(settings)
        routes = self._installer.resolve(decision, settings, interfaces, now, verify=whole)
        latest = self._decision or decision
        routes.guarded = latest.guarded.prefixes
        self._ordinary.add_to(
            routes,
            latest,
            settings,
            interfaces,
            now,
            verify=whole,
            holding_time_s=self._speaker.holding_time_s,
        )
        if verify:
            return [Install(routes, verify), _tunnels_for(latest, local)]
        return [Install(routes, verify)]

    def _follow_back_end(self, local: LocalState) -> list[Action]:
        """Advertise again when the router gains or loses the means to forward."""
        if self._advertised_for != Abilities.of(local, self._drain.configured):
            return self._advertise(local)
        return []

    def _advertise(self, local: LocalState) -> list[Action]:
        abilities = self._advertised_for = Abilities.of(local, self._drain.configured)
        if not self._speaker.ready or self._decision is None:
            return []
        return [Advertise(abilities.limit(self._decision.announcements, local.interfaces))]

    def _report(self, local: LocalState, now: float) -> list[Action]:
        """The speaker's notices, and once a second the problems."""
        actions: list[Action] = [*self._speaker.notices]
        self._speaker.notices.clear()
        if now >= self._report_at:
            self._report_at = now + _REPORT_S
            self._follow_peers(now)
            report = self._speaker.report(now)
            self._caught_up = self._is_caught_up(report)
            if self._routing:
                actions.append(LogProblems(self._problems(report, local, now)))
        elif not self._caught_up and self._speaker.ready and not self._speaker.changed:
            self._caught_up = self._is_caught_up(self._speaker.report(now))
        return actions

    def _is_caught_up(self, report: Report) -> bool:
        """Whether the host accepts the sidecar, and the routes have followed its database once.

        After that, the milliseconds between a change and its computation do not count.
        """
        return report.accepted and (self._caught_up or not self._speaker.changed)

    def _problems(self, report: Report, local: LocalState, now: float) -> list[Problem]:
        decision, problems = self._decision or Decision(), list(local.other_problems)
        if self._failed:
            problems.append(COMPUTATION_FAILED)
        unheard = unheard_neighbors(decision)
        next_hops = [*self._installer.problems(unheard), *self._ordinary.problems(unheard)]
        return [
            *problems,
            *report.problems,
            *local.fib_problems,
            *local.fib_limits,
            *dict.fromkeys(next_hops),
            *problems_of(decision),
            *dropped(decision, self._settings),
            *(links.problems(now) if (links := self._links) else ()),
        ]


def _tunnels_for(decision: Decision, local: LocalState) -> SetTunnels:
    device_up = any(i.up for i in local.interfaces.values() if i.name == TUNNEL_DEVICE)
    return SetTunnels(decision.tunnels, device_up)
