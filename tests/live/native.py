"""A scripted IS-IS router that speaks RFC 9502 itself, in bytes written out by hand."""

import socket
import threading
from contextlib import suppress

from lab import isis_bytes as b


class NativeRouter:
    """It takes the place of a lab router's host, on that router's only link."""

    def __init__(self, router, neighbor):
        (port,) = router.ports
        self.system, self._neighbor = (int(r.id.replace(".", ""), 16) for r in (router, neighbor))
        self._address = port.address
        self._socket = router.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._socket.bind((port.interface, 4))
        self._socket.settimeout(0.2)
        self._lsps, self._sequence = {}, 0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._socket.close()

    def advertise(self, *tlvs, system=None, fragment=0):
        self._sequence += 1
        system = system or self.system
        lsp = b.lsp(system, *tlvs, sequence=self._sequence, fragment=fragment)
        self._lsps = {**self._lsps, (system, fragment): lsp}
        return lsp

    def send(self, pdu):
        self._socket.send(b.frame(pdu))

    def _run(self):
        hello = b.hello(self.system, 2, addresses=[self._address])
        while not self._stop.wait(0.2):
            for pdu in (hello, *self._lsps.values()):
                self.send(pdu)
            with suppress(BlockingIOError, TimeoutError):
                while (frame := self._socket.recv(9999))[21] != 17:
                    pass
                at = 37
                while frame[at] != 240:
                    at += 2 + frame[at + 1]
                state, circuit = frame[at + 2], int.from_bytes(frame[at + 3 : at + 7])
                hello = b.hello(
                    self.system,
                    int(state == 2),
                    to=self._neighbor,
                    circuits=(1, circuit),
                    addresses=[self._address],
                )
