"""Builds a drawing from the same area views, pruning and trees that routing uses."""

from collections import defaultdict
from collections.abc import Mapping

from frr_flexalgo.cli.draw.model import Cut, Drawing, Layer, Node, Step, Steps, Wire
from frr_flexalgo.cli.render import tables
from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.graph.graph import Graph, reverse_links
from frr_flexalgo.config.definition_keys import definition_keys
from frr_flexalgo.insight.explain import NOT_PARTICIPATING, pruned_links
from frr_flexalgo.model.dscp import dscp_name
from frr_flexalgo.model.ids import NodeId, RouterId
from frr_flexalgo.model.results import Algorithm, NoAlgorithmError, NotFoundError
from frr_flexalgo.model.topology import Dataplane, Link


class Survey:
    """The nodes and links of a network to draw.

    Each router is drawn as it sees itself, since the parts of a partitioned network can disagree.
    """

    def __init__(self, analysis: Analysis, dataplane: Dataplane, dscp: int | None = None) -> None:
        """With `dscp`, the analysis is of the network as that class sees it."""
        self._dscp = dscp
        analysis = analysis.for_dataplane(dataplane)
        self._names, self._dataplane = analysis.names, dataplane
        local, self._affinities = analysis.source.local, analysis.source.affinity_names
        alive = (
            self._names.routers
            if local is None
            else {router.id for view in analysis.views(local) for router in view.routers}
        )
        if not alive:
            raise NotFoundError("the network has no routers")
        self.routers = sorted(alive, key=self._names.of.__getitem__)
        self._views = {router: analysis.views(router) for router in self.routers}
        self._number = {router: number for number, router in enumerate(self.routers)}
        self.nodes = [
            Node(self._names.of[r], overload=any(v.graph.area.routers[r].overload for v in views))
            for r, views in self._views.items()
        ]
        self._links: list[Wire] = []
        self._segments: dict[tuple[Graph, NodeId], int] = {}
        self._edges: dict[tuple[Graph, int], int] = {}
        self._sent_on: dict[tuple[Graph, RouterId, Link], int] = {}
        self._off_segment: dict[tuple[Graph, RouterId, NodeId], int] = {}
        # For each view: each edge that leaves one of its routers, to its wire and its sender.
        self._edges_of_view: dict[AreaView, dict[int, tuple[int, int]]] = defaultdict(dict)
        for router, views in self._views.items():
            for view in views:
                self._add_links(view, router)

    def drawing(
        self, algorithm: int | None, start: str | None, end: str | None, *, every_root: bool
    ) -> Drawing:
        """A drawing with a layer for each algorithm, and the trees of `start` or of every root."""
        first, last = (None if word is None else self._find(word) for word in (start, end))
        roots = self.routers if every_root else [] if first is None else [self.routers[first]]
        views = dict.fromkeys(view for views in self._views.values() for view in views)
        found: dict[int, list[Algorithm]] = defaultdict(list)
        for view in views:
            for entry in view.algorithms():
                if self._dscp is None or self._is_steered_into(view, entry.id):
                    found[entry.id].append(entry)
        if algorithm is not None and algorithm not in found:
            known = ", ".join(map(str, sorted(found))) or "none"
            where = "the network" if self._dscp is None else f"DSCP {dscp_name(self._dscp)}"
            raise NoAlgorithmError(f"{where} has no algorithm {algorithm}; it has: {known}")
        layers = [self._layer(found[number], roots) for number in sorted(found)]
        layers = layers or [Layer(None, "the network has no algorithm", frozenset(), {}, {})]
        chosen = next(layer for layer in layers if algorithm in (None, layer.algorithm))
        areas = sorted({view.graph.area.name for view in views}, key=str)
        return Drawing(
            self._dataplane, self.nodes, self._links, areas, layers, chosen, first, last, self._dscp
        )

    def _is_steered_into(self, view: AreaView, algorithm: int) -> bool:
        return any((algorithm, self._dscp) in router.steering for router in view.routers)

    def _find(self, word: str) -> int:
        router = self._names.find(word)
        if router not in self._number:
            raise NotFoundError(f"the IGP does not reach {self._names.of[router]}")
        return self._number[router]

    def _add_links(self, view: AreaView, router: RouterId) -> None:
        """Add a router's links in one area. Both directions of a link share one `Wire`."""
        graph, near = view.graph, self._number[router]
        for edge in graph.edges_from(graph.index[router]):
            link = graph.links[edge]
            if link.to >= 0 and link.to not in self._number:
                continue
            if (graph, edge) not in self._edges:
                self._edges[graph, edge] = len(self._links)
                join = self._join_routers if link.to >= 0 else self._join_segment
                far, interface = join(view, router, edge)
                self._links.append(Wire((near, far), (link.interface, interface), graph.area.name))
            number = self._edges[graph, edge]
            self._links[number] = _with_measured(self._links[number], near, link)
            self._sent_on.setdefault((graph, router, link), self._edges[graph, edge])
            self._edges_of_view[view][edge] = (self._edges[graph, edge], near)

    def _join_routers(self, view: AreaView, router: RouterId, edge: int) -> tuple[int, str | None]:
        """Give the new link its other direction, and return its far end and interface."""
        graph = view.graph
        link = graph.links[edge]
        possible = reverse_links(link, router, graph.area.routers[link.to])
        for back in graph.edges_from(graph.index[link.to]):
            if (graph, back) not in self._edges and graph.links[back] in possible:
                self._edges[graph, back] = len(self._links)
                return self._number[link.to], graph.links[back].interface
        return self._number[link.to], None

    def _join_segment(self, view: AreaView, router: RouterId, edge: int) -> tuple[int, None]:
        """Add the segment's node if it is new, and return it as the link's far end."""
        graph = view.graph
        segment = graph.links[edge].to
        if (graph, segment) not in self._segments:
            self._segments[graph, segment] = len(self.nodes)
            self.nodes.append(Node(graph.area.label(segment, self._names.of), segment=True))
        far = self._segments[graph, segment]
        self._off_segment.setdefault((graph, router, segment), len(self._links))
        for back in graph.edges_from(graph.index[segment]):
            if graph.links[back].to == router:
                self._edges_of_view[view][back] = (len(self._links), far)
        return far, None

    def _layer(self, found: list[Algorithm], roots: list[RouterId]) -> Layer:
        """One algorithm's idle routers, pruned links and trees."""
        algorithm, dataplane = found[0].id, self._dataplane
        joined = {
            router: [view for view in views if (dataplane, algorithm) in view.joined(router)]
            for router, views in self._views.items()
        }
        idle = frozenset(self._number[router] for router, views in joined.items() if not views)
        cuts: dict[int, list[Cut]] = defaultdict(list)
        for view, edges in self._edges_of_view.items():
            for edge, (rule, detail) in self._pruning_reasons(view, algorithm).items():
                if edge in edges:
                    link, sender = edges[edge]
                    if idle.isdisjoint(self._links[link].ends):
                        cuts[link].append(Cut(sender, rule, detail))
        trees = {
            self._number[root]: sorted(
                (self._steps(view, algorithm, root) for view in joined[root]), key=len, reverse=True
            )
            for root in roots
        }
        scope = dataplane if self._dscp is None else f"as DSCP {dscp_name(self._dscp)} takes it"
        summary = f"algorithm {algorithm} ({scope}): {_summary(found, self._affinities)}"
        return Layer(algorithm, summary, idle, dict(cuts), trees)

    def _pruning_reasons(self, view: AreaView, algorithm: int) -> dict[int, tuple[str, str]]:
        """Each pruned edge's rule and detail. A router may take part in only some of its areas."""
        if problem := view.problem(algorithm):
            return dict.fromkeys(self._edges_of_view[view], ("no_definition", problem))
        gone = (~view.algorithm_topology(algorithm, self._dataplane).kept).nonzero()[0].tolist()
        named = pruned_links(view, algorithm, self._dataplane, self._names.of, self._affinities)
        return dict.fromkeys(gone, (NOT_PARTICIPATING, "an end takes no part in this area")) | {
            link.edge: (link.rule, link.detail) for link in named
        }

    def _steps(self, view: AreaView, algorithm: int, root: RouterId) -> Steps:
        """The root's tree in one area, in the drawing's node and link numbers."""
        graph, steps = view.graph, {}
        for router, parent, link, node in view.tree(algorithm, self._dataplane, root).branches():
            if router in self._number and parent in self._number:
                links = [self._sent_on[graph, parent, link]]
                if link.to < 0:
                    links.append(self._off_segment[graph, router, link.to])
                steps[self._number[router]] = Step(
                    self._number[parent], node.cost, node.delay_us, tuple(links)
                )
        return steps


def _with_measured(wire: Wire, sender: int, link: Link) -> Wire:
    """The wire with what one end has measured, if anything."""
    found, figures = link.attributes.performance, []
    if found and link.attributes.is_measured:
        figures.append(f"{link.attributes.delay_us} us, at most {found.max_delay_us}")
    if found and found.loss_ppm is not None:
        figures.append(f"loss {tables.percent(found.loss_percent)}")
    text, (first, second) = ", ".join(figures) or None, wire.measured
    return wire._replace(measured=(text, second) if sender == wire.ends[0] else (first, text))


def _summary(found: list[Algorithm], affinities: Mapping[str, int]) -> str:
    """Each FAD that has won in some area, or why none has."""
    definitions = []
    for entry in found:
        if entry.definition and not entry.problem:
            keys = definition_keys(entry.definition)
            del keys["priority"]
            definitions.append(", ".join(tables.definition_parts(keys, affinities)))
    return "; elsewhere ".join(dict.fromkeys(definitions)) or str(found[0].problem)
