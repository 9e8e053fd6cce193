"""Runs `show` commands on an FRR daemon through its vty socket, as vtysh does."""

import socket
from collections.abc import Iterator
from contextlib import suppress

from frr_flexalgo.host import processes

_TIMEOUT_S = 5
_END = b"\0\0\0"
"""An answer ends with these bytes and a status."""


def sockets(daemon: str, name: str) -> Iterator[str]:
    """The paths by which this process can reach the daemon's unix sockets called `name`."""
    for path in processes.sockets(f"/{name}"):
        yield from processes.reachable_as(daemon, path)


def _ask(connection: socket.socket, command: str) -> str:
    connection.sendall(command.encode() + b"\0")
    answer = bytearray()
    while answer[-4:-1] != _END:
        if not (more := connection.recv(65536)):
            raise ConnectionResetError
        answer += more
    if answer[-1]:
        raise ConnectionRefusedError
    return answer[:-4].decode(errors="replace")


def show_at(path: str, command: str) -> str | None:
    """A command's output from the vty socket at `path`; None on any failure. Blocks."""
    with suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(_TIMEOUT_S)
        connection.connect(path)
        _ask(connection, "enable")
        return _ask(connection, command)
    return None


def show(daemon: str, command: str = "write terminal") -> str | None:
    """A command's output, by default the running configuration; None on any failure. Blocks."""
    answers = (show_at(path, command) for path in sockets(daemon, f"{daemon}.vty"))
    return next((answer for answer in answers if answer is not None), None)
