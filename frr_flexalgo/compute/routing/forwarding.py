"""One router's forwarding table, and which of its entries a change may have moved."""

from collections.abc import Iterable, Mapping
from functools import reduce
from operator import or_

from frr_flexalgo.compute.algorithm.next_hops import NextHops
from frr_flexalgo.compute.graph.columns import Mask
from frr_flexalgo.compute.graph.graph import Graph
from frr_flexalgo.compute.routing.inter_area import is_abr
from frr_flexalgo.compute.routing.lfa import Lfa
from frr_flexalgo.compute.routing.prefixes import PrefixTable
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.prefix import Prefix, missing
from frr_flexalgo.model.results import Forwarding
from frr_flexalgo.model.topology import Protection, RouteType
from frr_flexalgo.model.updates import RouteUpdate

_Plain = tuple[NextHops, list[bytes], dict[int, int], dict[int, dict[bytes, Forwarding | None]]]
"""An algorithm's paths in an area, each node's choice, each router's node, and the entry for each
IP version and choice."""


class Forwarder:
    def __init__(
        self, routing: Rib, prefixes: PrefixTable, protection: Mapping[int, Protection]
    ) -> None:
        self.routing = routing
        self.prefixes = prefixes
        self._backups = Lfa(routing, prefixes, protection, offline=False)

    def update_from(self, earlier: "Forwarder | None") -> RouteUpdate:
        """The update that turns the table of `earlier` into this one."""
        touched = self.prefixes.touched
        if earlier is None or touched is None or self.routing.role != earlier.routing.role:
            return RouteUpdate.whole(self.entries(self.routing.origins))
        moved = self._follow(earlier, touched)
        changed = self.entries(moved)
        return RouteUpdate(full=False, changed=changed, removed=set(missing(moved, changed)))

    def _follow(self, earlier: "Forwarder", touched: Iterable[Prefix]) -> list[Prefix]:
        """The prefixes whose entries may differ from those of `earlier`."""
        routing, prefixes = self.routing, self.prefixes
        needs_costs = is_abr(routing)
        # An external prefix rests on the ways to others.
        moved = [*touched, *prefixes.external]
        for area, view in enumerate(routing.views):
            graph = view.graph
            changed = [graph.index[node] for node in graph.changed if node in graph.index]
            rerouted, repriced = {}, {}
            for key, reach in routing.reaches.items():
                if key[0] != area:
                    continue
                before = earlier.routing.reaches[key]
                rerouted[key[1]] = nodes = reach.rerouted_since(before)
                nodes.put(changed, True)
                if key in self._backups:
                    nodes |= self._backups.moved_since(earlier._backups, key)
                if needs_costs:
                    nodes |= reach.repriced_since(before)
                elif prefixes.multi_origin:
                    repriced[key[1]] = reach.repriced_since(before) & ~nodes
            moved += _advertised(graph, rerouted)
            moved += prefixes.multi_origin.intersection(_advertised(graph, repriced))
        if needs_costs:
            routing.reuse_selection(earlier.routing, moved)
        return moved

    def entries(self, prefixes: Iterable[Prefix]) -> dict[Prefix, Forwarding]:
        """Those of these prefixes that have one.

        Most have one origin and no backup, so their next hops are those of that router.
        """
        routing, found = self.routing, {}
        plain: list[dict[int, _Plain]] = [{} for _ in routing.views]
        for (area, algorithm), reach in routing.reaches.items():
            if (area, algorithm) not in self._backups:
                index = routing.views[area].graph.index
                plain[area][algorithm] = reach, reach.paths.choices, index, {4: {}, 6: {}}
        intra_area, own, origins_of = RouteType.INTRA_AREA, routing.own_ids, routing.origins.get
        for prefix in prefixes:
            if not (origins := origins_of(prefix)):
                continue
            area, router, advertised = origins[0]
            here = plain[area].get(advertised.algorithm) if advertised.type is intra_area else None
            if here and len(origins) == 1 and router not in own:
                reach, choices, index, shared = here
                choice, known = choices[index[router]], shared[prefix.version]
                if choice not in known:
                    hops = reach.chosen(choice, prefix.version)
                    known[choice] = Forwarding(advertised.algorithm, hops) if hops else None
                if entry := known[choice]:
                    found[prefix] = entry
            elif way := routing.select(origins):
                found[prefix] = self._backups.forwarding(prefix, way)
        return found


def _advertised(graph: Graph, nodes: Mapping[int, Mask]) -> list[Prefix]:
    """What the nodes given for each algorithm advertise in it, router by router."""
    if not nodes:
        return []
    among = {algorithm: mask.tobytes() for algorithm, mask in nodes.items()}
    ids, routers = graph.nodes.ids, graph.area.routers
    return [
        entry.prefix
        for node in reduce(or_, nodes.values())[: graph.nodes.router_count].nonzero()[0].tolist()
        for entry in routers[ids[node]].algorithm_prefixes
        if entry.algorithm in among and among[entry.algorithm][node]
    ]
