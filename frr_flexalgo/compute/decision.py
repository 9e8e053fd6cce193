"""What the local router concludes from one topology: its routes, announcements and tunnels."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.area_view import refusal
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.routing.classes import ClassGroup, class_groups, protection_of
from frr_flexalgo.compute.routing.forwarding import Forwarder
from frr_flexalgo.compute.routing.inter_area import announcements
from frr_flexalgo.compute.routing.multicast import rpf_entries
from frr_flexalgo.compute.routing.no_path import (
    Guarded,
    guarded_algorithm_prefixes,
    guarded_ordinary_prefixes,
)
from frr_flexalgo.compute.routing.prefixes import Prefixes, PrefixTable
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Forwarding, IgnoredPrefix, Membership
from frr_flexalgo.model.settings import Settings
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


class _Basis(NamedTuple):
    """What `complete` and the next computation take over from this one."""

    settings: Settings
    forwarder: Forwarder


@dataclass(frozen=True, slots=True)
class Decision:
    """One computation's result. The default is for no database: no routes and no algorithms."""

    analysis: Analysis | None = None
    router: str | None = None
    table: dict[Prefix, Forwarding] = field(default_factory=dict)
    update: RouteUpdate = EMPTY_TABLE
    """The step from the table of the decision before to `table`."""
    basis: _Basis | None = None
    announcements: Mapping[str | None, Announcement] = field(default_factory=dict)
    refusals: Mapping[int, str] = field(default_factory=dict)
    """Why the router stays out of an algorithm in every area."""
    conflicts: tuple[IgnoredPrefix, ...] = ()
    tunnels: TunnelPlan = field(default_factory=TunnelPlan)
    steered: Mapping[ClassGroup, "Decision"] = field(default_factory=dict)
    """The routes to ordinary prefixes for each group of classes."""
    multicast: "Decision | None" = None
    """The RPF routes to ordinary prefixes."""
    guarded: Guarded = field(default_factory=Guarded)
    guarded_ordinary: Guarded = field(default_factory=Guarded)
    """The algorithm prefixes, and the ordinary ones, to which `no_path = "drop"` applies."""

    def without_routes(self, settings: Settings) -> "Decision":
        """The decision for no database. What was to be dropped without a path still is."""
        if not settings.policy.drop:
            return Decision()
        classes = steered_classes(settings.advertised.steering)
        steered = {ClassGroup(a, classes[a]): Decision() for a in settings.policy.drop & {*classes}}
        ordinary = self.guarded_ordinary if steered else Guarded()
        return Decision(steered=steered, guarded=self.guarded, guarded_ordinary=ordinary)

    @property
    def rib(self) -> Rib | None:
        return self.basis.forwarder.rib if self.basis else None

    def forwarder_for(self, settings: Settings) -> Forwarder | None:
        """This decision's forwarder, if a computation with these settings may build on it."""
        return self.basis.forwarder if self.basis and self.basis.settings is settings else None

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
    """A whole computation: `decide_routes`, then `complete`. `earlier` changes no result."""
    return complete(decide_routes(topology, settings, earlier or Decision()))


def decide_routes(topology: Topology, settings: Settings, earlier: Decision) -> Decision:
    """The urgent part of a computation: the routes.

    The announcements and tunnels are still those of `earlier`, until `complete` replaces them.
    """
    local, configured = topology.local, settings.advertised.participation
    if local is None or not any(local in area.routers for area in topology.areas):
        return earlier.without_routes(settings)
    topology = replace(
        topology, policies={local: settings.policy}, affinity_names=settings.affinity_names
    )
    analysis = Analysis(topology, earlier.analysis)
    before = earlier.forwarder_for(settings)
    rib = analysis.rib(local, before.rib if before else None)
    views = rib.views
    prefixes, policy = analysis.table(tuple(views)), settings.policy
    forwarder = Forwarder(
        rib,
        prefixes,
        policy.protection,
        prefixes.tunnel_origins,
        with_costs=settings.fib.cost_as_metric,
    )
    if settings.fib.srv6_locators:
        routes = analysis.for_dataplane(Dataplane.SRV6).routes_of(local, Dataplane.SRV6)
        locators = {route.prefix: Forwarding.of(route) for route in routes}
        update = RouteUpdate.whole(forwarder.update_from(None).changed | locators)
    else:
        update = forwarder.update_from(before)
    wanted = configured & views[0].graph.area.routers[local].participation
    afresh = before is None or prefixes.changed is None
    guarded = guarded_ordinary = Guarded()
    if policy.drop:
        guarded = guarded_algorithm_prefixes(
            rib, prefixes, policy.drop, earlier.guarded, afresh=afresh
        )
    if dropping := policy.drop.intersection(a for a, _ in settings.advertised.steering):
        ordinary = analysis.ordinary(tuple(views), min(dropping))
        guarded_ordinary = guarded_ordinary_prefixes(
            rib,
            ordinary,
            min(dropping),
            earlier.guarded_ordinary,
            afresh=afresh or ordinary.changed is None,
        )
    return Decision(
        steered=dict(_steered(analysis, rib, settings, earlier)),
        multicast=_multicast(analysis, rib, settings, earlier),
        guarded=guarded,
        guarded_ordinary=guarded_ordinary,
        analysis=analysis,
        router=analysis.names.of[local],
        table=update.applied_to(earlier.table),
        update=update,
        basis=_Basis(settings, forwarder),
        announcements=earlier.announcements,
        refusals={a: why for _, a in wanted if (why := refusal(views, a))},
        conflicts=(*prefixes.ignored, *rib.unresolved(prefixes.external)),
        tunnels=earlier.tunnels,
    )


def _steered(
    analysis: Analysis, rib: Rib, settings: Settings, earlier: Decision
) -> Iterator[tuple[ClassGroup, Decision]]:
    views = tuple(rib.views)
    known = {(group.algorithm, group.dscp): one for group, one in earlier.steered.items()}
    for group in class_groups(views, settings.advertised.steering):
        last = known.get((group.algorithm, group.dscp), Decision())
        before = last.forwarder_for(settings)
        forwarder = Forwarder(
            analysis.steered_rib(
                rib.root, group.algorithm, group.dscp, before.rib if before else None, rib
            ),
            analysis.ordinary(views, group.algorithm),
            protection_of(group, views, settings.policy.protection),
            analysis.table(views).tunnel_origins,
        )
        update = forwarder.update_from(before)
        basis = _Basis(settings, forwarder)
        yield group, Decision(table=update.applied_to(last.table), update=update, basis=basis)


def _multicast(
    analysis: Analysis, rib: Rib, settings: Settings, earlier: Decision
) -> Decision | None:
    if (algorithm := settings.multicast) is None:
        return None
    sources = analysis.ordinary(tuple(rib.views), algorithm)
    table = rpf_entries(rib.root, rib.views, algorithm, sources, rib.names)
    if earlier.multicast is None:
        return Decision(table=table, update=RouteUpdate.whole(table))
    old = earlier.multicast.table
    changed = {prefix: entry for prefix, entry in table.items() if old.get(prefix) != entry}
    return Decision(table=table, update=RouteUpdate(False, changed, old.keys() - table.keys()))


def complete(decision: Decision) -> Decision:
    """Add the announcements and tunnels, which can wait until the routes are installed."""
    if decision.analysis is None or decision.basis is None:
        return decision
    settings, forwarder = decision.basis
    rib = forwarder.rib
    prefixes = decision.analysis.table(tuple(rib.views))
    found = announcements(rib, prefixes, settings.policy)
    configured = settings.advertised.participation
    tables = [one.basis.forwarder.prefixes for one in decision.steered.values() if one.basis]
    same_prefixes = not decision.update.full and not any(t.changed for t in (prefixes, *tables))
    return replace(
        decision,
        announcements={
            area: replace(one, participation=one.participation & configured)
            for area, one in found.items()
        },
        tunnels=_tunnels(
            rib, prefixes, tables, settings, decision.tunnels if same_prefixes else None
        ),
    )


def _tunnels(
    rib: Rib,
    prefixes: PrefixTable,
    steered: Sequence[Prefixes],
    settings: Settings,
    earlier: TunnelPlan | None,
) -> TunnelPlan:
    """The remote LFA tunnels to accept as a PQ node.

    They come from routers that advertise that they send tunnels, and may carry only prefixes of the
    same algorithm, steered ones included. `earlier` must be for the same settings and prefixes.
    """
    if settings.fib.backend == "none":
        return TunnelPlan()
    own = {(end.algorithm, end.prefix.version): end for end in settings.advertised.tunnel_ends}
    accepted, algorithms = set(), set()
    if settings.fib.accept_tunnels and own:
        for prefix in prefixes.tunnel_ends:
            if (best := rib.select(rib.origins[prefix])) is None:
                continue
            advertised = best.origin.advertised
            end = own.get((advertised.algorithm, prefix.version))
            if end and advertised.tunnel & TunnelEnd.SENDS:
                accepted.add(Tunnel(prefix.address, end.prefix.address))
                algorithms.add(advertised.algorithm)
    if earlier and earlier.accepted == accepted:
        return earlier
    inner = (
        prefix
        for table in (prefixes, *steered)
        for prefix, origins in table.origins.items()
        if origins[0].advertised.algorithm in algorithms
    )
    sends = any(end.tunnel & TunnelEnd.SENDS for end in own.values())
    return TunnelPlan(sends, frozenset(accepted), frozenset(inner if algorithms else ()))
