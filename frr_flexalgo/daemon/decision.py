"""What the local router concludes from one topology: its routes, announcements and tunnels."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.area_view import refusal
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.routing.forwarding import Forwarder
from frr_flexalgo.compute.routing.inter_area import announcements
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.fib.entries import Tunnel, TunnelPlan
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Forwarding, IgnoredPrefix, Membership
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import (
    Announcement,
    Dataplane,
    Participation,
    Topology,
    TunnelEnd,
)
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

    @property
    def rib(self) -> Rib | None:
        return self.basis.forwarder.rib if self.basis else None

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
        return Decision()
    analysis = Analysis(replace(topology, policies={local: settings.policy}), earlier.analysis)
    before = (
        earlier.basis.forwarder if earlier.basis and earlier.basis.settings is settings else None
    )
    rib = analysis.rib(local, before.rib if before else None)
    views = rib.views
    forwarder = Forwarder(
        rib,
        analysis.table(tuple(views)),
        settings.policy.protection,
        with_costs=settings.fib.cost_as_metric,
    )
    if settings.fib.srv6_locators:
        routes = analysis.for_dataplane(Dataplane.SRV6).routes_of(local, Dataplane.SRV6)
        locators = {route.prefix: Forwarding.of(route) for route in routes}
        update = RouteUpdate.whole(forwarder.entries(rib.origins) | locators)
    else:
        update = forwarder.update_from(before)
    wanted = configured & views[0].graph.area.routers[local].participation
    return Decision(
        analysis=analysis,
        router=analysis.names.of[local],
        table=update.applied_to(earlier.table),
        update=update,
        basis=_Basis(settings, forwarder),
        announcements=earlier.announcements,
        refusals={a: why for _, a in wanted if (why := refusal(views, a))},
        conflicts=(*forwarder.prefixes.ignored, *rib.unresolved(forwarder.prefixes.external)),
        tunnels=earlier.tunnels,
    )


def complete(decision: Decision) -> Decision:
    """Add the announcements and tunnels, which can wait until the routes are installed."""
    if decision.analysis is None or decision.basis is None:
        return decision
    settings, forwarder = decision.basis
    found = announcements(forwarder.rib, forwarder.prefixes, settings.policy)
    configured = settings.advertised.participation
    same_prefixes = not decision.update.full and not forwarder.prefixes.changed
    return replace(
        decision,
        announcements={
            area: replace(one, participation=one.participation & configured)
            for area, one in found.items()
        },
        tunnels=_tunnels(forwarder, settings, decision.tunnels if same_prefixes else None),
    )


def _tunnels(forwarder: Forwarder, settings: Settings, earlier: TunnelPlan | None) -> TunnelPlan:
    """The remote LFA tunnels to accept as a PQ node.

    They come from routers that advertise that they send tunnels, and may carry only prefixes of the
    same algorithm. `earlier` must have been made for the same settings and prefixes.
    """
    if settings.fib.backend == "none":
        return TunnelPlan()
    rib = forwarder.rib
    own = {(end.algorithm, end.prefix.version): end for end in settings.advertised.tunnel_ends}
    accepted, algorithms = set(), set()
    if settings.fib.accept_tunnels and own:
        for prefix in forwarder.prefixes.tunnel_ends:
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
        p for p, origins in rib.origins.items() if origins[0].advertised.algorithm in algorithms
    )
    sends = any(end.tunnel & TunnelEnd.SENDS for end in own.values())
    return TunnelPlan(sends, frozenset(accepted), frozenset(inner if algorithms else ()))
