"""The routes of OSPF with a backbone and one other area (RFC 2328 section 16), by networkx."""

from math import inf
from typing import NamedTuple

import networkx as nx

from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import AlgorithmPrefix, RouteType

DEFAULT = Prefix.parse("0.0.0.0/0")


class Route(NamedTuple):
    cost: int
    area: int
    hops: frozenset
    is_intra_area: bool


def _merged(routes):
    """The cheapest routes as one."""
    best = min(routes)
    return best._replace(hops=frozenset().union(*(r.hops for r in routes if r.cost == best.cost)))


class Ospf:
    """A destination is a prefix, or the name of a router. With `stub`, area 1 is totally stubby."""

    def __init__(self, network, *, stub):
        self._network, self._stub = network, stub
        graphs = {area: nx.DiGraph() for router in network for area in router.areas}
        for router in network:
            for area in router.areas:
                graphs[area].add_node(router.name)
            for other, _, link in network.neighbors(router):
                graph, metric = graphs[link.get("area", 0)], link.get("metric", 10)
                before = graph.get_edge_data(router.name, other.name, {"weight": inf})["weight"]
                graph.add_edge(router.name, other.name, weight=min(before, metric))
        self._costs = {a: dict(nx.all_pairs_dijkstra_path_length(g)) for a, g in graphs.items()}
        own = [
            (router.name, entry["area"], Prefix.parse(entry["prefix"]), entry.get("metric", 0))
            for router in network
            for entry in router.document["prefixes"]
        ]
        own += [(router.name, area, router.name, 0) for router in network for area in router.areas]
        self._intra = {router.name: self._routes(router, own, True) for router in network}
        self._summaries = []
        for border in (router for router in network if len(router.areas) > 1):
            for destination, routes in self._intra[border.name].items():
                best = self._best(destination, routes)
                if not (stub and best.area == 0):
                    self._summaries.append((border.name, 1 - best.area, destination, best.cost))
            if stub:
                self._summaries.append((border.name, 1, DEFAULT, 1))

    def summaries(self, router, area):
        said = (one[2:] for one in self._summaries if one[:2] == (router.name, area))
        return tuple(
            AlgorithmPrefix(prefix, 0, cost, RouteType.INTER_AREA)
            for prefix, cost in said
            if isinstance(prefix, Prefix)
        )

    def asbr_summaries(self, router, area):
        said = dict(one[2:] for one in self._summaries if one[:2] == (router.name, area))
        return tuple((r.id, said[r.name]) for r in self._network if r.externals and r.name in said)

    def table(self, router):
        internal = self._internal(router)
        found = {p: route.hops for p, route in internal.items() if isinstance(p, Prefix)}
        return self._externals(router, internal) | found

    def towards(self, router, others):
        """The next hops to the nearest of these routers."""
        internal = self._internal(router)
        routes = [internal[other.name] for other in others if other.name in internal]
        return _merged(routes).hops if routes else None

    def _internal(self, router):
        heeded = [one for one in self._summaries if len(router.areas) == 1 or one[1] == 0]
        found = self._routes(router, heeded, False) | self._intra[router.name]
        return {destination: self._best(destination, r) for destination, r in found.items()}

    def _best(self, destination, routes):
        """A router is reached inside the other area if it can be (section 16.4.1)."""
        inside = [r for r in routes if r.area and r.is_intra_area and isinstance(destination, str)]
        return _merged(inside or routes)

    def _externals(self, router, internal):
        ranked = {}
        for asbr in self._network if 0 in router.areas or not self._stub else ():
            for entry in asbr.externals if asbr is not router and asbr.name in internal else ():
                way = internal[asbr.name]
                if address := entry.forwarding_address:
                    holding = [p for p in internal if isinstance(p, Prefix) and p.covers(address)]
                    way = internal[max(holding, key=lambda p: p.length)] if holding else None
                if way is not None:
                    is_type_2 = entry.type is RouteType.EXTERNAL_2
                    rank = is_type_2, entry.metric * is_type_2, not (way.area and way.is_intra_area)
                    route = way._replace(cost=way.cost + entry.metric * (not is_type_2))
                    ranked.setdefault(entry.prefix, {}).setdefault(rank, []).append(route)
        return {prefix: _merged(routes[min(routes)]).hops for prefix, routes in ranked.items()}

    def _routes(self, router, advertised, is_intra_area):
        """Each destination's possible routes. Its own lead out of the IGP."""
        found = {}
        for name, area, destination, metric in advertised:
            if area not in router.areas or (name == router.name and not is_intra_area):
                continue
            costs = self._costs[area]
            hops = {
                (router.index[interface], other.address)
                for other, interface, link in self._network.neighbors(router)
                if link.get("area", 0) == area
                and link.get("metric", 10) + costs[other.name].get(name, inf)
                == costs[router.name].get(name)
            }
            if hops or name == router.name:
                cost = costs[router.name][name] + metric
                route = Route(cost, area, frozenset(hops or router.static().hops), is_intra_area)
                found.setdefault(destination, []).append(route)
        return found
