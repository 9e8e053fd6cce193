"""The standing routes of type unreachable behind `no_path = "drop"`.

They are there before they are needed, since the kernel removes a route as soon as its link is down.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable

from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.routes import refusal
from frr_flexalgo.fib.kernel.sockets import Request, RouteSocket
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.rib.state import Hops

UNREACHABLE_METRIC = 254 << 24 | 0xFFFFFF
"""Worse than that of every other route, for the kernel and for zebra. zebra resolves BGP next hops
over such a route too, and gives bgpd the low 24 bits as the IGP metric."""


class UnreachableRoutes:
    """Keeps an `unreachable` route for each of a set of prefixes, in the table of `owner_of`."""

    def __init__(self, netlink: RouteSocket, owner_of: Callable[[Prefix], rt.Owner]) -> None:
        self.installed: set[Prefix] = set()
        self._netlink = netlink
        self._owner_of = owner_of
        self._written: Collection[Prefix] | None = None

    def among(self, routes: Iterable[rt.KernelRoute]) -> set[Prefix]:
        """The prefixes for which `routes` has one of our unreachable routes."""
        return {
            route.prefix
            for route in routes
            if route.metric == UNREACHABLE_METRIC and route.owner == self._owner_of(route.prefix)
        }

    def load(self, routes: Iterable[rt.KernelRoute]) -> None:
        self.installed, self._written = self.among(routes), None

    def write(self, wanted: Collection[Prefix]) -> list[Problem]:
        """Keep routes for exactly `wanted`. It is compared by identity, so never change it."""
        if wanted is self._written:
            return []
        new, gone = (
            [p for p in wanted if p not in self.installed],
            self.installed.difference(wanted),
        )
        requests: list[Request] = [
            *((rt.NEW_ROUTE, rt.CREATE | rt.EXCLUSIVE, self._body(p, frozenset())) for p in new),
            *((rt.DEL_ROUTE, 0, self._body(prefix, None)) for prefix in gone),
        ]
        self.installed, self._written = set(wanted), wanted
        failed = defaultdict(list)
        for position, code in self._netlink.request(requests).items():
            if position < len(new):
                failed[code].append(new[position])
                self.installed.remove(new[position])
        return [refusal(code, prefixes) for code, prefixes in failed.items()]

    def _body(self, prefix: Prefix, hops: Hops | None) -> bytes:
        return rt.route_body(self._owner_of(prefix), prefix, UNREACHABLE_METRIC, hops)
