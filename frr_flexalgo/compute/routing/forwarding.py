"""One router's forwarding table, and which of its entries a change can have affected."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import compress

import numpy as np

from frr_flexalgo.compute.graph.columns import Indices, Keys, Mask
from frr_flexalgo.compute.routing.lfa import Lfa, TunnelEnds
from frr_flexalgo.compute.routing.origin_index import (
    OriginIndex,
    next_origin_index,
    origin_index,
)
from frr_flexalgo.compute.routing.prefixes import Origin, Prefixes
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.prefix import Prefix, missing
from frr_flexalgo.model.results import Forwarding
from frr_flexalgo.model.topology import Protection
from frr_flexalgo.model.updates import RouteUpdate

_Entries = dict[Prefix, Forwarding]


class Forwarder:
    """Makes forwarding entries from the local router's RIB, with the configured protection.

    Most routes lead to one router, and the routes to many routers are alike. Only one of those
    goes through route selection, and the others share its entry.
    """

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
        self._index: OriginIndex | None = None
        """Set by `update_from`, for the next computation to build on."""

    def update_from(self, earlier: "Forwarder | None") -> RouteUpdate:
        """The update that turns the table of `earlier` into this one."""
        changed = self.prefixes.changed
        if (
            earlier is None
            or earlier._index is None
            or changed is None
            or (self.rib.role, self._protection) != (earlier.rib.role, earlier._protection)
        ):
            self._index = origin_index(self.rib)
            return RouteUpdate.whole(self._whole_table(self._index))
        self._index = next_origin_index(earlier._index, earlier.rib, self.rib, changed)
        return self._changes(earlier, self._index, changed)

    def _whole_table(self, index: OriginIndex) -> _Entries:
        found: _Entries = {}
        others = dict.fromkeys(self.prefixes.external)
        for (area, algorithm, _, is_sole), (prefixes, nodes) in index.items():
            if is_sole:
                found.update(self._shared_entries((area, algorithm), list(prefixes), nodes))
            else:
                others.update(dict.fromkeys(prefixes))
        found.update(self._entries(others))
        return found

    def _changes(
        self, earlier: "Forwarder", index: OriginIndex, changed: Collection[Prefix]
    ) -> RouteUpdate:
        """The entries that may differ from those of `earlier`.

        An ABR that has selected every route, to advertise their costs, keeps its selection up to
        date too.
        """
        rib, multi_origin = self.rib, self.prefixes.multi_origin
        keeps_selection = earlier.rib.has_selection
        moved = {key: self._moved_nodes(earlier, key) for key in rib.spf}
        found: _Entries = {}
        affected: list[Prefix] = []
        recosted: list[Prefix] = []
        # External routes depend on the routes to ASBRs and forwarding addresses, so redo them all.
        others = dict.fromkeys((*changed, *self.prefixes.external))
        for (area, algorithm, _, is_sole), advertisements in index.items():
            if (key := (area, algorithm)) not in moved:
                continue
            prefixes, nodes = advertisements.of_nodes(moved[key])
            if is_sole:
                affected += prefixes
                found.update(self._shared_entries(key, prefixes, nodes))
            else:
                others.update(dict.fromkeys(prefixes))
            if keeps_selection or (multi_origin and not is_sole):
                cost_changed = rib.spf[key].cost_changed_since(earlier.rib.spf[key])
                recosted += advertisements.of_nodes(cost_changed & ~moved[key])[0]
        others.update(dict.fromkeys(multi_origin.intersection(recosted)))
        affected += others
        found.update(self._entries(others))
        if keeps_selection:
            rib.reuse_selection(earlier.rib, affected + recosted)
        return RouteUpdate(full=False, changed=found, removed=set(missing(affected, found)))

    def _moved_nodes(self, earlier: "Forwarder", key: tuple[int, int]) -> Mask:
        """A mask of the nodes whose prefixes may have other entries, in one area and algorithm."""
        spf, before, graph = self.rib.spf[key], earlier.rib.spf[key], self.rib.views[key[0]].graph
        nodes = spf.next_hops_changed_since(before)
        nodes.put([graph.index[node] for node in graph.changed if node in graph.index], True)
        if key in self._lfa:
            nodes |= self._lfa.backups_changed_since(earlier._lfa, key)
        if self._with_costs:
            nodes |= spf.cost_changed_since(before)
        return nodes

    def _entries(self, prefixes: Iterable[Prefix]) -> _Entries:
        """The forwarding entry of each of these prefixes that has a route."""
        found: _Entries = {}
        decided: dict[tuple[int, int, int], dict[Prefix, int]] = defaultdict(dict)
        node_of, origins = [view.graph.index for view in self.rib.views], self.rib.origins
        for prefix in filter(origins.__contains__, prefixes):
            if origin := self._deciding_origin(origins[prefix]):
                area, router, advertised = origin
                decided[area, advertised.algorithm, prefix.version][prefix] = node_of[area][router]
            elif entry := self._entry(prefix):
                found[prefix] = entry
        for (area, algorithm, _), nodes in decided.items():
            as_array = np.array(list(nodes.values()))
            found.update(self._shared_entries((area, algorithm), list(nodes), as_array))
        return found

    def _deciding_origin(self, origins: Sequence[Origin]) -> Origin | None:
        """The origin that alone decides a prefix's entry. None leaves it to route selection."""
        best = self.rib.best_intra_area(origins)
        if best is None or (best.area, best.advertised.algorithm) not in self._lfa:
            return best
        # A backup may lead to another origin in the same area.
        in_its_area = sum(origin.area == best.area for origin in origins)
        return best if in_its_area == 1 and not best.advertised.readvertised else None

    def _shared_entries(
        self, key: tuple[int, int], prefixes: list[Prefix], nodes: Indices
    ) -> Iterable[tuple[Prefix, Forwarding]]:
        """The entries of prefixes of one IP version, each of which depends on one node alone."""
        if not prefixes or key not in self.rib.spf:
            return ()
        if (node_keys := self._node_keys(key)) is None:
            entries = list(map(self._entry, prefixes))
        else:
            keys: list[bytes] = node_keys[nodes].tolist()
            one_of_each = dict(zip(keys, prefixes, strict=True))
            shared = {one: self._entry(prefix) for one, prefix in one_of_each.items()}
            entries = list(map(shared.__getitem__, keys))
        return zip(compress(prefixes, entries), filter(None, entries), strict=True)

    def _node_keys(self, key: tuple[int, int]) -> Keys | None:
        """For each node, a key that tells the entry towards it. None if none can be shared."""
        if self._with_costs:
            return None
        return self._lfa.backup_keys(key) if key in self._lfa else self.rib.spf[key].paths.ecmp_keys

    def _entry(self, prefix: Prefix) -> Forwarding | None:
        if (selected := self.rib.select(self.rib.origins.get(prefix, ()))) is None:
            return None
        entry = self._lfa.forwarding(prefix, selected)
        return entry._replace(cost=int(selected.cost)) if self._with_costs else entry
