"""Runs `show` commands on an FRR daemon through its vty socket, as vtysh does."""

import re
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


def show(daemon: str, command: str = "write terminal", instance: int = 0) -> str | None:
    """A command's output, by default the running configuration; None on any failure. Blocks.

    `instance` is that of `ospfd -n`.
    """
    name = f"{daemon}-{instance}.vty" if instance else f"{daemon}.vty"
    answers = (show_at(path, command) for path in sockets(daemon, name))
    return next((answer for answer in answers if answer is not None), None)


def instances(daemon: str) -> list[int]:
    """The instance of each process of this daemon that has a vty socket here; 0 for a plain one."""
    names = (re.search(rf"/{daemon}(?:-(\d+))?\.vty$", path) for path in processes.sockets(".vty"))
    return sorted({int(name[1] or 0) for name in names if name})


def show_ospf(instance: int, topic: str) -> str | None:
    """The output of `show ip ospf TOPIC`, which must name an instance if there is one."""
    return show("ospfd", f"show ip ospf {instance or ''} {topic}", instance)
