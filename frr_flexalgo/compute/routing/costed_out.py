"""The links and routers that an operator has drained, which no backup may use."""

import numpy as np

from frr_flexalgo.compute.algorithm.pruning import AlgorithmTopology
from frr_flexalgo.compute.algorithm.spf import FirstHop
from frr_flexalgo.compute.graph.columns import Mask
from frr_flexalgo.compute.graph.graph import reverse_links
from frr_flexalgo.model.topology import MAX_LINK_METRIC, Metric


class CostedOut:
    """The exclusions of RFC 5286 section 3.5 and RFC 7490 section 5.4.

    A link is costed out by the IGP's highest metric, or by the value that makes it a link of last
    resort in the algorithm's own metric (RFC 9350 section 15.3). In IS-IS the highest metric that
    paths can use, one below the maximum, counts too. So does a lossy link.
    """

    def __init__(self, topology: AlgorithmTopology) -> None:
        self._graph = graph = topology.graph
        kind, widest = topology.definition.metric, graph.area.widest_metric
        self._edges: Mask = graph.costed_out | ~graph.igp_usable | graph.lossy
        if kind != Metric.IGP:
            last_resort = MAX_LINK_METRIC if kind == Metric.DELAY else widest
            self._edges |= graph.metric(kind) >= last_resort

    def bars(self, hop: FirstHop) -> bool:
        """Whether the neighbour is overloaded, or the link is costed out in either direction.

        Of parallel links that cannot be paired, the lowest reverse cost counts.
        """
        graph = self._graph
        if graph.overloaded.item(hop.neighbor) or self._edges.item(hop.edge):
            return True
        costed_out = [graph.links[e] for e in graph.edges_from(hop.neighbor) if self._edges.item(e)]
        if not costed_out:
            return False
        root = graph.nodes.ids[graph.source[hop.edge]]
        reverse = reverse_links(graph.links[hop.edge], root, graph.router(hop.neighbor))
        return all(back in costed_out for back in reverse)

    def routers(self) -> Mask:
        """A mask of the routers that are overloaded, or whose every link is costed out."""
        graph = self._graph
        usable_links = np.bincount(graph.source[~self._edges], minlength=graph.size)
        drained: Mask = graph.overloaded | (usable_links == 0)
        return drained
