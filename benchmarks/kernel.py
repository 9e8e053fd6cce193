"""A router's kernel, seen from outside: its routes, and when they or their next hops change."""

import socket
import struct
import time
from collections.abc import Container
from contextlib import suppress
from typing import Any, TypeAlias

from benchmarks.neighbor import SO_RCVBUFFORCE
from frr_flexalgo.netlink import HEADER, attributes
from lab.namespace import Namespace

Table: TypeAlias = dict[tuple[str, bytes], list[frozenset[str]]]
"""By table and destination address, the gateways of each route, from the lowest metric up."""

QUIET_S = 0.05

_GROUPS = 0x40 | 0x400 | 1 << 31  # IPv4 routes, IPv6 routes and nexthop objects
_ROUTE_MESSAGES = (24, 25)
_ROUTE_SIZE, _ROUTE_PROTOCOL_AT, _NEXTHOP_PROTOCOL_AT = 12, 5, 2
_DESTINATION = 1
_FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}


def read_table(router: Namespace, protocol: int, versions: tuple[int, ...]) -> Table:
    """The routes of one protocol that have gateways, of their own or in a nexthop object."""
    objects = {entry["id"]: entry for entry in router.ip_json("nexthop show")}

    def gateways(entry: Any) -> frozenset[str]:
        if "nhid" in entry:
            return gateways(objects.get(entry["nhid"], {}))
        if "gateway" in entry:
            return frozenset([entry["gateway"]])
        members = [objects[member["id"]] for member in entry.get("group", ())]
        return frozenset().union(*map(gateways, entry.get("nexthops", members)))

    table: Table = {}
    for version in versions:
        routes = router.ip_json(f"-{version} route show table all protocol {protocol}")
        for route in sorted(routes, key=lambda route: route.get("metric", 0)):
            if found := gateways(route):
                destination = socket.inet_pton(_FAMILIES[version], route["dst"].split("/")[0])
                table.setdefault((route.get("table", "main"), destination), []).append(found)
    return table


class Changes:
    """The kernel's announcements of routes and nexthop objects, each with its time of arrival.

    They are only stored as they come, and decoded later, so that reading keeps up with the kernel.
    """

    def __init__(self, router: Namespace) -> None:
        self._socket = router.socket(socket.AF_NETLINK, socket.SOCK_RAW)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 256 << 20)
        timeout = struct.pack("ll", 0, int(QUIET_S * 1e6))
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, timeout)
        self._socket.bind((0, _GROUPS))
        self._messages: list[bytes] = []
        self._times: list[float] = []

    def close(self) -> None:
        self._socket.close()

    def read_until_quiet(self) -> None:
        """Read until nothing has come for `QUIET_S`."""
        with suppress(BlockingIOError):
            while True:
                self._messages.append(self._socket.recv(400))
                self._times.append(time.monotonic())

    def last(self, protocol: int, destinations: Container[bytes] | None) -> float | None:
        """When a protocol last changed a route or a nexthop object; None if it has not.

        With `destinations`, only the routes to those count.
        """
        for at, message in zip(reversed(self._times), reversed(self._messages), strict=True):
            kind, body = HEADER.unpack_from(message)[1], message[HEADER.size :]
            if kind not in _ROUTE_MESSAGES:
                if destinations is None and body[_NEXTHOP_PROTOCOL_AT] == protocol:
                    return at
            elif body[_ROUTE_PROTOCOL_AT] == protocol and (
                destinations is None
                or attributes(body[_ROUTE_SIZE:]).get(_DESTINATION) in destinations
            ):
                return at
        return None
