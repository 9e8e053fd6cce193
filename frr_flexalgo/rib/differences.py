"""Where the host's routes to the steered prefixes of one area are not what the IGP alone gives.

The sidecar is often quicker than its host. So a route that may be the IGP's, and a missing one, is
a difference only once the host has had time to catch up.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import chain, groupby
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.algorithm.exits import Exits, reaching
from frr_flexalgo.compute.algorithm.igp_paths import IgpPaths
from frr_flexalgo.compute.routing.advertisers import INTRA_AREA, OFFERED, Advertiser
from frr_flexalgo.compute.routing.constraints import FarEnd
from frr_flexalgo.compute.routing.destinations import exit_set, is_diverted, is_one_place
from frr_flexalgo.compute.routing.known_prefixes import KnownPrefixes
from frr_flexalgo.model.host_routes import BIRD, UNICAST, HostRoute, route_text
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import UNROUTED, Address, Prefix, longer_in
from frr_flexalgo.model.topology import (
    Blocks,
    Link,
    OfferedExit,
    OwnRoute,
    SteeringException,
    algorithms_for,
)
from frr_flexalgo.rib.exception_list import ANOTHER_AREA, BORROWED, NO_ROUTE
from frr_flexalgo.rib.host import Host
from frr_flexalgo.rib.lag import CATCH_UP_S, OVERTAKEN_S, Lag
from frr_flexalgo.rib.longer_only import IgpRouted
from frr_flexalgo.rib.own_exits import OwnExits, leaves_igp

_CLAIMED = "a policy rule"

_Links = dict[str | None, list[Link]]


class Difference(NamedTuple):
    route: OwnRoute
    wait_s: float = 0.0
    """How long it must last to count."""


class Differences:
    """Compares the host with one state of the database.

    `refused` are the prefixes that are out of sight and have unreachable routes, which must give
    way as steered ones do.
    """

    def __init__(
        self,
        known: KnownPrefixes,
        root: RouterId,
        host: Host,
        refused: Container[Prefix],
        lag: Lag,
        blocks: Blocks,
        area: int,
        exits: OwnExits,
    ) -> None:
        self._known, self._area, self._root, self._host = known, area, root, host
        self._refused, self._lag, self._blocks, self._exits = refused, lag, blocks, exits
        self._igp = cache(lambda area: IgpPaths(known.views[area].graph, root))
        self._graph = known.views[area].graph
        self._links = _links_by_interface([known.views[area]], root)
        self._all_links = _links_by_interface(known.views, root)
        self._igp_hops = cache(partial(_igp_hops, self._igp))
        self._sending_back = cache(partial(_sending_back, known.views[area], root, self._links))

    def is_steered(self, prefix: Prefix) -> bool:
        return bool(self._known.starts(prefix, self._area)) or prefix in self._refused

    def exits_by(self, route: OwnRoute) -> bool:
        """Whether the root advertises the prefix of a route that leads out of the IGP."""
        starts = self._known.starts(route.prefix, self._area)
        leads_out = route.interface is not None and route.interface not in self._all_links
        return leads_out and any(one.router == self._root for one in starts)

    def is_known(self, prefix: Prefix) -> bool:
        """Whether every router of the area knows the prefix, and so needs no word of it."""
        return self._known.is_in(prefix, self._area) or prefix in self._refused

    def cover(self, prefix: Prefix) -> Prefix | None:
        """The longest shorter prefix that the area knows."""
        shorter = self._known.covering(prefix)
        if self._refused:
            lengths = reversed(range(prefix.length))
            shorter = (Prefix.masked(prefix.version, prefix.network, n) for n in lengths)
        return next(filter(self.is_known, shorter), None)

    def offer(self, prefix: Prefix) -> bool:
        """Bring the router's offer to be an exit of a prefix up to date. Returns whether it is."""
        wanted = None
        algorithms = algorithms_for(self._blocks, prefix) if self._blocks else ()
        if algorithms and not (self._known.is_in_igp(prefix) or _is_unrouted(prefix)):
            if leaves_igp(self._host, prefix):
                wanted = OfferedExit(prefix, algorithms)
            elif self._passes_on(prefix):
                wanted = OfferedExit(prefix, algorithms, passed_on=True)
        self._exits.want(prefix, wanted, self._lag.now)
        return prefix in self._exits

    def _passes_on(self, prefix: Prefix) -> bool:
        """Whether the host sends a prefix towards the exits that another area has for it."""
        starts = self._known.starts(prefix) if len(self._known.views) > 1 else []
        if not starts or any(one.area == self._area or one.router == self._root for one in starts):
            return False
        routes = self._host.routes.best(prefix) or self._host.covering(prefix)
        return bool(routes) and not any(
            route.kind != UNICAST or self._leads_into_area(route) for route in routes or ()
        )

    def of_steered(self, prefix: Prefix) -> Difference | None:
        """How the host's route to a steered prefix differs."""
        starts = self._known.starts(prefix, self._area)
        exits = [(one.router, one.metric) for one in starts]
        is_exit = prefix in self._exits or any(router == self._root for router, _ in exits)
        if interface := self._host.attached.get(prefix):
            # A packet that crosses the link to the only advertiser ends where it should.
            beyond = {g.neighbor for x in self._links.get(interface.name, ()) for g in x.gateways}
            if is_exit or (exits and beyond.issuperset(router for router, _ in exits)):
                return None
            return Difference(_connected(prefix, interface))
        if prefix in self._host.claimed and not is_exit:
            return Difference(OwnRoute(prefix, _CLAIMED))
        routes = self._host.routes.best(prefix)
        for route in routes:
            if difference := self._of_route(prefix, route, starts, is_exit=is_exit):
                return difference
        if is_exit or not exits:
            return None
        if len(self._known.views) > 1 and is_diverted(self._known, prefix, self._area):
            return Difference(OwnRoute(prefix, ANOTHER_AREA), CATCH_UP_S)
        if any(
            e.prefix == prefix or (e.with_longer and e.prefix.holds(prefix))
            for e in self._borrowed(prefix)
        ):
            return Difference(OwnRoute(prefix, BORROWED))
        if routes:
            return None
        if starts[0].rank == OFFERED:
            return self._of_covering_route(prefix)
        if self._igp_has_route(prefix, exits):
            return Difference(OwnRoute(prefix, NO_ROUTE), CATCH_UP_S)
        return None

    def _of_route(
        self, prefix: Prefix, route: HostRoute, starts: Sequence[Advertiser], *, is_exit: bool
    ) -> Difference | None:
        """FRR's route to a prefix of the area is taken on trust. Beyond that hosts choose exits in
        ways of their own, so there the next hops must be those that the other routers expect.
        """
        is_frr_igp = route.protocol == self._host.igp_protocol and route.kind == UNICAST
        rank = starts[0].rank if starts else INTRA_AREA
        if is_frr_igp and (is_exit or rank == INTRA_AREA):
            return None
        if is_exit and not self._may_come_back(starts, route):
            return None
        may_follow = route.protocol == BIRD or is_frr_igp or rank == OFFERED
        if not (may_follow and self._leads_to_neighbors(route)):
            return Difference(self._described(prefix, route))
        self._lag.compares_next_hops = True
        if self._follows_igp(prefix, route, may_choose=is_frr_igp or rank == OFFERED):
            return None
        own = self._described(prefix, route)
        in_two_areas = len({one.area for one in self._known.starts(prefix)}) > 1
        if in_two_areas and self._follows_igp(prefix, route, may_choose=True):
            own = OwnRoute(prefix, ANOTHER_AREA)
        return Difference(own, self._lag.of_next_hops_s(prefix))

    def _of_covering_route(self, prefix: Prefix) -> Difference | None:
        """A router follows an offered exit if it has only a shorter route, into the IGP."""
        routes = self._host.covering(prefix)
        if routes and all(map(self._leads_to_neighbors, routes)):
            return None
        own = self._described(prefix, routes[0]) if routes else OwnRoute(prefix, NO_ROUTE)
        return Difference(own, max(self._lag.of_prefix_s(prefix), OVERTAKEN_S))

    def inside(self, cover: Prefix, block: Prefix) -> Iterator[Difference]:
        """The prefixes that only this router has, of those in `block` that a steered one covers.

        Steering ends at an exit, so there only a route by which packets may come back counts.
        """
        host, known = self._host, self._known
        starts = known.starts(cover, self._area)
        is_exit = any(one.router == self._root for one in starts)
        counts = partial(self._may_come_back, starts) if is_exit else _always

        def are_unknown(longer: Iterable[Prefix]) -> Iterator[Prefix]:
            for prefix in chain([block], longer):
                is_unknown = not self.is_known(prefix) and self.cover(prefix) == cover
                if is_unknown and not (_is_unrouted(prefix) or self.offer(prefix)):
                    yield prefix

        for prefix in are_unknown(() if block.is_host else self._routed_in(cover, block, counts)):
            if route := next(filter(counts, host.routes.best(prefix)), None):
                yield Difference(self._described(prefix, route), self._wait_s(prefix, route))
        if is_exit:
            return
        for prefix in are_unknown(longer_in(host.attached_in_order, block)):
            if prefix in host.attached:
                yield Difference(_connected(prefix, host.attached[prefix]))
        for prefix in sorted(filter(block.holds, host.claimed)) if not cover.length else ():
            if not (self.is_known(prefix) or _is_unrouted(prefix)) and self.cover(prefix) == cover:
                yield Difference(OwnRoute(prefix, _CLAIMED))
        borrowed = (one.prefix for one in self._borrowed(cover) if block.holds(one.prefix))
        for prefix in sorted(set(borrowed)):
            if not self.is_known(prefix) and self.cover(prefix) == cover:
                yield Difference(OwnRoute(prefix, BORROWED))
        for prefix in are_unknown(known.inside(block)) if len(known.views) > 1 else ():
            if prefix in known.advertisers and not host.routes.best(prefix):
                yield Difference(OwnRoute(prefix, ANOTHER_AREA), CATCH_UP_S)

    def igp_routed(self, excepted: Prefix, differs: Callable[[Prefix], bool]) -> IgpRouted | None:
        """None unless the host sends an exception's packets by a route of the IGP's.

        `differs` tells a route that is not as expected. One of BIRD's is then taken for its own.
        """
        host, routed = self._host, self._host.routed_by(excepted, excepted.length)
        if routed not in self._known.advertisers or routed in host.attached:
            return None
        routes = host.routes.best(routed)
        protocols = {host.igp_protocol} if differs(routed) else {host.igp_protocol, BIRD}
        is_igp = all(route.kind == UNICAST and route.protocol in protocols for route in routes)
        if not is_igp or excepted in host.claimed:
            return None
        if not differs(routed):
            return IgpRouted(excepted, routed)
        hops = (self._far_end(hop, self._all_links) for route in routes for hop in route.hops)
        return IgpRouted(excepted, routed, frozenset(hops))

    def _borrowed(self, steered: Prefix) -> Iterator[SteeringException]:
        """The exceptions that only other areas know, if the root routes a prefix in those too.

        The root heeds them, so this area's routers must not go on steering through it.
        """
        known = self._known
        if len(known.views) == 1 or not known.exceptions:
            return
        areas = {one.area for one in known.starts(steered)}
        for (area, router), exceptions in known.exceptions.items() if self._area in areas else ():
            if area in areas and router not in self._graph.area.routers:
                yield from exceptions

    def _routed_in(
        self, cover: Prefix, block: Prefix, counts: Callable[[HostRoute], bool]
    ) -> Iterator[Prefix]:
        """The host's longer prefixes in a block. Those of a longer known prefix may be very many,
        and are passed over at the first.
        """
        start = block.network
        while start < block.end:
            prefixes, start = self._host.routes.inside(block, counts, start), block.end
            for prefix in (p for p in prefixes if not self.is_known(p)):
                if (nearest := self.cover(prefix)) and nearest != cover:
                    start = nearest.end
                    break
                yield prefix

    def _wait_s(self, prefix: Prefix, route: HostRoute) -> float:
        """An IGP's route to a prefix that the area does not know may be about to go."""
        if route.protocol == self._host.igp_protocol:
            return CATCH_UP_S
        if route.protocol != BIRD or not self._leads_to_neighbors(route):
            return 0
        return CATCH_UP_S if prefix in self._known.advertisers else self._lag.of_prefix_s(prefix)

    def _igp_has_route(self, prefix: Prefix, exits: Iterable[tuple[RouterId, int]]) -> bool:
        """Whether the IGP has a path, and its next hop an address of the prefix's family."""
        links = (self._graph.links[hop.edge] for hop in self._igp(self._area).first_hops(exits))
        return any(g.address(prefix.version) for link in links for g in link.gateways)

    def _follows_igp(self, prefix: Prefix, route: HostRoute, *, may_choose: bool) -> bool:
        """Whether a route has the IGP's next hops. Only some of them will do if those cannot choose
        an exit, or with `may_choose`.
        """
        starts = self._known.starts(prefix)
        in_areas = (exit_set(list(each)) for _, each in groupby(starts, lambda one: one.area))
        igp = set().union(*(self._igp_hops(*key) for key in in_areas))
        if any(name is None for name, _ in igp):  # A link whose interface is not known may be any.
            return True
        hops = {self._far_end(hop, self._all_links) for hop in route.hops}
        return hops == igp or (hops < igp and (may_choose or is_one_place(starts)))

    def _far_end(self, hop: tuple[int, Address | None], among: _Links) -> FarEnd:
        """A next hop's interface, and the router that it leads to over these links, if any."""
        interface, gateway = self._host.interface(hop[0]), hop[1]
        links = among.get(interface.name, []) if interface else []
        heard = [one for link in links for one in link.gateways]
        named = [one for one in heard if gateway in (one.ipv4, one.ipv6)]
        if not named and len({link.to for link in links}) == 1 and links[0].to >= 0:
            named = heard
        return interface.name if interface else None, named[0].neighbor if named else None

    def _leads_to_neighbors(self, route: HostRoute) -> bool:
        """Whether all of a route's next hops are on the IGP's interfaces, in any area."""
        host = self._host
        interfaces = (host.interface(ifindex) for ifindex, _ in route.hops)
        return route.kind == UNICAST and all(
            one is None or one.name in host.igp_interfaces for one in interfaces
        )

    def _neighbors_of(self, route: HostRoute) -> Iterator[RouterId | None]:
        """The routers of this area that a route may lead to. None stands for one not yet heard.

        An unknown gateway on one of the IGP's links may be another address of any router there.
        """
        for hop in route.hops if route.kind == UNICAST else ():
            name, neighbor = self._far_end(hop, self._links)
            if neighbor is not None:
                yield neighbor
            elif name and name in self._links and hop[1]:
                for link in self._links[name]:
                    heard = {one.neighbor for one in link.gateways}
                    yield from heard.union(self._graph.area.segments.get(link.to, ())) or [None]

    def _leads_into_area(self, route: HostRoute) -> bool:
        return bool(list(self._neighbors_of(route)))

    def _may_come_back(self, starts: Sequence[Advertiser], route: HostRoute) -> bool:
        """Whether an exit's route leads to a router that may steer the packet to this exit again.

        A border router's routes to another border router, as from iBGP, do not.
        """
        neighbors = set(self._neighbors_of(route))
        if not neighbors or None in neighbors or not starts:
            return bool(neighbors)
        return not neighbors.isdisjoint(self._sending_back(exit_set(starts).exits))

    def _described(self, prefix: Prefix, route: HostRoute) -> OwnRoute:
        if route.kind != UNICAST or not route.hops:
            return OwnRoute(prefix, route_text(route), refuses=route.kind != UNICAST)
        name, neighbor = self._far_end(min(route.hops, key=str), self._all_links)
        return OwnRoute(prefix, f"{route_text(route)} over {name}", name, neighbor)


def _igp_hops(
    paths_in: Callable[[int], IgpPaths], area: int, exits: Exits
) -> set[tuple[str | None, RouterId]]:
    graph, hops = paths_in(area).graph, paths_in(area).first_hops(exits)
    return {(graph.links[hop.edge].interface, graph.nodes.ids[hop.neighbor]) for hop in hops}


def _sending_back(view: AreaView, root: RouterId, own: _Links, exits: Exits) -> set[RouterId]:
    """The neighbours that have the root among their exits, or may choose the nearest."""
    routers, links = {router for router, _ in exits}, chain.from_iterable(own.values())
    neighbors = {one.neighbor for link in links for one in link.gateways} - routers
    if root not in routers or any(one.nearest_exit for one in view.routers):
        return neighbors
    reaches, index = reaching(view.graph, exits, root), view.graph.index
    return {one for one in neighbors if one not in index or reaches.item(index[one])}


def _links_by_interface(views: Iterable[AreaView], root: RouterId) -> _Links:
    found: _Links = {}
    for link in (link for view in views for link in view.graph.area.routers[root].links):
        found.setdefault(link.interface, []).append(link)
    return found


def _is_unrouted(prefix: Prefix) -> bool:
    return any(block.holds(prefix) for block in UNROUTED)


def _always(_: HostRoute) -> bool:
    return True


def _connected(prefix: Prefix, interface: Interface) -> OwnRoute:
    what = "an address" if prefix.address in interface.addresses and prefix.is_host else "a subnet"
    return OwnRoute(prefix, f"{what} on {interface.name}", interface.name)
