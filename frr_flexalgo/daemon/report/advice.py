"""Likely mistakes: local links that an algorithm cannot use, or cannot leave."""

from collections.abc import Iterator
from math import isnan

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.model.text import some_of
from frr_flexalgo.model.topology import Metric

_KEYS: dict[str, str] = {
    Metric.DELAY: "delay_us",
    Metric.TE: "te_metric",
    Metric.BANDWIDTH: "bandwidth",
}


def advice(analysis: Analysis, *, measuring: bool) -> list[str]:
    """A sentence for each local link without the metric, or to a non-participating neighbour.

    While `measuring`, a link without a delay is about to get one, or is a problem in its own right.
    """
    return list(dict.fromkeys(_for_each_link(analysis, measuring=measuring)))


def _for_each_link(analysis: Analysis, *, measuring: bool) -> Iterator[str]:
    local = analysis.find_root(None)
    for view in analysis.views(local):
        graph = view.graph
        for dataplane, algorithm in sorted(view.joined(local)):
            topology = view.algorithm_topology(algorithm, dataplane)
            metric = topology.definition.metric
            for edge in graph.edges_from(graph.index[local]):
                link = graph.links[edge]
                if link.interface is None:
                    continue
                if isnan(topology.weights[edge]) and not (measuring and metric == Metric.DELAY):
                    yield (
                        f"{link.interface} has no {metric} metric, so algorithm {algorithm} cannot "
                        f"use it; set {_KEYS.get(metric, 'metrics')} in its [[links]] entry"
                        f"{', or add [measure]' if metric == Metric.DELAY else ''}"
                    )
                if graph.lossy[edge] or (graph.costed_out[edge] and metric != Metric.IGP):
                    others = (topology.participating & graph.nodes.using_unfit_links).nonzero()[0]
                    if names := sorted(analysis.names.of[graph.nodes.ids[n]] for n in others):
                        yield (
                            f"{link.interface} is lossy or costed out, but algorithm {algorithm} "
                            f"stays on it, since {some_of(names, 3)} would not avoid it too; "
                            "raise its metric in that algorithm"
                        )
                for neighbor in graph.area.segments.get(link.to, (link.to,)):
                    if (
                        neighbor in graph.index
                        and not topology.participating[graph.index[neighbor]]
                    ):
                        name = analysis.names.of[neighbor]
                        yield (
                            f"the neighbour {name} on {link.interface} takes no part in "
                            f"algorithm {algorithm} ({dataplane}); run a sidecar there that "
                            "lists it under [[algorithms]]"
                        )
