"""The netlink sockets through which the main table is followed: one for events, one for dumps."""

import errno
import os
import socket
import threading
from collections.abc import Iterator, Sequence
from itertools import chain

from frr_flexalgo import netlink
from frr_flexalgo.host import route_messages as rt
from frr_flexalgo.host.route_table import Event, RouteTable
from frr_flexalgo.sockets import attach_filter, enlarge_receive_buffer

_LINK_GROUP, _NEXTHOP_GROUP = 0x1, 1 << 31
_ADDRESS_AND_ROUTE_GROUPS = {4: 0x10 | 0x40, 6: 0x100 | 0x400}
_SOL_NETLINK, _STRICT_CHECK = 270, 12
_RECEIVE_BUFFER = 8 * 2**20
_DATAGRAM = 2**16
_COUNTS_AS_EMPTY = (0, errno.ENOENT, errno.EAFNOSUPPORT, errno.EOPNOTSUPP)
"""Success, and the errors of an empty table, a disabled family and a kernel without nexthops."""


class RouteEvents:
    """The events that may concern the main table, less the route events that `own_port` caused."""

    def __init__(self, versions: Sequence[int], own_port: int) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        # Classic BPF: operation, jump if true, jump if false, operand. Loads are big-endian.
        program = [
            (0x28, 0, 0, 4),  # load the message's type
            (0x15, 7, 0, socket.htons(netlink.NEW_ADDRESS)),  # drop
            (0x15, 1, 0, socket.htons(rt.NEW_ROUTE)),
            (0x15, 0, 4, socket.htons(rt.DEL_ROUTE)),  # no route: accept
            (0x20, 0, 0, 12),  # load the sender's port
            (0x15, 3, 0, socket.htonl(own_port)),  # our own: drop
            (0x30, 0, 0, netlink.HEADER.size + 4),  # load the route's table
            (0x15, 0, 1, rt.MAIN_TABLE),
            # The result is the length to keep, and all listeners share one copy of the message.
            (0x06, 0, 0, 2**32 - 1),  # accept it whole
            (0x06, 0, 0, 0),  # drop
        ]
        groups = sum(_ADDRESS_AND_ROUTE_GROUPS[version] for version in versions)
        try:
            self._socket.setblocking(False)
            attach_filter(self._socket, program)
            enlarge_receive_buffer(self._socket, _RECEIVE_BUFFER)
            self._socket.bind((0, groups | _LINK_GROUP | _NEXTHOP_GROUP))
        except OSError:
            self._socket.close()
            raise

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def read(self, most: int) -> tuple[list[Event], bool]:
        """The queued events, up to about this many, and whether some were lost."""
        events: list[Event] = []
        lost = False
        while len(events) < most:
            try:
                data = self._socket.recv(_DATAGRAM)
            except BlockingIOError:
                break
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                lost = True
            else:
                events += ((kind, flags, body) for kind, flags, _, body in netlink.messages(data))
        return events, lost


def dump_into(
    table: RouteTable, versions: Sequence[int], stop: threading.Event, *, keep_ipv6: bool
) -> None:
    """Load the kernel's main table. This takes seconds if it is large, unless `stop` is set."""
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as connection:
        # With strict checking the kernel leaves out the other tables, and cloned routes.
        connection.setsockopt(_SOL_NETLINK, _STRICT_CHECK, 1)
        # Linux announces that a link or address has gone before it removes the routes. A dump of
        # nexthop objects waits for the lock that it holds meanwhile, and one of routes does not.
        nexthops = _dump(connection, rt.GET_NEXTHOP, rt.NEXTHOP_DUMP_REQUEST, stop)
        routes = chain.from_iterable(
            _dump(connection, rt.GET_ROUTE, rt.route_dump_request(version), stop)
            for version in versions
        )
        table.load(nexthops, routes, keep_ipv6=keep_ipv6)


def _dump(
    connection: socket.socket, kind: int, request: bytes, stop: threading.Event
) -> Iterator[bytes]:
    connection.send(netlink.message(kind, netlink.DUMP, 0, request))
    while not stop.is_set():
        for reply, _, _, body in netlink.messages(connection.recv(_DATAGRAM)):
            if reply in (netlink.DONE, netlink.ERROR):
                if (code := netlink.error_code(body)) not in _COUNTS_AS_EMPTY:
                    raise OSError(code, os.strerror(code))
                return
            # A kernel without the family that was asked for answers with all the others.
            if kind == rt.GET_NEXTHOP or body[0] == request[0]:
                yield body
    raise OSError(errno.ECANCELED, os.strerror(errno.ECANCELED))
