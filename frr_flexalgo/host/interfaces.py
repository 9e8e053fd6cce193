"""The router's interfaces and addresses, kept current from netlink."""

import asyncio
import socket
from collections import defaultdict
from contextlib import suppress
from ipaddress import ip_address
from typing import Any

from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Address, Prefix

_GROUPS = 0x1 | 0x10 | 0x100  # RTMGRP_LINK, RTMGRP_IPV4_IFADDR, RTMGRP_IPV6_IFADDR
_UP_WITH_CARRIER = 0x1 | 0x10000  # IFF_UP, IFF_LOWER_UP


class InterfaceEvents:
    """A netlink socket that tells when links or addresses change, but not how.

    The caller then reads all interfaces again, so an overflow of the socket loses nothing.
    """

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._socket.setblocking(False)
        self._socket.bind((0, _GROUPS))

    async def wait(self) -> None:
        """Wait for an event, and discard all that are queued."""
        with suppress(OSError):  # ENOBUFS is an event too, and EAGAIN ends the draining.
            await asyncio.get_running_loop().sock_recv(self._socket, 1)
            while True:
                self._socket.recv(1)

    def close(self) -> None:
        self._socket.close()


async def read_interfaces(netlink: Any) -> dict[int, Interface]:
    """The kernel's interfaces, by index. `netlink` is a pyroute2 `AsyncIPRoute`."""
    addresses: dict[int, list[Address]] = defaultdict(list)
    subnets: dict[int, list[Prefix]] = defaultdict(list)
    async for message in await netlink.get_addr():
        if message["family"] in (socket.AF_INET, socket.AF_INET6):
            # On a link with a peer address, `address` is the peer's and `local` is ours.
            far = ip_address(message.get("address") or message.get("local"))
            addresses[message["index"]].append(ip_address(message.get("local") or far))
            subnets[message["index"]].append(
                Prefix.masked(far.version, int(far), message["prefixlen"])
            )
    return {
        link["index"]: Interface(
            index=link["index"],
            name=str(link.get("ifname")),
            up=link["flags"] & _UP_WITH_CARRIER == _UP_WITH_CARRIER,
            mtu=link.get("mtu"),
            mac=_mac(link.get("address")),
            addresses=tuple(addresses[link["index"]]),
            subnets=tuple(subnets[link["index"]]),
        )
        async for link in await netlink.get_links()
    }


def _mac(text: object) -> bytes:
    try:
        return bytes.fromhex(str(text).replace(":", ""))
    except ValueError:  # A tunnel has an IP address here, or nothing.
        return b""
