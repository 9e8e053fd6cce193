"""One router's steered routes to the prefixes that have several exits."""

from collections.abc import Collection, Iterator
from functools import cache
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.exits import ExitPaths
from frr_flexalgo.compute.algorithm.next_hops import NextHops
from frr_flexalgo.compute.algorithm.spf import FirstHop
from frr_flexalgo.compute.routing.costed_out import CostedOut
from frr_flexalgo.compute.routing.destinations import Destinations, ExitSet
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Forwarding, Route
from frr_flexalgo.model.tables import TableId
from frr_flexalgo.model.topology import MAX_COST
from frr_flexalgo.model.updates import RouteUpdate


class ExitRoute(NamedTuple):
    """The root's way to one set of exits."""

    cost: int
    hops: list[FirstHop]
    backups: tuple[FirstHop, ...] = ()
    protection: str | None = None


class ExitRoutes:
    """The routes of one steered table that its RIB leaves out. `protected` asks for LFAs.

    A remote LFA's tunnel would have to end at a router with the same exits, and is not sought.
    """

    def __init__(
        self, rib: Rib, destinations: Destinations, table: TableId, *, protected: bool
    ) -> None:
        self.destinations = destinations
        self._rib, self._table, self._protected = rib, table, protected
        self._routes: dict[ExitSet, ExitRoute | None] = {}
        self._entries: dict[tuple[ExitSet, int], Forwarding | None] = {}

    def paths(self, key: ExitSet) -> ExitPaths:
        table = self._table
        return self._rib.views[key.area].exit_paths(table.algorithm, table.dscp, key.exits)

    def route(self, key: ExitSet) -> ExitRoute | None:
        """None if the root is one of the exits, or has no path."""
        if key not in self._routes:
            self._routes[key] = self._find(key)
        return self._routes[key]

    def listed(self) -> Iterator[Route]:
        name, algorithm = self._rib.names[self._rib.root], self._table.algorithm
        for prefix, key in self.destinations.exits.items():
            if (route := self.route(key)) and (entry := self._entry(key, prefix.version)):
                hops = entry.next_hops, entry.backups
                yield Route(name, algorithm, prefix, route.cost, *hops, protection=route.protection)

    def with_steering_exits(self, prefixes: Collection[Prefix]) -> Iterator[Prefix]:
        """Those of the prefixes whose exits all steer the table's classes."""
        table, rib, known = self._table, self._rib, self.destinations.known

        def steers(area: int, router: RouterId) -> bool:
            graph = rib.views[area].graph
            steerers = graph.nodes.steerers(table.algorithm, table.dscp)
            return (area, table.algorithm) in rib.spf and steerers.item(graph.index[router])

        for group in known.alike(prefixes):
            if all(steers(one.area, one.router) for one in known.starts(group[0])):
                yield from group

    def added_to(self, update: RouteUpdate, earlier: "ExitRoutes | None") -> RouteUpdate:
        """The table's whole update, given that of the prefixes that are in one place."""
        exits = self.destinations.exits
        if update.full or earlier is None:
            moved = set(exits)
        else:
            moved = exits.keys() & (self.destinations.changed or ())
            for key in self._moved_since(earlier):
                moved.update(p for p in self.destinations.members[key] if exits.get(p) == key)
        if not moved:
            return update
        entry_of = cache(self._entry)  # Only to spare a call in Python for each prefix.
        found = {p: entry for p in moved if (entry := entry_of(exits[p], p.version))}
        removed = () if update.full else moved.union(update.removed).difference(found)
        return RouteUpdate(update.full, update.changed | found, removed)

    def _moved_since(self, earlier: "ExitRoutes") -> Iterator[ExitSet]:
        """The sets whose entries differ. Where SPF's result has stayed, so has their route."""
        for (key, version), before in earlier._entries.items():
            if key not in self.destinations.members:
                continue
            old, new = earlier._spf(key), self._spf(key)
            if old and new and old.paths.distance is new.paths.distance:
                self._routes[key] = earlier._routes[key]
            if self._entry(key, version) != before:
                yield key

    def _spf(self, key: ExitSet) -> NextHops | None:
        return self._rib.spf.get((key.area, self._table.algorithm))

    def _entry(self, key: ExitSet, version: int) -> Forwarding | None:
        if (key, version) not in self._entries:
            entry = None
            if (route := self.route(key)) and (spf := self._spf(key)):
                hops, backups = (spf.resolve(h, version) for h in (route.hops, route.backups))
                entry = Forwarding(self._table.algorithm, hops, backups, self._protected)
            self._entries[key, version] = entry
        return self._entries[key, version]

    def _find(self, key: ExitSet) -> ExitRoute | None:
        spf = self._spf(key)
        if spf is None or all(spf.cost(router) == float("inf") for router, _ in key.exits):
            return None
        paths, root = self.paths(key), spf.paths.root
        if not (hops := paths.first_hops(root)):
            return None
        route = ExitRoute(int(min(paths.cost.item(root), MAX_COST)), hops)
        return _with_backup(route, paths, root) if self._protected else route


def _with_backup(route: ExitRoute, paths: ExitPaths, root: int) -> ExitRoute:
    """The route with its Loop-Free Alternate (RFC 5286), chosen in the order that `lfa` has."""
    topology = paths.topology
    graph, primary = topology.graph, route.hops[0]
    if len(route.hops) > 1:
        has_two_links = len({graph.failing_with(hop.edge) for hop in route.hops}) > 1
        return route._replace(protection="ecmp" if has_two_links else "unprotected")
    target, costed_out = graph.target.item(primary.edge), CostedOut(topology)
    passes_primary = paths.passing([primary.neighbor])
    ranked = [
        (
            passes_primary.item(hop.neighbor),
            topology.weights.item(hop.edge) + paths.cost.item(hop.neighbor),
            -hop.neighbor,
            hop,
        )
        for hop in paths.alternates(root, None if graph.is_router[target] else target)
        if graph.failing_with(hop.edge) != graph.failing_with(primary.edge)
        and not costed_out.bars(hop)
    ]
    if not ranked:
        return route._replace(protection="unprotected")
    link_only, *_, best = min(ranked)
    return route._replace(backups=(best,), protection="link" if link_only else "node")
