"""How many routes may be written now without overflowing zebra's netlink socket.

Linux queues a notification of each route for every listener, and if zebra's queue overflows, it
misses routes or exits. BIRD reads the table again instead, so nothing waits for it.
"""

import socket
import struct
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from frr_flexalgo import netlink as nl
from frr_flexalgo.sockets import dump

FEW = 32
"""This many notifications fit in any queue's reserve, and are never held back."""

_NOTIFICATION_BYTES = 1280
"""What Linux charges to a queue, at most, for a route with a few next hops."""
_STUCK_S = 3.0
_WITHOUT_ZEBRA = 500
"""A reserve that fits the default queue of a zebra that has just started."""

_SOCK_DIAG, _BY_FAMILY = 4, 20
_REQUEST = struct.Struct("=BBxxII8x")  # struct netlink_diag_req
_ANSWER = struct.Struct("=16xI8x")  # struct netlink_diag_msg, for its inode
_SHOW_MEMORY_AND_GROUPS, _MEMORY, _GROUPS = 0x3, 0, 1
_ZEBRAS_GROUPS = 0x20 | 0x40 | 0x400
"""IPv4 multicast routes, and both families' unicast routes. Few other programs want the first."""


class Queue(NamedTuple):
    """The receive queue of one socket."""

    inode: int
    used_bytes: int
    size_bytes: int


def zebra_queues() -> Iterator[Queue]:
    """The sockets in this network namespace that listen as zebra does. Raises OSError."""
    request = _REQUEST.pack(socket.AF_NETLINK, socket.NETLINK_ROUTE, 0, _SHOW_MEMORY_AND_GROUPS)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _SOCK_DIAG) as connection:
        messages, _ = dump(connection, _BY_FAMILY, request)
    for _, body in messages:
        found = nl.attributes(body[_ANSWER.size :])
        groups = struct.unpack_from("L", found[_GROUPS])[0] if found.get(_GROUPS) else 0
        if groups & _ZEBRAS_GROUPS == _ZEBRAS_GROUPS:
            yield Queue(*_ANSWER.unpack_from(body), *struct.unpack_from("=II", found[_MEMORY]))


class Pacer:
    """Fills a queue only to half, which leaves a reserve for other programs and for small changes.

    A listener that reads nothing for some seconds is ignored until it reads again.
    """

    def __init__(
        self,
        queues: Callable[[], Iterator[Queue]] = zebra_queues,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._queues, self._clock = queues, clock
        self._reserved = 0
        self._last_read: dict[int, tuple[int, float]] = {}
        """For each queue that is waited for, its length, and when it was last seen to shrink."""

    def set_aside(self) -> None:
        """Reserve a quarter of the room for `spends`. Call this about once a second."""
        room = self.room()
        self._reserved = _WITHOUT_ZEBRA if room is None else room // 4

    def spends(self, notifications: int) -> bool:
        """Whether the reserve has covered these, which spares a change the look at the queues."""
        fits = notifications <= self._reserved
        self._reserved = self._reserved - notifications if fits else 0
        return fits

    def room(self) -> int | None:
        """How many notifications fit now; None if there is nobody to wait for."""
        return min((self._room(queue, 2) for queue in self._moving()), default=None)

    def has_caught_up(self) -> bool:
        """Whether there is room for enough routes to be worth another round."""
        return all(self._room(queue, 4) for queue in self._moving())

    @staticmethod
    def _room(queue: Queue, share: int) -> int:
        free = queue.size_bytes // share - queue.used_bytes
        return max(0, -(-free // _NOTIFICATION_BYTES))

    def _moving(self) -> list[Queue]:
        try:
            queues = list(self._queues())
        except OSError:  # The kernel lacks netlink_diag.
            return []
        now, before, self._last_read = self._clock(), self._last_read, {}
        moving = []
        for queue in queues:
            used, read_at = before.get(queue.inode, (queue.used_bytes, now))
            if queue.used_bytes < used:
                read_at = now
            if not self._room(queue, 4):
                self._last_read[queue.inode] = queue.used_bytes, read_at
            if now - read_at < _STUCK_S:
                moving.append(queue)
        return moving


def weight(next_hops: int) -> int:
    """How many ordinary notifications that of a route with this many next hops counts as."""
    return 1 + next_hops // 8
