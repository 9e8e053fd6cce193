"""The advertisements of a table's prefixes as arrays, which lead from nodes to their prefixes.

After a change, a mask of nodes finds the affected prefixes without a visit to any router's objects.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from frr_flexalgo.compute.graph.columns import Indices, Mask, Rows
from frr_flexalgo.compute.routing.prefixes import DOMAIN_WIDE
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.prefix import Prefix


class Kind(NamedTuple):
    """What the advertisements of one `Advertisements` have in common."""

    area: int
    algorithm: int
    version: int
    is_sole: bool
    """Each prefix starts at a router other than the root, and is advertised nowhere else."""


class Advertisements(NamedTuple):
    """Prefixes, and the node that advertises each."""

    prefixes: Rows[Prefix]
    nodes: Indices

    def of_nodes(self, nodes: Mask) -> tuple[list[Prefix], Indices]:
        picks = nodes[self.nodes].nonzero()[0]
        return list(self.prefixes.picked(picks)), self.nodes[picks]


OriginIndex = Mapping[Kind, Advertisements]

_NONE: Indices = np.zeros(0, dtype=np.intp)


def origin_index(rib: Rib) -> OriginIndex:
    """The index of a RIB's prefixes, without what is flooded through the whole AS."""
    return {
        kind: Advertisements(Rows(prefixes), np.array(nodes, dtype=np.intp))
        for kind, (prefixes, nodes) in _by_kind(rib, rib.origins).items()
    }


def next_origin_index(
    index: OriginIndex, earlier: Rib, rib: Rib, changed: Collection[Prefix]
) -> OriginIndex:
    """The index of `rib`, from that of `earlier`. Only these prefixes have other origins."""
    gone, added = _by_kind(earlier, changed), _by_kind(rib, changed)
    found = {}
    for kind in index.keys() | added.keys():
        prefixes, nodes = index.get(kind) or Advertisements(Rows([]), _NONE)
        graph = rib.views[kind.area].graph
        if kind in gone or kind in added:
            is_kept = np.ones(len(nodes), dtype=bool)
            if kind in gone:
                size = earlier.views[kind.area].graph.size
                is_kept[_rows_among(index[kind], gone[kind][1], size, changed)] = False
            kept, (new_prefixes, new_nodes) = is_kept.nonzero()[0], added.get(kind, ([], []))
            appended = np.arange(len(nodes), len(nodes) + len(new_nodes))
            prefixes = prefixes.changed(new_prefixes, np.concatenate((kept, appended)))
            nodes = np.concatenate((graph.new_numbers(nodes[kept]), np.array(new_nodes, np.intp)))
        else:
            nodes = graph.new_numbers(nodes)
        if len(nodes):
            found[kind] = Advertisements(prefixes, nodes)
    return found


def _rows_among(
    advertisements: Advertisements, nodes: Sequence[int], size: int, prefixes: Collection[Prefix]
) -> list[int]:
    """The positions of the advertisements of these prefixes, which all come from these nodes."""
    mask = np.zeros(size, dtype=bool)
    mask.put(nodes, True)
    rows = mask[advertisements.nodes].nonzero()[0].tolist()
    return [row for row in rows if advertisements.prefixes[row] in prefixes]


def _by_kind(rib: Rib, prefixes: Iterable[Prefix]) -> dict[Kind, tuple[list[Prefix], list[int]]]:
    """The advertisements of these prefixes, as the prefixes and nodes of each kind."""
    found: dict[tuple[int, int, int, bool], tuple[list[Prefix], list[int]]]
    found = defaultdict(lambda: ([], []))
    node_of = [view.graph.index for view in rib.views]
    own, origins_of = rib.own_ids, rib.origins.get
    for prefix in prefixes:
        origins = origins_of(prefix, ())
        for area, router, advertised in origins:
            if area == DOMAIN_WIDE:
                continue
            is_sole = len(origins) == 1 and advertised.is_first_hand and router not in own
            listed, nodes = found[area, advertised.algorithm, prefix.version, is_sole]
            listed.append(prefix)
            nodes.append(node_of[area][router])
    return {Kind(*kind): lists for kind, lists in found.items()}
