"""Why a FAD lost the election and why a link is pruned, by the code that elects and prunes."""

from collections.abc import Iterator, Mapping, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.algorithm.election import precedence
from frr_flexalgo.compute.algorithm.pruning import RULES, AlgorithmTopology
from frr_flexalgo.compute.graph.columns import Mask
from frr_flexalgo.compute.graph.graph import reverse_links
from frr_flexalgo.model.ids import NodeId, RouterId
from frr_flexalgo.model.topology import Dataplane, Definition, Metric, named_affinities

NOT_PARTICIPATING = "not_participating"

_FIXED_DETAILS = {
    NOT_PARTICIPATING: "an end takes no part",
    "native_to_companion": "a native router does not forward to one that has a companion",
    "not_listed": "the router's sidecar does not list the link yet",
    "max_metric": "it has the maximum IGP metric",
}
_ATTRIBUTES = {
    "exclude_srlgs": "srlgs",
    "min_bandwidth": "bandwidth_bps",
    "max_delay_us": "delay_us",
}
"""The field of `LinkAttributes` that each constraint tests, where that is not `affinity`."""


class Outcome(Enum):
    """Why a FAD won or lost the election. The values are shown to the operator."""

    WON = "the highest priority, then ID"
    UNREACHABLE = "the IGP does not reach it"
    UNSEEN = "it is overloaded, so native routers do not reach its companion"
    LOWER_PRIORITY = "a lower priority"
    LOWER_ID = "the same priority and a lower ID"

    @property
    def won(self) -> bool:
        return self is Outcome.WON


class Candidacy(NamedTuple):
    """One router's FAD in one area, and how it fared in the election."""

    router: str
    area: str | None
    definition: Definition
    outcome: Outcome


def election(view: AreaView, algorithm: int, names: Mapping[RouterId, str]) -> list[Candidacy]:
    """Every FAD of the algorithm in this area, by falling priority and ID."""
    winner, reachable = view.winning_fads.get(algorithm), view.advertised_fads()
    in_lsdb = [(router.id, fad) for router in view.graph.routers for fad in router.definitions]
    found = []
    for router, fad in sorted(dict.fromkeys(reachable + in_lsdb), key=precedence, reverse=True):
        if fad.algorithm != algorithm:
            continue
        if (fad.originator, algorithm) in view.unseen_fads:
            outcome = Outcome.UNSEEN
        elif winner is None or (router, fad) not in reachable:
            outcome = Outcome.UNREACHABLE
        elif (router, fad.definition) == winner:
            outcome = Outcome.WON
        elif fad.definition.priority < winner.definition.priority:
            outcome = Outcome.LOWER_PRIORITY
        else:
            outcome = Outcome.LOWER_ID
        found.append(Candidacy(names[router], view.graph.area.name, fad.definition, outcome))
    return found


class PrunedLink(NamedTuple):
    """One direction of a link that an algorithm does not use, and why."""

    edge: int
    source: str
    to: str
    interface: str | None
    rule: str
    """The name of the first rule that prunes it."""
    detail: str


def pruned_links(
    view: AreaView,
    algorithm: int,
    dataplane: Dataplane,
    names: Mapping[RouterId, str],
    affinities: Mapping[str, int],
) -> list[PrunedLink]:
    """The pruned links of an area, except those of routers that do not participate."""
    topology = view.algorithm_topology(algorithm, dataplane)
    alive = view.graph.nodes.per_node(view.reached, segments=True)[view.graph.source]
    pruned = _described(topology, alive, names, affinities)
    return [link for link in pruned if link.rule != NOT_PARTICIPATING]


def smallest_cut(
    topology: AlgorithmTopology,
    source: RouterId,
    targets: Sequence[RouterId],
    names: Mapping[RouterId, str],
    affinities: Mapping[str, int],
) -> list[PrunedLink]:
    """A minimum cut: the fewest pruned links such that every path to the targets crosses one.

    Links of routers that do not participate are named only if there is no path without them.
    """
    graph = topology.graph
    root, sink, uncuttable = graph.index[source], graph.size, len(graph.links) + 1
    ends = [graph.index[target] for target in targets]
    usable = graph.edges.usable_from(root)
    for edges in (
        usable & topology.participating[graph.source] & topology.participating[graph.target],
        usable,
    ):
        capacities = np.append(
            np.where(topology.kept[edges], uncuttable, 1), [uncuttable] * len(ends)
        )
        places = (
            np.append(graph.source[edges], ends),
            np.append(graph.target[edges], [sink] * len(ends)),
        )
        capacity = csr_array((capacities.astype(np.int32), places), shape=(sink + 1, sink + 1))
        result = maximum_flow(capacity, root, sink)
        if 0 < result.flow_value < uncuttable:
            residual = csr_array(capacity - result.flow)
            residual.eliminate_zeros()
            near = np.zeros(sink + 1, dtype=bool)
            near[breadth_first_order(residual, root, return_predecessors=False)] = True
            cut = edges & near[graph.source] & ~near[graph.target]
            return list(_described(topology, cut, names, affinities))
    return []


def _described(
    topology: AlgorithmTopology,
    among: Mask,
    names: Mapping[NodeId, str],
    affinities: Mapping[str, int],
) -> Iterator[PrunedLink]:
    """The pruned links among these edges, each with the first rule that prunes it."""
    graph = topology.graph
    rules: dict[int, str] = {}
    for rule in RULES:
        if (failing := rule.edges(topology)) is not None:
            rules = dict.fromkeys(np.flatnonzero(failing & among).tolist(), rule.name) | rules
    node_at = {position: node for node, position in graph.index.items()}
    entered = set(graph.target[topology.kept].tolist())
    for edge, name in sorted(rules.items()):
        source = int(graph.source[edge])
        # A segment's second pseudonode repeats the links of its first, for native routers.
        if name == "native_to_companion" and source not in node_at and source in entered:
            source -= 1
        if (sender := node_at.get(source)) is not None:
            link = graph.links[edge]
            ends = (graph.area.label(node, names) for node in (sender, link.to))
            yield PrunedLink(
                edge,
                next(ends),
                next(ends),
                link.interface,
                name,
                _detail(topology, edge, sender, name, affinities),
            )


def _detail(
    topology: AlgorithmTopology, edge: int, sender: NodeId, rule: str, affinities: Mapping[str, int]
) -> str:
    """Why a rule prunes an edge, in words."""
    link, definition = topology.graph.links[edge], topology.definition
    if rule == "max_metric" and definition.metric != Metric.IGP:
        return "it has the maximum IGP metric, and an end elects another definition"
    if rule == "missing_metric":
        return f"it has no {definition.metric} metric"
    if rule in _FIXED_DETAILS:
        return _FIXED_DETAILS[rule]
    attribute, whose = _ATTRIBUTES.get(rule, "affinity"), "it"
    value = getattr(link.attributes, attribute)
    if rule.endswith("_reverse"):
        reverse = reverse_links(link, sender, topology.graph.area.routers[link.to])
        value = frozenset().union(*(back.attributes.affinity or () for back in reverse))
        whose = "the way back"
    limit = getattr(definition, rule)
    if attribute == "affinity":
        value, limit = (named_affinities(bits or (), affinities) for bits in (value, limit))
    return f"{whose} has {attribute} {_shown(value)}; the definition has {_shown(limit)}"


def _shown(value: object) -> str:
    if isinstance(value, frozenset):
        value = sorted(value)
    if value is None or isinstance(value, list):
        return ", ".join(map(str, value or ())) or "none"
    return str(value)
