"""The path of a packet, by each router's own route.

`_walk` follows the packet, and asks a function what each router does with it. For `trace` that is
the route of one algorithm. For `journey` it is whichever route an address and a DSCP select.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.pruning import AlgorithmTopology
from frr_flexalgo.compute.algorithm.spf import FirstHop
from frr_flexalgo.compute.routing.advertisers import originated
from frr_flexalgo.compute.routing.classes import left_out, own_steering
from frr_flexalgo.compute.routing.constraints import Constraints
from frr_flexalgo.compute.routing.selection import Rib, RouteCandidate
from frr_flexalgo.insight import causes
from frr_flexalgo.insight.explain import PrunedLink
from frr_flexalgo.insight.network import Network, originators
from frr_flexalgo.model.dscp import dscp_name
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.results import NotFoundError
from frr_flexalgo.model.tables import TableId, TableKind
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
_ANY_ALGORITHM = 128


class Step(NamedTuple):
    """A router on the path, with the cost and delay from the start."""

    router: str
    interface: str | None
    """The previous router's outgoing interface."""
    cost: int
    delay_us: int | None


class _Hop(NamedTuple):
    link: Link
    neighbor: RouterId
    cost: int


class _Verdict(NamedTuple):
    """What a router does with a packet. Without a hop, the packet ends there."""

    because: str = ""
    hop: _Hop | None = None
    algorithm: int | None = None
    """The algorithm whose route a packet of some DSCP takes; None for the IGP's, or for none."""
    delivered: bool = False
    known: bool = True
    """False if the packet may go on, by a route that is not known here."""


_LOOPED = _Verdict("the packet has looped")


class _Visit(NamedTuple):
    router: RouterId
    step: Step
    verdict: _Verdict


def _walk(network: Network, at: RouterId, decide: Callable[[RouterId], _Verdict]) -> list[_Visit]:
    """The routers that a packet visits, until one does not send it on or sees it a second time."""
    names = network.analysis.names.of
    visits: list[_Visit] = []
    step = Step(names[at], None, 0, 0)
    while True:
        verdict = _LOOPED if any(visit.router == at for visit in visits) else decide(at)
        visits.append(_Visit(at, step, verdict))
        if verdict.hop is None:
            return visits
        link, at, cost = verdict.hop
        link_us, so_far_us = link.attributes.delay_us, step.delay_us
        delay_us = None if link_us is None or so_far_us is None else so_far_us + link_us
        step = Step(names[at], link.interface, step.cost + cost, delay_us)


def _first_hop(rib: Rib, selected: RouteCandidate) -> _Hop:
    """The first of a route's next hops."""
    paths = rib.spf[selected.area, selected.origin.advertised.algorithm].paths
    ends = [paths.topology.graph.index[router] for router in selected.routers]
    return _hop(paths.topology, paths.first_hops_for(paths.ecmp_key(ends))[0])


def _hop(topology: AlgorithmTopology, hop: FirstHop) -> _Hop:
    graph, cost = topology.graph, int(topology.weights[hop.edge])
    return _Hop(graph.links[hop.edge], graph.routers[hop.neighbor].id, cost)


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


def trace(
    network: Network, algorithm: int, dataplane: Dataplane, start: RouterId, end: RouterId | Prefix
) -> Trace:
    """Follow a packet from `start` to a router or a prefix."""
    if isinstance(end, Prefix):
        prefix, owners = end, _advertisers(network, end)
    else:
        prefix, owners = _PROBE, [end]
        network = network.edited(lambda _, r: _probed(r, algorithm, dataplane, {end: 0}))
    visits = _walk(network, start, partial(_by_algorithm, network, algorithm, prefix))
    last = visits[-1]
    ends = dict.fromkeys([last.router] if last.verdict.delivered else owners, 0)
    igp = _as_igp(network, algorithm, ends)
    igp_hops = _steps(_walk(igp, start, partial(_by_algorithm, igp, algorithm, _PROBE)))
    if last.verdict.delivered:
        return Trace(_steps(visits), igp_hops)
    if cause := causes.misconfiguration(network, algorithm, start, prefix, owners):
        return Trace([], igp_hops, cause)
    if last.verdict is _LOOPED:
        cause = f"the packet loops from {visits[-2].step.router} back to {last.step.router}"
        return Trace([], igp_hops, cause)
    if last.router != start:
        return Trace([], igp_hops, f"{last.step.router} has no route")
    if cause := causes.unseen_companion(network, algorithm, start, owners):
        return Trace([], igp_hops, cause)
    if cut := causes.blocking_links(network, algorithm, start, owners):
        return Trace([], igp_hops, "every path crosses a pruned link", cut)
    beyond = "no border router carries it here in the algorithm; into level 1 that needs leak_down"
    return Trace([], igp_hops, beyond if igp_hops else "the IGP itself has no path")


def _steps(visits: Sequence[_Visit]) -> list[Step]:
    """The steps of a packet that arrives, and none of one that does not."""
    return [visit.step for visit in visits] if visits[-1].verdict.delivered else []


def _by_algorithm(network: Network, algorithm: int, prefix: Prefix, at: RouterId) -> _Verdict:
    """What a router does with a packet for a prefix of one algorithm."""
    rib = network.analysis.rib(at)
    origins = [o for o in rib.origins.get(prefix, ()) if o.advertised.algorithm == algorithm]
    selected = rib.select(origins)
    if network.delivers(rib, origins) or (selected and not selected.routers):
        return _Verdict(delivered=True)
    return _Verdict(hop=_first_hop(rib, selected) if selected else None)


def _advertisers(network: Network, prefix: Prefix) -> list[RouterId]:
    found = {
        router.id
        for area in network.topology.areas
        for router in area.routers.values()
        for originator in originators(area, router)
        if any(entry.prefix == prefix for entry in originator.algorithm_prefixes)
    }
    return sorted(found)


def _probed(
    router: Router, algorithm: int, dataplane: Dataplane, destinations: Mapping[RouterId, int]
) -> Router:
    """A copy of the router, which advertises `_PROBE` if `destinations` has a metric for it."""
    joined = frozenset([(Dataplane.IP, algorithm)])
    return replace(
        router,
        participation=joined if (dataplane, algorithm) in router.participation else frozenset(),
        through_companion=joined
        if (dataplane, algorithm) in router.through_companion
        else frozenset(),
        algorithm_prefixes=(AlgorithmPrefix(_PROBE, algorithm, destinations[router.id]),)
        if router.id in destinations
        else (),
    )


def _as_igp(network: Network, algorithm: int, destinations: Mapping[RouterId, int]) -> Network:
    """A copy in which the algorithm is the base IGP, and the `destinations` advertise `_PROBE`."""

    def edit(area: Area, router: Router) -> Router:
        router = _probed(router, algorithm, Dataplane.IP, destinations)
        is_exit = network.whole and area.kind is AreaKind.LEVEL_1 and router.border
        if is_exit and area.routers.keys().isdisjoint(destinations):
            # Traffic leaves level 1 by the default route to the nearest L1/L2 router.
            default = AlgorithmPrefix(_PROBE, algorithm, 0, RouteType.INTER_AREA, readvertised=True)
            router = replace(router, algorithm_prefixes=(default,))
        return replace(
            router,
            participation=frozenset([(Dataplane.IP, algorithm)]),
            through_companion=frozenset(),
            definitions=(Candidate(algorithm, Definition(priority=256), router.id),),
            links=tuple(replace(link, listed=True) for link in router.links),
        )

    return network.edited(edit)


class Leg(NamedTuple):
    """What one router does with the packet."""

    router: str
    delay_us: int | None
    """From the start to this router."""
    algorithm: int | None
    """The algorithm whose route it takes; None for the IGP's, or for none."""
    interface: str | None
    next: str | None
    because: str


@dataclass(frozen=True)
class Journey:
    """The path of a packet with some address and DSCP."""

    prefix: Prefix
    """The longest advertised prefix that holds the address."""
    legs: list[Leg]
    """Along one of the equal-cost paths."""
    delivered: bool
    left_out: list[str]
    """The routers of the algorithms met on the way that do not steer the class into them."""
    known: bool = True
    """False if the last router may send the packet on, by a route that is not known here."""


def journey(network: Network, start: RouterId, address: Address, dscp: int) -> Journey:
    """Follow a packet of one class from `start` to an address."""
    prefix, owners = _destination(network, address)
    names, igp = network.analysis.names.of, _as_igp(network, _ANY_ALGORITHM, owners)

    def decide(at: RouterId) -> _Verdict:
        if verdict := _by_own_route(network, prefix, address, at):
            return verdict
        if at in owners:
            return _Verdict(f"it advertises {prefix}", delivered=True)
        return _by_class(network, igp, prefix, address, dscp, at)

    visits = _walk(network, start, decide)
    legs: list[Leg] = []
    missing: set[RouterId] = set()
    for at, step, (because, hop, algorithm, delivered, _) in visits:
        interface, beyond = (hop.link.interface, names[hop.neighbor]) if hop else (None, None)
        legs.append(Leg(step.router, step.delay_us, algorithm, interface, beyond, because))
        if not delivered and (into := _steers_into(network, at, dscp)):
            missing |= left_out(network.analysis.views(at), into, dscp)
    last = visits[-1].verdict
    return Journey(prefix, legs, last.delivered, sorted(names[r] for r in missing), last.known)


def _steers_into(network: Network, at: RouterId, dscp: int) -> int | None:
    """The algorithm into which a router steers a class."""
    steering = own_steering(network.analysis.views(at), at)
    return next((algorithm for algorithm, steered in steering if steered == dscp), None)


def _by_own_route(
    network: Network, prefix: Prefix, address: Address, at: RouterId
) -> _Verdict | None:
    """What a router does with a packet for one of its own exceptions, in any class."""
    own = [view.graph.area.routers[at] for view in network.analysis.views(at)]
    exceptions = [
        exception
        for router in own
        for exception in router.exceptions
        if exception.prefix.covers(address)
        and (exception.with_longer or prefix.holds(exception.prefix))
    ]
    if not exceptions:
        return None
    routes = network.topology.own_routes if at == network.topology.local else ()
    holding = (r for r in routes if r.prefix.covers(address) and prefix.holds(r.prefix))
    if (route := max(holding, key=lambda route: route.prefix.length, default=None)) is None:
        what = f"it has another route than the IGP's for {max(exceptions)}, or none"
        return _Verdict(what, known=False)
    because = f"for {route.prefix} it has {route.cause}"
    for link in (link for router in own for link in router.links):
        if route.neighbor is not None and link.interface == route.interface:
            return _Verdict(because, _Hop(link, route.neighbor, link.metric))
    return _Verdict(because, known=route.refuses)


def _by_class(
    network: Network, igp: Network, prefix: Prefix, address: Address, dscp: int, at: RouterId
) -> _Verdict:
    """What a router does with a packet of one class. `igp` has the routes to fall back to."""
    analysis, name = network.analysis, dscp_name(dscp)

    def fall_back(why: str) -> _Verdict:
        hop = _by_algorithm(igp, _ANY_ALGORITHM, _PROBE, at).hop
        return _Verdict(why if hop else f"{why}, and the IGP has no path", hop)

    rib = analysis.rib(at)
    if origins := rib.origins.get(prefix):
        algorithm = origins[0].advertised.algorithm
        if (selected := rib.select(origins)) and selected.routers:
            why = "an algorithm prefix is routed alike in every class"
            return _Verdict(why, _first_hop(rib, selected), algorithm)
        return _Verdict(f"algorithm {algorithm} has no path to its prefix")
    if (into := _steers_into(network, at, dscp)) is None:
        return fall_back(f"it does not steer {name}")
    rib, table = (
        analysis.steered_rib(at, into, dscp),
        TableId(TableKind.STEERED, into, frozenset([dscp])),
    )
    exits, drops = analysis.exit_routes(rib, table, {}), into in analysis.policy(at).drop
    destinations = exits.destinations
    holes = (hole for hole in destinations.holes if hole.covers(address) and prefix.holds(hole))
    longest = max(holes, key=lambda hole: hole.length, default=prefix)
    if longest != prefix or prefix in destinations.withheld:
        why = causes.withheld(network, destinations, longest)
        if drops and Constraints(rib, destinations, table, analysis.policy(at)).are_broken_for(
            longest
        ):
            return _Verdict(f'{why}; the IGP would take an excluded link, and no_path = "drop"')
        return fall_back(why)
    if prefix not in destinations:
        why = "only prefixes that start in its own areas are steered, and no default route"
        return fall_back(why)
    if (key := destinations.exits.get(prefix)) and (route := exits.route(key)):
        return _Verdict(f"it steers {name}", _hop(exits.paths(key).topology, route.hops[0]), into)
    if selected := rib.select(rib.origins.get(prefix, ())):
        return _Verdict(f"it steers {name}", _first_hop(rib, selected), into)
    why = causes.no_steered_path(network, rib, destinations.known.starts(prefix), into, dscp)
    return _Verdict(f'{why}; no_path = "drop"') if drops else fall_back(why)


def _destination(network: Network, address: Address) -> tuple[Prefix, dict[RouterId, int]]:
    """The longest prefix that holds the address, and each router's metric at which its packets end.

    Those are the routers where it starts, or else those that bring it in from elsewhere.
    """
    alive = set(network.routers)
    found = [
        (prefix.length, first_hand, prefix, router.id, metric)
        for area in network.topology.areas
        for router in area.routers.values()
        if router.id in alive
        for prefix, first_hand, metric in _advertised(area, router)
        if prefix.covers(address)
    ]
    if not found:
        raise NotFoundError(f"no router advertises a prefix that holds {address}")
    best = max(found)
    return best[2], {one[3]: one[4] for one in sorted(found, reverse=True) if one[:2] == best[:2]}


def _advertised(area: Area, router: Router) -> Iterator[tuple[Prefix, bool, int]]:
    """Each prefix that a router advertises, whether it starts there, and if so its IGP metric."""
    yield from ((prefix, True, metric) for prefix, metric in originated(area, router).items())
    for one in originators(area, router):
        yield from ((prefix, False, 0) for prefix in one.ordinary_prefixes)
        yield from ((entry.prefix, not entry.readvertised, 0) for entry in one.algorithm_prefixes)
