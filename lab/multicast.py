"""Ordinary multicast hosts behind a lab's routers, with the example relay between them."""

import select
import socket
import sys
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from lab.namespace import Namespace, wait_for
from lab.network import Lab

GROUP = ("239.1.1.1", 5000)
RELAY_PORT = 47900

_RELAY = Path(__file__).parents[1] / "examples/relay.py"
_HOST_ADDRESS = "198.18.0.2"
_GAP_S = 0.002
_DUPLICATES_S = 0.5
"""How long to listen for more copies after the last datagram."""
_LOST_AFTER_S = 10


class Multicast:
    """A sender behind the router `root`, a host behind each receiver, and the relays."""

    def __init__(self, lab: Lab, algorithm: int, root: str, receivers: Sequence[str]) -> None:
        self._lab = lab
        self._serials = count()
        self._sender = self._host_behind(root)
        self._sender.setsockopt(
            socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(_HOST_ADDRESS)
        )
        self._receivers = {self._host_behind(name): name for name in receivers}
        for receiver in self._receivers:
            joined = socket.inet_aton(GROUP[0]) + socket.inet_aton(_HOST_ADDRESS)
            receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, joined)
            receiver.bind(GROUP)
        for router in lab:
            router.start(
                "relay",
                *(sys.executable, _RELAY, "--api", router.api, "--algorithm", algorithm),
                *("--root", root, "--group", f"{GROUP[0]}:{GROUP[1]}"),
                *(f"--receiver={name}" for name in receivers),
                *(["--input=edge"] if router.name == root else []),
                *(["--output=edge"] if router.name in receivers else []),
            )

    def close(self) -> None:
        for end in (self._sender, *self._receivers):
            end.close()

    def send(self, datagrams: int, *, expect_loss: bool = False) -> dict[str, list[int]]:
        """Send datagrams. Returns, for each receiver, how many copies of each one arrived."""
        payloads = [b"datagram %d" % next(self._serials) for _ in range(datagrams)]
        copies = {name: Counter[bytes]() for name in self._receivers.values()}

        def listen(seconds: float) -> None:
            deadline = time.monotonic() + seconds
            while (left := deadline - time.monotonic()) > 0:
                for receiver in select.select(list(self._receivers), [], [], left)[0]:
                    copies[self._receivers[receiver]][receiver.recv(2048)] += 1

        def all_arrived() -> bool:
            listen(_GAP_S)
            return all(got[payload] for got in copies.values() for payload in payloads)

        for payload in payloads:
            self._sender.sendto(payload, GROUP)
            listen(_GAP_S)
        if not expect_loss:
            with suppress(TimeoutError):
                wait_for(all_arrived, "every datagram", _LOST_AFTER_S)
        listen(_DUPLICATES_S)
        return {name: [got[payload] for payload in payloads] for name, got in copies.items()}

    def wait_for_delivery(self) -> None:
        wait_for(lambda: all(map(all, self.send(3, expect_loss=True).values())), "every receiver")

    def _host_behind(self, name: str) -> socket.socket:
        router = self._lab[name]
        host = Namespace(f"{router.namespace}-host", self._lab.directory / f"{name}-host")
        router.ip(
            f"link add edge type veth peer name eth0 netns {host.namespace}",
            "address add 198.18.0.1/24 dev edge",
            "link set edge up",
        )
        host.ip(f"address add {_HOST_ADDRESS}/24 dev eth0", "link set eth0 up")
        return host.socket(socket.AF_INET, socket.SOCK_DGRAM)
