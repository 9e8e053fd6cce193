"""The links that an area's nodes list, and which of them pass the two-way check."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from frr_flexalgo.compute.graph.columns import Indices, Mask, Rows
from frr_flexalgo.compute.graph.nodes import Nodes
from frr_flexalgo.model.ids import NodeId
from frr_flexalgo.model.topology import Area, Link


class AdvertisedLinks(NamedTuple):
    """In order of their ends, and parallel ones as their sender lists them."""

    links: Rows[Link]
    near: Indices
    far: Indices
    """The near end again, if the link leads to no node."""
    two_way: Mask

    @classmethod
    def of(cls, area: Area, nodes: Nodes) -> AdvertisedLinks:
        links, near, far = _listed_by(area, nodes, nodes.index)
        order = (near * nodes.size + far).argsort(kind="stable")
        near, far = near[order], far[order]
        return cls(Rows([links[n] for n in order.tolist()]), near, far, _two_way(near, far, nodes))

    def after(
        self, area: Area, nodes: Nodes, changed: list[NodeId], now_at: Indices | None
    ) -> AdvertisedLinks:
        """`now_at` has each earlier node's new number or -1, unless all keep their numbers."""
        near, far, again = self.near, self.far, {node for node in changed if node in nodes.index}
        if now_at is not None:
            near, far = now_at[near], now_at[far]
            loose = near[(near >= 0) & ((far == near) | (far < 0))]
            again.update(nodes.ids[node] for node in loose.tolist())
        stale = np.zeros(nodes.size + 1, dtype=bool)
        stale[[-1, *(nodes.index[node] for node in again)]] = True
        links, more_near, more_far = _listed_by(area, nodes, again)
        fresh = np.ones(len(links), dtype=bool)
        picks = np.concatenate((~stale[near], fresh)).nonzero()[0]
        near, far = np.concatenate((near, more_near)), np.concatenate((far, more_far))
        picks = picks[(near * nodes.size + far)[picks].argsort(kind="stable")]
        near, far, two_way = near[picks], far[picks], np.concatenate((self.two_way, fresh))[picks]
        unsure = (stale[near] | stale[far]).nonzero()[0]
        two_way[unsure] = _two_way(near[unsure], far[unsure], nodes)
        return AdvertisedLinks(self.links.changed(links, picks), near, far, two_way)

    def with_links_of(self, area: Area, nodes: Nodes, routers: list[NodeId]) -> AdvertisedLinks:
        """The links of these routers must lead where they did."""
        picks, index = np.arange(len(self.near)), nodes.index
        links: list[Link] = []
        for router in routers:
            at, own = index[router], area.routers[router].links
            first, row = self.near.searchsorted(at), len(picks) + len(links)
            picks[first : first + len(own)] = np.arange(row, row + len(own))
            links += sorted(own, key=lambda link: index.get(link.to, at))
        return AdvertisedLinks(self.links.changed(links, picks), self.near, self.far, self.two_way)


def _listed_by(
    area: Area, nodes: Nodes, senders: Iterable[NodeId]
) -> tuple[list[Link], Indices, Indices]:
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
    """The links must be in order of their ends."""
    there, back = near * nodes.size + far, far * nodes.size + near
    found: Mask = (there.take(there.searchsorted(back), mode="clip") == back) & (near != far)
    return found
