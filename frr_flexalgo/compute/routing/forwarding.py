"""One router's forwarding table, and which of its entries a change can have affected."""

from collections.abc import Iterable, Mapping

from frr_flexalgo.compute.algorithm.next_hops import NextHops
from frr_flexalgo.compute.routing.inter_area import is_abr
from frr_flexalgo.compute.routing.lfa import Lfa, TunnelEnds
from frr_flexalgo.compute.routing.prefixes import Prefixes
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.prefix import Prefix, missing
from frr_flexalgo.model.results import Forwarding
from frr_flexalgo.model.topology import Protection, RouteType
from frr_flexalgo.model.updates import RouteUpdate

_FastPath = tuple[NextHops, list[bytes], dict[int, int], dict[int, dict[bytes, Forwarding | None]]]
"""What `entries` needs for an unprotected algorithm in an area: the SPF result, each node's ECMP
key, each router's node, and the entry already made for each IP version and key.
"""


class Forwarder:
    """Makes forwarding entries from the local router's RIB, with the configured protection."""

    def __init__(
        self,
        rib: Rib,
        prefixes: Prefixes,
        protection: Mapping[int, Protection],
        tunnel_ends: TunnelEnds,
        *,
        with_costs: bool = False,
    ) -> None:
        self._with_costs = with_costs
        self._protection = protection
        self.rib = rib
        self.prefixes = prefixes
        self._lfa = Lfa(rib, protection, tunnel_ends)

    def update_from(self, earlier: "Forwarder | None") -> RouteUpdate:
        """The update that turns the table of `earlier` into this one."""
        changed_prefixes = self.prefixes.changed
        if (
            earlier is None
            or changed_prefixes is None
            or (self.rib.role, self._protection) != (earlier.rib.role, earlier._protection)
        ):
            return RouteUpdate.whole(self.entries(self.rib.origins))
        affected = self._affected_prefixes(earlier, changed_prefixes)
        changed = self.entries(affected)
        return RouteUpdate(full=False, changed=changed, removed=set(missing(affected, changed)))

    def _affected_prefixes(
        self, earlier: "Forwarder", changed_prefixes: Iterable[Prefix]
    ) -> list[Prefix]:
        """The prefixes whose entries may differ from those of `earlier`.

        An ABR advertises its costs. For one, and where entries have costs, this also includes the
        prefixes whose cost alone changed, and brings the RIB's selection up to date.
        """
        rib, prefixes = self.rib, self.prefixes
        needs_costs = self._with_costs or (prefixes.crosses_areas and is_abr(rib))
        # External routes depend on the routes to ASBRs and forwarding addresses, so redo them all.
        affected = [*changed_prefixes, *prefixes.external]
        for area, view in enumerate(rib.views):
            graph = view.graph
            changed = [graph.index[node] for node in graph.changed if node in graph.index]
            hops_changed, cost_changed = {}, {}
            for key, spf in rib.spf.items():
                if key[0] != area:
                    continue
                before = earlier.rib.spf[key]
                hops_changed[key[1]] = nodes = spf.next_hops_changed_since(before)
                nodes.put(changed, True)
                if key in self._lfa:
                    nodes |= self._lfa.backups_changed_since(earlier._lfa, key)
                if needs_costs:
                    nodes |= spf.cost_changed_since(before)
                elif prefixes.multi_origin:
                    cost_changed[key[1]] = spf.cost_changed_since(before) & ~nodes
            affected += prefixes.advertised_by(area, hops_changed)
            affected += prefixes.multi_origin.intersection(
                prefixes.advertised_by(area, cost_changed)
            )
        if needs_costs:
            rib.reuse_selection(earlier.rib, affected)
        return affected

    def entries(self, prefixes: Iterable[Prefix]) -> dict[Prefix, Forwarding]:
        """The forwarding entry of each of these prefixes that has a route.

        Most prefixes have one origin and no backup. They skip route selection and take the next
        hops towards their router.
        """
        rib, found = self.rib, {}
        fast_paths: list[dict[int, _FastPath]] = [{} for _ in rib.views]
        for (area, algorithm), spf in rib.spf.items():
            if (area, algorithm) not in self._lfa and not self._with_costs:
                index = rib.views[area].graph.index
                fast_paths[area][algorithm] = spf, spf.paths.ecmp_keys, index, {4: {}, 6: {}}
        intra_area, own, origins_of = RouteType.INTRA_AREA, rib.own_ids, rib.origins.get
        for prefix in prefixes:
            if not (origins := origins_of(prefix)):
                continue
            area, router, advertised = origins[0]
            fast_path = (
                fast_paths[area].get(advertised.algorithm)
                if advertised.type is intra_area
                else None
            )
            if fast_path and len(origins) == 1 and router not in own:
                spf, keys, index, shared = fast_path
                key, known = keys[index[router]], shared[prefix.version]
                if key not in known:
                    hops = spf.for_key(key, prefix.version)
                    known[key] = Forwarding(advertised.algorithm, hops) if hops else None
                if entry := known[key]:
                    found[prefix] = entry
            elif selected := rib.select(origins):
                entry = self._lfa.forwarding(prefix, selected)
                found[prefix] = (
                    entry._replace(cost=int(selected.cost)) if self._with_costs else entry
                )
        return found
