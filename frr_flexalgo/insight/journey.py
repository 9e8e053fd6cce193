"""The path of a packet with some address and DSCP, by each router's own lookup.

A router tries the table of the packet's class, and then its host's: its own routes, algorithm
prefixes and the IGP's routes. The walk ends where a router's route cannot be known from here.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from frr_flexalgo.compute.routing.advertisers import OFFERED, Advertiser
from frr_flexalgo.compute.routing.classes import left_out, own_steering
from frr_flexalgo.compute.routing.no_path import LastResort
from frr_flexalgo.insight import causes
from frr_flexalgo.insight.igp_routes import IgpRoute, IgpRoutes, own_externals
from frr_flexalgo.insight.network import Network
from frr_flexalgo.insight.steered_table import SteeredTable
from frr_flexalgo.insight.walk import Hop, Step, Trace, Verdict, next_hops, walk
from frr_flexalgo.model.dscp import dscp_name
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.results import NotFoundError
from frr_flexalgo.model.tables import TableId, TableKind
from frr_flexalgo.model.topology import (
    EXTERNAL,
    AreaKind,
    Dataplane,
    DomainWide,
    OwnRoute,
    Router,
    RouteType,
)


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
    """The longest prefix that a router on the way takes for the address."""
    legs: list[Leg]
    """Along one of the equal-cost paths."""
    delivered: bool
    left_out: list[str]
    """The routers of the algorithms met on the way that do not steer the class into them."""
    known: bool
    """False if the last router may send the packet on, by a route that is not known here."""
    steps: list[Step]


def journey(network: Network, start: RouterId, address: Address, dscp: int | None) -> Journey:
    """Follow a packet from `start` to an address. None stands for a class that nobody steers."""
    analysis = network.igp_analysis
    longest, names = _longest_advertised(network, address), analysis.names.of
    visits = walk(network, start, partial(decide, network, address, dscp))
    legs: list[Leg] = []
    missing: set[RouterId] = set()
    for at, step, verdict in visits:
        hop = verdict.hop
        interface, beyond = (hop.link.interface, names[hop.neighbor]) if hop else (None, None)
        legs.append(
            Leg(step.router, step.delay_us, verdict.algorithm, interface, beyond, verdict.because)
        )
        if not verdict.delivered and (table := _table_of(network, at, dscp)):
            missing |= left_out(analysis.views(at), table.algorithm, table.dscp)
    taken = (visit.verdict.prefix for visit in visits if visit.verdict.prefix)
    last = visits[-1].verdict
    return Journey(
        max(taken, key=lambda prefix: prefix.length, default=longest),
        legs,
        last.delivered,
        sorted(names[router] for router in missing),
        last.known,
        [visit.step for visit in visits],
    )


def steered_trace(network: Network, algorithm: int, start: RouterId, address: Address) -> Trace:
    """The path to an ordinary address of a class that is, or would be, in an algorithm."""
    steering, dscp = network.steering_into(algorithm)
    ours, igp = (journey(steering, start, address, one) for one in (dscp, None))
    has_igp_path = igp.delivered or (not igp.known and len(igp.steps) > 1)
    igp_hops, last = igp.steps if has_igp_path else [], ours.legs[-1]
    strayed = [leg for leg in ours.legs[:-1] if leg.algorithm != algorithm]
    if strayed or (ours.known and not ours.delivered):
        leg = next(iter(strayed), last)
        return Trace([], igp_hops, f"at {leg.router}, {leg.because}")
    return Trace(ours.steps, igp_hops, unknown=None if ours.known else last.because)


def ordinary_address(network: Network, root: RouterId, target: Prefix) -> Address | None:
    """The target's first address, if an ordinary prefix holds it and no algorithm's is as long."""
    analysis = network.igp_analysis
    ordinary, of_algorithms = [-1], [-1]
    for view in analysis.all_views(analysis.names.of[root]):
        known, origins = analysis.known_prefixes((view,)), analysis.table((view,)).origins
        for prefix in (target, *known.covering(target)):
            ordinary += [prefix.length] if known.starts(prefix) else []
        of_algorithms += (prefix.length for prefix in origins if prefix.holds(target))
        named = (e.prefix for r in view.graph.routers for e in r.algorithm_prefixes)
        of_algorithms += [target.length] if target in named else []
    return target.address if max(ordinary) > max(of_algorithms) else None


def _holding(address: Address) -> Iterator[Prefix]:
    """Every prefix that holds an address, the longest first."""
    for length in range(address.max_prefixlen, -1, -1):
        yield Prefix.masked(address.version, int(address), length)


def _longest_advertised(network: Network, address: Address) -> Prefix:
    """Raises NotFoundError if no live router has a prefix or an exception for the address."""
    analysis, alive = network.igp_analysis, set(network.routers)
    named: set[Prefix] = set()
    for area in analysis.source.areas:
        routers = [router for router in area.routers.values() if router.id in alive]
        originators: list[Router | DomainWide] = [*routers, *area.domain_wide.values()]
        for one in originators:
            named.update(one.ordinary_prefixes)
            named.update(entry.prefix for entry in one.imported + one.algorithm_prefixes)
        named.update(offer.prefix for router in routers for offer in router.offered_exits)
        named.update(exception.prefix for router in routers for exception in router.exceptions)
        named.update(prefix for subnets in area.segment_prefixes.values() for prefix in subnets)
    if longest := next(filter(named.__contains__, _holding(address)), None):
        return longest
    raise NotFoundError(f"no router advertises a prefix that holds {address}")


def _table_of(network: Network, at: RouterId, dscp: int | None) -> TableId | None:
    """The table in which a router looks a class up, if it steers that."""
    steering = own_steering(network.once(network.analysis.views, at), at)
    tables = (TableId(TableKind.STEERED, a, frozenset([c])) for a, c in steering if c == dscp)
    return next(tables, None)


def decide(network: Network, address: Address, dscp: int | None, at: RouterId) -> Verdict:
    """What a router does with a packet."""
    if (identity := _table_of(network, at, dscp)) is None:
        why = "it is not steered" if dscp is None else f"it does not steer {dscp_name(dscp)}"
        return _Host(network, at, address).verdict(why)
    table, why = (
        network.once(SteeredTable, network.analysis, at, identity),
        "it has no steered route",
    )
    destinations = table.destinations
    for prefix in _holding(address):
        if hops := table.hops(prefix):
            steers = f"it steers {dscp_name(identity.dscp)}"
            return Verdict(
                steers, hops[0], identity.algorithm, prefix=prefix, equal_hops=(*hops[1:],)
            )
        last_resort = table.last_resorts.get(prefix)
        if last_resort or prefix in destinations.known.advertisers:
            why = causes.not_steered(network, table.rib, destinations, identity, prefix)
            if last_resort is LastResort.UNREACHABLE:
                return Verdict(f"{why}; {_refusal(table, prefix)}", prefix=prefix)
            break
    return _Host(network, at, address).verdict(why)


def _refusal(table: SteeredTable, prefix: Prefix) -> str:
    if not table.drops:
        return "the IGP would take an excluded link, so it is refused"
    if prefix in table.destinations or prefix not in table.refused():
        return 'no_path = "drop"'
    return 'the IGP would take an excluded link, and no_path = "drop"'


class _Host:
    """A router's main table, as far as it is known here."""

    def __init__(self, network: Network, at: RouterId, address: Address) -> None:
        self._network, self._at, self._address = network, at, address
        self._analysis = network.igp_analysis
        self._igp = network.once(IgpRoutes, self._analysis, at)
        self._own = [view.graph.area.routers[at] for view in self._igp.views]

    def verdict(self, why: str) -> Verdict:
        """What becomes of a packet that is left to the host for this reason."""
        rib, igp = self._network.once(self._analysis.rib, self._at), self._igp
        redistributed = own_externals(igp.views, self._at)
        for prefix in _holding(self._address):
            found: Verdict | None
            if route := igp.route(prefix):
                found = self._by_igp(prefix, route, why, is_held=prefix in redistributed)
            elif prefix in redistributed:
                found = self._at_own_external(prefix)
            elif prefix in rib.origins:
                found = self._by_algorithm(prefix)
            else:
                found = self._beyond_own_summary(prefix)
            if found:
                return self._by_own_route(prefix, route) or found._replace(prefix=prefix)
        if self._has_unknown_backbone():
            return Verdict("its routes come from an area that is not known here", known=False)
        # Routes that no steered prefix covers are not flooded, so only a file can rule them out.
        nothing = Verdict(f"{why}, and the IGP has no path", known=not self._network.is_view)
        return self._by_own_route(None, None) or nothing

    def _by_igp(self, prefix: Prefix, route: IgpRoute, why: str, *, is_held: bool) -> Verdict:
        exit_ = route.exit
        if is_held:
            return self._at_own_external(prefix)
        if self._igp.is_forwarded_elsewhere(prefix):
            what = f"it may reach the forwarding address of {prefix} in another area"
            return Verdict(what, known=False)
        if exit_.router == self._at:
            if exit_.originator != self._at and route.cheapest.router != self._at:
                what = f"it has the forwarding address of {prefix}, but a cheaper way to it too"
                return Verdict(what, known=False)
            return self._at_exit(prefix, exit_)
        if exit_.rank == OFFERED:
            what = f"{why}, and the IGP does not know {prefix}, so its own route decides"
            return Verdict(what, known=False)
        if exit_.second_hand and self._has_unknown_backbone():
            return Verdict(f"it routes {prefix} in an area that is not known here", known=False)
        first, *others = (hop for one in (exit_, *route.tied) for hop in self._hops_to(one))
        return Verdict(why, first, equal_hops=tuple(others))

    def _hops_to(self, exit_: Advertiser) -> Iterator[Hop]:
        graph = self._igp.views[exit_.area].graph
        for edge, neighbor in self._igp.first_hops(exit_):
            yield Hop(graph.links[edge], graph.nodes.ids[neighbor], graph.links[edge].metric)

    def _at_exit(self, prefix: Prefix, exit_: Advertiser) -> Verdict:
        imported = self._own[exit_.area].imported
        if exit_.second_hand or any(
            e.prefix == prefix and e.type not in EXTERNAL for e in imported
        ):
            return _into_unknown_area(prefix)
        if not prefix.length:
            return self._at_own_external(prefix)
        if exit_.rank == OFFERED:
            return Verdict(f"its own route to {prefix} leads out of the IGP", delivered=True)
        if exit_.originator != self._at:
            return Verdict(f"it has the forwarding address of {prefix}", delivered=True)
        return Verdict(f"it advertises {prefix}", delivered=True)

    def _at_own_external(self, prefix: Prefix) -> Verdict:
        if prefix.length:
            return Verdict(f"it advertises {prefix}", delivered=True)
        what = "it is an exit of the default route, and the IGP does not tell its other routes"
        return Verdict(what, known=False)

    def _by_algorithm(self, prefix: Prefix) -> Verdict | None:
        """None if the router has no route for this algorithm prefix, and does not refuse it."""
        rib = self._network.once(self._analysis.rib, self._at)
        origins = rib.origins[prefix]
        algorithm, selected = origins[0].advertised.algorithm, rib.select(origins)
        if rib.is_own(origins) or (selected and not selected.routers):
            return Verdict(f"it advertises {prefix}", delivered=True)
        if selected:
            why = "an algorithm prefix is routed alike in every class"
            first, *others = next_hops(rib, selected)
            return Verdict(why, first, algorithm, equal_hops=tuple(others))
        if any(origin.router == self._at for origin in origins):
            return _into_unknown_area(prefix)
        joins = any((Dataplane.IP, algorithm) in router.participation for router in self._own)
        if joins and algorithm not in self._analysis.policy(self._at).fall_back:
            return Verdict(f"algorithm {algorithm} has no path to its prefix")
        return None

    def _beyond_own_summary(self, prefix: Prefix) -> Verdict | None:
        """The verdict for a prefix that the router brings in, but has no route to that is known."""
        if not any(entry.prefix == prefix for router in self._own for entry in router.imported):
            return None
        if prefix.length or self._has_unknown_backbone():
            return _into_unknown_area(prefix)
        return self._at_own_external(prefix) if self._network.is_view else None

    def _has_unknown_backbone(self) -> bool:
        kinds = {view.graph.area.kind for view in self._igp.views}
        brings_in = (e.type is RouteType.INTER_AREA for r in self._own for e in r.imported)
        return kinds.isdisjoint((AreaKind.BACKBONE, AreaKind.LEVEL_2)) and any(brings_in)

    def _by_own_route(self, routed: Prefix | None, route: IgpRoute | None) -> Verdict | None:
        """The verdict of the router's own route, if one of its exceptions wins over `routed`."""

        def applies(prefix: Prefix) -> bool:
            return prefix.covers(self._address) and (routed is None or routed.holds(prefix))

        exceptions = [
            exception
            for router in self._excepting(route)
            for exception in router.exceptions
            if applies(exception.prefix)
            or (exception.with_longer and exception.prefix.covers(self._address))
        ]
        if not exceptions:
            return None
        holding = (one for one in self._own_routes() if applies(one.prefix))
        if (own := max(holding, key=lambda one: one.prefix.length, default=None)) is None:
            what = f"it has another route than the IGP's for {max(exceptions)}, or none"
            return Verdict(what, known=False, prefix=max(exceptions).prefix)
        because = f"for {own.prefix} it has {own.cause}"
        for link in (link for router in self._own for link in router.links):
            if own.neighbor is not None and link.interface == own.interface:
                return Verdict(because, Hop(link, own.neighbor, link.metric), prefix=own.prefix)
        return Verdict(because, known=own.refuses, prefix=own.prefix)

    def _excepting(self, route: IgpRoute | None) -> list[Router]:
        """The router as it is in the areas whose exceptions tell of routes that are not known.

        In its other areas, an exception only says that the IGP's route leads elsewhere.
        """
        stated = [
            a.routers[self._at] for a in self._network.topology.areas if self._at in a.routers
        ]
        if self._network.is_view and route and route.exit.router != self._at:
            return [stated[route.exit.area]]
        return stated

    def _own_routes(self) -> tuple[OwnRoute, ...]:
        topology = self._network.topology
        if self._at == topology.local:
            return topology.own_routes
        return self._analysis.policy(self._at).own_routes


def _into_unknown_area(prefix: Prefix) -> Verdict:
    return Verdict(f"it brings {prefix} in from an area that is not known here", known=False)
