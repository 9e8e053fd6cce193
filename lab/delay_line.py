"""The process that carries frames between TAP devices, with delay, jitter and loss.

It stands in for netem, which not every kernel has. `lab/wires.py` starts it and gives it its
orders, each a JSON object on a Unix socket.
"""

import heapq
import json
import os
import random
import select
import socket
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

from lab.tun import open_device, run_first


@dataclass
class Direction:
    """What happens to the frames that are read from one device."""

    far: int
    delay_us: int = 0
    jitter_us: int = 0
    """Each frame's delay is off by up to this much, either way."""
    loss_percent: float = 0
    last_due: float = 0


class DelayLine:
    def __init__(self, orders: socket.socket) -> None:
        self._orders = orders
        self._devices: dict[str, int] = {}
        self._directions: dict[int, Direction] = {}
        self._in_flight: list[tuple[float, int, int, bytes]] = []
        self._numbers = count()
        self._random = random.Random(0)
        self._readable = select.epoll()
        self._readable.register(orders, select.EPOLLIN)

    def run(self) -> None:
        while True:
            wait_s = max(0, self._in_flight[0][0] - time.monotonic()) if self._in_flight else None
            select.select([self._readable], [], [], wait_s)  # epoll's own timeout is too coarse.
            for ready, _ in self._readable.poll(0):
                if ready in self._directions:
                    self._take(ready)
                else:
                    self._obey()
            while self._in_flight and self._in_flight[0][0] <= time.monotonic():
                *_, device, frame = heapq.heappop(self._in_flight)
                with suppress(OSError):  # That end is down.
                    os.write(device, frame)

    def _take(self, device: int) -> None:
        way, now = self._directions[device], time.monotonic()
        try:
            frame = os.read(device, 65536)
        except OSError:  # The device is deleted.
            self._readable.unregister(device)
            return
        if self._random.random() * 100 >= way.loss_percent:
            delay_us = way.delay_us + self._random.uniform(-way.jitter_us, way.jitter_us)
            way.last_due = max(way.last_due, now + delay_us / 1e6)  # A wire keeps the order.
            heapq.heappush(self._in_flight, (way.last_due, next(self._numbers), way.far, frame))

    def _obey(self) -> None:
        """Set the direction from one device to another, and make the two if they are new."""
        with self._orders.accept()[0] as caller:
            order = json.loads(caller.recv(4096))
            names = order.pop("devices")
            for name in names:
                if name not in self._devices:
                    self._devices[name] = open_device(name, ethernet=True)
            near, far = (self._devices[name] for name in names)
            if near not in self._directions:
                self._readable.register(near, select.EPOLLIN)
            vars(self._directions.setdefault(near, Direction(far))).update(order)


def main() -> None:
    run_first()
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as orders:
        orders.bind(sys.argv[1])
        orders.listen()
        DelayLine(orders).run()


if __name__ == "__main__":
    main()
