"""The bandwidth metric (RFC 9843 section 4)."""

import numpy as np

from frr_flexalgo.compute.graph.columns import Costs
from frr_flexalgo.compute.graph.graph import Graph
from frr_flexalgo.model.topology import MAX_COST, Definition, Metric

_ISIS_BELOW_THRESHOLDS = 0xFE000000


def bandwidth_metric(graph: Graph, definition: Definition) -> Costs:
    """Each edge's advertised Bandwidth Metric, or else the automatically calculated one.

    The FAD chooses the reference bandwidth method or the bandwidth thresholds method. In interface
    group mode, the bandwidths of all parallel links are added up first, pruned or not (RFC 9843
    section 4.1.1.2). Only a link that its sidecar does not list yet is left out.
    """
    advertised = graph.metric(Metric.BANDWIDTH)
    if not (definition.reference_bandwidth or definition.bandwidth_thresholds):
        return advertised
    bandwidth, explicit = graph.bandwidth, ~np.isnan(advertised)
    if definition.group_parallel_links:
        _, group = np.unique(graph.source * graph.size + graph.target, return_inverse=True)
        listed = True if graph.unlisted is None else ~graph.unlisted
        total = np.bincount(group, np.where(listed, np.nan_to_num(bandwidth), 0))[group]
        bandwidth = np.where(np.isnan(bandwidth), np.nan, total)
        # An advertised metric counts only if every link of the group has one.
        explicit &= np.bincount(group, ~explicit & listed)[group] == 0
    max_metric = graph.area.widest_metric
    if definition.reference_bandwidth:
        if granularity := definition.granularity_bandwidth:
            bandwidth = np.where(
                granularity <= bandwidth, bandwidth - bandwidth % granularity, bandwidth
            )
        derived = np.clip(
            definition.reference_bandwidth // np.maximum(bandwidth, 1e-9), 1, max_metric
        )
    else:
        derived = bandwidth * 0 + (MAX_COST if max_metric == MAX_COST else _ISIS_BELOW_THRESHOLDS)
        for threshold in sorted(definition.bandwidth_thresholds, key=lambda t: t.bandwidth):
            derived[bandwidth >= threshold.bandwidth] = threshold.metric
    return np.where(explicit, advertised, derived)
