"""The companion link: a veth pair between the host and the companion.

Only a stop removes the pair, so the host sees no link flap when the sidecar restarts.
"""

import asyncio
import errno
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyroute2.netlink.exceptions import NetlinkError

from frr_flexalgo.host import HostError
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

_DUMMY_IPV4 = "192.0.0.8"
"""RFC 7600's dummy address, for isisd 8.4, which overlooks link-local IPv4 addresses."""

_IFF_UP = 0x1
_IFF_NOARP = 0x80
_IFA_F_NODAD = 0x2
_NUD_PERMANENT = 0x80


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
    """One veth pair. `name` is the host's end, and `number` selects the link's IPv4 addresses.

    `netlink` is a pyroute2 `AsyncIPRoute`.
    """

    def __init__(self, netlink: Any, name: str, number: int, protocol: str) -> None:
        self.name = name
        self._number = number
        self._protocol = protocol
        self.host_index = self.companion_index = 0
        self._netlink = netlink

    async def create(self) -> None:
        """Make the pair unless it exists, and learn the indices of its ends."""
        link = await self._find(ifname=self.name)
        if link is None:
            mac = COMPANION_MAC.hex(":")
            # If someone has renamed the host's end, the other end still holds its name.
            orphan = await self._find(ifname=peer_name(self.name))
            if _is_veth(orphan) and orphan.get("address") == mac:
                await self._netlink.link("del", index=orphan["index"])
            mtu = _ISIS_MTU if self._protocol == "isis" else _OSPF_MTU
            peer = {"ifname": peer_name(self.name), "mtu": mtu, "address": mac}
            await self._netlink.link("add", ifname=self.name, kind="veth", mtu=mtu, peer=peer)
            # The companion sends raw frames. Keep the kernel from sending IPv6 on that end.
            with suppress(OSError):
                _disable_ipv6(peer_name(self.name)).write_text("1")
            # A busy zebra 8.4 misses the addresses of a link that comes up right after it appears.
            await asyncio.sleep(0.1)
            link = await self._find(ifname=self.name)
        if not _is_veth(link) or link.get("link_netnsid") is not None:
            raise HostError(
                f"{self.name} exists, but is not a veth pair with both ends in this network "
                "namespace; delete it, or name another link in igp.companion_links"
            )
        self.host_index, self.companion_index = link["index"], link.get("link")

    async def bring_up(self) -> None:
        """Set both ends up. Give the host's end its address and, for OSPF, a neighbour entry."""
        # Without tc in the kernel, the companion still ignores any sender but the host.
        with suppress(OSError):
            for direction, program in filters(self._protocol, self._number).items():
                set_filter(self.host_index, direction, program)
        flags = _IFF_UP | _IFF_NOARP
        await self._netlink.link("set", index=self.companion_index, flags=flags, change=flags)
        await self._netlink.link("set", index=self.host_index, state="up")
        await self._address("add")
        if self._protocol != "isis":
            # Nothing answers ARP or neighbour discovery on the companion's end.
            address = companion_ipv4(self._number) if self._protocol == "ospfv2" else COMPANION_IPV6
            await self._netlink.neigh(
                "replace",
                ifindex=self.host_index,
                dst=str(address),
                lladdr=COMPANION_MAC.hex(":"),
                state=_NUD_PERMANENT,
            )

    async def renew_address(self) -> None:
        """Add the host's address again, for a host that missed it and so ignores the companion."""
        await self._address("del")
        await self.bring_up()
        if self._protocol == "isis" and not self._has_ipv6():
            await self._change("add", address=_DUMMY_IPV4, prefixlen=32)

    def _has_ipv6(self) -> bool:
        with suppress(OSError):
            return _disable_ipv6(self.name).read_text().strip() == "0"
        return False

    async def _address(self, command: str) -> None:
        """Add or delete the host's address, of the kind that makes the host advertise least."""
        own, far = str(host_ipv4(self._number)), str(companion_ipv4(self._number))
        if self._protocol == "ospfv2":
            await self._change(command, local=own, address=far, prefixlen=32)
        elif self._protocol == "ospfv3" or self._has_ipv6():
            await self._change(command, address=str(HOST_IPV6), prefixlen=64, flags=_IFA_F_NODAD)
        else:
            await self._change(command, address=own, prefixlen=30)

    async def _change(self, command: str, **address: object) -> None:
        try:
            await self._netlink.addr(command, index=self.host_index, **address)
        except NetlinkError as error:
            if error.code not in (errno.EEXIST, errno.EADDRNOTAVAIL):
                raise

    async def _find(self, ifname: str) -> Any:
        try:
            return (await self._netlink.link("get", ifname=ifname))[0]
        except NetlinkError as error:
            if error.code != errno.ENODEV:
                raise
            return None


def _is_veth(link: Any) -> bool:
    return bool(link and link.get(("linkinfo", "kind")) == "veth")


def _disable_ipv6(interface: str) -> Path:
    return Path("/proc/sys/net/ipv6/conf", interface, "disable_ipv6")
