"""One router's forwarding table, and which of its entries a change may have moved."""

from collections.abc import Iterable, Mapping

from frr_flexalgo.compute.carrying import carries
from frr_flexalgo.compute.prefixes import PrefixTable
from frr_flexalgo.compute.protection import Backups
from frr_flexalgo.compute.routes import Routing
from frr_flexalgo.compute.rows import Mask
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Forwarding
from frr_flexalgo.model.topology import Protection, RouteType


class Forwarder:
    def __init__(
        self, routing: Routing, prefixes: PrefixTable, protection: Mapping[int, Protection]
    ) -> None:
        self.routing = routing
        self.prefixes = prefixes
        self._backups = Backups(routing, prefixes, protection, offline=False)

    def follow(self, earlier: "Forwarder") -> set[Prefix] | None:
        """The prefixes whose entries may differ from those of `earlier`; None if any may."""
        routing, prefixes = self.routing, self.prefixes
        if prefixes.touched is None or routing.role != earlier.routing.role:
            return None
        # An external prefix rests on the ways to others.
        moved = prefixes.touched | prefixes.external
        needs_costs = carries(routing)
        for key, reach in routing.reaches.items():
            before = earlier.routing.reaches[key]
            graph = reach.paths.pruned.graph
            nodes = reach.rerouted_since(before)
            nodes[[graph.index[node] for node in graph.changed if node in graph.index]] = True
            if needs_costs:
                nodes |= reach.repriced_since(before)
            if key in self._backups:
                nodes |= self._backups.moved_since(earlier._backups, key)
            moved.update(self._advertised_by(nodes, *key))
            if prefixes.rivalled and not needs_costs:
                nodes = reach.repriced_since(before) & ~nodes
                moved.update(prefixes.rivalled.intersection(self._advertised_by(nodes, *key)))
        if needs_costs and "ways" in vars(earlier.routing):
            routing.follow(earlier.routing, moved)
        return moved

    def _advertised_by(self, nodes: Mask, area: int, algorithm: int) -> list[Prefix]:
        graph = self.routing.views[area].graph
        ids, routers = graph.nodes.ids, graph.area.routers
        return [
            entry.prefix
            for node in nodes[: graph.nodes.router_count].nonzero()[0].tolist()
            for entry in routers[ids[node]].algorithm_prefixes
            if entry.algorithm == algorithm
        ]

    def entries(self, prefixes: Iterable[Prefix]) -> dict[Prefix, Forwarding]:
        """Those of these prefixes that have one.

        Most have one origin and no backup, so their next hops are those of that router.
        """
        routing, found = self.routing, {}
        plain = {
            key: (reach.paths.choices, reach.paths.pruned.graph.index, reach, _no_entries())
            for key, reach in routing.reaches.items()
            if key not in self._backups
        }
        intra_area, own, origins_of = RouteType.INTRA_AREA, routing.own_ids, routing.origins.get
        for prefix in prefixes:
            if not (origins := origins_of(prefix)):
                continue
            area, router, advertised = origins[0]
            algorithm = advertised.algorithm
            simple = len(origins) == 1 and advertised.type is intra_area and router not in own
            if simple and (here := plain.get((area, algorithm))):
                choices, index, reach, shared = here
                key = choices[index[router]], prefix.version
                if not (entry := shared.get(key)):
                    entry = shared[key] = Forwarding(algorithm, reach.chosen(*key))
                if entry.next_hops:
                    found[prefix] = entry
            elif way := routing.select(origins):
                found[prefix] = self._backups.forwarding(prefix, way)
        return found


def _no_entries() -> dict[tuple[bytes, int], Forwarding]:
    return {}
