"""When a listener leaves its socket alone, and that nothing queued meanwhile is lost."""

import asyncio
import socket
from contextlib import closing

import pytest

from frr_flexalgo.host import packets


class UnixListener(packets.Listener):
    rests = True

    def __init__(self):
        self.received = asyncio.Queue()
        super().__init__(socket.AF_UNIX, 0, lambda *_: None, socket.SOCK_DGRAM)
        self._socket.bind("")

    def send_to_itself(self, payload):
        self._socket.sendto(payload, self._socket.getsockname())

    def _read_one(self):
        self.received.put_nowait(self._socket.recv(99))


@pytest.mark.parametrize(
    ("batches", "rests"),
    [([1], False), ([2], True), ([1, 1], True)],
    ids=["one packet", "two at once", "two close together"],
)
def test_a_listener_rests_only_while_packets_come_close_together(monkeypatch, batches, rests):
    monkeypatch.setattr(packets, "_REST_S", 3600)

    async def scenario():
        with closing(UnixListener()) as listener:
            for count in batches:
                for _ in range(count):
                    listener.send_to_itself(b"early")
                for _ in range(count):
                    await listener.received.get()
            listener.send_to_itself(b"late")
            listener.read_if_resting()
            assert listener.received.qsize() == rests
            assert await listener.received.get() == b"late"

    asyncio.run(asyncio.wait_for(scenario(), 60))
