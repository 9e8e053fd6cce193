"""The interface and next hops of each link in the host's router LSA.

The host's LSAs say which adjacencies exist, and so how long a next hop lasts. Hellos only give the
neighbour's address.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from typing import NamedTuple

from frr_flexalgo.igp.hellos import HelloTable
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.topology import Gateway
from frr_flexalgo.wire.ospf.links import TRANSIT, RouterLink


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
    silent_members: set[RouterId] = field(default_factory=set)
    """The routers in `without_hello` that are on a segment whose other members are heard."""


class Matcher:
    """Finds the ports in one area. `far_links` has the links in each neighbour's router LSA.

    A next hop of the matching `before` outlasts its hellos while the host lists the adjacency, as
    it does throughout a graceful restart of either end (RFC 3623 section 3).
    """

    def __init__(
        self,
        version: int,
        host: RouterId,
        area: int,
        hellos: HelloTable[Neighbor],
        far_links: Mapping[RouterId, Sequence[RouterLink]],
        before: Matching,
    ) -> None:
        self._version = version
        self._host = host
        self._far_links = far_links
        self._interfaces: dict[int, Interface] = {}
        self._heard: dict[tuple[int, RouterId], list[Gateway]] = defaultdict(list)
        self._held: dict[tuple[int, RouterId, object], Gateway] = {}
        for interface, neighbor in hellos:
            if neighbor.area == area:
                self._interfaces[interface.index] = interface
                self._heard[interface.index, neighbor.router].append(neighbor.gateway)
        for link, port in before.links:
            if usable := hellos.usable(port.interface.index):
                self._interfaces[usable.index] = usable
                for gateway in port.gateways:
                    self._held[usable.index, gateway.neighbor, link.identity] = gateway

    def match(self, links: Iterable[tuple[RouterLink, Sequence[RouterId]]]) -> Matching:
        """Give each link a port. `links` come with the routers at their far end.

        A hello from any other router makes no next hop.
        """
        matching, taken = Matching(), set()
        interfaces = [self._interfaces[index] for index in sorted(self._interfaces)]
        for link, routers in links:
            ports = [
                Port(interface, gateways)
                for interface in interfaces
                if _is_named(self._version, link, interface)
                and (interface.index, link.identity) not in taken
                and (gateways := self._gateways(link, interface, routers))
            ]
            missing = set(routers)
            # Of parallel links that share an address, the host has dropped the silent one.
            if port := max(ports, key=self._is_heard, default=None):
                taken.add((port.interface.index, link.identity))
                matching.links.append((link, port))
                missing -= {gateway.neighbor for gateway in port.gateways}
                matching.silent_members |= missing
            matching.without_hello |= missing
        return matching

    def _is_heard(self, port: Port) -> bool:
        return any((port.interface.index, g.neighbor) in self._heard for g in port.gateways)

    def _gateways(
        self, link: RouterLink, interface: Interface, routers: Sequence[RouterId]
    ) -> tuple[Gateway, ...]:
        gateways = []
        for router in routers:
            newest_first = self._heard.get((interface.index, router), [])[::-1]
            if held := self._held.get((interface.index, router, link.identity)):
                newest_first.append(held)
            if self._version == 2:
                newest_first = self._on_link(link, interface, router, newest_first)
            gateways += newest_first[:1]
        return tuple(gateways)

    def _on_link(
        self, link: RouterLink, interface: Interface, router: RouterId, gateways: list[Gateway]
    ) -> list[Gateway]:
        """The addresses of an OSPFv2 neighbour that may be its end of the link, the best first.

        The source of its packets must be in the link's subnet, except on a point-to-point link (RFC
        2328 section 8.2). The best is the Link Data of the link back in its own router LSA.
        """
        back_to = link.neighbor if link.kind == TRANSIT else self._host
        listed = {
            IPv4Address(back.near)
            for back in self._far_links.get(router, ())
            if (back.kind, back.neighbor) == (link.kind, back_to)
        }
        subnets = _subnets_of(link, interface)

        def is_inside(address: Address | None) -> bool:
            return address is not None and any(subnet.covers(address) for subnet in subnets)

        inside = [gateway for gateway in gateways if is_inside(gateway.ipv4)]
        if inside or (subnets and link.kind == TRANSIT) or any(map(is_inside, listed)):
            gateways = inside
        return sorted(gateways, key=lambda gateway: gateway.ipv4 not in listed)


def _subnets_of(link: RouterLink, interface: Interface) -> list[Prefix]:
    """The subnets of the address that an OSPFv2 link names; none if it is unnumbered."""
    near = IPv4Address(link.near)
    return [
        subnet
        for address, subnet in zip(interface.addresses, interface.subnets, strict=False)
        if address == near and subnet != Prefix(4, link.near, 32)
    ]


def _is_named(version: int, link: RouterLink, interface: Interface) -> bool:
    """Whether the link names this interface. FRR and BIRD use the ifindex as interface ID."""
    return link.near == interface.index or (
        version == 2 and IPv4Address(link.near) in interface.addresses
    )
