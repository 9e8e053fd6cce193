"""Pruning: which links an algorithm may use (RFC 9350 section 13, RFC 9502 section 7)."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frr_flexalgo.compute.algorithm.bandwidth import bandwidth_metric
from frr_flexalgo.compute.graph.columns import Mask
from frr_flexalgo.compute.graph.graph import Graph
from frr_flexalgo.model.topology import MAX_LINK_METRIC, Dataplane, Definition, Metric


class AlgorithmTopology:
    """The topology of one algorithm in one dataplane: a graph, less what `RULES` prune."""

    def __init__(
        self,
        graph: Graph,
        algorithm: int,
        dataplane: Dataplane,
        definition: Definition,
        disagreeing: Mask | None,
        dscp: int | None = None,
    ) -> None:
        """`disagreeing` marks the ends of links of maximum IGP metric that elect another FAD.

        With `dscp`, only the routers that steer that class into the algorithm participate.
        """
        self.disagreeing = disagreeing
        self.graph = graph
        self.algorithm = algorithm
        self.dataplane = dataplane
        self.definition = definition
        self.weights = (
            bandwidth_metric(graph, definition)
            if definition.metric == Metric.BANDWIDTH
            else graph.metric(definition.metric)
        )
        """Each edge's metric in this algorithm, or NaN."""
        self.participating, self.all_participate = graph.nodes.participants(dataplane, algorithm)
        self.is_mixed = graph.nodes.is_mixed(dataplane, algorithm)
        """Pruning alone does not keep paths from looping at native routers; see `native`."""
        if dscp is not None:  # No native router steers.
            self.participating = graph.nodes.steerers(algorithm, dscp)
            self.all_participate, self.is_mixed = bool(self.participating.all()), False
        self.unfit = _unfit(self)
        """A mask of the edges that are a last resort, or None if there are none."""
        if self.unfit is not None:
            is_raised = self.unfit & (self.weights < MAX_LINK_METRIC)
            self.weights = np.where(is_raised, self.weights + MAX_LINK_METRIC, self.weights)
        self.kept: Mask = np.ones(len(graph.links), dtype=bool)
        """A mask of the edges that no rule prunes."""
        for rule in RULES:
            if (failing := rule.edges(self)) is not None:
                self.kept &= ~failing
        if dscp is not None and not graph.all_igp_usable:
            self.kept &= ~_joining_what_the_igp_does_not(graph)

    @cached_property
    def excluded(self) -> Mask:
        """A mask of the edges that a constraint of the definition prunes."""
        excluded = np.zeros(len(self.kept), dtype=bool)
        for rule in RULES:
            if hasattr(self.definition, rule.name) and (failing := rule.edges(self)) is not None:
                excluded |= failing
        return excluded

    def excluded_but_for(self, affinity: int | None) -> Mask:
        """`excluded`, as if the definition did not exclude this affinity."""
        fad = self.definition
        if affinity not in fad.exclude | fad.exclude_reverse:
            return self.excluded
        other = {affinity}
        fad = replace(fad, exclude=fad.exclude - other, exclude_reverse=fad.exclude_reverse - other)
        return AlgorithmTopology(self.graph, self.algorithm, self.dataplane, fad, None).excluded

    @cached_property
    def zero_cost_groups(self) -> NDArray[np.int32]:
        """A label for each node, shared by nodes that reach each other at zero cost."""
        graph = self.graph
        zero_cost = self.kept & (self.weights == 0) & ~graph.overloaded[graph.source]
        return graph.edges.components(zero_cost, "strong")


def _unfit(topology: AlgorithmTopology) -> Mask | None:
    """The links that are lossy, and those that are costed out unless the metric shows that.

    This is this project's own, so it holds only where every participant does the same.
    """
    graph = topology.graph
    unfit = graph.lossy
    if topology.definition.metric != Metric.IGP:
        unfit = unfit | graph.costed_out
    if not unfit.any() or (topology.participating & graph.nodes.using_unfit_links).any():
        return None
    return unfit


def _joining_what_the_igp_does_not(graph: Graph) -> Mask:
    """A mask of the links of maximum metric whose ends the IGP does not join in another way.

    A steered packet would reach a router over them that no unmarked packet can.
    """
    source, target, onward = graph.source, graph.target, ~graph.edges.from_router
    labels = graph.edges.components(graph.igp_usable & ~graph.overloaded[source], "strong")
    # A segment gets the label of its routers, if they all have the same.
    labels[source[onward]] = labels[target[onward]]
    labels[source[onward & (labels[source] != labels[target])]] = -1
    apart: Mask = ~graph.igp_usable & (labels[source] != labels[target])
    return apart


class Rule(NamedTuple):
    """A reason to prune links. `explain` runs the same rules to say why a link is gone."""

    name: str
    """Shown by `explain`. For a constraint, also the name of its field in `Definition`."""
    prunes: Callable[[AlgorithmTopology], Mask | None]
    """Returns a mask of the edges that fail, or None if the rule does not apply."""
    on_attributes: bool = True
    """The rule tests link attributes, which the edges out of a pseudonode do not have."""

    def edges(self, topology: AlgorithmTopology) -> Mask | None:
        """A mask of the edges that this rule prunes, or None if it does not apply."""
        graph, failing = topology.graph, self.prunes(topology)
        if failing is not None and self.on_attributes and graph.area.segments:
            return failing & graph.edges.from_router
        return failing


def _not_participating(topology: AlgorithmTopology) -> Mask | None:
    """RFC 9350 section 13: a node that does not participate is pruned, and so are its links."""
    if topology.all_participate:
        return None
    graph, participating = topology.graph, topology.participating
    return ~participating[graph.source] | ~participating[graph.target]


def _native_to_companion(topology: AlgorithmTopology) -> Mask | None:
    """A native router never forwards to one that participates through a companion.

    It cannot see that participation. Computing otherwise would let traffic loop between the two.
    """
    graph, nodes = topology.graph, topology.graph.nodes
    if nodes.all_follow_aliases:
        return None
    through_companion = nodes.through_companion(topology.dataplane, topology.algorithm)
    return ~nodes.follows_aliases[graph.source] & through_companion[graph.target]


def _not_listed(topology: AlgorithmTopology) -> Mask | None:
    """The router's sidecar has not advertised the link yet, so its affinities are unknown."""
    return topology.graph.unlisted


def _exclude_admin_group(topology: AlgorithmTopology) -> Mask | None:
    """RFC 9350 section 13, rule 1 (exclude Admin Group): the link has an excluded colour."""
    if not (excluded := topology.definition.exclude):
        return None
    return topology.graph.affinity.where(lambda colours: colours & excluded)


def _exclude_srlg(topology: AlgorithmTopology) -> Mask | None:
    """RFC 9350 section 13, rule 2 (exclude SRLG): the link is in an excluded SRLG."""
    if not (excluded := topology.definition.exclude_srlgs):
        return None
    return topology.graph.srlgs.where(lambda srlgs: srlgs & excluded)


def _include_any_admin_group(topology: AlgorithmTopology) -> Mask | None:
    """RFC 9350 section 13, rule 3 (include-any Admin Group): the link has none of the colours."""
    if not (wanted := topology.definition.include_any):
        return None
    return topology.graph.affinity.where(wanted.isdisjoint)


def _include_all_admin_group(topology: AlgorithmTopology) -> Mask | None:
    """RFC 9350 section 13, rule 4 (include-all Admin Group): the link lacks one of the colours."""
    if not (required := topology.definition.include_all):
        return None
    return topology.graph.affinity.where(lambda colours: required - colours)


def _missing_metric(topology: AlgorithmTopology) -> Mask | None:
    """RFC 9350 section 13, rule 5: the link does not advertise the FAD's Metric-Type."""
    if topology.definition.metric == Metric.IGP:
        return None
    return np.isnan(topology.weights)


def _exclude_minimum_bandwidth(topology: AlgorithmTopology) -> Mask | None:
    """RFC 9843 section 3. A link without a bandwidth stays, since NaN compares false."""
    if not (minimum := topology.definition.min_bandwidth):
        return None
    return topology.graph.bandwidth < minimum


def _exclude_maximum_delay(topology: AlgorithmTopology) -> Mask | None:
    """RFC 9843 section 3. A link without a delay stays, since NaN compares false."""
    if (maximum := topology.definition.max_delay_us) is None:
        return None
    return topology.graph.metric(Metric.DELAY) > maximum


def _exclude_reverse_admin_group(topology: AlgorithmTopology) -> Mask | None:
    """RFC 9917: the reverse link has an excluded colour."""
    if not (excluded := topology.definition.exclude_reverse):
        return None
    return _reverse_link_fails(topology.graph, lambda colours: not excluded.isdisjoint(colours))


def _include_any_reverse_admin_group(topology: AlgorithmTopology) -> Mask | None:
    """RFC 9917: the reverse link has none of the colours."""
    if not (wanted := topology.definition.include_any_reverse):
        return None
    return _reverse_link_fails(topology.graph, wanted.isdisjoint)


def _include_all_reverse_admin_group(topology: AlgorithmTopology) -> Mask | None:
    """RFC 9917: the reverse link lacks one of the colours."""
    if not (required := topology.definition.include_all_reverse):
        return None
    return _reverse_link_fails(topology.graph, lambda colours: not required <= colours)


def _reverse_link_fails(graph: Graph, fails: Callable[[frozenset[int]], bool]) -> Mask:
    """A mask of the edges whose reverse link fails the test, or is not listed yet.

    Where parallel links cannot be paired, each link that may be the reverse one must pass.
    """
    return graph.reverse_affinity.where(
        lambda possible: any(colours is None or fails(colours) for colours in possible)
    )


def _max_metric(topology: AlgorithmTopology) -> Mask | None:
    """RFC 5305 section 3 closes a link of maximum metric to the IGP metric, but not to others.

    RFC 9350 sections 13 and 15.3 give the IGP metric no say in those. But routers that the IGP does
    not join may elect different FADs, and traffic between them could loop.
    """
    graph = topology.graph
    if graph.all_igp_usable:
        return None
    if topology.definition.metric == Metric.IGP:
        return ~graph.igp_usable
    if (disagreeing := topology.disagreeing) is None:
        return None
    failing: Mask = ~graph.igp_usable & (disagreeing[graph.source] | disagreeing[graph.target])
    return failing


RULES = (
    Rule("not_participating", _not_participating, on_attributes=False),
    Rule("native_to_companion", _native_to_companion, on_attributes=False),
    Rule("not_listed", _not_listed),
    Rule("exclude", _exclude_admin_group),
    Rule("exclude_srlgs", _exclude_srlg),
    Rule("include_any", _include_any_admin_group),
    Rule("include_all", _include_all_admin_group),
    Rule("missing_metric", _missing_metric),
    Rule("min_bandwidth", _exclude_minimum_bandwidth),
    Rule("max_delay_us", _exclude_maximum_delay),
    Rule("exclude_reverse", _exclude_reverse_admin_group, on_attributes=False),
    Rule("include_any_reverse", _include_any_reverse_admin_group, on_attributes=False),
    Rule("include_all_reverse", _include_all_reverse_admin_group, on_attributes=False),
    Rule("max_metric", _max_metric),
)
