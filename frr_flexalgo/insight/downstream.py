"""A proof, on arrays, that the traffic for a prefix can neither loop nor be lost.

A next hop is downstream if its own cost to the destination is lower than the sender's (RFC 5286
section 1.1). If every router's next hops are, the cost falls at each hop, so no packet comes back.
And each next hop has a finite cost, so it has a route of its own or is the destination.

The test reads the costs and next hops that each router has computed, and assumes nothing of them.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from frr_flexalgo.compute.algorithm.spf import ShortestPaths
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.graph.columns import Mask
from frr_flexalgo.compute.routing.prefixes import DOMAIN_WIDE, Origin
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix


def proven_prefixes(analysis: Analysis, ribs: Sequence[Rib]) -> set[Prefix]:
    """The prefixes that have no loop and no black hole, given the RIBs of all routers.

    The proof is about paths to routers. So it covers a network of one area, and there a prefix that
    has one origin and that no router ignores: whoever reaches that origin routes the prefix to it.
    """
    if len(analysis.source.areas) > 1:
        return set()
    paths: dict[int, dict[int, ShortestPaths]] = defaultdict(dict)
    for rib in ribs:
        for (_, algorithm), spf in rib.spf.items():
            paths[algorithm][spf.paths.root] = spf.paths
    destinations = {algorithm: _reached_downstream(found) for algorithm, found in paths.items()}

    def is_proven(origins: Sequence[Origin]) -> bool:
        area, router, advertised = origins[0]
        return (
            len(origins) == 1
            and area != DOMAIN_WIDE
            and advertised.is_first_hand
            and router in destinations.get(advertised.algorithm, ())
        )

    tables = {analysis.table(tuple(rib.views)) for rib in ribs}
    doubtful = {ignored.prefix for table in tables for ignored in table.ignored}
    doubtful.update(p for t in tables for p, origins in t.origins.items() if not is_proven(origins))
    return {prefix for table in tables for prefix in table.origins} - doubtful


def _reached_downstream(paths: Mapping[int, ShortestPaths]) -> set[RouterId]:
    """The routers towards which all next hops are downstream. `paths` has each root node's SPF."""
    graph = next(iter(paths.values())).topology.graph
    failing: Mask = np.zeros(graph.size, dtype=bool)
    for own in paths.values():
        for hop, is_next_hop in zip(own.first_hops, own.is_next_hop, strict=True):
            onward = paths[hop.neighbor].distance if hop.neighbor in paths else np.inf
            failing |= is_next_hop & (onward >= own.distance)
    return {graph.nodes.ids[node] for node in np.flatnonzero(graph.is_router & ~failing).tolist()}
