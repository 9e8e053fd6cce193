"""What is computed from one topology, on demand and once: graphs, area views and prefixes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, zip_longest

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.graph.graph import Graph, Reach
from frr_flexalgo.compute.names import Endpoints, Names
from frr_flexalgo.compute.routing.classes import own_steering, protection_of, steered_tables
from frr_flexalgo.compute.routing.destinations import Destinations
from frr_flexalgo.compute.routing.exit_routes import ExitRoutes
from frr_flexalgo.compute.routing.inter_area import announcements
from frr_flexalgo.compute.routing.known_prefixes import KnownPrefixes
from frr_flexalgo.compute.routing.lfa import Lfa
from frr_flexalgo.compute.routing.prefixes import PrefixTable
from frr_flexalgo.compute.routing.segment_routing import (
    labelled_routes,
    without_companion_attributes,
)
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.ids import FLEX_ALGORITHMS, RouterId, format_router_id
from frr_flexalgo.model.results import (
    NotFoundError,
    Route,
)
from frr_flexalgo.model.tables import TableId
from frr_flexalgo.model.topology import (
    Announcement,
    AreaKind,
    Dataplane,
    Policy,
    Protection,
    Topology,
)


class Analysis:
    """The computation for one topology, from any root.

    Results are computed on demand and cached. The topology never changes, so threads may share one.
    """

    def __init__(self, topology: Topology, earlier: "Analysis | None" = None) -> None:
        """With `earlier`, the work for the local router is in proportion to what has changed."""
        self.source = topology
        if earlier and _area_layout(earlier.source) != _area_layout(topology):
            earlier = None
        before = earlier._graphs if earlier else [None] * len(topology.areas)
        self._graphs: list[Graph] = list(map(Graph, topology.areas, before))
        # Routers that reach the same routers share one view, and in a sound network all do.
        self._views: dict[tuple[Graph, bytes], AreaView] = {}
        self._tables: dict[tuple[tuple[AreaView, ...], bool], PrefixTable] = {}
        self._destinations: dict[tuple[tuple[AreaView, ...], int], Destinations] = {}
        self._known: dict[tuple[AreaView, ...], KnownPrefixes] = {}
        self._endpoints: dict[tuple[AreaView, ...], Endpoints] = {}
        self._local_views: tuple[AreaView, ...] = ()
        changed = {node for graph in self._graphs for node in graph.changed if node >= 0}
        self.names: Names = earlier.names.after(topology, changed) if earlier else Names(topology)
        if topology.local is None:
            return
        if earlier and [v.graph.area.name for v in earlier._local_views] == [
            area.name for area in topology.areas if topology.local in area.routers
        ]:
            views = self._new_views(topology.local, earlier._local_views)
            table = earlier.table(earlier._local_views)
            self._tables[views, False] = PrefixTable(views, self.names.of, earlier=table)
            if known := earlier._known.get(earlier._local_views):
                self._known[views] = known = KnownPrefixes(views, known)
            for (seen, algorithm), last in dict(earlier._destinations).items():
                joined = algorithm in _routes_ordinary(views, topology)
                if known and joined and seen == earlier._local_views:
                    self._destinations[views, algorithm] = Destinations(known, algorithm, last)
        else:
            views = self._new_views(topology.local)
        self._local_views = views

    def views(self, root: RouterId, area: str | None = None) -> tuple[AreaView, ...]:
        """The areas that `root` is in, or the named one, as it sees them."""
        is_local = self._local_views and root == self.source.local
        views = self._local_views if is_local else self._new_views(root)
        if area is None:
            return views
        if found := tuple(view for view in views if view.graph.area.name == _area_name(area)):
            return found
        known = ", ".join(view.graph.area.name for view in views if view.graph.area.name) or "none"
        raise NotFoundError(f'{self.names.of[root]} is not in an area "{area}"; it has: {known}')

    def _new_views(self, root: RouterId, earlier: Sequence[AreaView] = ()) -> tuple[AreaView, ...]:
        graphs = [graph for graph in self._graphs if root in graph.area.routers]
        reached = {graph: graph.reach(graph.index[root]) for graph in graphs}
        return tuple(self._view(graph, reached, old) for graph, old in zip_longest(graphs, earlier))

    def all_views(self, router: str | None = None) -> list[AreaView]:
        """A view of every area, from the router that `find_root` gives.

        An area that this router is not in is seen from its own largest connected component.
        """
        seen = {v.graph: v for v in self.views(self.find_root(router))} if self.names.of else {}
        for graph in self._graphs:
            if graph not in seen and graph.routers:
                views = self.views(min(graph.largest_component()))
                seen[graph] = next(view for view in views if view.graph is graph)
        return list(seen.values())

    def for_dataplane(self, dataplane: Dataplane) -> "Analysis":
        """The analysis to use for a dataplane.

        Segment Routing is computed by the hosts, which ignore the link attributes that companions
        add.
        """
        return self._host_analysis if dataplane in (Dataplane.SR_MPLS, Dataplane.SRV6) else self

    @cached_property
    def _host_analysis(self) -> "Analysis":
        stripped = without_companion_attributes(self.source)
        return self if stripped == self.source else Analysis(stripped)

    def routes_of(
        self,
        root: RouterId,
        dataplane: Dataplane = Dataplane.IP,
        algorithm: int | None = None,
        protection: Protection | None = None,
    ) -> Iterator[Route]:
        """The routes of `root`, unsorted. `protection` overrides what it is configured with."""
        views = self.views(root)
        if dataplane == Dataplane.SR_MPLS:
            yield from labelled_routes(root, views, self.names.of, algorithm)
            return
        table = self.table(views, locators=dataplane == Dataplane.SRV6)
        rib = Rib(root, views, table.origins, self.names.of, dataplane, algorithm)
        settings = self.policy(root).protection
        if dataplane == Dataplane.SRV6:
            settings = {}
        elif protection:
            settings = dict.fromkeys(FLEX_ALGORITHMS, protection)
        # Where protection is only assumed, also assume that every PQ node accepts tunnels.
        offline = self.source.local is None or bool(protection)
        tunnel_ends = None if offline else table.tunnel_origins
        yield from Lfa(rib, settings, tunnel_ends).routes()
        for group in steered_tables(views, own_steering(views, root)):
            if dataplane == Dataplane.IP and algorithm in (None, group.algorithm):
                steered = self.steered_rib(root, group.algorithm, group.dscp)
                lfa = Lfa(steered, protection_of(group, views, settings), tunnel_ends)
                routes = chain(lfa.routes(), self.exit_routes(steered, group, settings).listed())
                classes = tuple(sorted(group.classes))
                yield from (replace(route, dscp=classes) for route in routes)

    def steered_rib(
        self,
        root: RouterId,
        algorithm: int,
        dscp: int,
        earlier: Rib | None = None,
        unsteered: Rib | None = None,
    ) -> Rib:
        """The RIB of `root` for one class's packets to the ordinary prefixes of one place.

        The same class's RIB in the previous analysis, and the root's IP RIB in this, save work.
        """
        views = self.views(root)
        table = self.destinations(views, algorithm)
        earlier = None if table.changed is None else earlier
        names = self.names.of
        return Rib(
            root, views, table.origins, names, Dataplane.IP, algorithm, earlier, dscp, unsteered
        )

    def exit_routes(
        self, steered: Rib, table: TableId, protection: Mapping[int, Protection]
    ) -> ExitRoutes:
        """A steered table's routes to the prefixes with several exits, which its RIB lacks."""
        protected = protection.get(table.algorithm, Protection.NONE) is not Protection.NONE
        destinations = self.destinations(tuple(steered.views), table.algorithm)
        return ExitRoutes(steered, destinations, table, protected=protected)

    def known_prefixes(self, views: tuple[AreaView, ...]) -> KnownPrefixes:
        if views not in self._known:
            self._known[views] = KnownPrefixes(views)
        return self._known[views]

    def destinations(self, views: tuple[AreaView, ...], algorithm: int) -> Destinations:
        """The prefixes in these views that classes are steered to."""
        if (views, algorithm) not in self._destinations:
            found = Destinations(self.known_prefixes(views), algorithm)
            self._destinations[views, algorithm] = found
        return self._destinations[views, algorithm]

    def rib(self, root: RouterId, earlier: Rib | None = None) -> Rib:
        """The IP RIB of `root`. `earlier` is the local router's RIB in the previous analysis."""
        views = self.views(root)
        table = self.table(views)
        earlier = None if table.changed is None else earlier
        return Rib(root, views, table.origins, self.names.of, earlier=earlier)

    def announcements(
        self, root: RouterId, rib: Rib | None = None
    ) -> dict[str | None, Announcement]:
        """What `root` must advertise into each of its areas, by area name."""
        rib = rib or self.rib(root)
        return announcements(rib, self.table(tuple(rib.views)), self.policy(root))

    def policy(self, router: RouterId) -> Policy:
        return self.source.policies.get(router, Policy())

    def endpoints(self, seen_from: RouterId | None) -> Endpoints:
        """The routers at which a path or tree may end.

        In a file every router counts. In a live network, only those that the IGP reaches do.
        """
        views = () if seen_from is None or self.source.local is None else self.views(seen_from)
        if views not in self._endpoints:
            holders: Sequence[AreaView | Graph] = views or self._graphs
            self._endpoints[views] = Endpoints(self.names, [r for h in holders for r in h.routers])
        return self._endpoints[views]

    def find_root(self, router: str | None) -> RouterId:
        """The named router; else the local one; else the first of a file's largest component."""
        if router is not None:
            return self.names.find(router)
        if self.source.local is not None:
            return self.source.local
        graph = self._graphs[0]
        if not graph.routers:
            raise NotFoundError("the network has no routers")
        largest = graph.largest_component()
        return next(router for router in graph.area.routers if router in largest)

    def _view(
        self, graph: Graph, reached: dict[Graph, Reach], earlier: AreaView | None
    ) -> AreaView:
        """The cached view of a graph. All topologies of an IS-IS level share one FAD election."""
        levels = (AreaKind.LEVEL_1, AreaKind.LEVEL_2)
        same_level = [
            g for g in reached if g is not graph and g.area.kind is graph.area.kind in levels
        ]
        key = (graph, b"".join(mask.tobytes() for g in (graph, *same_level) for mask in reached[g]))
        if key not in self._views:
            definers = [
                g.router(node)
                for g in same_level
                for node in g.nodes.definers
                if reached[g].by_igp[node]
            ]
            self._views[key] = AreaView(graph, reached[graph], self.names.of, definers, earlier)
        return self._views[key]

    def table(self, views: tuple[AreaView, ...], *, locators: bool = False) -> PrefixTable:
        """The algorithm prefixes in these views, or with `locators` the SRv6 locators."""
        if (views, locators) not in self._tables:
            self._tables[views, locators] = PrefixTable(views, self.names.of, locators=locators)
        return self._tables[views, locators]


def _routes_ordinary(views: Sequence[AreaView], topology: Topology) -> set[int]:
    """The algorithms in which the local router may still route to ordinary prefixes."""
    assert topology.local is not None
    own = (view.graph.area.routers[topology.local] for view in views)
    return {algorithm for router in own for _, algorithm in router.participation}


def _area_layout(topology: Topology) -> object:
    """The local router and the list of areas. If these differ, nothing earlier can be reused."""
    return topology.local, [(a.name, a.kind) for a in topology.areas]


def _area_name(word: str) -> str:
    """An area's name from a user's word. An OSPF area may be given as a plain number."""
    number = word.isascii() and word.isdigit() and len(word) <= 10 and int(word) < 2**32
    return format_router_id(int(word)) if number else word.lower()
