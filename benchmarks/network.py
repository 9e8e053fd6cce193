"""The flooded network, whatever its protocol: its links, its changes and its right next hops."""

import random
from collections.abc import Iterator, Sequence
from ipaddress import ip_address
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from benchmarks.scenarios import PLAIN, Scenario

ROOT = 1
"""The real router. Its two neighbours on the ring, 2 and 3, are scripted."""
NEIGHBORS = (2, 3)
FIRST_ALGORITHM = 128
ORDINARY = 100
"""The kind of an ordinary prefix. The kind of an algorithm's prefixes is its number."""
STEERED_DSCP = 46
STEERING_TAG = (0xFA20 + STEERED_DSCP // 8).to_bytes(2) + bytes(
    [FIRST_ALGORITHM, 1 << STEERED_DSCP % 8]
)
"""The node administrative tag of a router that steers that class into the first algorithm."""

_RAISED = 1000
_FIRST_IMPORTED = int(ip_address("32.0.0.0"))
_FAR_ROUTERS = 100
"""The routers of the other area. The summaries of each have metrics of their own."""


class Change(NamedTuple):
    """A change to a router's links to `neighbors`. With no neighbours, the router itself goes."""

    router: int
    neighbors: tuple[int, ...] = ()
    fails: bool = False
    """Whether the links fail. Otherwise their metrics rise."""


class Link(NamedTuple):
    """A link that is up, as the router at its near end advertises it."""

    to: int
    metric: int
    colours: int


class Paths(NamedTuple):
    """For each neighbour and router: whether that neighbour is a next hop, and whether a backup."""

    primary: np.ndarray
    backup: np.ndarray


class Imported(NamedTuple):
    """Prefixes of length 24 from beyond the area, and the metric of each router that has them."""

    addresses: list[bytes]
    exits: dict[int, int]


def address(kind: int, router: int, version: int = 4) -> bytes:
    """A router's host prefix of one kind."""
    if version == 4:
        return bytes([10, kind, *router.to_bytes(2)])
    return bytes.fromhex("20010db8") + kind.to_bytes(2) + router.to_bytes(10)


def link_local(neighbor: int) -> str:
    return str(ip_address(0xFE80 << 112 | neighbor))


class Network:
    """A ring with random links. With no algorithms it has no companions and no link attributes."""

    def __init__(
        self,
        size: int,
        algorithms: int,
        scenario: Scenario = PLAIN,
        *,
        native: bool,
        imported: int = 0,
    ) -> None:
        self.size = size
        self.algorithms = range(FIRST_ALGORITHM, FIRST_ALGORITHM + algorithms)
        self.scenario = scenario
        self.native = native
        self.metrics: dict[int, dict[int, int]] = {router: {} for router in range(1, size + 1)}
        self.absent: set[int] = set()
        self._colours: dict[frozenset[int], int] = {}
        self._failed: set[frozenset[int]] = set()
        self._add_links()
        if scenario.standby_uplink:
            self.metrics[ROOT][NEIGHBORS[1]] = self.metrics[NEIGHBORS[1]][ROOT] = _RAISED
        ends = [(r, to) for r, row in self.metrics.items() for to in row if ROOT not in (r, to)]
        self._rows = {pair: row for row, pair in enumerate(ends)}
        self._table = np.array(
            [(r, to, self.metrics[r][to], self._colours[frozenset((r, to))]) for r, to in ends]
        )
        """The ends, metric and colours of each link but the root's. `_rows` finds a link's row."""
        self.imported = self._import(imported) if imported else []
        self.exits = sorted({router for group in self.imported for router in group.exits})

    def _import(self, count: int) -> list[Imported]:
        rng, scenario = random.Random(1), self.scenario
        routers = rng.sample(range(max(NEIGHBORS) + 1, self.size), scenario.asbrs or scenario.abrs)
        if scenario.asbrs:
            groups = [{router: 20} for router in routers]
        else:
            groups = [{r: rng.randint(1, 60) for r in routers} for _ in range(_FAR_ROUTERS)]
        addresses = [(_FIRST_IMPORTED + (n << 8)).to_bytes(4) for n in range(count)]
        return [Imported(addresses[n :: len(groups)], exits) for n, exits in enumerate(groups)]

    def _add_links(self) -> None:
        size, rng = self.size, random.Random(self.size)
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

    def links(self, router: int) -> Iterator[Link]:
        for to, metric in self.metrics[router].items():
            if (ends := frozenset((router, to))) not in self._failed:
                yield Link(to, metric, self._colours[ends])

    def toggle(self, change: Change) -> int:
        """Make the change or take it back. Returns how many prefixes have other next hops after."""
        before = self.paths()
        metrics = self.metrics[change.router]
        for to in change.neighbors:
            if change.fails:
                self._failed ^= {frozenset((change.router, to))}
            else:
                metrics[to] += -_RAISED if metrics[to] > _RAISED else _RAISED
                self._table[self._rows[change.router, to], 2] = metrics[to]
        if not change.neighbors:
            self.absent ^= {change.router}
        return sum(
            int((paths.primary != before[kind].primary).any(axis=0).sum())
            for kind, paths in self.paths().items()
        )

    def paths(self) -> dict[int, Paths]:
        """The root's next hops for each kind of prefix, with the LFAs of RFC 5286 section 1.1."""
        uplinks, found = self._uplinks(), {}
        for bit, kind in enumerate(self.algorithms or [ORDINARY]):
            onward = self._distances(NEIGHBORS, bit)
            best = (uplinks + onward).min(axis=0)
            primary = (uplinks + onward == best) & np.isfinite(best)
            found[kind] = Paths(primary, ~primary & (onward < uplinks + best))
        return found

    def imported_hops(self) -> list[np.ndarray]:
        """For each group of imported prefixes, whether each neighbour is a next hop.

        The algorithm has the IGP's metrics. So a steered packet goes to the nearest of the exits
        that lie on the IGP's paths.
        """
        if not self.imported:
            return []
        by_neighbor = self._uplinks() + self._distances(NEIGHBORS, 0)
        from_exit = dict(zip(self.exits, self._distances(self.exits, 0), strict=True))
        found = []
        for _, exits in self.imported:
            routers, metrics = list(exits), np.array(list(exits.values()))
            costs = by_neighbor[:, routers]
            if self.algorithms:
                onward = np.array([(from_exit[r][routers] + metrics).min() for r in routers])
                costs = np.where(costs + onward == (costs + metrics).min(), costs, np.inf)
            else:
                costs = costs + metrics
            found.append(((costs == costs.min()) & np.isfinite(costs)).any(axis=1))
        return found

    def _uplinks(self) -> np.ndarray:
        return np.array([[self.metrics[ROOT][neighbor]] for neighbor in NEIGHBORS])

    def _distances(self, starts: Sequence[int], bit: int) -> np.ndarray:
        """From each start to each router, without the root and the links of this colour."""
        near, far, metrics, colours = self._table.T
        kept = ~np.isin(near, list(self.absent)) & ~np.isin(far, list(self.absent))
        for one, other in self._failed:
            kept[[self._rows[one, other], self._rows[other, one]]] = False
        kept &= colours & 1 << bit == 0
        graph = csr_array((metrics[kept], (near[kept], far[kept])), shape=(self.size + 1,) * 2)
        return dijkstra(graph, indices=list(starts))

    def route_count(self) -> int:
        return sum(int(paths.primary.any(axis=0).sum()) for paths in self.paths().values())

    def change(self, name: str) -> Change:
        """The change with this name. They range from moving a few routes to moving about half."""
        far = range(self.size // 2, self.size)
        if name == "far metric":
            links = (Change(r, (to,)) for r in far for to in self.metrics[r])
            return next(change for change in links if 0 < self._moves(change) <= 10)
        if name == "far router":
            return next(change for change in map(Change, far) if self._moves(change) <= 10)
        if name == "near link":
            close = sorted(set(NEIGHBORS).union(*(self.metrics[n] for n in NEIGHBORS)) - {ROOT})
            near = (Change(r, (to,)) for r in close for to in self.metrics[r] if to != ROOT)
            quarter = min(near, key=lambda change: abs(self._moves(change) - self.size / 4))
            return quarter._replace(fails=True)
        if name == "exit":
            inner = (r for r in self.exits if ROOT not in self.metrics[r])
            failures = (Change(r, tuple(self.metrics[r]), fails=True) for r in inner)
            return max(failures, key=self._imported_moves)
        first = NEIGHBORS[0]
        return Change(first, tuple(to for to in self.metrics[first] if to != ROOT), fails=True)

    def _moves(self, change: Change) -> int:
        self.toggle(change)
        return self.toggle(change)

    def _imported_moves(self, change: Change) -> int:
        self.toggle(change)
        after = self.imported_hops()
        self.toggle(change)
        return int((np.array(after) != self.imported_hops()).any(axis=1).sum())
