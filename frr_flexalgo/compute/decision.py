"""What the local router concludes from one topology: its tables, announcements and tunnels."""

from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import filterfalse

from frr_flexalgo.compute.algorithm.area_view import refusal
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.routing import no_path
from frr_flexalgo.compute.routing.classes import protection_of, steered_tables
from frr_flexalgo.compute.routing.constraints import Constraints
from frr_flexalgo.compute.routing.exit_routes import ExitRoutes
from frr_flexalgo.compute.routing.forwarding import Forwarder
from frr_flexalgo.compute.routing.inter_area import announcements
from frr_flexalgo.compute.routing.multicast import rpf_entries
from frr_flexalgo.compute.routing.no_path import LastResort, LastResorts, Lost
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Forwarding, IgnoredPrefix, Membership
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.tables import ALGORITHMS, MULTICAST, TableId, TableKind
from frr_flexalgo.model.topology import (
    Announcement,
    Dataplane,
    Participation,
    Topology,
    TunnelEnd,
    steered_classes,
)
from frr_flexalgo.model.tunnels import Tunnel, TunnelPlan
from frr_flexalgo.model.updates import EMPTY_TABLE, RouteUpdate


@dataclass(frozen=True)
class Routes:
    """The computed routes of one table."""

    entries: dict[Prefix, Forwarding] = field(default_factory=dict)
    """The unicast routes."""
    update: RouteUpdate = EMPTY_TABLE
    """The step to `entries` from those of the decision before."""
    forwarder: Forwarder | None = None
    """What made the entries, for ordered updates and the next computation to build on."""
    conflicts: tuple[IgnoredPrefix, ...] = ()
    exits: ExitRoutes | None = None
    """In a steered table, what made the entries of the prefixes that have several exits."""
    last_resorts: LastResorts = field(default_factory=LastResorts)
    falls_back: bool = False
    """A packet that finds no route here follows the IGP."""
    pathless: Set[Prefix] = frozenset()
    """In a steered table, the steered prefixes of other routers that have no entry."""
    too_large: bool = False
    """The multicast RIB is left empty, since it would need too many split routes."""

    @property
    def rib(self) -> Rib | None:
        return self.forwarder.rib if self.forwarder else None

    @cached_property
    def refused(self) -> list[Prefix]:
        """The prefixes whose last resort applies now, in order, less any about to be forgotten.

        In a table that falls back, a `throw` route refuses nothing.
        """
        last = self.last_resorts
        if self.falls_back and not last.excluded:
            return []
        return sorted(
            prefix
            for prefix in filterfalse(self.entries.__contains__, last.routes)
            if prefix not in last.withdrawn
            and not (self.falls_back and last.routes[prefix] is LastResort.THROW)
        )

    @cached_property
    def falling_back(self) -> list[Prefix]:
        """The prefixes that follow the IGP although all their exits steer the class, in order."""
        if not (self.falls_back and self.exits):
            return []
        return sorted(self.exits.with_steering_exits(self.pathless - set(self.refused)))

    def lost(self, changed: Iterable[Prefix] | None) -> dict[Prefix, Lost]:
        """What is to be refused if these prefixes, or all, go out of sight."""
        found: dict[Prefix, Lost] = {}
        if self.rib and self.exits:
            destinations = self.exits.destinations
            among = destinations.known.advertisers if changed is None else changed
            found = no_path.lost_among_steered(destinations, self.rib.root, among)
        elif self.rib:
            found = no_path.lost_among(self.rib, self.rib.origins if changed is None else changed)
        return self.last_resorts.lost | found


@dataclass(frozen=True, slots=True)
class Decision:
    """One computation's result. The default is for no database: no routes and no algorithms."""

    tables: Mapping[TableId, Routes] = field(default_factory=lambda: {ALGORITHMS: Routes()})
    """The algorithms' table comes first."""
    analysis: Analysis | None = None
    settings: Settings | None = None
    router: str | None = None
    announcements: Mapping[str | None, Announcement] = field(default_factory=dict)
    refusals: Mapping[int, str] = field(default_factory=dict)
    """Why the router stays out of an algorithm in every area."""
    tunnels: TunnelPlan | None = field(default_factory=TunnelPlan)
    """None while those of an earlier run are to stay."""

    @classmethod
    def without_paths(
        cls, settings: Settings, lost: Mapping[TableKind, Mapping[Prefix, Lost]]
    ) -> "Decision":
        """The decision for no database. What was refused without a path still is."""
        refused = no_path.Refusals(settings).of_lost(lost.get(TableKind.ALGORITHMS, {}))
        tables = {ALGORITHMS: Routes(last_resorts=refused)}
        for algorithm, classes in steered_classes(settings.advertised.steering).items():
            if not no_path.falls_back(
                table := TableId(TableKind.STEERED, algorithm, classes), settings
            ):
                refused = no_path.of_lost_steered(lost.get(TableKind.STEERED, {}))
                tables[table] = Routes(last_resorts=refused)
        return cls(tables)

    def without_database(self, settings: Settings) -> "Decision":
        """The decision that follows this one if every prefix goes out of sight."""
        kinds = (TableKind.ALGORITHMS, TableKind.STEERED)
        return self.without_paths(settings, {kind: self.lost(kind, None) for kind in kinds})

    @property
    def algorithm_routes(self) -> Routes:
        return self.tables[ALGORITHMS]

    @property
    def multicast_too_large(self) -> bool:
        return MULTICAST in self.tables and self.tables[MULTICAST].too_large

    @property
    def refused_steered(self) -> Mapping[Prefix, Lost]:
        """The ordinary prefixes that are out of sight, and that some steered table refuses."""
        steered = (one for table, one in self.tables.items() if table.classes)
        return next(filter(None, (one.last_resorts.lost for one in steered)), {})

    def lost(self, kind: TableKind, changed: Iterable[Prefix] | None) -> dict[Prefix, Lost]:
        """As `Routes.lost`, for a kind of table. The steered tables that refuse any are alike."""
        refusing = (one for t, one in self.tables.items() if t.kind is kind and not one.falls_back)
        return next(refusing, Routes()).lost(changed)

    def memberships(self, configured: Participation) -> Iterator[Membership]:
        """For each configured algorithm, whether the router participates, and if not why."""
        joined = {
            algorithm for a in self.announcements.values() for _, algorithm in a.participation
        }
        waiting = "the host does not list the sidecar" if self.analysis else "there is no database"
        for algorithm in sorted({algorithm for _, algorithm in configured}):
            dataplanes = tuple(sorted(plane for plane, a in configured if a == algorithm))
            reason = None if algorithm in joined else self.refusals.get(algorithm, waiting)
            yield Membership(algorithm, dataplanes, reason is None, reason)


def decide(topology: Topology, settings: Settings, earlier: Decision | None = None) -> Decision:
    """A whole computation: `decide_routes`, then `complete`. `earlier` changes no packet's path."""
    return complete(decide_routes(topology, settings, earlier or Decision()))


def decide_routes(topology: Topology, settings: Settings, earlier: Decision) -> Decision:
    """The urgent part of a computation: the routes.

    The announcements and tunnels are still those of `earlier`, until `complete` replaces them.
    """
    local, configured = topology.local, settings.advertised.participation
    if local is None or not any(local in area.routers for area in topology.areas):
        return earlier.without_database(settings)
    topology = replace(
        topology, policies={local: settings.policy}, affinity_names=settings.affinity_names
    )
    analysis = Analysis(topology, earlier.analysis)
    reusable = earlier.tables if earlier.settings is settings else {}
    before = reusable.get(ALGORITHMS)
    rib = analysis.rib(local, before.rib if before else None)
    tables = {ALGORITHMS: _algorithm_routes(analysis, rib, settings, earlier, before)}
    for table in steered_tables(rib.views, settings.advertised.steering, earlier.tables):
        tables[table] = _steered_routes(
            analysis, rib, settings, table, earlier, reusable.get(table)
        )
    if algorithm := settings.multicast:
        last = reusable.get(MULTICAST)
        tables[MULTICAST] = _rpf_routes(analysis, rib, algorithm, tables[ALGORITHMS], last)
    wanted = configured & rib.views[0].graph.area.routers[local].participation
    return Decision(
        tables=tables,
        analysis=analysis,
        settings=settings,
        router=analysis.names.of[local],
        announcements=earlier.announcements,
        refusals={a: why for _, a in wanted if (why := refusal(rib.views, a))},
        tunnels=earlier.tunnels,
    )


def _algorithm_routes(
    analysis: Analysis, rib: Rib, settings: Settings, earlier: Decision, before: Routes | None
) -> Routes:
    """`before` is the table in `earlier`, if it was computed with the same settings."""
    prefixes, fib = analysis.table(tuple(rib.views)), settings.fib
    protection, ends = settings.policy.protection, prefixes.tunnel_origins
    forwarder = Forwarder(rib, prefixes, protection, ends, with_costs=fib.cost_as_metric)
    if fib.srv6_locators:
        routes = analysis.for_dataplane(Dataplane.SRV6).routes_of(rib.root, Dataplane.SRV6)
        locators = {route.prefix: Forwarding.of(route) for route in routes}
        update = RouteUpdate.whole(forwarder.update_from(None).changed | locators)
    else:
        update = forwarder.update_from(before.forwarder if before else None)
    entries = update.applied_to(before.entries if before else {})
    last_resorts = no_path.for_algorithms(
        rib,
        prefixes,
        entries,
        update,
        no_path.Refusals(settings),
        earlier.lost(TableKind.ALGORITHMS, prefixes.changed),
        before.last_resorts if before else None,
    )
    conflicts = (*prefixes.ignored, *rib.unresolved(prefixes.external))
    return Routes(entries, update, forwarder, conflicts, last_resorts=last_resorts)


def _steered_routes(
    analysis: Analysis,
    rib: Rib,
    settings: Settings,
    table: TableId,
    earlier: Decision,
    before: Routes | None,
) -> Routes:
    views, before, protection = tuple(rib.views), before or Routes(), settings.policy.protection
    destinations = analysis.destinations(views, table.algorithm)
    steered = analysis.steered_rib(rib.root, table.algorithm, table.dscp, before.rib, rib)
    ends = analysis.table(views).tunnel_origins
    forwarder = Forwarder(steered, destinations, protection_of(table, views, protection), ends)
    exits = analysis.exit_routes(steered, table, protection)
    update = exits.added_to(forwarder.update_from(before.forwarder), before.exits)
    last = no_path.Before(before.last_resorts, before.exits.destinations) if before.exits else None
    entries = update.applied_to(before.entries)
    constraints = Constraints(steered, destinations, table, settings.policy)
    if falls_back := no_path.falls_back(table, settings):
        last_resorts = no_path.for_falling_back(destinations, constraints, entries, update, last)
    else:
        lost = earlier.lost(TableKind.STEERED, destinations.known.changed)
        last_resorts = no_path.for_dropping(steered, destinations, constraints, lost, last)
    if update.full or destinations.changed is None:
        pathless = destinations.without_route(entries, rib.root)
    else:
        touched = destinations.changed.union(update.removed)
        pathless = set(filterfalse(entries.__contains__, before.pathless - touched))
        pathless |= destinations.without_route(entries, rib.root, touched)
    return Routes(entries, update, forwarder, (), exits, last_resorts, falls_back, pathless)


def _rpf_routes(
    analysis: Analysis, rib: Rib, algorithm: int, unicast: Routes, before: Routes | None
) -> Routes:
    sources = analysis.destinations(tuple(rib.views), algorithm)
    found = rpf_entries(rib, algorithm, sources, unicast.entries)
    entries = found or {}
    update = RouteUpdate.between(before.entries, entries) if before else RouteUpdate.whole(entries)
    return Routes(entries, update, conflicts=unicast.conflicts, too_large=found is None)


def complete(decision: Decision) -> Decision:
    """Add the announcements and tunnels, which can wait until the routes are installed."""
    analysis, settings, rib = decision.analysis, decision.settings, decision.algorithm_routes.rib
    if analysis is None or settings is None or rib is None:
        return decision
    prefixes = analysis.table(tuple(rib.views))
    configured = settings.advertised.participation
    return replace(
        decision,
        announcements={
            area: replace(one, participation=one.participation & configured)
            for area, one in announcements(rib, prefixes, settings.policy).items()
        },
        tunnels=_tunnels(decision, rib, prefixes.tunnel_ends, settings),
    )


def _tunnels(
    decision: Decision, rib: Rib, ends: Iterable[Prefix], settings: Settings
) -> TunnelPlan:
    """The remote LFA tunnels to accept as a PQ node.

    They come from routers that advertise that they send tunnels, and may carry only prefixes of the
    same algorithm, steered ones included.
    """
    if settings.fib.backend == "none":
        return TunnelPlan()
    own = {(end.algorithm, end.prefix.version): end for end in settings.advertised.tunnel_ends}
    accepted, algorithms = set(), set()
    if settings.fib.accept_tunnels and own:
        for prefix in ends:
            if (best := rib.select(rib.origins[prefix])) is None:
                continue
            advertised = best.origin.advertised
            end = own.get((advertised.algorithm, prefix.version))
            if end and advertised.tunnel & TunnelEnd.SENDS:
                accepted.add(Tunnel(prefix.address, end.prefix.address))
                algorithms.add(advertised.algorithm)
    tables = [
        (one.update, one.forwarder.prefixes) for one in decision.tables.values() if one.forwarder
    ]
    same_prefixes = not any(update.full or prefixes.changed for update, prefixes in tables)
    if same_prefixes and decision.tunnels is not None and decision.tunnels.accepted == accepted:
        return decision.tunnels
    inner = (
        prefix
        for _, prefixes in tables
        for prefix, origins in prefixes.origins.items()
        if origins[0].advertised.algorithm in algorithms
    )
    sends = any(end.tunnel & TunnelEnd.SENDS for end in own.values())
    return TunnelPlan(sends, frozenset(accepted), frozenset(inner if algorithms else ()))
