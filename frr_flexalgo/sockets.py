"""What `host` and `fib` both do with sockets: large buffers, filters, locks and netlink."""

import ctypes
import os
import socket
import struct
from collections.abc import Container, Iterable, Iterator, Sequence

from frr_flexalgo import netlink

_SO_ATTACH_FILTER, _SO_RCVBUFFORCE = 26, 33
LARGEST_DATAGRAM = 2**18


def enlarge_receive_buffer(receiver: socket.socket, size: int) -> int:
    """Ask for a buffer of this size, and return the size granted.

    In a user namespace, net.core.rmem_max limits it.
    """
    try:
        receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, size)
    except PermissionError:
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
    return receiver.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2


def attach_filter(receiver: socket.socket, program: Sequence[tuple[int, int, int, int]]) -> None:
    """Attach classic BPF. An instruction is: operation, jump if true, jump if false, operand."""
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
    option = struct.pack("HP", len(program), ctypes.addressof(code))
    receiver.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, option)


def try_lock(name: str) -> socket.socket | None:
    """Take a lock in this network namespace until the socket closes; None if another has it.

    The lock is an abstract unix socket, whose name the kernel frees when the process dies.
    """
    held = socket.socket(socket.AF_UNIX)
    try:
        held.bind(f"\0frr-flexalgo/{name}")
    except OSError:
        held.close()
        return None
    return held


class Lock:
    """Several locks of `try_lock`, held all together or not at all."""

    def __init__(self, names: Iterable[str]) -> None:
        self.held: list[socket.socket] = []
        self._names = list(names)

    def take(self) -> bool:
        self.held = self.held or list(filter(None, map(try_lock, self._names)))
        if len(self.held) < len(self._names):
            self.close()
        return bool(self.held)

    def close(self) -> None:
        while self.held:
            self.held.pop().close()


def request(kind: int, flags: int, body: bytes) -> bytes:
    """Send one rtnetlink request, and return the body of its answer. A refusal raises OSError."""
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as connection:
        connection.send(netlink.message(kind, netlink.ACK | flags, 0, body))
        reply, _, _, answer = next(_received(connection))
    if reply == netlink.ERROR and (code := netlink.error_code(answer)):
        raise OSError(code, os.strerror(code))
    return answer


def dump(
    connection: socket.socket, kind: int, question: bytes, harmless: Container[int] = ()
) -> tuple[list[tuple[int, bytes]], bool]:
    """The type and body of each message of a netlink dump, and whether none was skipped.

    A change interrupts a dump, which may then skip an entry. An errno in `harmless` ends the dump
    like any other end, and the rest raise OSError.
    """
    connection.send(netlink.message(kind, netlink.DUMP, 0, question))
    found, consistent = [], True
    for reply, flags, _, body in _received(connection):
        consistent &= not flags & netlink.DUMP_INTERRUPTED
        if reply in (netlink.DONE, netlink.ERROR):
            code = netlink.error_code(body)
            if code and code not in harmless:
                raise OSError(code, os.strerror(code))
            break
        found.append((reply, body))
    return found, consistent


def _received(connection: socket.socket) -> Iterator[tuple[int, int, int, bytes]]:
    while True:
        yield from netlink.messages(connection.recv(LARGEST_DATAGRAM))
