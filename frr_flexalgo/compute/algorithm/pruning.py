"""Which links an algorithm may use (RFC 9350 section 13, RFC 9502 section 7)."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frr_flexalgo.compute.algorithm.bandwidth import bandwidth_metric
from frr_flexalgo.compute.graph.columns import Mask
from frr_flexalgo.compute.graph.graph import Graph
from frr_flexalgo.model.topology import Dataplane, Definition, Metric


class AlgorithmTopology:
    """The topology of one algorithm in one dataplane."""

    def __init__(
        self, graph: Graph, algorithm: int, dataplane: Dataplane, definition: Definition
    ) -> None:
        self.graph = graph
        self.algorithm = algorithm
        self.dataplane = dataplane
        self.definition = definition
        self.weights = graph.metric(definition.metric)
        """Each edge's metric in this algorithm, or NaN."""
        self.takes_part, self.all_take_part = graph.nodes.taking_part(dataplane, algorithm)
        self.kept: Mask = np.ones(len(graph.links), dtype=bool)
        for rule in RULES:
            if rule.name == "missing_metric" and definition.metric == Metric.BANDWIDTH:
                self.weights = bandwidth_metric(graph, definition, self.kept)
            if (failing := rule.edges(self)) is not None:
                self.kept &= ~failing

    @cached_property
    def zero_cost_groups(self) -> NDArray[np.int32]:
        """A label for each node, shared by those that can pass traffic to each other for free."""
        graph = self.graph
        free = self.kept & (self.weights == 0) & ~graph.overloaded[graph.source]
        return graph.edges.parts(free, "strong")


class Rule(NamedTuple):
    name: str
    prunes: Callable[[AlgorithmTopology, Graph, Definition], object]
    """The edges that fail; anything but an array if none can."""
    on_attributes: bool = True

    def edges(self, pruned: AlgorithmTopology) -> Mask | None:
        """A segment is crossed with the sender's attributes, so its own edges have none to fail."""
        graph = pruned.graph
        failing = self.prunes(pruned, graph, pruned.definition)
        if not isinstance(failing, np.ndarray):
            return None
        return (
            failing & graph.edges.from_router
            if self.on_attributes and graph.area.segments
            else failing
        )


def _reverse_rule(name: str, fails: Callable[[frozenset[int], frozenset[int]], object]) -> Rule:
    """Where it is not sure which link is the opposite one, each that might be must pass."""

    def prunes(_: AlgorithmTopology, graph: Graph, definition: Definition) -> Mask | None:
        if not (given := getattr(definition, name)):
            return None
        return graph.reverse_affinity.where(
            lambda each: any(b is None or fails(b, given) for b in each)
        )

    return Rule(name, prunes, on_attributes=False)


RULES = (
    Rule(
        "not_participating",
        lambda p, g, _: p.all_take_part or ~p.takes_part[g.source] | ~p.takes_part[g.target],
        on_attributes=False,
    ),
    # A router that follows no aliases sees no router that takes part through a companion, so it
    # never forwards to one. Computing otherwise would let traffic loop between the two.
    Rule(
        "native_to_companion",
        lambda p, g, _: (
            g.nodes.all_follow_aliases
            or ~g.nodes.follows_aliases[g.source]
            & g.nodes.through_companion(p.dataplane, p.algorithm)[g.target]
        ),
        on_attributes=False,
    ),
    # Until the sidecar lists a link, a red link would pass for one without colour.
    Rule("not_listed", lambda _, g, __: g.unlisted),
    # RFC 9350 section 13.
    Rule("exclude", lambda _, g, d: d.exclude and g.affinity.where(lambda bits: bits & d.exclude)),
    Rule(
        "exclude_srlgs",
        lambda _, g, d: d.exclude_srlgs and g.srlgs.where(lambda srlgs: srlgs & d.exclude_srlgs),
    ),
    Rule(
        "include_any",
        lambda _, g, d: d.include_any and g.affinity.where(lambda bits: not bits & d.include_any),
    ),
    Rule(
        "include_all",
        lambda _, g, d: d.include_all and g.affinity.where(lambda bits: d.include_all - bits),
    ),
    # RFC 9843 section 3. A link that lacks the attribute survives, since NaN compares false.
    Rule("min_bandwidth", lambda _, g, d: d.min_bandwidth and g.bandwidth < d.min_bandwidth),
    Rule(
        "max_delay_us",
        lambda _, g, d: d.max_delay_us is not None and g.metric(Metric.DELAY) > d.max_delay_us,
    ),
    # RFC 9917.
    _reverse_rule("exclude_reverse", lambda bits, given: bits & given),
    _reverse_rule("include_any_reverse", lambda bits, given: not bits & given),
    _reverse_rule("include_all_reverse", lambda bits, given: given - bits),
    # Last of the definition's rules, since a grouped bandwidth counts only the links that are left.
    Rule("missing_metric", lambda p, _, d: d.metric != Metric.IGP and np.isnan(p.weights)),
    # RFC 5305 section 3 closes such a link to the IGP metric and leaves it to other uses. But a
    # router that is drained with such links hears no definition and no prefix from beyond them.
    Rule(
        "max_metric",
        lambda _, g, d: (
            g.all_open_to_igp or ~g.open_to_igp & (d.metric == Metric.IGP or g.between_parts)
        ),
    ),
)
