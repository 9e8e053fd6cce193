"""The router's interfaces and addresses, read once from netlink and then kept current by events."""

import asyncio
import errno
import socket
import time
from contextlib import closing, suppress
from math import inf

from frr_flexalgo import netlink
from frr_flexalgo.host.interface_table import DUMP_REQUESTS, InterfaceTable, Message
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.sockets import LARGEST_DATAGRAM, dump, enlarge_receive_buffer

_GROUPS = 0x1 | 0x10 | 0x100  # RTMGRP_LINK, RTMGRP_IPV4_IFADDR, RTMGRP_IPV6_IFADDR
_RECEIVE_BUFFER = 2**18
_DUMP_ATTEMPTS = 3
_DUMP_AGAIN_S = 30.0
"""How soon to dump again if every attempt was interrupted."""
_AFTER_OVERFLOW_S = 0.1
"""How soon to dump again if events were lost during a dump."""


class InterfaceMonitor:
    """Follows the kernel's link and address events. `update` brings `table` up to date.

    Events that were queued during a dump are applied after it, which corrects whatever changed
    meanwhile. Only an overflow of the socket makes another dump necessary.
    """

    def __init__(self) -> None:
        self.table = InterfaceTable()
        self.dumps = 0
        """How often the table was read whole. Any interface may have changed unseen before that."""
        self._dump_at = -inf
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._socket.setblocking(False)
        enlarge_receive_buffer(self._socket, _RECEIVE_BUFFER)
        self._socket.bind((0, _GROUPS))

    def close(self) -> None:
        self._socket.close()

    async def wait(self, timeout_s: float) -> None:
        """Wait until `update` has something to do, or the time has passed."""
        loop, readable = asyncio.get_running_loop(), asyncio.Event()
        if self._dump_at == -inf and self.dumps:
            timeout_s = min(timeout_s, _AFTER_OVERFLOW_S)
        loop.add_reader(self._socket.fileno(), readable.set)
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    await readable.wait()
        finally:
            loop.remove_reader(self._socket)

    def update(self) -> list[Interface]:
        """Apply the queued events. Returns their interfaces, as they were and as they are."""
        events = self._queued_events()
        if time.monotonic() >= self._dump_at:
            self._read_table()
            events = self._queued_events()
        return self.table.apply(events)

    def _queued_events(self) -> list[Message]:
        events: list[Message] = []
        while True:
            try:
                data = self._socket.recv(LARGEST_DATAGRAM)
            except BlockingIOError:
                return events
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                self._dump_at = -inf
            else:
                events += ((kind, body) for kind, _, _, body in netlink.messages(data))

    def _read_table(self) -> None:
        table, dump_at = InterfaceTable(), inf
        for request in DUMP_REQUESTS.items():
            messages, consistent = _dump(*request)
            table.apply(messages)
            if not consistent:
                dump_at = time.monotonic() + _DUMP_AGAIN_S
        self.table, self._dump_at = table, dump_at
        self.dumps += 1


def read_table() -> InterfaceTable:
    """The kernel's interfaces as they are now."""
    with closing(InterfaceMonitor()) as monitor:
        monitor.update()
        return monitor.table


def _dump(kind: int, request: bytes) -> tuple[list[Message], bool]:
    """The messages of a dump, and whether the kernel vouches that it skipped none.

    On a busy router every attempt is interrupted. The result is then all that any attempt gave.
    """
    seen: dict[Message, None] = {}
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as connection:
        for _ in range(_DUMP_ATTEMPTS):
            messages, consistent = dump(connection, kind, request)
            if consistent:
                return messages, True
            seen |= dict.fromkeys(messages)
    return list(seen), False
