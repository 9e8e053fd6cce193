"""The host's own routes, as the kernel's main table has them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple, Protocol

from frr_flexalgo.model.prefix import Address, Prefix

UNICAST = 1
IGP_PROTOCOLS = {"isis": 187, "ospfv2": 188, "ospfv3": 188}
"""The numbers under which FRR installs each IGP's routes."""
BIRD = 12
"""BIRD has this one number for all its routes."""


class HostRoute(NamedTuple):
    """A route without its prefix. Many prefixes share one."""

    protocol: int
    kind: int = UNICAST
    """Linux's type of route."""
    hops: frozenset[tuple[int, Address | None]] = frozenset()
    """Each next hop's interface index and gateway."""
    source: Address | None = None


_REJECTING = {6: "a blackhole", 7: "an unreachable", 8: "a prohibit", 9: "a throw"}
_PROTOCOL_NAMES = {
    2: "connected",
    3: "static",
    4: "static",
    9: "router advertisement",
    BIRD: "BIRD",
    16: "DHCP",
    42: "Babel",
    186: "BGP",
    187: "IS-IS",
    188: "OSPF",
    189: "RIP",
    196: "static",
}


def route_text(route: HostRoute) -> str:
    """A route in a few words, such as "a static route"."""
    if route.kind in _REJECTING:
        return f"{_REJECTING[route.kind]} route"
    name = _PROTOCOL_NAMES.get(route.protocol, f"protocol {route.protocol}")
    return f"{'an' if name[0] in 'IO' else 'a'} {name} route"


class HostRoutes(Protocol):
    """The main table, less the sidecar's routes and those that the kernel makes for addresses."""

    def best(self, prefix: Prefix) -> Sequence[HostRoute]:
        """The routes to exactly this prefix that packets may take: those of the lowest metric."""

    def inside(
        self, block: Prefix, wanted: Callable[[HostRoute], bool], start: int = 0
    ) -> Iterator[Prefix]:
        """In order and once each, the longer prefixes in a block that have a wanted route.

        Those below the address with the number `start` are left out.
        """

    def take_changes(self) -> Collection[Prefix] | None:
        """The prefixes whose routes have changed since the last call. None if too many have."""
