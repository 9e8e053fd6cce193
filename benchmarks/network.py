"""The flooded network: its links, its LSPs, and which routes a change must move."""

import random
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from lab import isis_bytes as b

ROOT = 1
"""The real router. Its two neighbours on the ring, 2 and 3, are scripted."""
NEIGHBORS = (2, 3)
FIRST_ALGORITHM = 128
ORDINARY = 100
"""The second byte of an ordinary prefix. An algorithm's prefixes have its number there."""

_COMPANION = 1 << 47
_RAISED = 1000
_BASICS = b.tlv(1, "03490001") + b.tlv(129, "cc")


class Change(NamedTuple):
    """A change to a router's links to `neighbors`. With no neighbours, the router itself goes."""

    router: int
    neighbors: tuple[int, ...] = ()
    fails: bool = False
    """Whether the links fail. Otherwise their metrics rise."""


def address(kind: int, router: int) -> bytes:
    return bytes([10, kind, *router.to_bytes(2)])


class Network:
    """A ring with random links. With no algorithms it has no companions and no link attributes."""

    def __init__(self, size: int, algorithms: int, *, native: bool) -> None:
        self.size = size
        self.algorithms = range(FIRST_ALGORITHM, FIRST_ALGORITHM + algorithms)
        self.metrics: dict[int, dict[int, int]] = {router: {} for router in range(1, size + 1)}
        self._native = native
        self._colours: dict[frozenset[int], int] = {}
        self._sequence = 0
        self.absent: set[int] = set()
        self._failed: set[frozenset[int]] = set()
        rng = random.Random(size)
        ring = [2, ROOT, *range(3, size + 1)]
        pairs = list(zip(ring, ring[1:] + ring[:1], strict=True))
        # The root's neighbours get equal links, so they share its routes and a change moves many.
        pairs += [(near, rng.randint(5, size - 1)) for near in NEIGHBORS * 2]
        while len(self._colours) < 2 * size:
            one, other = pairs.pop() if pairs else rng.sample(range(2, size + 1), 2)
            metric, colour = rng.randint(1, 20), rng.randint(1, 100)
            at_root = min(one, other) <= max(NEIGHBORS)
            self.metrics[one][other] = self.metrics[other][one] = 10 if at_root else metric
            # Each algorithm but the first excludes a different 1% of the links.
            self._colours[frozenset((one, other))] = (
                1 << colour if colour < 8 and not at_root else 0
            )

    def lsps(self, router: int) -> list[bytes]:
        """A router's LSP and then its companion's, with a new sequence number."""
        self._sequence += 1
        if router in self.absent:
            return [b.lsp(router, sequence=self._sequence, lifetime=0)]
        links = [link for link in self.metrics[router].items() if self._is_up(router, link[0])]
        host = [
            _BASICS,
            b.tlv(137, f"r{router}".encode()),
            b.tlv(135, bytes(4), [32], address(ORDINARY, router)),
        ]
        plain = [b.neighbor(to, metric=metric) for to, metric in links]
        if not self.algorithms:
            return [b.lsp(router, *host, *plain, sequence=self._sequence)]
        added = [b.joins(*self.algorithms)]
        for to, metric in links:
            colours = b.tlv(14, self._colours[frozenset((router, to))].to_bytes(4))
            attributes = b.asla(colours, b.delay(100 * metric))
            added.append(b.neighbor(to, attributes, metric=metric, kind=22 if self._native else 23))
        for algorithm in self.algorithms:
            text = ".".join(map(str, address(algorithm, router)))
            added.append(b.prefix(f"{text}/32", algorithm=algorithm))
        if self._native:
            return [b.lsp(router, *host, *added, sequence=self._sequence)]
        companion = router ^ _COMPANION
        return [
            b.lsp(router, *host, *plain, b.neighbor(companion, metric=0), sequence=self._sequence),
            b.lsp(companion, _BASICS, b.alias(router), *added, sequence=self._sequence),
        ]

    def toggle(self, change: Change) -> set[bytes]:
        """Make the change or take it back. Returns the prefixes whose next hops differ after."""
        before = self.next_hops()
        metrics = self.metrics[change.router]
        for to in change.neighbors:
            if change.fails:
                self._failed ^= {frozenset((change.router, to))}
            else:
                metrics[to] += -_RAISED if metrics[to] > _RAISED else _RAISED
        if not change.neighbors:
            self.absent ^= {change.router}
        return {
            address(kind, int(router))
            for kind, hops in self.next_hops().items()
            for router in np.flatnonzero((hops != before[kind]).any(axis=0))
        }

    def next_hops(self) -> dict[int, np.ndarray]:
        """For each kind of prefix, neighbour and router: whether a shortest path goes that way."""
        links = [
            (router, to, metric, self._colours[frozenset((router, to))])
            for router, row in self.metrics.items()
            for to, metric in row.items()
            if ROOT not in (router, to)
            and self.absent.isdisjoint((router, to))
            and self._is_up(router, to)
        ]
        near, far, metrics, colours = np.array(links).T
        found = {}
        for bit, kind in enumerate(self.algorithms or [ORDINARY]):
            kept = colours & 1 << bit == 0
            graph = csr_array((metrics[kept], (near[kept], far[kept])), shape=(self.size + 1,) * 2)
            costs = dijkstra(graph, indices=NEIGHBORS)
            found[kind] = (costs == costs.min(axis=0)) & np.isfinite(costs)
        return found

    def route_count(self) -> int:
        return sum(int(hops.any(axis=0).sum()) for hops in self.next_hops().values())

    def changes(self) -> dict[str, Change]:
        """The changes to time, by name, from one that moves few routes to one that moves half."""
        close = sorted(set(NEIGHBORS).union(*(self.metrics[n] for n in NEIGHBORS)) - {ROOT})
        near = (Change(r, (to,)) for r in close for to in self.metrics[r] if to != ROOT)
        far = range(self.size // 2, self.size)
        links = (Change(r, (to,)) for r in far for to in self.metrics[r])
        quarter = min(near, key=lambda change: abs(self._moves(change) - self.size / 4))
        first = NEIGHBORS[0]
        return {
            "far metric": next(change for change in links if 0 < self._moves(change) <= 10),
            "far router": next(change for change in map(Change, far) if self._moves(change) <= 10),
            "near link": quarter._replace(fails=True),
            "neighbour": Change(first, tuple(to for to in self.metrics[first] if to != ROOT), True),
        }

    def _is_up(self, router: int, to: int) -> bool:
        return frozenset((router, to)) not in self._failed

    def _moves(self, change: Change) -> int:
        self.toggle(change)
        return len(self.toggle(change))
