"""What the scripted neighbours of every protocol have in common."""

import socket
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

from lab.router import Router

SO_RCVBUFFORCE = 33


class Neighbor(ABC):
    """Answers the frames of one EtherType on a lab router's only link, from a thread of its own."""

    def __init__(self, router: Router, ethertype: int) -> None:
        (port,) = router.ports
        self._socket = router.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
        self._socket.bind((port.interface, ethertype))
        self._socket.settimeout(0.2)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    @abstractmethod
    def receive(self, frame: bytes) -> None: ...

    def send(self, frame: bytes) -> None:
        self._socket.send(frame)

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._socket.close()

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                frame = self._socket.recv(9999)
            except TimeoutError:
                continue
            self.receive(frame)


class Feed(Protocol):
    """The two scripted neighbours of the real router. The first speaks for the whole network."""

    @property
    def neighbors(self) -> Sequence[Neighbor]: ...

    def load(self) -> None:
        """Give the running host the whole network, and set its SPF timers to their lowest."""

    def changed(self, router: int) -> list[bytes]:
        """The frames that announce a router's links as they are now."""

    def refreshed(self, router: int) -> list[bytes]:
        """The frames that repeat all that a router and its companion advertise."""
