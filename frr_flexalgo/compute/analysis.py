"""Every question about one topology. The daemon, the API and offline queries all ask here."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import takewhile, zip_longest

from frr_flexalgo.compute.algorithm.area_view import AreaView, defining
from frr_flexalgo.compute.algorithm.trees import SourceTree
from frr_flexalgo.compute.ends import Ends, check_ends
from frr_flexalgo.compute.graph.columns import Mask
from frr_flexalgo.compute.graph.graph import Graph
from frr_flexalgo.compute.names import Names
from frr_flexalgo.compute.routing.inter_area import announcements
from frr_flexalgo.compute.routing.lfa import Lfa
from frr_flexalgo.compute.routing.prefixes import PrefixTable
from frr_flexalgo.compute.routing.segment_routing import as_hosts_see, labelled_routes
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.ids import FLEX_ALGORITHMS, RouterId, format_router_id
from frr_flexalgo.model.results import (
    Algorithm,
    BadRequestError,
    IgnoredPrefix,
    NoPathError,
    NotFoundError,
    NotParticipatingError,
    Path,
    Route,
    TopologyRouter,
    Tree,
    check_algorithm,
    route_order,
)
from frr_flexalgo.model.topology import (
    Announcement,
    AreaKind,
    Dataplane,
    Policy,
    Protection,
    Topology,
)


class Analysis:
    """Results are computed on demand. The topology never changes, so threads may share one."""

    def __init__(self, topology: Topology, earlier: "Analysis | None" = None) -> None:
        """With `earlier`, the work is in proportion to what has changed since."""
        self.source = topology
        if earlier and _outline(earlier.source) != _outline(topology):
            earlier = None
        before = earlier._graphs if earlier else [None] * len(topology.areas)
        self._graphs: list[Graph] = list(map(Graph, topology.areas, before))
        # Routers that reach the same routers share one view, and in a sound network all do.
        self._views: dict[tuple[Graph, bytes], AreaView] = {}
        self._tables: dict[tuple[tuple[AreaView, ...], bool], PrefixTable] = {}
        self._known_ends: dict[tuple[AreaView, ...], Ends] = {}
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
        reached = {graph: graph.reached_by_igp(graph.index[root]) for graph in graphs}
        return tuple(self._view(graph, reached, old) for graph, old in zip_longest(graphs, earlier))

    def overview(self, router: str | None = None) -> list[AreaView]:
        """Every area: as the vantage sees it, or else as its own largest part does."""
        seen = {v.graph: v for v in self.views(self.vantage(router))} if self.names.of else {}
        for graph in self._graphs:
            if graph not in seen and graph.routers:
                views = self.views(min(graph.largest_part()))
                seen[graph] = next(view for view in views if view.graph is graph)
        return list(seen.values())

    def seen_by(self, dataplane: Dataplane) -> "Analysis":
        """Segment Routing belongs to the hosts, which know nothing that a companion adds to a
        link.
        """
        return self._hosts if dataplane in (Dataplane.SR_MPLS, Dataplane.SRV6) else self

    @cached_property
    def _hosts(self) -> "Analysis":
        stripped = as_hosts_see(self.source)
        return self if stripped == self.source else Analysis(stripped)

    def routes(
        self,
        *,
        router: str | None = None,
        all_routers: bool = False,
        algorithm: int | None = None,
        dataplane: Dataplane = Dataplane.IP,
        protection: str | None = None,
        abandoned: Callable[[], bool] = bool,
    ) -> Iterator[Route]:
        """What a router installs; by default the local one. It ends early once `abandoned`."""
        if algorithm is not None:
            check_algorithm(algorithm)
        if all_routers and router is not None:
            raise BadRequestError("ask for one router's routes or for all routers', not both")
        if dataplane == Dataplane.SOFT:
            raise BadRequestError("the soft dataplane has no routes; ask for a tree or a path")
        if protection not in (None, *Protection):
            raise BadRequestError(f"protection must be one of {', '.join(Protection)}")
        names, seen = self.names, self.seen_by(dataplane)
        assumed = Protection(protection) if protection else None
        roots = (
            sorted(names.routers, key=names.of.__getitem__)
            if all_routers
            else [self.vantage(router)]
        )
        return (
            route
            for root in takewhile(lambda _: not abandoned(), roots)
            for route in sorted(
                seen.routes_of(root, dataplane, algorithm, assumed), key=route_order
            )
        )

    def routes_of(
        self,
        root: RouterId,
        dataplane: Dataplane = Dataplane.IP,
        algorithm: int | None = None,
        protection: Protection | None = None,
    ) -> Iterable[Route]:
        views = self.views(root)
        if dataplane == Dataplane.SR_MPLS:
            return labelled_routes(root, views, self.names.of, algorithm)
        table = self.table(views, locators=dataplane == Dataplane.SRV6)
        routing = Rib(root, views, table.origins, self.names.of, dataplane, algorithm)
        settings = self.policy(root).protection
        if dataplane == Dataplane.SRV6:
            settings = {}
        elif protection:
            settings = dict.fromkeys(FLEX_ALGORITHMS, protection)
        # Where protection is only assumed, so is the far end's readiness for a tunnel.
        offline = self.source.local is None or bool(protection)
        return Lfa(routing, table, settings, offline=offline).routes()

    def routing(self, root: RouterId, earlier: Rib | None = None) -> Rib:
        """`earlier` is the local router's, in the analysis that this one follows."""
        views = self.views(root)
        table = self.table(views)
        earlier = None if table.touched is None else earlier
        return Rib(root, views, table.origins, self.names.of, earlier=earlier)

    def announcements(
        self, root: RouterId, routing: Rib | None = None
    ) -> dict[str | None, Announcement]:
        routing = routing or self.routing(root)
        return announcements(routing, self.table(tuple(routing.views)), self.policy(root))

    def policy(self, router: RouterId) -> Policy:
        return self.source.policies.get(router, Policy())

    def ignored_prefixes(self, router: str | None = None) -> list[IgnoredPrefix]:
        return self.table(self.views(self.vantage(router))).ignored if self.names.of else []

    def algorithms(self, *, router: str | None = None, area: str | None = None) -> list[Algorithm]:
        """Each algorithm once, from the area where it is defined and most routers take part."""

        def extent(algorithm: Algorithm) -> tuple[int, bool]:
            return sum(map(len, algorithm.participants.values())), algorithm.definition is not None

        if router is None and not self.names.of:
            return []
        widest: dict[int, Algorithm] = {}
        for view in self.views(self.vantage(router), area):
            for algorithm in view.algorithms():
                widest[algorithm.id] = max(
                    widest.get(algorithm.id, algorithm), algorithm, key=extent
                )
        return [widest[algorithm] for algorithm in sorted(widest)]

    def topology(
        self, algorithm: int, *, dataplane: Dataplane = Dataplane.SOFT, area: str | None = None
    ) -> list[TopologyRouter]:
        check_algorithm(algorithm)
        views = defining(self.seen_by(dataplane).views(self.vantage(None), area), algorithm)
        widest = max(views, key=lambda v: v.pruned(algorithm, dataplane).takes_part.sum())
        return widest.topology(algorithm, dataplane)

    def tree(
        self,
        algorithm: int,
        root: str,
        *,
        dataplane: Dataplane = Dataplane.SOFT,
        receivers: Sequence[str] = (),
        router: str | None = None,
        area: str | None = None,
    ) -> Tree:
        check_algorithm(algorithm)
        check_ends(root, *receivers)
        trees = self._trees(algorithm, dataplane, root, area)
        ends = self._ends(trees[0].root)
        candidates = {word: ends.candidates(word) for word in receivers}
        whole = max(
            trees,
            key=lambda t: (sum(t.nearest(c) is not None for c in candidates.values()), len(t)),
        )
        nearest = {word: whole.nearest(routers) for word, routers in candidates.items()}
        return whole.cut(
            [end for end in nearest.values() if end is not None] if receivers else None,
            unreached=[word for word, end in nearest.items() if end is None],
            router=self.source.local if router is None else self.names.find(router),
        )

    def path(
        self,
        algorithm: int,
        destination: str,
        *,
        source: str | None = None,
        dataplane: Dataplane = Dataplane.SOFT,
        area: str | None = None,
    ) -> Path:
        check_algorithm(algorithm)
        check_ends(destination, *([] if source is None else [source]))
        if source is None:
            if self.source.local is None:
                raise BadRequestError("a path in a topology file needs a source: --from ROUTER")
            source = self.names.of[self.source.local]
        trees = sorted(self._trees(algorithm, dataplane, source, area), key=len, reverse=True)
        ends = self._ends(trees[0].root).find(destination)
        for tree in trees:
            if (end := tree.nearest(ends)) is not None:
                return tree.path_to(end)
        self._participant(ends, algorithm, dataplane)
        names = self.names.of
        raise NoPathError(
            f"algorithm {algorithm} has no path from {names[trees[0].root]} to {names[max(ends)]}"
        )

    def _trees(
        self, algorithm: int, dataplane: Dataplane, word: str, area: str | None
    ) -> list[SourceTree]:
        """The root's tree in each area where it takes part."""
        root = self._participant(self._ends(self.source.local).find(word), algorithm, dataplane)
        views = [
            v
            for v in self.seen_by(dataplane).views(root, area)
            if (dataplane, algorithm) in v.joined(root)
        ]
        if not views:
            raise NotParticipatingError(
                f"{self.names.of[root]} takes no part in algorithm {algorithm} in {area}"
            )
        return [view.tree(algorithm, dataplane, root) for view in views]

    def _participant(
        self, routers: list[RouterId], algorithm: int, dataplane: Dataplane
    ) -> RouterId:
        """The one of highest ID that takes part."""
        for router in sorted(routers, reverse=True):
            if any((dataplane, algorithm) in view.joined(router) for view in self.views(router)):
                return router
        name = self.names.of[max(routers)]
        defining(self.views(max(routers)), algorithm)
        raise NotParticipatingError(
            f"{name} takes no part in algorithm {algorithm} in the {dataplane} dataplane"
        )

    def _ends(self, seen_from: RouterId | None) -> Ends:
        """In a file every router counts; in a live network, only those that the IGP reaches."""
        views = () if seen_from is None or self.source.local is None else self.views(seen_from)
        if views not in self._known_ends:
            holders: Sequence[AreaView | Graph] = views or self._graphs
            self._known_ends[views] = Ends(self.names, [r for h in holders for r in h.routers])
        return self._known_ends[views]

    def vantage(self, router: str | None) -> RouterId:
        """The named router; else the local one; else the first of a file's largest part."""
        if router is not None:
            return self.names.find(router)
        if self.source.local is not None:
            return self.source.local
        graph = self._graphs[0]
        if not graph.routers:
            raise NotFoundError("the network has no routers")
        largest = graph.largest_part()
        return next(router for router in graph.area.routers if router in largest)

    def _view(self, graph: Graph, reached: dict[Graph, Mask], earlier: AreaView | None) -> AreaView:
        """The other topologies of a level have a say in its election."""
        levels = (AreaKind.LEVEL_1, AreaKind.LEVEL_2)
        kin = [g for g in reached if g is not graph and g.area.kind is graph.area.kind in levels]
        key = (graph, b"".join(reached[g].tobytes() for g in (graph, *kin)))
        if key not in self._views:
            voters = [g.router(node) for g in kin for node in g.nodes.definers if reached[g][node]]
            self._views[key] = AreaView(graph, reached[graph], self.names.of, voters, earlier)
        return self._views[key]

    def table(self, views: tuple[AreaView, ...], *, locators: bool = False) -> PrefixTable:
        if (views, locators) not in self._tables:
            self._tables[views, locators] = PrefixTable(views, self.names.of, locators=locators)
        return self._tables[views, locators]


def _outline(topology: Topology) -> object:
    return topology.local, [(a.name, a.kind) for a in topology.areas]


def _area_name(word: str) -> str:
    """An OSPF area may be given as a plain number."""
    number = word.isascii() and word.isdigit() and len(word) <= 10 and int(word) < 2**32
    return format_router_id(int(word)) if number else word.lower()
