"""The preferred source address of the routes to algorithm prefixes."""

from collections.abc import Iterable, Sequence
from ipaddress import ip_address

from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.numbers import is_for_steering
from frr_flexalgo.fib.kernel.sockets import RouteSocket
from frr_flexalgo.model.host_routes import BIRD, IGP_PROTOCOLS
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import FibSettings

_OF_THE_IGP = {*IGP_PROTOCOLS.values(), BIRD}


class Sources:
    """For each IP version: the configured address, or else that of the host's IGP routes.

    Only an address that the router has is used. The kernel refuses a route with any other source,
    and transit traffic needs the route.
    """

    def __init__(self, netlink: RouteSocket, fib: FibSettings, versions: Sequence[int]) -> None:
        self.limits: list[Problem] = []
        self._netlink = netlink
        self._fib = fib
        self._versions = versions
        self._chosen: dict[int, Address] = {}
        self._of_host: dict[int, Address | None] = {}

    def packed(self, version: int) -> bytes:
        """The address in use, or nothing."""
        return self._chosen[version].packed if version in self._chosen else b""

    def choose(self, configured: Sequence[Address], probes: Sequence[Prefix]) -> bool:
        """Look at the kernel, and return whether the addresses in use have changed."""
        before, self._chosen, self.limits = self._chosen, {}, []
        for address in configured:
            if self._is_held(address):
                self._chosen[address.version] = address
            else:
                text = f"fib.source_addresses: no interface has {address}, so routes go without it"
                self.limits.append(Problem(Code.SOURCE_NOT_HELD, str(address), text))
        if self._fib.backend == "netlink":
            for version in set(self._versions) - {address.version for address in configured}:
                self._probe(version, (probe for probe in probes if probe.version == version))
                if (found := self._of_host.get(version)) and self._is_held(found):
                    self._chosen[version] = found
        return self._chosen != before

    def _probe(self, version: int, probes: Iterable[Prefix]) -> None:
        """Without a route of the IGP's to any probe, the last answer stands."""
        for probe in probes:
            route = self._netlink.lookup(probe.address)
            if isinstance(route, int):
                continue
            # If the default class is steered, its route answers. That has the host's source too.
            if route.owner.protocol in _OF_THE_IGP or is_for_steering(self._fib, route.owner.table):
                self._of_host[version] = ip_address(route.source) if route.source else None
                return

    def _is_held(self, address: Address) -> bool:
        route = self._netlink.lookup(address)
        return isinstance(route, rt.KernelRoute) and route.is_local
