"""What the local router concludes from one topology: its tables, announcements and tunnels."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from frr_flexalgo.compute.algorithm.area_view import refusal
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.routing import no_path
from frr_flexalgo.compute.routing.classes import protection_of, steered_tables
from frr_flexalgo.compute.routing.forwarding import Forwarder
from frr_flexalgo.compute.routing.inter_area import announcements
from frr_flexalgo.compute.routing.multicast import rpf_entries
from frr_flexalgo.compute.routing.no_path import Unreachable
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Forwarding, IgnoredPrefix, Membership
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.tables import ALGORITHMS, MULTICAST, TableId, TableKind
from frr_flexalgo.model.topology import Announcement, Dataplane, Participation, Topology, TunnelEnd
from frr_flexalgo.model.tunnels import Tunnel, TunnelPlan
from frr_flexalgo.model.updates import EMPTY_TABLE, RouteUpdate


@dataclass(frozen=True, slots=True)
class Routes:
    """The computed routes of one table."""

    entries: dict[Prefix, Forwarding] = field(default_factory=dict)
    """The unicast routes."""
    update: RouteUpdate = EMPTY_TABLE
    """The step to `entries` from those of the decision before."""
    forwarder: Forwarder | None = None
    """What made the entries, for ordered updates and the next computation to build on."""
    conflicts: tuple[IgnoredPrefix, ...] = ()
    unreachable: Unreachable = field(default_factory=Unreachable)
    """The routes of type unreachable, which apply where no unicast route does."""
    falls_back: bool = False
    """A packet that finds no route here follows the IGP."""

    @property
    def rib(self) -> Rib | None:
        return self.forwarder.rib if self.forwarder else None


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
        cls, settings: Settings, unreachable: Mapping[TableKind, Unreachable]
    ) -> "Decision":
        """The decision for no database, with these unreachable routes where they still belong."""
        kept = no_path.without_database(settings, unreachable)
        return cls({table: Routes(unreachable=routes) for table, routes in kept.items()})

    @property
    def algorithm_routes(self) -> Routes:
        return self.tables[ALGORITHMS]

    @property
    def unreachable(self) -> dict[TableKind, Unreachable]:
        """The unreachable routes of each kind of table. Steered tables that have any share them."""
        return {t.kind: one.unreachable for t, one in self.tables.items() if not one.falls_back}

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
        return Decision.without_paths(settings, earlier.unreachable)
    topology = replace(
        topology, policies={local: settings.policy}, affinity_names=settings.affinity_names
    )
    analysis = Analysis(topology, earlier.analysis)
    reusable = earlier.tables if earlier.settings is settings else {}
    before = reusable.get(ALGORITHMS, Routes())
    rib = analysis.rib(local, before.rib)
    unreachable = no_path.unreachable_routes(
        analysis, rib, settings, earlier.unreachable, afresh=before.rib is None
    )
    tables = {ALGORITHMS: _algorithm_routes(analysis, rib, settings, before)}
    for table in steered_tables(rib.views, settings.advertised.steering, earlier.tables):
        tables[table] = _steered_routes(analysis, rib, settings, table, reusable.get(table))
    if algorithm := settings.multicast:
        last = reusable.get(MULTICAST)
        tables[MULTICAST] = _rpf_routes(analysis, rib, algorithm, tables[ALGORITHMS], last)
    for table, routes in tables.items():
        if no_path.falls_back(table, settings):
            tables[table] = replace(routes, falls_back=True)
        elif table.kind in unreachable:
            tables[table] = replace(routes, unreachable=unreachable[table.kind])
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


def _algorithm_routes(analysis: Analysis, rib: Rib, settings: Settings, before: Routes) -> Routes:
    prefixes, fib = analysis.table(tuple(rib.views)), settings.fib
    protection, ends = settings.policy.protection, prefixes.tunnel_origins
    forwarder = Forwarder(rib, prefixes, protection, ends, with_costs=fib.cost_as_metric)
    if fib.srv6_locators:
        routes = analysis.for_dataplane(Dataplane.SRV6).routes_of(rib.root, Dataplane.SRV6)
        locators = {route.prefix: Forwarding.of(route) for route in routes}
        update = RouteUpdate.whole(forwarder.update_from(None).changed | locators)
    else:
        update = forwarder.update_from(before.forwarder)
    conflicts = (*prefixes.ignored, *rib.unresolved(prefixes.external))
    return Routes(update.applied_to(before.entries), update, forwarder, conflicts)


def _steered_routes(
    analysis: Analysis, rib: Rib, settings: Settings, table: TableId, before: Routes | None
) -> Routes:
    views, before = tuple(rib.views), before or Routes()
    forwarder = Forwarder(
        analysis.steered_rib(rib.root, table.algorithm, table.dscp, before.rib, rib),
        analysis.destinations(views, table.algorithm),
        protection_of(table, views, settings.policy.protection),
        analysis.table(views).tunnel_origins,
    )
    update = forwarder.update_from(before.forwarder)
    return Routes(update.applied_to(before.entries), update, forwarder)


def _rpf_routes(
    analysis: Analysis, rib: Rib, algorithm: int, unicast: Routes, before: Routes | None
) -> Routes:
    entries = rpf_entries(
        rib, algorithm, analysis.destinations(tuple(rib.views), algorithm), unicast.entries
    )
    update = RouteUpdate.between(before.entries, entries) if before else RouteUpdate.whole(entries)
    return Routes(entries, update, conflicts=unicast.conflicts)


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
