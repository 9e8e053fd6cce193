"""The interface and next hops of each link in the host's router LSA."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from typing import NamedTuple

from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.topology import Gateway
from frr_flexalgo.wire.ospf.links import RouterLink


class Neighbor(NamedTuple):
    """The sender of an overheard hello."""

    router: RouterId
    area: int
    address: Address

    @property
    def gateway(self) -> Gateway:
        if isinstance(self.address, IPv4Address):
            return Gateway(self.router, self.address, None)
        return Gateway(self.router, None, self.address)


class Port(NamedTuple):
    """An interface, with a next hop for each neighbour on one of the host's links."""

    interface: Interface
    gateways: tuple[Gateway, ...]


@dataclass(slots=True)
class Matching:
    """The host's links, each paired with its port, and the neighbours that have none."""

    links: list[tuple[RouterLink, Port]] = field(default_factory=list)
    without_hello: set[RouterId] = field(default_factory=set)
    """Routers that the host is adjacent to, but that no hello has come from."""


def match_ports(
    version: int,
    links: Iterable[tuple[RouterLink, Sequence[RouterId]]],
    hellos: Iterable[tuple[Interface, Neighbor]],
) -> Matching:
    """Give each link a port. `links` come with the routers at their far end.

    A hello from any other router makes no next hop.
    """
    on: dict[Interface, dict[RouterId, Neighbor]] = defaultdict(dict)
    for interface, neighbor in hellos:
        on[interface][neighbor.router] = neighbor
    matching, taken = Matching(), set()
    for link, routers in links:
        missing = set(routers)
        for interface, neighbors in on.items():
            claim = (interface.index, link.identity)
            if claim not in taken and _is_named(version, link, interface):
                gateways = tuple(neighbors[r].gateway for r in routers if r in neighbors)
                if gateways:
                    taken.add(claim)
                    matching.links.append((link, Port(interface, gateways)))
                    missing -= neighbors.keys()
                    break
        matching.without_hello |= missing
    return matching


def _is_named(version: int, link: RouterLink, interface: Interface) -> bool:
    """Whether the link names this interface. FRR and BIRD use the ifindex as interface ID."""
    return link.near == interface.index or (
        version == 2 and IPv4Address(link.near) in interface.addresses
    )
