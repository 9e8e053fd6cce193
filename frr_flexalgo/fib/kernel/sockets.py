"""Netlink sockets: one to read and write routes, and others to notice other programs' changes."""

import asyncio
import errno
import os
import socket
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import suppress

from frr_flexalgo import netlink as nl
from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.sockets import LARGEST_DATAGRAM, attach_filter, dump, enlarge_receive_buffer

_SOL_NETLINK, _CAP_ACK, _STRICT_CHECK = 270, 10, 12
_ROUTE_GROUPS, _NEXTHOP_GROUP = {4: 0x40, 6: 0x400}, 1 << 31
_BATCH_BYTES = 64 * 1024
_BUFFER_BYTES = 8 * 2**20
_DUMP_ATTEMPTS = 5
_COUNTS_AS_EMPTY = (errno.ENOENT, errno.EAFNOSUPPORT, errno.EOPNOTSUPP)
"""The errors of a table with no route yet, and of a disabled address family."""

Request = tuple[int, int, bytes]
"""A message's type, flags and body."""


class RouteSocket:
    """A netlink socket that sends route requests in batches and reads dumps.

    The kernel handles a request inside the call that sends it, so no method waits for an answer.
    """

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._socket.setsockopt(_SOL_NETLINK, _CAP_ACK, 1)
        # With strict checking the kernel filters a dump, so a full BGP table is never copied.
        self._socket.setsockopt(_SOL_NETLINK, _STRICT_CHECK, 1)
        # A batch must leave room in the buffer for an error on every message.
        room = enlarge_receive_buffer(self._socket, _BUFFER_BYTES)
        self._batch_bytes = _BATCH_BYTES * room // _BUFFER_BYTES
        self._socket.bind((0, 0))
        self.port: int = self._socket.getsockname()[0]

    def close(self) -> None:
        self._socket.close()

    def request(self, requests: Sequence[Request]) -> dict[int, int]:
        """Send the requests. Returns the errno of each that failed, by its position."""
        numbered = enumerate(requests)
        return self.send([nl.message(kind, flags, n, body) for n, (kind, flags, body) in numbered])

    def demand(self, requests: Sequence[Request], harmless: Container[int] = ()) -> None:
        """Send the requests, and raise OSError if one fails with an errno that is not harmless."""
        for code in self.request(requests).values():
            if code not in harmless:
                raise OSError(code, os.strerror(code))

    def send(self, messages: Sequence[bytes]) -> dict[int, int]:
        """Send encoded requests. Returns the errno of each that failed, by its sequence number."""
        errors: dict[int, int] = {}
        if not messages:
            return errors
        count = max(1, self._batch_bytes // max(map(len, messages)))
        for first in range(0, len(messages), count):
            self._socket.send(b"".join(messages[first : first + count]))
            errors.update(self._errors())
        return errors

    def dump(
        self, owner: rt.Owner, versions: Sequence[int] = (4, 6), kind: int = 0
    ) -> list[rt.KernelRoute]:
        """The owner's routes of these IP versions and this type. 0 is every table, or every type.

        Linux may skip IPv6 routes, without reporting it, if the table changes during the dump.
        """
        return [route for version in versions for route in self._dump(owner, version, kind)]

    def lookup(self, address: Address) -> rt.KernelRoute | int:
        """The route of this router's own packets to the address, or the errno that they get."""
        answer = self.ask(rt.GET_ROUTE, rt.lookup_request(address))
        if isinstance(answer, int):
            return answer
        return rt.decode_route(answer) or errno.EAFNOSUPPORT

    def ask(self, kind: int, request: bytes) -> bytes | int:
        """The body of the one message that answers a request, or the errno."""
        try:
            self._socket.send(nl.message(kind, 0, 0, request))
            reply, _, _, body = next(nl.messages(self._socket.recv(65536)))
        except OSError as error:
            return error.errno or errno.EIO
        return nl.error_code(body) if reply == nl.ERROR else body

    def _errors(self) -> Iterator[tuple[int, int]]:
        with suppress(BlockingIOError):
            while True:
                data = self._socket.recv(65536, socket.MSG_DONTWAIT)
                for kind, _, sequence, body in nl.messages(data):
                    if kind == nl.ERROR:
                        yield sequence, nl.error_code(body)

    def dump_bodies(self, kind: int, request: bytes) -> list[bytes]:
        """The message bodies of a dump, asked for again if the kernel marks it as interrupted."""
        for _ in range(_DUMP_ATTEMPTS):
            messages, consistent = dump(self._socket, kind, request, _COUNTS_AS_EMPTY)
            if consistent:
                return [body for _, body in messages]
        raise OSError(errno.EINTR, "the table kept changing while it was read")

    def _dump(self, owner: rt.Owner, version: int, kind: int) -> list[rt.KernelRoute]:
        request = rt.dump_request(owner, version, kind)
        routes = map(rt.decode_route, self.dump_bodies(rt.GET_ROUTE, request))
        return [
            route
            for route in filter(None, routes)
            if (route.owner.protocol, route.prefix.version) == (owner.protocol, version)
            and owner.table in (0, route.owner.table)
        ]


def small_table(table: int, version: int, most_bytes: int) -> bytes | None:
    """The messages of all routes in a table, or None if they are longer. Raises OSError.

    The socket is its own, since only closing it gives up a dump.
    """
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as connection:
        connection.setsockopt(_SOL_NETLINK, _STRICT_CHECK, 1)
        request = rt.dump_request(rt.Owner(table, 0), version)
        connection.send(nl.message(rt.GET_ROUTE, nl.DUMP, 0, request))
        found = bytearray()
        while len(found) <= most_bytes:
            for kind, _, _, body in nl.messages(connection.recv(LARGEST_DATAGRAM)):
                if kind in (nl.DONE, nl.ERROR):
                    return bytes(found)
                found += nl.message(kind, 0, 0, body)
    return None


class EventSocket:
    """A netlink socket of which it matters only that some event has come."""

    def __init__(self, family: int = socket.NETLINK_ROUTE) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, family)
        self._socket.setblocking(False)

    def listen(self, groups: int, on_readable: Callable[[], object]) -> None:
        """Join these multicast groups. `on_readable` must call `drain`."""
        self._socket.bind((0, groups))
        asyncio.get_running_loop().add_reader(self._socket, on_readable)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()

    def drain(self, matters: Callable[[bytes], bool] | None = None) -> bool:
        """Discard the queued events, and return whether any mattered or the queue overflowed."""
        happened = False
        while True:
            try:
                if happened or matters is None:
                    self._socket.recv(1)
                elif not matters(self._socket.recv(LARGEST_DATAGRAM)):
                    continue
            except BlockingIOError:
                return happened
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
            happened = True


class TamperingSocket(EventSocket):
    """A socket that becomes readable when another program interferes with the sidecar's routes.

    It reports changes to routes with this protocol or metric, unless `own_port` made them. It also
    reports the deletion of a nexthop object with this protocol, since the IPv4 routes that go with
    it send no event. The kernel does the filtering, so BGP's churn never wakes the sidecar.
    """

    def __init__(self, own_port: int, protocol: int, metric: int) -> None:
        super().__init__()
        # Classic BPF: operation, jump if true, jump if false, operand. Loads are big-endian.
        program = [
            (0x20, 0, 0, 12),  # load the sender's port
            (0x15, 14, 0, socket.htonl(own_port)),  # our own: drop
            (0x28, 0, 0, 4),  # load the message's type
            (0x15, 0, 2, socket.htons(rt.DEL_NEXTHOP)),
            (0x30, 0, 0, nl.HEADER.size + 2),  # load the nexthop object's protocol
            (0x15, 9, 10, protocol),  # ours: accept, else drop
            (0x30, 0, 0, nl.HEADER.size + 5),  # load the route's protocol
            (0x15, 7, 0, protocol),  # ours: accept
            (0x00, 0, 0, rt.ATTRIBUTES_AT),
            (0x01, 0, 0, rt.PRIORITY),
            (0x20, 0, 0, 2**32 - 0x1000 + 12),  # SKF_AD_NLATTR: find the metric
            (0x15, 4, 0, 0),  # none: drop
            (0x07, 0, 0, 0),
            (0x40, 0, 0, 4),  # load its value
            (0x15, 0, 1, socket.htonl(metric)),
            # The result is the length to keep, and all listeners share one copy of the message.
            (0x06, 0, 0, 2**32 - 1),  # accept it whole
            (0x06, 0, 0, 0),  # drop
        ]
        attach_filter(self._socket, program)

    def watch(self, versions: Sequence[int], on_readable: Callable[[], object]) -> None:
        self.listen(sum(map(_ROUTE_GROUPS.__getitem__, versions)) | _NEXTHOP_GROUP, on_readable)
