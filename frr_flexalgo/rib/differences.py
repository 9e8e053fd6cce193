"""Where the host's routes to the steered prefixes of one area are not what the IGP alone gives.

The sidecar is often quicker than its host. So a route that may be the IGP's, and a missing one, is
a difference only once the host has had time to catch up.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from math import inf
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.igp_paths import IgpPaths
from frr_flexalgo.compute.routing.destinations import is_diverted, is_one_place
from frr_flexalgo.compute.routing.known_prefixes import Advertiser, KnownPrefixes
from frr_flexalgo.model.host_routes import BIRD, UNICAST, HostRoute, HostRoutes, route_text
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Address, Prefix, longer_in
from frr_flexalgo.model.topology import Link, OwnRoute

CATCH_UP_S = 10.0
"""The time that a host gets to follow the database. BIRD takes up to 6 s."""
_OVERTAKEN_S = 0.5
"""The time that the sidecar gets to hear of a change that its host has followed first."""


class Difference(NamedTuple):
    route: OwnRoute
    wait_s: float = 0.0
    """How long it must last to count."""


class Host(NamedTuple):
    """What the router itself has."""

    routes: HostRoutes
    igp_protocol: int
    """The protocol number of FRR's routes from this IGP."""
    interfaces: Mapping[int, Interface]
    igp_interfaces: Container[str | None]
    """The names of those that have had a neighbour."""
    attached: Mapping[Prefix, Interface]
    """The subnets of the interfaces, and each address that lies outside its subnet."""
    attached_in_order: Sequence[Prefix]


class Lag:
    """For how long after `now` the host may still have routes from an earlier database."""

    def __init__(self) -> None:
        self.now = -inf
        self.has_bird = False
        """Whether next hops have had to be compared. Those may differ after any change."""
        self._all_at = self._igp_at = -inf
        self._prefix_at: dict[Prefix, float] = {}

    def all_changed(self, now: float) -> None:
        self._all_at = now

    def igp_changed(self, now: float) -> None:
        self._igp_at = now

    def prefix_changed(self, prefix: Prefix, now: float) -> None:
        times = self._prefix_at
        times.pop(prefix, None)
        times[prefix] = now
        while times[oldest := next(iter(times))] + CATCH_UP_S < now:
            del times[oldest]

    def of_prefix_s(self, prefix: Prefix) -> float:
        return max(0, max(self._all_at, self._prefix_at.get(prefix, -inf)) + CATCH_UP_S - self.now)

    def of_next_hops_s(self, prefix: Prefix) -> float:
        return max(self.of_prefix_s(prefix), self._igp_at + CATCH_UP_S - self.now, _OVERTAKEN_S)


def attached_prefixes(interfaces: Mapping[int, Interface]) -> dict[Prefix, Interface]:
    found = {}
    for interface in (one for one in interfaces.values() if one.up and not one.vrf):
        alone = (Prefix.of(a) for a in interface.addresses if not interface.on_link(a))
        found.update(dict.fromkeys(chain(interface.subnets, alone), interface))
    return {prefix: one for prefix, one in found.items() if not prefix.is_link_local}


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
        area: int,
    ) -> None:
        self._known, self._area, self._root, self._host = known, area, root, host
        self._refused, self._lag = refused, lag
        self._graph = known.views[area].graph
        self._links: dict[str | None, list[Link]] = {}
        for link in self._graph.area.routers[root].links:
            self._links.setdefault(link.interface, []).append(link)

    def is_steered(self, prefix: Prefix) -> bool:
        return bool(self._known.starts(prefix, self._area)) or prefix in self._refused

    def is_known(self, prefix: Prefix) -> bool:
        """Whether every router of the area knows the prefix, and so needs no word of it."""
        return self._known.is_in(prefix, self._area) or prefix in self._refused

    def cover(self, prefix: Prefix) -> Prefix | None:
        """The longest shorter prefix that the area knows."""
        shorter = self._known.covering(prefix)
        if self._refused:
            lengths = range(prefix.length - 1, 0, -1)
            shorter = (Prefix.masked(prefix.version, prefix.network, n) for n in lengths)
        return next(filter(self.is_known, shorter), None)

    def of_steered(self, prefix: Prefix) -> Difference | None:
        """How the host's route to a steered prefix differs."""
        starts = self._known.starts(prefix, self._area)
        exits = [(one.router, one.metric) for one in starts]
        is_exit = any(router == self._root for router, _ in exits)
        if interface := self._host.attached.get(prefix):
            # A packet that crosses the link to the only advertiser ends where it should.
            beyond = {g.neighbor for x in self._links.get(interface.name, ()) for g in x.gateways}
            if is_exit or (exits and beyond.issuperset(router for router, _ in exits)):
                return None
            return Difference(_connected(prefix, interface))
        routes = self._host.routes.best(prefix)
        for route in routes:
            if route.protocol == self._host.igp_protocol and route.kind == UNICAST:
                continue
            if is_exit and not self._leads_into_area(route):
                continue
            if not self._may_be_birds_igp(route):
                return Difference(self._described(prefix, route))
            self._lag.has_bird = True
            if not self._follows_igp(route, starts):
                return Difference(self._described(prefix, route), self._lag.of_next_hops_s(prefix))
        if is_exit or not exits:
            return None
        if len(self._known.views) > 1 and is_diverted(self._known, prefix, self._area):
            return Difference(OwnRoute(prefix, "a route through another area"), CATCH_UP_S)
        if not routes and self._igp_has_route(prefix, exits):
            return Difference(OwnRoute(prefix, "no route"), CATCH_UP_S)
        return None

    def inside(self, cover: Prefix, block: Prefix) -> Iterator[Difference]:
        """The prefixes that only this router has, of those in `block` that a steered one covers.

        Steering ends at an exit, so there only a route that leads back into the area counts.
        """
        host, known = self._host, self._known
        is_exit = any(one.router == self._root for one in known.starts(cover, self._area))
        counts = self._leads_into_area if is_exit else _always

        def are_unknown(longer: Iterable[Prefix]) -> Iterator[Prefix]:
            prefixes = chain([block], longer)
            return (p for p in prefixes if not self.is_known(p) and self.cover(p) == cover)

        for prefix in are_unknown(() if block.is_host else self._routed_in(cover, block, counts)):
            if route := next(filter(counts, host.routes.best(prefix)), None):
                yield Difference(self._described(prefix, route), self._wait_s(prefix, route))
        if is_exit:
            return
        for prefix in are_unknown(longer_in(host.attached_in_order, block)):
            if prefix in host.attached:
                yield Difference(_connected(prefix, host.attached[prefix]))
        for prefix in are_unknown(known.inside(block)) if len(known.views) > 1 else ():
            if prefix in known.advertisers and not host.routes.best(prefix):
                yield Difference(OwnRoute(prefix, "a route through another area"), CATCH_UP_S)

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
        if not self._may_be_birds_igp(route):
            return 0
        return CATCH_UP_S if prefix in self._known.advertisers else self._lag.of_prefix_s(prefix)

    @cached_property
    def _igp(self) -> IgpPaths:
        return IgpPaths(self._graph, self._root)

    def _igp_has_route(self, prefix: Prefix, exits: Iterable[tuple[RouterId, int]]) -> bool:
        """Whether the IGP has a path, and its next hop an address of the prefix's family."""
        links = (self._graph.links[hop.edge] for hop in self._igp.first_hops(exits))
        return any(g.address(prefix.version) for link in links for g in link.gateways)

    def _follows_igp(self, route: HostRoute, starts: Sequence[Advertiser]) -> bool:
        """A route with only some of the IGP's next hops does, unless that may choose an exit."""
        graph = self._graph
        igp = {
            (graph.links[hop.edge].interface, graph.nodes.ids[hop.neighbor])
            for hop in self._igp.first_hops((one.router, one.metric) for one in starts)
        }
        if any(name is None for name, _ in igp):  # A link whose interface is not known may be any.
            return True
        hops = set(map(self._far_end, route.hops))
        return hops == igp or (hops < igp and is_one_place(starts))

    def _far_end(self, hop: tuple[int, Address | None]) -> tuple[str | None, RouterId | None]:
        """A next hop's interface, and the router of this area that it leads to, if any."""
        interface, gateway = self._host.interfaces.get(hop[0]), hop[1]
        links = self._links.get(interface.name, []) if interface else []
        heard = [one for link in links for one in link.gateways]
        named = [one for one in heard if gateway in (one.ipv4, one.ipv6)]
        if not named and len(links) == 1 and links[0].to >= 0:
            named = heard
        return interface.name if interface else None, named[0].neighbor if named else None

    def _may_be_birds_igp(self, route: HostRoute) -> bool:
        host = self._host
        if route.protocol != BIRD or route.kind != UNICAST:
            return False
        interfaces = (host.interfaces.get(ifindex) for ifindex, _ in route.hops)
        return all(one is None or one.name in host.igp_interfaces for one in interfaces)

    def _leads_into_area(self, route: HostRoute) -> bool:
        """Whether a route leads over one of the area's links, to what may be one of its routers."""
        for hop in route.hops if route.kind == UNICAST else ():
            name, neighbor = self._far_end(hop)
            if neighbor is not None or (name and name in self._links and hop[1]):
                return True
        return False

    def _described(self, prefix: Prefix, route: HostRoute) -> OwnRoute:
        if route.kind != UNICAST or not route.hops:
            return OwnRoute(prefix, route_text(route), refuses=route.kind != UNICAST)
        name, neighbor = self._far_end(min(route.hops, key=str))
        return OwnRoute(prefix, f"{route_text(route)} over {name}", name, neighbor)


def _always(_: HostRoute) -> bool:
    return True


def _connected(prefix: Prefix, interface: Interface) -> OwnRoute:
    what = "an address" if prefix.address in interface.addresses and prefix.is_host else "a subnet"
    return OwnRoute(prefix, f"{what} on {interface.name}", interface.name)
