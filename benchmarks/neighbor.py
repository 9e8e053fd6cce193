"""A scripted neighbour that keeps one adjacency up and acknowledges what it is sent."""

import socket
import threading

from lab import isis_bytes as b
from lab.router import Router

SO_RCVBUFFORCE = 33

_PDU_AT = 17
_HELLO, _LSP = 17, 20
_THREE_WAY, _DOWN = 240, 2


def is_hello(frame: bytes) -> bool:
    return frame[_PDU_AT + 4] == _HELLO


class Neighbor:
    """Speaks IS-IS as `system` on a lab router's only link, whose far end is the system `host`."""

    def __init__(self, router: Router, system: int, host: int) -> None:
        (port,) = router.ports
        self._system, self._host, self._address = system, host, port.address
        self._socket = router.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
        self._socket.bind((port.interface, 4))
        self._socket.settimeout(0.5)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._socket.close()

    def send(self, pdu: bytes) -> None:
        self._socket.send(b.frame(pdu))

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                pdu = self._socket.recv(9999)[_PDU_AT:]
            except TimeoutError:
                continue
            if pdu[4] == _LSP:
                self.send(b.snp(self._system, [pdu], complete=False))
            elif pdu[4] == _HELLO:
                self.send(self._answer(pdu))

    def _answer(self, hello: bytes) -> bytes:
        at = hello[1]
        while hello[at] != _THREE_WAY:
            at += 2 + hello[at + 1]
        answer: bytes = b.hello(
            self._system,
            int(hello[at + 2] == _DOWN),
            to=self._host,
            circuits=(1, int.from_bytes(hello[at + 3 : at + 7])),
            addresses=[self._address],
            hold=600,
        )
        return answer
