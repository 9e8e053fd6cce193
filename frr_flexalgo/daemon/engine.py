"""The daemon's decisions: when to compute, and what to install, advertise and publish.

The engine does no I/O and reads no clock. Its caller feeds and polls the speaker and the meter,
calls `step`, carries out the actions in order, and calls `step` again until there are none. It
comes back after each event, and at `deadline`.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import inf

from frr_flexalgo.compute.decision import Decision, complete, decide_routes
from frr_flexalgo.compute.routing.no_path import Lost
from frr_flexalgo.daemon.abilities import Abilities
from frr_flexalgo.daemon.actions import (
    Action,
    Advertise,
    Detach,
    Drained,
    Install,
    LocalState,
    LogFailure,
    LogProblems,
    Measured,
    Publish,
    RecordComputation,
    Withdraw,
)
from frr_flexalgo.daemon.backoff import BackOff
from frr_flexalgo.daemon.class_drain import ClassDrain
from frr_flexalgo.daemon.host_watch import HostWatch
from frr_flexalgo.daemon.lost_definitions import LostDefinitions
from frr_flexalgo.daemon.report.links import Links
from frr_flexalgo.daemon.report.status import (
    COMPUTATION_FAILED,
    build_status,
    problems_of,
    unheard_neighbors,
)
from frr_flexalgo.daemon.report.steering import dropped, left_to_igp
from frr_flexalgo.daemon.shutdown import Phase, Shutdown
from frr_flexalgo.igp.speaker import Notice, Report, Speaker
from frr_flexalgo.measure.meter import Meter
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.measurement import Measurements
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.results import LocalLink, Status
from frr_flexalgo.model.settings import Settings, SpfDelay
from frr_flexalgo.model.tables import TableKind
from frr_flexalgo.rib.interfaces import routes_depend_on
from frr_flexalgo.rib.pipeline import Pipeline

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

    def __init__(
        self,
        settings: Settings,
        speaker: Speaker,
        meter: Meter,
        refused: Mapping[TableKind, Iterable[Prefix]],
    ) -> None:
        """`refused` has the prefixes that an earlier run refused. Those still needed stay."""
        self._settings = settings
        """The configured settings, but for a class that is still draining."""
        self._drain = ClassDrain(settings)
        self._speaker = speaker
        self._meter = meter
        self._measurements: Measurements | None = None
        """The meter's values as the speaker was last given them."""
        left = {kind: dict.fromkeys(found, Lost()) for kind, found in refused.items()}
        self._pipeline = Pipeline(replace(Decision.without_paths(settings, left), tunnels=None))
        self._watch = HostWatch(settings)
        self._definitions = LostDefinitions()
        self._shutdown = Shutdown()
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
        self._was_settled = False
        self._drained_at = inf
        self._report_at = -inf

    def reconfigure(self, settings: Settings, now: float) -> None:
        self._apply(self._drain.begin(self._settings, settings, now + self._handover_s), now)

    def _apply(self, settings: Settings, now: float) -> None:
        self._meter.reconfigure(settings.measure, now)
        if settings.spf_delay != self._settings.spf_delay:
            self._back_off, self._changes_seen = BackOff(), 0
        old, new = self._settings.advertised, settings.advertised
        if (old.local_addresses, old.addresses) != (new.local_addresses, new.addresses):
            self._verify_at = -inf  # The router's addresses do not wait for a computation.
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
        """Begin to leave the network. Call `step` until `stopped`, and then remove the routes."""
        self._shutdown.begin(now, await_database=table_has_routes and not self._pipeline.started)

    @property
    def stopped(self) -> bool:
        return self._shutdown.phase is Phase.STOPPED

    @property
    def watches_host(self) -> bool:
        """Whether `LocalState.host_routes` is wanted."""
        return self._watch.wanted

    @property
    def deadline(self) -> float:
        """When to call `step` again if nothing happens."""
        deadlines = [self._speaker.deadline, self._shutdown.deadline, self._report_at]
        deadlines += (self._meter.deadline, self._drain.deadline)
        if self._routing:
            deadlines += (self._back_off.due_at, self._pipeline.deadline, self._verify_at)
            deadlines += (self._watch.deadline, self._drained_at, self._definitions.deadline)
        return min(deadlines)

    def step(self, local: LocalState, now: float) -> list[Action]:
        """The most urgent actions that are due. `local` shows the effect of the last ones."""
        if self._installing:
            self._installing, self._verify_at = False, inf
        if local.fib_problems and self._verify_at == inf:
            self._verify_at = now + _RETRY_S
        if self._busy_since is not None:
            self._back_off.computed(self._busy_since, now)
            self._busy_since = None
        if self._computation:
            return self._finish_computation(self._computation, local, now)
        if self.stopped:
            return []
        if now >= self._drain.deadline:
            self._apply(self._drain.end(), now)
        actions = self._leave(local, now)
        if not actions and self._routing:
            actions = (
                self._follow_meter()
                or self._follow_database(local, now)
                or self._release_routes(local, now)
                or self._verify_routes(local, now)
                or self._follow_host(local, now)
                or self._follow_back_end(local)
                or self._end_drain(local, now)
            )
        return actions or self._report(local, now)

    def status(self, local: LocalState, now: float) -> Status:
        report = self._speaker.report(now)
        return build_status(
            self._settings,
            report,
            self._decision,
            local,
            self._problems(report, local, now),
            self._watch.own_routes,
            caught_up=self._is_caught_up(report),
        )

    def routes_depend_on(self, interface: Interface) -> bool:
        """Whether an event on this interface outside the IGP is one of `interface_events`."""
        is_steered = self._pipeline.steering_depends_on(interface)
        return is_steered or routes_depend_on(interface, self._settings)

    def audit(self) -> Iterator[str]:
        """The computed routes that the dataplane has not even been given, in words."""
        return self._pipeline.audit()

    def links(self, now: float) -> list[LocalLink]:
        """The router's own links. There are none without a database."""
        return links.rows(now) if (links := self._links) else []

    @property
    def _links(self) -> Links | None:
        analysis = self._decision.analysis
        return Links(analysis, self._settings, self._meter) if analysis else None

    @property
    def _decision(self) -> Decision:
        return self._pipeline.decision if self._pipeline.started else Decision()

    @property
    def _handover_s(self) -> float:
        """The time from a withdrawal until the other routers have had their turns to move."""
        return self._speaker.withdrawal_gap_s + self._pipeline.handover_s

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
            drain_s += self._pipeline.handover_s
        match self._shutdown.advance(now, gap_s, drain_s):
            case Phase.DRAINING:
                return [Withdraw()]
            case Phase.STOPPED:
                return [Detach()]
        return []

    def _follow_meter(self) -> list[Action]:
        meter = self._meter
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
        if local.reading_host and not self._pipeline.started:
            return []  # The first routes must not undo an earlier run's exceptions.
        if speaker.changed != self._changes_seen:
            self._changes_seen = speaker.changed
            # The first database is no event in the network, so no back-off applies to it.
            delays = self._settings.spf_delay if self._published else SpfDelay()
            self._back_off.event(delays, now)
            # The back-off delays SPF only. What the router says of its own links must not wait.
            if delays != SpfDelay() and (actions := self._advertise(local)):
                return actions
        if now >= min(self._back_off.due_at, self._definitions.deadline):
            return self._start_computation(local, now)
        return []

    def _hold_routes(self, local: LocalState, now: float) -> list[Action]:
        """Without a database the last routes stay, for as long as others may still rely on them."""
        self._caught_up, self._changes_seen, self._back_off.due_at = False, 0, inf
        self._definitions = LostDefinitions()
        actions: list[Action] = []
        if self._published:
            self._published = False
            actions.append(Publish(None))
        may_have_routes = not self._pipeline.started or self._decision.analysis is not None
        if may_have_routes and now >= self._speaker.hold_until:
            actions += self._remove_routes(local, now)
        return actions

    def _start_computation(self, local: LocalState, now: float) -> list[Action]:
        """Compute and install routes. Advertising follows, so that no traffic comes too early."""
        before, watch = self._pipeline.decision, self._watch
        self._changes_seen = 0
        self._computation = computation = _Computation(now, before)
        try:
            topology = watch.explained(self._speaker.take_topology())
            topology = self._definitions.added_to(topology, before, self._pipeline.handover_s, now)
            decision = decide_routes(topology, self._settings, before)
            if not (self._pipeline.started or watch.has_begun):
                excepting = watch.begin(decision, local, now)
                self._pipeline.set_sources(watch.sources, ())
                self._pipeline.igp_routed = watch.igp_routed
                if excepting:
                    self._computation = None
                    return excepting
            self._pipeline.follow(decision, now)
            return self._install(local)
        except Exception as error:
            return self._give_up(computation, error, local, now)

    def _finish_computation(
        self, computation: _Computation, local: LocalState, now: float
    ) -> list[Action]:
        actions: list[Action] = []
        if not computation.abandoned:
            if computation.install_error:
                return self._give_up(computation, computation.install_error, local, now)
            try:
                self._pipeline.decision, self._failed = complete(self._decision), False
            except Exception as error:
                return self._give_up(computation, error, local, now)
            actions.append(RecordComputation(now - computation.started_at))
        decision, before = self._decision, computation.before
        self._computation, self._busy_since = None, computation.started_at
        self._published = decision.analysis is not None
        self._shutdown.database_arrived(now)
        self._follow_peers(now)
        self._watch.follow(decision, self._settings, now)
        if list(problems_of(decision)) != list(problems_of(before)):
            self._report_at = -inf
        if decision.tunnels != before.tunnels:
            actions += self._install(local)
        return [
            *actions,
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
        """Install the changes that have waited, such as for their turn in an ordered update."""
        if now < self._pipeline.deadline:
            return []
        self._pipeline.release(now)
        return self._install(local)

    def _verify_routes(self, local: LocalState, now: float) -> list[Action]:
        if now >= self._verify_at or self._interfaces_changed(local):
            return self._install(local, verify=True)
        return []

    def _interfaces_changed(self, local: LocalState) -> bool:
        """Whether an interface has changed since the last installation.

        The kernel drops IPv4 routes over a link that goes down, and sends no event for them.
        """
        return local.interface_events != self._interface_events

    def _remove_routes(self, local: LocalState, now: float) -> list[Action]:
        self._pipeline.follow(self._pipeline.decision.without_database(self._settings), now)
        return self._install(local, verify=True)

    def _install(self, local: LocalState, *, verify: bool = False) -> list[Action]:
        verify = verify or self._interfaces_changed(local)
        self._installing, self._interface_events = True, local.interface_events
        state = self._pipeline.desired(
            self._settings, local.interfaces, self._speaker.holding_time_s, afresh=verify
        )
        return [Install(state, verify)]

    def _follow_host(self, local: LocalState, now: float) -> list[Action]:
        """Keep the exceptions and the routes' sources in line with the host's routes."""
        self._watch.follow(self._decision, self._settings, now)
        actions, resourced = self._watch.step(local, now)
        if resourced or self._pipeline.igp_routed != self._watch.igp_routed:
            self._pipeline.set_sources(self._watch.sources, resourced)
            self._pipeline.igp_routed = self._watch.igp_routed
            actions += self._install(local)
        return actions

    def _end_drain(self, local: LocalState, now: float) -> list[Action]:
        """The back end lets go of what it no longer offers once the others have moved away."""
        if not local.draining or self._advertised_for is None:
            self._drained_at = inf
            return []
        wait_s = self._handover_s + self._settings.fib.drain_s
        self._drained_at = min(self._drained_at, now + wait_s)
        if now < self._drained_at:
            return []
        self._drained_at = inf
        return [Drained()]

    def _follow_back_end(self, local: LocalState) -> list[Action]:
        """Advertise again when the router gains or loses the means to forward."""
        if self._advertised_for != Abilities.of(local, self._drain.configured, self._decision):
            return self._advertise(local)
        return []

    def _advertise(self, local: LocalState) -> list[Action]:
        """A restarted sidecar must not withdraw what it is about to be able to do again."""
        self._was_settled |= self._pipeline.started and local.settled and not self._watch.in_doubt
        if not (self._speaker.ready and self._was_settled):
            self._advertised_for = None
            return []
        abilities = self._advertised_for = Abilities.of(
            local, self._drain.configured, self._decision
        )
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
        decision, problems = self._decision, list(local.other_problems)
        if self._failed:
            problems.append(COMPUTATION_FAILED)
        return [
            *problems,
            *report.problems,
            *local.fib_problems,
            *local.fib_limits,
            *self._pipeline.problems(unheard_neighbors(decision)),
            *problems_of(decision),
            *self._definitions.problems(),
            *self._watch.problems(),
            *dropped(decision, self._settings),
            *left_to_igp(decision, self._watch.igp_routed),
            *(links.problems(now) if (links := self._links) else ()),
        ]
