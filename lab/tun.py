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
_IFF_TUN, _IFF_TAP, _IFF_NO_PI = 0x1, 0x2, 0x1000


def open_device(name: str, *, ethernet: bool = False) -> int:
    """Make a TAP device, or a TUN device whose packets carry their protocol, as they do in GRE."""
    device = os.open("/dev/net/tun", os.O_RDWR)
    flags = _IFF_TAP | _IFF_NO_PI if ethernet else _IFF_TUN
    fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", name.encode(), flags))
    return device


def run_first() -> None:
    """Put the calling thread before all others: a wire is not slower when the routers are busy."""
    with suppress(OSError):
        os.nice(-20)
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))


@contextmanager
def tun_link(*ends: tuple[Namespace, str]) -> Iterator[None]:
    """Join two namespaces, each with its interface's name, while the block runs."""
    stop = Event()

    def relay(near: int, far: int) -> None:
        run_first()
        while not stop.is_set():
            for ready in select.select([near, far], [], [], 0.1)[0]:
                with suppress(OSError):  # The other end is down.
                    os.write(far if ready == near else near, os.read(ready, 65536))

    with ExitStack() as stack:
        devices = [namespace.call(partial(open_device, name)) for namespace, name in ends]
        for device in devices:
            stack.callback(os.close, device)
        thread = Thread(target=relay, args=devices, daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        yield
