"""Real UDP packets between two routers: a stream that counts each one, and a round trip."""

import socket
import struct
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from threading import Event, Thread
from typing import TypeAlias

from lab.namespace import Namespace
from lab.trace import set_tos

End: TypeAlias = tuple[Namespace, str]
"""A router, and one of its addresses."""

_TTL = 64
_IP_RECVTTL, _SO_RCVBUFFORCE = 12, 33
_LATEST_S = 2.0
"""A packet that takes longer is lost."""


@dataclass
class Stream:
    sent: int = 0
    hops: Counter[int] = field(default_factory=Counter)
    """How many packets arrived over each number of links."""

    @property
    def lost(self) -> int:
        return self.sent - self.hops.total()


@contextmanager
def _sockets(
    source: End, sink: End, tos: int, port: int
) -> Iterator[tuple[socket.socket, socket.socket]]:
    ipv6 = ":" in sink[1]
    kind = socket.AF_INET6 if ipv6 else socket.AF_INET, socket.SOCK_DGRAM
    with source[0].socket(*kind) as sender, sink[0].socket(*kind) as receiver:
        sender.bind((source[1], 0))
        receiver.bind((sink[1], port))
        for opened in (sender, receiver):
            opened.settimeout(_LATEST_S)
            set_tos(opened, tos)
        if ipv6:
            sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, _TTL)
            receiver.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)
        else:
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, _TTL)
            receiver.setsockopt(socket.IPPROTO_IP, _IP_RECVTTL, 1)
        receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 2**27)
        yield sender, receiver


@contextmanager
def stream(
    source: End, sink: End, gap_s: float = 0.005, tos: int = 0, port: int = 0
) -> Iterator[Stream]:
    """Sends packets at a steady rate while the block runs. They are counted when it ends."""
    result, stop = Stream(), Event()

    def send() -> None:
        while not stop.wait(gap_s):
            result.sent += 1
            with suppress(OSError):
                sender.sendto(b"x", receiver.getsockname())

    with _sockets(source, sink, tos, port) as (sender, receiver):
        thread = Thread(target=send)
        thread.start()
        try:
            yield result
        finally:
            stop.set()
            thread.join()
        with suppress(TimeoutError):
            while result.lost:
                _, ((_, _, ttl),), _, _ = receiver.recvmsg(1, 64)
                result.hops[_TTL + 1 - struct.unpack("=i", ttl)[0]] += 1


def round_trip_us(
    source: End, sink: End, packets: int = 10, tos: int = 0, port: int = 0
) -> int | None:
    """The quickest round trip of some packets, or None if one is lost."""
    times_ns = []
    with _sockets(source, sink, tos, port) as (sender, receiver), suppress(OSError):
        for _ in range(packets):
            started_ns = time.monotonic_ns()
            sender.sendto(b"x", receiver.getsockname())
            receiver.sendto(*receiver.recvfrom(1))
            sender.recv(1)
            times_ns.append(time.monotonic_ns() - started_ns)
        return min(times_ns) // 1000
    return None
