"""The path of a packet, by each router's own route.

`walk` follows the packet, and asks a function what each router does with it. For `trace` that is
the route of one algorithm.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.pruning import AlgorithmTopology
from frr_flexalgo.compute.algorithm.spf import FirstHop
from frr_flexalgo.compute.routing.selection import Rib, RouteCandidate
from frr_flexalgo.insight import causes
from frr_flexalgo.insight.explain import PrunedLink
from frr_flexalgo.insight.network import Network, originators
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import (
    AlgorithmPrefix,
    Area,
    AreaKind,
    Candidate,
    Dataplane,
    Definition,
    Link,
    Router,
    RouteType,
)

_PROBE = Prefix.parse("100::/128")
"""Stands for a destination router. It is in the discard block, so no router advertises it."""


class Step(NamedTuple):
    """A router on the path, with the cost and delay from the start."""

    router: str
    interface: str | None
    """The previous router's outgoing interface."""
    cost: int
    delay_us: int | None


class Hop(NamedTuple):
    link: Link
    neighbor: RouterId
    cost: int


class Verdict(NamedTuple):
    """What a router does with a packet. Without a hop, the packet ends there."""

    because: str = ""
    hop: Hop | None = None
    algorithm: int | None = None
    """The algorithm whose route a packet of some DSCP takes; None for the IGP's, or for none."""
    delivered: bool = False
    known: bool = True
    """False if the packet may go on, by a route that is not known here."""
    prefix: Prefix | None = None
    """That of the route."""
    equal_hops: tuple[Hop, ...] = ()
    """The route's other next hops."""


_LOOPED = Verdict("the packet has looped")


class Visit(NamedTuple):
    router: RouterId
    step: Step
    verdict: Verdict


def walk(network: Network, at: RouterId, decide: Callable[[RouterId], Verdict]) -> list[Visit]:
    """The routers that a packet visits, until one does not send it on or sees it a second time."""
    names = network.analysis.names.of
    visits: list[Visit] = []
    step = Step(names[at], None, 0, 0)
    while True:
        verdict = _LOOPED if any(visit.router == at for visit in visits) else decide(at)
        visits.append(Visit(at, step, verdict))
        if verdict.hop is None:
            return visits
        link, at, cost = verdict.hop
        link_us, so_far_us = link.attributes.delay_us, step.delay_us
        delay_us = None if link_us is None or so_far_us is None else so_far_us + link_us
        step = Step(names[at], link.interface, step.cost + cost, delay_us)


def next_hops(rib: Rib, selected: RouteCandidate) -> list[Hop]:
    paths = rib.spf[selected.area, selected.origin.advertised.algorithm].paths
    ends = [paths.topology.graph.index[router] for router in selected.routers]
    return [hop_over(paths.topology, hop) for hop in paths.first_hops_for(paths.ecmp_key(ends))]


def hop_over(topology: AlgorithmTopology, hop: FirstHop) -> Hop:
    graph, cost = topology.graph, int(topology.weights[hop.edge])
    return Hop(graph.links[hop.edge], graph.routers[hop.neighbor].id, cost)


@dataclass(frozen=True)
class Trace:
    """A packet's path in an algorithm, beside its path in the base IGP."""

    hops: list[Step]
    """One of the equal-cost paths. Empty if the packet does not arrive."""
    igp_hops: list[Step]
    cause: str | None = None
    """Why the packet does not arrive."""
    cut: list[PrunedLink] = field(default_factory=list)
    """The pruned links that cut the destination off, if those are the cause."""
    unknown: str | None = None
    """Why the path ends short of its destination, at a router whose route is not known here."""


def trace(
    network: Network, algorithm: int, dataplane: Dataplane, start: RouterId, end: RouterId | Prefix
) -> Trace:
    """Follow a packet from `start` to a router or a prefix."""
    if isinstance(end, Prefix):
        prefix, owners = end, _advertisers(network, end)
    else:
        prefix, owners = _PROBE, [end]
        network = with_probes(network, algorithm, dataplane, {end: _PROBE})
    visits = walk(network, start, partial(by_algorithm, network, algorithm, prefix))
    last = visits[-1]
    has_path = last.verdict.delivered or not last.verdict.known
    ends = dict.fromkeys([last.router] if has_path else owners, _PROBE)
    igp = as_igp(network, algorithm, ends)
    igp_hops = _steps(walk(igp, start, partial(by_algorithm, igp, algorithm, _PROBE)))
    if has_path:
        steps = [visit.step for visit in visits]
        return Trace(steps, igp_hops, unknown=last.verdict.because or None)
    if cause := causes.misconfiguration(network, algorithm, start, prefix, owners):
        return Trace([], igp_hops, cause)
    if last.verdict is _LOOPED:
        cause = f"the packet loops from {visits[-2].step.router} back to {last.step.router}"
        return Trace([], igp_hops, cause)
    if last.router != start:
        return Trace([], igp_hops, f"{last.step.router} has no route")
    return Trace([], igp_hops, *cut_off(network, algorithm, start, owners, bool(igp_hops)))


def cut_off(
    network: Network, algorithm: int, start: RouterId, owners: Sequence[RouterId], by_igp: bool
) -> tuple[str, list[PrunedLink]]:
    """Why two participants have no path, and the links to blame. `by_igp` is if the IGP has one."""
    if cause := causes.unseen_companion(network, algorithm, start, owners):
        return cause, []
    if cut := causes.blocking_links(network, algorithm, start, owners):
        return "every path crosses a pruned link", cut
    beyond = "no border router carries it here in the algorithm; into level 1 that needs leak_down"
    return beyond if by_igp else "the IGP itself has no path", []


def _steps(visits: Sequence[Visit]) -> list[Step]:
    """The steps of a packet that arrives, and none of one that does not."""
    return [visit.step for visit in visits] if visits[-1].verdict.delivered else []


def by_algorithm(network: Network, algorithm: int, prefix: Prefix, at: RouterId) -> Verdict:
    """What a router does with a packet for a prefix of one algorithm."""
    rib = network.once(network.analysis.rib, at)
    origins = [o for o in rib.origins.get(prefix, ()) if o.advertised.algorithm == algorithm]
    selected = rib.select(origins)
    if rib.is_own(origins) or (selected and not selected.routers):
        return Verdict(delivered=True)
    if selected:
        first, *others = next_hops(rib, selected)
        return Verdict(hop=first, equal_hops=tuple(others))
    if network.delivers(rib, origins):
        return Verdict(f"it brings {prefix} in from an area that is not known here", known=False)
    return Verdict()


def _advertisers(network: Network, prefix: Prefix) -> list[RouterId]:
    found = {
        router.id
        for area in network.topology.areas
        for router in area.routers.values()
        for originator in originators(area, router)
        if any(entry.prefix == prefix for entry in originator.algorithm_prefixes)
    }
    return sorted(found)


def with_probes(
    network: Network, algorithm: int, dataplane: Dataplane, destinations: Mapping[RouterId, Prefix]
) -> Network:
    """A copy in which each of `destinations` has its prefix in the algorithm, and no other."""
    return _carried(network.edited(lambda _, r: _probed(r, algorithm, dataplane, destinations)))


def _carried(probed: Network) -> Network:
    """A network whose ABRs carry the probes between its areas, which an LSDB cannot show."""
    if probed.whole or len(probed.topology.areas) == 1:
        return probed
    return Network(replace(probed.topology, partial=True), whole=True)


def _probed(
    router: Router, algorithm: int, dataplane: Dataplane, destinations: Mapping[RouterId, Prefix]
) -> Router:
    """A copy of the router, which advertises the prefix that `destinations` has for it."""
    joined = frozenset([(Dataplane.IP, algorithm)])
    return replace(
        router,
        participation=joined if (dataplane, algorithm) in router.participation else frozenset(),
        through_companion=joined
        if (dataplane, algorithm) in router.through_companion
        else frozenset(),
        algorithm_prefixes=(AlgorithmPrefix(destinations[router.id], algorithm),)
        if router.id in destinations
        else (),
    )


def as_igp(network: Network, algorithm: int, destinations: Mapping[RouterId, Prefix]) -> Network:
    """A copy in which the algorithm is the base IGP, and `destinations` have their prefixes."""

    def edit(area: Area, router: Router) -> Router:
        router = _probed(router, algorithm, Dataplane.IP, destinations)
        if area.kind is AreaKind.LEVEL_1 and router.border:
            # Traffic leaves level 1 by the default route to the nearest L1/L2 router.
            inside = {probe for owner, probe in destinations.items() if owner in area.routers}
            defaults = (
                AlgorithmPrefix(probe, algorithm, 0, RouteType.INTER_AREA, readvertised=True)
                for probe in sorted(set(destinations.values()) - inside)
            )
            router = replace(router, algorithm_prefixes=(*router.algorithm_prefixes, *defaults))
        return replace(
            router,
            participation=frozenset([(Dataplane.IP, algorithm)]),
            through_companion=frozenset(),
            definitions=(Candidate(algorithm, Definition(priority=256), router.id),),
            links=tuple(replace(link, listed=True) for link in router.links),
            steering=frozenset(),
        )

    return _carried(network.edited(edit))
