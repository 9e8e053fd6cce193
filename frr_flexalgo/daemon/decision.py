"""All that the local router concludes from one topology."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.area_view import refusal
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.routing.forwarding import Forwarder
from frr_flexalgo.compute.routing.inter_area import announcements
from frr_flexalgo.fib.entries import Tunnel
from frr_flexalgo.fib.kernel.tunnels import TunnelPlan
from frr_flexalgo.model.prefix import Prefix, missing, patched
from frr_flexalgo.model.results import Forwarding, IgnoredPrefix, Membership
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import (
    Announcement,
    Dataplane,
    Participation,
    Topology,
    TunnelEnd,
)


class _Basis(NamedTuple):
    settings: Settings
    forwarder: Forwarder


@dataclass(frozen=True, slots=True)
class Decision:
    """The default is that of a router without a database: it takes part in nothing."""

    analysis: Analysis | None = None
    router: str | None = None
    table: dict[Prefix, Forwarding] = field(default_factory=dict)
    moved: Mapping[Prefix, Forwarding | None] | None = None
    """All that may differ from the table before, with None for no route; None if anything may."""
    basis: _Basis | None = None
    announcements: Mapping[str | None, Announcement] = field(default_factory=dict)
    refusals: Mapping[int, str] = field(default_factory=dict)
    """Why the router stays out of an algorithm in every area."""
    conflicts: tuple[IgnoredPrefix, ...] = ()
    tunnels: TunnelPlan = field(default_factory=TunnelPlan)

    def memberships(self, configured: Participation) -> Iterator[Membership]:
        joined = {
            algorithm for a in self.announcements.values() for _, algorithm in a.participation
        }
        waiting = "the host does not list the sidecar" if self.analysis else "there is no database"
        for algorithm in sorted({algorithm for _, algorithm in configured}):
            dataplanes = tuple(sorted(plane for plane, a in configured if a == algorithm))
            reason = None if algorithm in joined else self.refusals.get(algorithm, waiting)
            yield Membership(algorithm, dataplanes, reason is None, reason)


def decide(topology: Topology, settings: Settings, earlier: Decision | None = None) -> Decision:
    """`earlier` changes nothing in the result, and saves most of the work."""
    return complete(decide_routes(topology, settings, earlier or Decision()))


def decide_routes(topology: Topology, settings: Settings, earlier: Decision) -> Decision:
    """The urgent part. The announcements and tunnels are still those of `earlier`."""
    local, configured = topology.local, settings.advertised.participation
    if local is None or not any(local in area.routers for area in topology.areas):
        return Decision()
    analysis = Analysis(replace(topology, policies={local: settings.policy}), earlier.analysis)
    before = (
        earlier.basis.forwarder if earlier.basis and earlier.basis.settings is settings else None
    )
    routing = analysis.routing(local, before.routing if before else None)
    views = routing.views
    forwarder = Forwarder(routing, analysis.table(tuple(views)), settings.policy.protection)
    suspects = forwarder.follow(before) if before and not settings.fib.srv6_locators else None
    moved: dict[Prefix, Forwarding | None] | None = None
    if suspects is None:
        table = forwarder.entries(routing.origins)
        for route in (
            analysis.routes(dataplane=Dataplane.SRV6) if settings.fib.srv6_locators else ()
        ):
            table[route.prefix] = Forwarding.of(route)
    else:
        found = forwarder.entries(suspects)
        table = patched(earlier.table, suspects, found)
        moved = {**found, **dict.fromkeys(missing(suspects, found))}
    wanted = configured & views[0].graph.area.routers[local].participation
    return Decision(
        analysis=analysis,
        router=analysis.names.of[local],
        table=table,
        moved=moved,
        basis=_Basis(settings, forwarder),
        announcements=earlier.announcements,
        refusals={a: why for _, a in wanted if (why := refusal(views, a))},
        conflicts=(*forwarder.prefixes.ignored, *sorted(routing.unresolved)),
        tunnels=earlier.tunnels,
    )


def complete(decision: Decision) -> Decision:
    """What can wait until the routes are installed."""
    if decision.analysis is None or decision.basis is None:
        return decision
    settings, forwarder = decision.basis
    found = announcements(forwarder.routing, forwarder.prefixes, settings.policy)
    configured = settings.advertised.participation
    same_prefixes = decision.moved is not None and not forwarder.prefixes.touched
    return replace(
        decision,
        announcements={
            area: replace(one, participation=one.participation & configured)
            for area, one in found.items()
        },
        tunnels=_tunnels(forwarder, settings, decision.tunnels if same_prefixes else None),
    )


def _tunnels(forwarder: Forwarder, settings: Settings, earlier: TunnelPlan | None) -> TunnelPlan:
    """Tunnels may come from the routers that say they send them, and carry only the same
    algorithm. `earlier` was made for the same settings and prefixes.
    """
    if settings.fib.backend == "none":
        return TunnelPlan()
    routing = forwarder.routing
    own = {(end.algorithm, end.prefix.version): end for end in settings.advertised.tunnel_ends}
    accepted, algorithms = set(), set()
    ways = (routing.select(routing.origins[prefix]) for prefix in forwarder.prefixes.tunnel_ends)
    for way in filter(None, ways) if settings.fib.accept_tunnels and own else ():
        advertised, prefix = way.origin.advertised, way.origin.advertised.prefix
        if advertised.tunnel & TunnelEnd.SENDS and (
            end := own.get((advertised.algorithm, prefix.version))
        ):
            accepted.add(Tunnel(prefix.address, end.prefix.address))
            algorithms.add(advertised.algorithm)
    if earlier and earlier.accepted == accepted:
        return earlier
    inner = (
        p for p, origins in routing.origins.items() if origins[0].advertised.algorithm in algorithms
    )
    sends = any(end.tunnel & TunnelEnd.SENDS for end in own.values())
    return TunnelPlan(sends, frozenset(accepted), frozenset(inner if algorithms else ()))
