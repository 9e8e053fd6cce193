"""One router's forwarding table, and which of its entries a change can have affected."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from frr_flexalgo.compute.routing.lfa import Lfa, TunnelEnds
from frr_flexalgo.compute.routing.prefixes import Origin, Prefixes
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.ids import NodeId
from frr_flexalgo.model.prefix import Prefix, missing
from frr_flexalgo.model.results import Forwarding
from frr_flexalgo.model.topology import Protection, RouteType
from frr_flexalgo.model.updates import RouteUpdate


class _SharedEntries(NamedTuple):
    """The entries of one algorithm in one area, each shared by the routers that have its key."""

    node_of: Mapping[NodeId, int]
    keys: list[bytes]
    """For each node, a value that tells the next hops and the backups towards it."""
    entries: dict[int, dict[bytes, Forwarding | None]]
    """The entries made so far, by IP version and key."""
    is_protected: bool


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

        An ABR that has selected every route, to advertise their costs, keeps its selection up to
        date too.
        """
        rib, prefixes = self.rib, self.prefixes
        keeps_selection = earlier.rib.has_selection
        # External routes depend on the routes to ASBRs and forwarding addresses, so redo them all.
        affected = [*changed_prefixes, *prefixes.external]
        recosted: list[Prefix] = []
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
                if self._with_costs:
                    nodes |= spf.cost_changed_since(before)
                elif keeps_selection or prefixes.multi_origin:
                    cost_changed[key[1]] = spf.cost_changed_since(before) & ~nodes
            affected += prefixes.advertised_by(area, hops_changed)
            recosted += prefixes.advertised_by(area, cost_changed)
        if keeps_selection:
            rib.reuse_selection(earlier.rib, affected + recosted)
        if prefixes.multi_origin or len(rib.views) > 1:
            affected += prefixes.multi_origin.intersection(recosted)
            return list(dict.fromkeys(affected))
        return affected

    def entries(self, prefixes: Iterable[Prefix]) -> dict[Prefix, Forwarding]:
        """The forwarding entry of each of these prefixes that has a route.

        Most routes lead to one router, and the routes to many routers are alike. Only the first
        route of each kind goes through route selection, and the others share its entry.
        """
        found, shared_in = {}, self._shared_entries()
        intra_area, own, origins_of = RouteType.INTRA_AREA, self.rib.own_ids, self.rib.origins.get
        for prefix in prefixes:
            if not (origins := origins_of(prefix)):
                continue
            origin = origins[0] if len(origins) == 1 else self._deciding_origin(origins)
            shared = None
            if origin:
                area, router, advertised = origin
                if advertised.type is intra_area and router not in own:
                    shared = shared_in[area].get(advertised.algorithm)
            if shared is None or (shared.is_protected and advertised.readvertised):
                entry = self._entry(prefix, origins)
            else:
                node_of, keys, entries, _ = shared
                key, known = keys[node_of[router]], entries[prefix.version]
                if key not in known:
                    known[key] = self._entry(prefix, origins)
                entry = known[key]
            if entry:
                found[prefix] = entry
        return found

    def _entry(self, prefix: Prefix, origins: Sequence[Origin]) -> Forwarding | None:
        if (selected := self.rib.select(origins)) is None:
            return None
        entry = self._lfa.forwarding(prefix, selected)
        return entry._replace(cost=int(selected.cost)) if self._with_costs else entry

    def _deciding_origin(self, origins: Sequence[Origin]) -> Origin | None:
        """The one of several origins that alone decides the entry, if there is such a one."""
        if (best := self.rib.best_intra_area(origins)) is None:
            return None
        # A backup may lead to another origin in the same area.
        if (best.area, best.advertised.algorithm) in self._lfa:
            for origin in origins:
                if origin.area == best.area and origin is not best:
                    return None
        return best

    def _shared_entries(self) -> list[dict[int, _SharedEntries]]:
        """For each area, the algorithms in which routes can share their entries."""
        found: list[dict[int, _SharedEntries]] = [{} for _ in self.rib.views]
        if self._with_costs:
            return found
        for (area, algorithm), spf in self.rib.spf.items():
            is_protected = (area, algorithm) in self._lfa
            keys = self._lfa.backup_keys((area, algorithm)) if is_protected else spf.paths.ecmp_keys
            if keys is not None:
                node_of = self.rib.views[area].graph.index
                found[area][algorithm] = _SharedEntries(node_of, keys, {4: {}, 6: {}}, is_protected)
        return found
