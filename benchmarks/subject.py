"""One real router with a network flooded into it, and the instruments on it."""

import re
import signal
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from http.client import HTTPConnection
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from benchmarks.neighbor import SO_RCVBUFFORCE, Neighbor, is_hello
from benchmarks.network import NEIGHBORS, ROOT, Change, Network
from frr_flexalgo.model.settings import DEFAULT_COMPANION_LINK
from lab.frr import Frr
from lab.namespace import wait_for
from lab.network import Lab

_METRICS_PORT = 9100
_SPF_DELAY = (
    "router isis 1\n"
    " spf-delay-ietf init-delay {0} short-delay {0} long-delay {0} holddown 0 time-to-learn 0"
)
_IPV4_ROUTE_EVENTS, _NEW_ROUTE = 0x40, 24
_DESTINATION = b"\x08\x00\x01\x00"
_SO_TIMESTAMP = 29
_BURST = 40


class Sample(NamedTuple):
    """When an LSP was sent, how long the kernel took to follow, and how many routes moved."""

    sent_at: float
    converged_s: float
    moved: int


class Subject:
    """The measured router. The sidecar's routes count, or FRR's if there are no algorithms."""

    def __init__(self, network: Network, lab: Lab, neighbor: Neighbor) -> None:
        self.network = network
        self.router = lab["r1"]
        self._neighbor = neighbor

    def load(self) -> None:
        host = self.router.host
        assert isinstance(host, Frr)
        wait_for(lambda: host.show("show isis neighbor").count(" Up ") == 2, "the adjacencies")
        host.configure(_SPF_DELAY.format(2000))
        self.flood(range(2, self.network.size + 1))
        host.configure(_SPF_DELAY.format(0))
        wanted = self.network.size - 1
        wait_for(lambda: self._host_routes() == wanted, "FRR's routes", 180)

    def run_sidecar(self, backend: str, hold_time_s: int = 30) -> None:
        """Start the sidecar, unless it already runs with these settings."""
        router = self.router
        igp = {**router.settings["igp"], "hold_time_s": hold_time_s}
        settings = {**router.settings, "igp": igp, "fib": {"backend": backend}}
        if router.settings == settings:
            return
        if "sidecar" in router.processes:
            router.stop_sidecar(signal.SIGKILL)
        router.settings = settings
        router.start_sidecar()
        wait_for(router.synced, "the sidecar to be synced", 180)
        wanted = self.network.route_count()
        wait_for(
            lambda: getattr(router.status(), "routes_wanted", 0) == wanted, "the sidecar's routes"
        )
        self.settle()

    def hello_gaps_s(self, hold_time_s: int) -> list[float]:
        """The gaps between a sidecar's hellos, from its start until it has filled the table."""
        self.router.stop_sidecar()
        times = []
        with self.router.socket(socket.AF_PACKET, socket.SOCK_RAW) as tap:
            tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
            tap.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
            tap.bind((DEFAULT_COMPANION_LINK, 4))
            self.run_sidecar("netlink", hold_time_s)
            tap.setblocking(False)
            with suppress(BlockingIOError):
                while True:
                    frame, ((_, _, stamp),), _, _ = tap.recvmsg(9999, 64)
                    seconds, microseconds = struct.unpack("ll", stamp)
                    if is_hello(frame):
                        times.append(seconds + microseconds / 1e6)
        return [after - before for before, after in pairwise(times)]

    def flood(self, routers: range) -> None:
        lsps = (lsp for router in routers for lsp in self.network.lsps(router))
        for number, lsp in enumerate(lsps):
            self._neighbor.send(lsp)
            while number % _BURST == 0 and self._backlog():
                time.sleep(0.001)

    def converge(self, change: Change) -> Sample:
        """Time a change, from sending its LSP until the kernel has announced each moved route."""
        pending = self.network.toggle(change)
        moved, lsp = len(pending), self.network.lsps(change.router)[0]
        if not pending:
            raise RuntimeError(f"{change} moves no route, so there is nothing to time")
        with self.router.socket(socket.AF_NETLINK, socket.SOCK_RAW) as events:
            events.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 256 << 20)
            events.bind((0, _IPV4_ROUTE_EVENTS))
            events.settimeout(60)
            sent_at = time.monotonic()
            self._neighbor.send(lsp)
            while pending:
                message = events.recv(4096)
                at = message.find(_DESTINATION, 28) + 4
                router = int.from_bytes(message[at + 2 : at + 4])
                if (message[4] == _NEW_ROUTE) != (router in self.network.absent):
                    pending.discard(message[at : at + 4])
            sample = Sample(sent_at, time.monotonic() - sent_at, moved)
        self.settle()
        return sample

    def compute(self, change: Change) -> tuple[float, float, int]:
        """Make a change. Returns the sidecar's own timing, its CPU time and the routes moved."""
        count, before = self.computations()
        moved = len(self.network.toggle(change))
        cpu_before = self.cpu_s("sidecar")
        self._neighbor.send(self.network.lsps(change.router)[0])
        # A scrape during the computation would slow it.
        self.settle()
        cpu_s = self.cpu_s("sidecar") - cpu_before
        wait_for(lambda: self.computations()[0] > count, "the computation")
        return self.computations()[1] - before, cpu_s, moved

    def settle(self) -> None:
        """Wait until the router's processes rest, so that no sample pays for the one before."""
        while True:
            before = sum(map(self.cpu_s, self.router.processes))
            time.sleep(0.05)
            if sum(map(self.cpu_s, self.router.processes)) - before < 0.002:
                return

    def spf_s(self) -> float:
        """isisd's own timer for its last IPv4 SPF."""
        summary = self.router.host.show("show isis summary")
        return int(re.findall(r"last run duration *: (\d+) usec", summary)[0]) / 1e6

    def computations(self) -> tuple[int, float]:
        """How many computations the sidecar has done, and their total time in seconds."""

        def scrape() -> str:
            with closing(HTTPConnection("127.0.0.1", _METRICS_PORT, timeout=30)) as connection:
                connection.request("GET", "/metrics")
                return connection.getresponse().read().decode()

        found = dict(re.findall(r"computation_seconds_(count|sum) (\S+)", self.router.call(scrape)))
        return int(float(found["count"])), float(found["sum"])

    def cpu_s(self, process: str) -> float:
        # The kernel's ID for the CPU clock of another process, as clock_getcpuclockid gives it.
        return time.clock_gettime(~self.router.processes[process].pid << 3 | 2)

    def memory_mb(self, process: str) -> float:
        status = self._proc(process, "status")
        return int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) * 1024 / 1e6

    def _proc(self, process: str, name: str) -> str:
        return Path(f"/proc/{self.router.processes[process].pid}", name).read_text()

    def _backlog(self) -> bool:
        """Whether isisd has unread PDUs. Its socket is small, and a dropped LSP is not resent."""
        sockets = self._proc("isisd", "net/packet").splitlines()[1:]
        return any(int(line.split()[6]) for line in sockets)

    def _host_routes(self) -> int:
        return self.router.run("ip", "-4", "route", "show", "protocol", "isis").count("metric")


@contextmanager
def subject(network: Network, protection: str) -> Iterator[Subject]:
    root = {
        "name": "r1",
        "links": [{"to": f"r{n}", "ipv6": False} for n in NEIGHBORS],
        "algorithms": [
            {"id": algorithm, "definition": {"exclude": [bit]}, "protection": protection}
            for bit, algorithm in enumerate(network.algorithms)
        ],
        "sidecar": bool(network.algorithms)
        and {"metrics": {"listen": f"127.0.0.1:{_METRICS_PORT}"}},
        # The lab enables IPv6 on the loopback, for which isisd would run a second SPF.
        "frr": "interface lo\n no ipv6 router isis 1",
    }
    scripted = [{"name": f"r{n}", "links": [{"to": "r1"}], "sidecar": False} for n in NEIGHBORS]
    with Lab({"routers": [root, *scripted]}, "frr10") as lab, ExitStack() as stack:
        neighbors = [
            stack.enter_context(closing(Neighbor(lab[f"r{n}"], n, ROOT))) for n in NEIGHBORS
        ]
        lab["r1"].host.start()
        yield Subject(network, lab, neighbors[0])
