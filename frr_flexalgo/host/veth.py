"""The companion link: a veth pair between the host and the companion.

Only a stop removes the pair, so the host sees no link flap when the sidecar restarts.
"""

import asyncio
import zlib
from contextlib import suppress
from ipaddress import IPv4Address
from pathlib import Path

from frr_flexalgo.host import HostError
from frr_flexalgo.host import link_requests as kernel
from frr_flexalgo.host.companion_filter import filters
from frr_flexalgo.host.interfaces import read_table
from frr_flexalgo.model.companion_link import (
    COMPANION_IPV6,
    COMPANION_MAC,
    HOST_IPV6,
    companion_ipv4,
    host_ipv4,
)
from frr_flexalgo.traffic_control import set_filter

_ISIS_MTU = 9000
"""Above any LSP size that a host allows; a host keeps a circuit down that its LSPs do not fit."""

_OSPF_MTU = 32768
"""Large enough that even the router-LSA of a large hub needs no IP fragmentation."""

_DUMMY_IPV4 = IPv4Address("192.0.0.8")
"""RFC 7600's dummy address, for isisd 8.4, which overlooks link-local IPv4 addresses."""


def peer_name(link: str) -> str:
    """The name of the companion's end, for the host's end `link`. Both fit in 15 bytes."""
    return (
        f"{link}c" if len(link.encode()) < 15 else f"flexalgo{zlib.crc32(link.encode()) >> 8:06x}c"
    )


def companion_links() -> list[str]:
    """The host's end of each pair that a sidecar has made here, under whatever configuration."""
    table = read_table()
    return [
        end.name
        for index, end in table.interfaces.items()
        if (peer := table.interfaces.get(table.veth_peers.get(index, 0)))
        and (peer.name, peer.mac) == (peer_name(end.name), COMPANION_MAC)
    ]


class CompanionLink:
    """One veth pair. `name` is the host's end, and `number` selects the link's IPv4 addresses."""

    def __init__(self, name: str, number: int, protocol: str) -> None:
        self.name = name
        self._number = number
        self._protocol = protocol
        self.host_index = self.companion_index = 0

    async def create(self) -> None:
        """Make the pair unless it exists, and learn the indices of its ends."""
        link, peer = kernel.find_link(self.name), peer_name(self.name)
        if link is None:
            # If someone has renamed the host's end, the other end still holds its name.
            orphan = kernel.find_link(peer)
            if orphan and orphan.is_veth and orphan.mac == COMPANION_MAC:
                kernel.delete_link(peer)
            mtu = _ISIS_MTU if self._protocol == "isis" else _OSPF_MTU
            kernel.add_veth(self.name, peer, COMPANION_MAC, mtu)
            # The companion sends raw frames. Keep the kernel from sending IPv6 on that end.
            with suppress(OSError):
                _disable_ipv6(peer).write_text("1")
            # A busy zebra 8.4 misses the addresses of a link that comes up right after it appears.
            await asyncio.sleep(0.1)
            link = kernel.find_link(self.name)
        if link is None or link.veth_peer is None:
            raise HostError(
                f"{self.name} exists, but is not a veth pair with both ends in this network "
                "namespace; delete it, or name another link in igp.companion_links"
            )
        self.host_index, self.companion_index = link.ifindex, link.veth_peer

    def bring_up(self) -> None:
        """Set both ends up. Give the host's end its address and, for OSPF, a neighbour entry."""
        # Without tc in the kernel, the companion still ignores any sender but the host.
        with suppress(OSError):
            for direction, program in filters(self._protocol, self._number).items():
                set_filter(self.host_index, direction, program)
        kernel.set_flags(self.companion_index, kernel.UP | kernel.NO_ARP)
        kernel.set_flags(self.host_index, kernel.UP)
        kernel.add_address(self.host_index, self._address())
        if self._protocol != "isis":
            # Nothing answers ARP or neighbour discovery on the companion's end.
            address = companion_ipv4(self._number) if self._protocol == "ospfv2" else COMPANION_IPV6
            kernel.set_permanent_neighbor(self.host_index, address, COMPANION_MAC)

    def renew_address(self) -> None:
        """Add the host's address again, for a host that missed it and so ignores the companion."""
        kernel.delete_address(self.host_index, self._address())
        self.bring_up()
        if self._protocol == "isis" and not self._has_ipv6():
            kernel.add_address(self.host_index, kernel.Assignment(_DUMMY_IPV4, _DUMMY_IPV4, 32))

    def _has_ipv6(self) -> bool:
        with suppress(OSError):
            return _disable_ipv6(self.name).read_text().strip() == "0"
        return False

    def _address(self) -> kernel.Assignment:
        """The host's address, of the kind that makes the host advertise least."""
        own = host_ipv4(self._number)
        if self._protocol == "ospfv2":
            return kernel.Assignment(own, companion_ipv4(self._number), 32)
        if self._protocol == "ospfv3" or self._has_ipv6():
            return kernel.Assignment(HOST_IPV6, HOST_IPV6, 64)
        return kernel.Assignment(own, own, 30)


def _disable_ipv6(interface: str) -> Path:
    return Path("/proc/sys/net/ipv6/conf", interface, "disable_ipv6")
