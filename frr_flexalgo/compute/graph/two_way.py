"""The links that an area's nodes advertise, and the two-way connectivity check on them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from frr_flexalgo.compute.graph.columns import Indices, Mask, Rows
from frr_flexalgo.compute.graph.nodes import Nodes
from frr_flexalgo.model.ids import NodeId
from frr_flexalgo.model.topology import Area, Link


class AdvertisedLinks(NamedTuple):
    """Every advertised link, sorted by near and far node. Parallel links keep their order."""

    links: Rows[Link]
    near: Indices
    far: Indices
    """Each link's far node. A link to an unknown router points at its own source."""
    two_way: Mask
    """A mask of the links whose far node advertises a link back."""

    @classmethod
    def of(cls, area: Area, nodes: Nodes) -> AdvertisedLinks:
        links, near, far = _advertised_by(area, nodes, nodes.index)
        order = (near * nodes.size + far).argsort(kind="stable")
        near, far = near[order], far[order]
        return cls(Rows([links[n] for n in order.tolist()]), near, far, _two_way(near, far, nodes))

    def after(
        self, area: Area, nodes: Nodes, changed: list[NodeId], new_numbers: Indices | None
    ) -> AdvertisedLinks:
        """The links of `area`, reading again only the nodes that a change can affect.

        `new_numbers` has each earlier node's new number or -1. It is None if all keep their
        numbers.
        """
        near, far, to_read = self.near, self.far, {node for node in changed if node in nodes.index}
        if new_numbers is not None:
            near, far = new_numbers[near], new_numbers[far]
            dangling = near[(near >= 0) & ((far == near) | (far < 0))]
            to_read.update(nodes.ids[node] for node in dangling.tolist())
        stale = np.zeros(nodes.size + 1, dtype=bool)
        stale[[-1, *(nodes.index[node] for node in to_read)]] = True
        links, more_near, more_far = _advertised_by(area, nodes, to_read)
        fresh = np.ones(len(links), dtype=bool)
        picks = np.concatenate((~stale[near], fresh)).nonzero()[0]
        near, far = np.concatenate((near, more_near)), np.concatenate((far, more_far))
        picks = picks[(near * nodes.size + far)[picks].argsort(kind="stable")]
        near, far, two_way = near[picks], far[picks], np.concatenate((self.two_way, fresh))[picks]
        to_check = (stale[near] | stale[far]).nonzero()[0]
        two_way[to_check] = _two_way(near[to_check], far[to_check], nodes)
        return AdvertisedLinks(self.links.changed(links, picks), near, far, two_way)

    def with_links_of(self, area: Area, nodes: Nodes, routers: list[NodeId]) -> AdvertisedLinks:
        """Replace these routers' links with new ones that lead to the same neighbours."""
        picks, index = np.arange(len(self.near)), nodes.index
        links: list[Link] = []
        for router in routers:
            at, own = index[router], area.routers[router].links
            first, row = self.near.searchsorted(at), len(picks) + len(links)
            picks[first : first + len(own)] = np.arange(row, row + len(own))
            links += sorted(own, key=lambda link: index.get(link.to, at))
        return AdvertisedLinks(self.links.changed(links, picks), self.near, self.far, self.two_way)


def _advertised_by(
    area: Area, nodes: Nodes, senders: Iterable[NodeId]
) -> tuple[list[Link], Indices, Indices]:
    """The links that these nodes advertise, with their near and far node numbers."""
    index = nodes.index
    links: list[Link] = []
    near: list[int] = []
    far: list[int] = []
    for node in senders:
        own = area.routers[node].links if node >= 0 else [Link(r, 0) for r in area.segments[node]]
        at = index[node]
        links += own
        near += [at] * len(own)
        far += [index.get(link.to, at) for link in own]
    return links, np.array(near, dtype=np.intp), np.array(far, dtype=np.intp)


def _two_way(near: Indices, far: Indices, nodes: Nodes) -> Mask:
    """The two-way connectivity check, for links that are sorted by near and far node."""
    forward, reverse = near * nodes.size + far, far * nodes.size + near
    found: Mask = (forward.take(forward.searchsorted(reverse), mode="clip") == reverse) & (
        near != far
    )
    return found
