"""Builds a drawing from the same area views, pruning and trees that routing uses."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from frr_flexalgo.cli.draw.model import Cut, Layer, Next, Node, Step, Steps, Wire
from frr_flexalgo.cli.render import tables
from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.graph.graph import Graph, reverse_links
from frr_flexalgo.config.definition_keys import definition_keys
from frr_flexalgo.insight.explain import NOT_PARTICIPATING, pruned_links
from frr_flexalgo.insight.network import SEGMENT_ROUTING, Network
from frr_flexalgo.insight.walk import Hop
from frr_flexalgo.model.dscp import dscp_name
from frr_flexalgo.model.events import LinkKey
from frr_flexalgo.model.ids import NodeId, RouterId
from frr_flexalgo.model.results import Algorithm, NoAlgorithmError, NotFoundError
from frr_flexalgo.model.topology import Dataplane, Link


class Survey:
    """The nodes and links of a network to draw.

    Each router is drawn as it sees itself, since the parts of a partitioned network can disagree.
    """

    def __init__(self, network: Network, dataplane: Dataplane, dscp: int | None = None) -> None:
        """With `dscp`, a router takes part only in the algorithm that it steers the class into."""
        if dataplane in SEGMENT_ROUTING:
            network = Network(network.analysis.for_dataplane(dataplane).source, whole=False)
        self.network, self.dscp = network, dscp
        analysis = (network if dscp is None else network.as_class_sees(dscp)).analysis
        self._names, self.dataplane = analysis.names, dataplane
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
        self.links: list[Wire] = []
        self._segments: dict[tuple[Graph, NodeId], int] = {}
        self._edges: dict[tuple[Graph, int], int] = {}
        self._sent_on: dict[tuple[Graph, RouterId, Link], int] = {}
        self._wires: dict[tuple[RouterId, Link], list[tuple[Graph, int]]] = defaultdict(list)
        self._off_segment: dict[tuple[Graph, RouterId, NodeId], int] = {}
        # For each view: each edge that leaves one of its routers, to its wire and its sender.
        self._edges_of_view: dict[AreaView, dict[int, tuple[int, int]]] = defaultdict(dict)
        for router, views in self._views.items():
            for view in views:
                self._add_links(view, router)
        areas = {view.graph.area.name for views in self._views.values() for view in views}
        self.areas = sorted(areas, key=str)

    def layers(self, roots: Iterable[int] = ()) -> list[Layer]:
        """A layer for each algorithm, with the trees of these routers."""
        found: dict[int, list[Algorithm]] = defaultdict(list)
        for view in dict.fromkeys(view for views in self._views.values() for view in views):
            for entry in view.algorithms():
                if self.dscp is None or self._is_steered_into(view, entry.id):
                    found[entry.id].append(entry)
        routers = [self.routers[root] for root in roots]
        layers = [self._layer(found[number], routers) for number in sorted(found)]
        nothing = "the network has no algorithm"
        return layers or [Layer(None, nothing, nothing, frozenset(), {}, {})]

    def choose(self, layers: Sequence[Layer], algorithm: int | None) -> Layer:
        """The algorithm's layer, or else the first."""
        if chosen := next((x for x in layers if algorithm in (None, x.algorithm)), None):
            return chosen
        known = ", ".join(str(layer.algorithm or "none") for layer in layers)
        where = "the network" if self.dscp is None else f"DSCP {dscp_name(self.dscp)}"
        raise NoAlgorithmError(f"{where} has no algorithm {algorithm}; it has: {known}")

    def next_hop(self, router: RouterId, hop: Hop) -> Next:
        """A hop from any copy of this network, in the drawing's node and link numbers."""
        links = []
        for graph, wire in self._wires[router, replace(hop.link, listed=True)]:
            links.append(wire)
            if (graph, hop.neighbor, hop.link.to) in self._off_segment:
                links.append(self._off_segment[graph, hop.neighbor, hop.link.to])
        return Next(
            self._number[hop.neighbor], tuple(links), hop.cost, hop.link.attributes.delay_us
        )

    def history_key(self, number: int, side: int) -> LinkKey | None:
        """How the history knows one direction of a link. None if nobody advertises that."""
        wire = self.links[number]
        if (link := wire.sides[side]) is None:
            return None
        router = self.routers[wire.ends[side]]
        area = next(v.graph.area for v in self._views[router] if v.graph.area.name == wire.area)
        parallel = [one for one in area.routers[router].links if one.to == link.to]
        return LinkKey(wire.area, router, link.to, parallel.index(link))

    def _is_steered_into(self, view: AreaView, algorithm: int) -> bool:
        return any((algorithm, self.dscp) in router.steering for router in view.routers)

    def find(self, word: str) -> int:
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
                self._edges[graph, edge] = len(self.links)
                join = self._join_routers if link.to >= 0 else self._join_segment
                far, back = join(view, router, edge)
                self.links.append(Wire((near, far), graph.area.name, (link, back)))
            self._wires[router, replace(link, listed=True)].append(
                (graph, self._edges[graph, edge])
            )
            self._sent_on.setdefault((graph, router, link), self._edges[graph, edge])
            self._edges_of_view[view][edge] = (self._edges[graph, edge], near)

    def _join_routers(self, view: AreaView, router: RouterId, edge: int) -> tuple[int, Link | None]:
        """Give the new link its other direction, and return its far end and that direction."""
        graph = view.graph
        link = graph.links[edge]
        possible = reverse_links(link, router, graph.area.routers[link.to])
        for back in graph.edges_from(graph.index[link.to]):
            if (graph, back) not in self._edges and graph.links[back] in possible:
                self._edges[graph, back] = len(self.links)
                return self._number[link.to], graph.links[back]
        return self._number[link.to], None

    def _join_segment(self, view: AreaView, router: RouterId, edge: int) -> tuple[int, None]:
        """Add the segment's node if it is new, and return it as the link's far end."""
        graph = view.graph
        segment = graph.links[edge].to
        if (graph, segment) not in self._segments:
            self._segments[graph, segment] = len(self.nodes)
            self.nodes.append(Node(graph.area.label(segment, self._names.of), segment=True))
        far = self._segments[graph, segment]
        self._off_segment.setdefault((graph, router, segment), len(self.links))
        for back in graph.edges_from(graph.index[segment]):
            if graph.links[back].to == router:
                self._edges_of_view[view][back] = (len(self.links), far)
        return far, None

    def _layer(self, found: list[Algorithm], roots: list[RouterId]) -> Layer:
        """One algorithm's idle routers, pruned links and trees."""
        algorithm, dataplane = found[0].id, self.dataplane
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
                    if idle.isdisjoint(self.links[link].ends):
                        cuts[link].append(Cut(sender, rule, detail))
        trees = {
            self._number[root]: sorted(
                (self._steps(view, algorithm, root) for view in joined[root]), key=len, reverse=True
            )
            for root in roots
        }
        scope = dataplane if self.dscp is None else f"as DSCP {dscp_name(self.dscp)} takes it"
        definition = _summary(found, self._affinities)
        summary = f"algorithm {algorithm} ({scope}): {definition}"
        return Layer(algorithm, summary, definition, idle, dict(cuts), trees)

    def _pruning_reasons(self, view: AreaView, algorithm: int) -> dict[int, tuple[str, str]]:
        """Each pruned edge's rule and detail. A router may take part in only some of its areas."""
        if problem := view.problem(algorithm):
            return dict.fromkeys(self._edges_of_view[view], ("no_definition", problem))
        gone = (~view.algorithm_topology(algorithm, self.dataplane).kept).nonzero()[0].tolist()
        named = pruned_links(view, algorithm, self.dataplane, self._names.of, self._affinities)
        return dict.fromkeys(gone, (NOT_PARTICIPATING, "an end takes no part in this area")) | {
            link.edge: (link.rule, link.detail) for link in named
        }

    def _steps(self, view: AreaView, algorithm: int, root: RouterId) -> Steps:
        """The root's tree in one area, in the drawing's node and link numbers."""
        graph, steps = view.graph, {}
        for router, parent, link, node in view.tree(algorithm, self.dataplane, root).branches():
            if router in self._number and parent in self._number:
                links = [self._sent_on[graph, parent, link]]
                if link.to < 0:
                    links.append(self._off_segment[graph, router, link.to])
                steps[self._number[router]] = Step(
                    self._number[parent], node.cost, node.delay_us, tuple(links)
                )
        return steps


def _summary(found: list[Algorithm], affinities: Mapping[str, int]) -> str:
    """Each FAD that has won in some area, or why none has."""
    definitions = []
    for entry in found:
        if entry.definition and not entry.problem:
            keys = definition_keys(entry.definition)
            del keys["priority"]
            definitions.append(", ".join(tables.definition_parts(keys, affinities)))
    return "; elsewhere ".join(dict.fromkeys(definitions)) or str(found[0].problem)
