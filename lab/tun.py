"""A link with no Ethernet header, which stands in for GRE: two TUN devices and a relay."""

import fcntl
import os
import select
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from threading import Event, Thread

from lab.namespace import Namespace

_TUNSETIFF = 0x400454CA
_IFF_TUN = 0x1
"""Without IFF_NO_PI each packet carries its protocol, as it does in GRE."""


def _open(name: str) -> int:
    device = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TUN))
    return device


@contextmanager
def tun_link(*ends: tuple[Namespace, str]) -> Iterator[None]:
    """Join two namespaces, each with its interface's name, while the block runs."""
    stop = Event()

    def relay(near: int, far: int) -> None:
        while not stop.is_set():
            for ready in select.select([near, far], [], [], 0.1)[0]:
                with suppress(OSError):  # The other end is down.
                    os.write(far if ready == near else near, os.read(ready, 65536))

    with ExitStack() as stack:
        devices = [namespace.call(partial(_open, name)) for namespace, name in ends]
        for device in devices:
            stack.callback(os.close, device)
        thread = Thread(target=relay, args=devices, daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        yield
