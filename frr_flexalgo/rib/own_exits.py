"""The exits that a router offers: its host's routes out of the IGP, inside `steer.to`.

An offer ends at once, since packets would go on coming. One that returns soon after must wait, for
a time that doubles. A route that is not offered is like any other of the host's.
"""

from collections import OrderedDict
from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import chain, islice
from math import inf

from frr_flexalgo.model.host_routes import UNICAST, HostRoute
from frr_flexalgo.model.prefix import Prefix, longer_in
from frr_flexalgo.model.topology import Blocks, OfferedExit
from frr_flexalgo.rib.host import Host

MOST_OFFERED = 6000
"""Into one area. So many of IPv6's longest prefixes still fit into the LSPs of IS-IS."""
_QUIET_S, _LONGEST_QUIET_S, _FORGIVEN_S = 2.0, 64.0, 120.0
_REFILL_S = 10.0


def leaves_igp(host: Host, prefix: Prefix) -> bool:
    """Whether the host sends exactly this prefix over interfaces that have no IGP neighbour."""
    if interface := host.attached.get(prefix):
        return interface.name not in host.igp_interfaces
    routes = host.routes.best(prefix)
    return bool(routes) and all(_leads_out(host, route) for route in routes)


def _leads_out(host: Host, route: HostRoute) -> bool:
    if route.kind != UNICAST or route.protocol == host.igp_protocol or not route.hops:
        return False
    interfaces = (host.interface(ifindex) for ifindex, _ in route.hops)
    return all(one and one.name not in host.igp_interfaces for one in interfaces)


def candidates(host: Host, blocks: Blocks) -> Iterator[Prefix]:
    """The prefixes in the blocks that may leave the IGP here, up to twice the cap."""

    def inside(block: Prefix) -> Iterator[Prefix]:
        yield block
        if block.length and not block.is_host:
            yield from longer_in(host.attached_in_order, block)
            yield from host.routes.inside(block, lambda route: _leads_out(host, route))

    found = chain.from_iterable(map(inside, sorted(set().union(*blocks.values()))))
    return islice(found, 2 * MOST_OFFERED)


class OwnExits:
    """The offers into one area. Call `due` at `deadline`, and `want` again for what it gives."""

    def __init__(self) -> None:
        self.left_out: Prefix | None = None
        """One of the prefixes that the cap keeps from being offered."""
        self._offered: dict[Prefix, OfferedExit] = {}
        self._listed: frozenset[OfferedExit] | None = frozenset()
        self._ended: OrderedDict[Prefix, tuple[float, float]] = OrderedDict()
        """When each offer last ended, and the quiet time that it needs. The oldest is first."""
        self._waiting: set[Prefix] = set()
        self._timers: list[tuple[float, Prefix]] = []
        self.refill_at = inf
        """When to go through all `candidates` again, since there is room for one left out."""

    @property
    def offered(self) -> frozenset[OfferedExit]:
        """The same object for as long as nothing changes."""
        if self._listed is None:
            self._listed = frozenset(self._offered.values())
        return self._listed

    @property
    def deadline(self) -> float:
        return min(self._timers[0][0] if self._timers else inf, self.refill_at)

    def __contains__(self, prefix: Prefix) -> bool:
        return prefix in self._offered

    def want(self, prefix: Prefix, offer: OfferedExit | None, now: float) -> None:
        if offer == self._offered.get(prefix):
            return
        if offer is None:
            self._end(prefix, now)
        elif prefix in self._offered or self._may_begin(prefix, now):
            self._offered[prefix], self._listed = offer, None

    def due(self, now: float) -> Iterator[Prefix]:
        """The prefixes whose quiet time has ended."""
        while self._timers and self._timers[0][0] <= now:
            _, prefix = heappop(self._timers)
            self._waiting.remove(prefix)
            yield prefix

    def _may_begin(self, prefix: Prefix, now: float) -> bool:
        if len(self._offered) >= MOST_OFFERED:
            self.left_out = self.left_out or prefix
            return False
        if (quiet_at := sum(self._ended.get(prefix, (-inf, 0)))) <= now:
            return True
        if prefix not in self._waiting:
            self._waiting.add(prefix)
            heappush(self._timers, (quiet_at, prefix))
        return False

    def _end(self, prefix: Prefix, now: float) -> None:
        del self._offered[prefix]
        self._listed = None
        ended_at, quiet_s = self._ended.pop(prefix, (-inf, 0))
        is_repeated = now <= ended_at + quiet_s + _FORGIVEN_S
        self._ended[prefix] = now, min(2 * quiet_s, _LONGEST_QUIET_S) if is_repeated else _QUIET_S
        while len(self._ended) > 2 * MOST_OFFERED:
            del self._ended[next(iter(self._ended))]
        if self.left_out:
            self.refill_at = min(self.refill_at, now + _REFILL_S)
