"""One real router with a network flooded into it, and the instruments on it."""

import os
import re
import signal
import socket
import struct
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from http.client import HTTPConnection
from ipaddress import ip_address
from itertools import compress, pairwise
from pathlib import Path
from typing import NamedTuple

from benchmarks import kernel
from benchmarks.isis import IsisFeed, is_hello
from benchmarks.neighbor import SO_RCVBUFFORCE, Feed
from benchmarks.network import (
    FIRST_ALGORITHM,
    NEIGHBORS,
    ORDINARY,
    ROOT,
    STEERED_DSCP,
    Change,
    Network,
    address,
    link_local,
)
from benchmarks.ospf import OspfFeed
from frr_flexalgo.model.settings import DEFAULT_COMPANION_LINK
from lab.igp import Igp, Isis, Ospf
from lab.namespace import wait_for
from lab.network import Lab
from lab.plan import Document

_METRICS_PORT = 9100
_SO_TIMESTAMP = 29
_SIDECAR_PROTOCOL = 200
_HOST_PROTOCOLS = {"isis": 187, "ospf": 188, "bird": 12}
STEERED_TABLES = 20_000_000
"""A class's table has this number plus its DSCP."""
_STEERED_TABLE = str(STEERED_TABLES + STEERED_DSCP)
_LOAD_TIMEOUT_S = 240
_SAMPLE_TIMEOUT_S = 60
_RESTING_CPU_S = 0.002
_DEAD_S = 600
"""OSPF's dead interval, which outlasts the time that a host is busy with loading."""
_IGPS: dict[str, Igp] = {"isis": Isis(), "ospfv2": Ospf(2), "ospfv3": Ospf(3)}


class Sample(NamedTuple):
    """When a change was sent, how long the kernel took to follow, and how many routes moved."""

    sent_at: float
    converged_s: float
    moved: int


class Subject:
    """The measured router. The sidecar's routes count, or the host's if there are no algorithms."""

    def __init__(self, network: Network, lab: Lab, feed: Feed) -> None:
        self.network = network
        self.router = lab[f"r{ROOT}"]
        self._feed = feed
        self._host_protocol = _HOST_PROTOCOLS[self.router.host.route_protocol]
        self._protocol = _SIDECAR_PROTOCOL if network.algorithms else self._host_protocol
        self._gateways = {
            4: [lab[f"r{neighbor}"].ports[0].address for neighbor in NEIGHBORS],
            6: [link_local(neighbor) for neighbor in NEIGHBORS],
        }

    def load(self, routes: int | None = None) -> None:
        """Flood the network, and wait until the host has routes to all of it, or so many."""
        self._feed.load()
        wanted = routes or (self.network.size - 1) * len(self.network.scenario.ip_versions)
        wanted += sum(len(group.addresses) for group in self.network.imported)
        wait_for(
            lambda: len(self._table(self._host_protocol)) == wanted,
            "the host's routes",
            _LOAD_TIMEOUT_S,
        )

    def run_sidecar(self, backend: str, hold_time_s: int = 30) -> None:
        """Start the sidecar, unless it already runs with these settings."""
        router = self.router
        igp = {**router.settings["igp"], "hold_time_s": hold_time_s}
        fib = {"backend": backend, "ordered_updates": False}
        settings = {**router.settings, "igp": igp, "fib": fib}
        if router.settings == settings:
            return
        if "sidecar" in router.processes:
            router.stop_sidecar(signal.SIGKILL)
        router.settings = settings
        router.start_sidecar()
        wait_for(router.synced, "the sidecar to be synced", _LOAD_TIMEOUT_S)
        if backend == "none":
            count = self.network.route_count()
            wait_for(lambda: getattr(router.status(), "routes_wanted", 0) == count, "its routes")
        else:
            wanted = self._right_table()
            wait_for(lambda: self._table(self._protocol) == wanted, "the sidecar's routes")
        self.settle()

    def hello_gaps_s(self, hold_time_s: int) -> list[float]:
        """The gaps between a sidecar's hellos, from its start until it has filled the table."""
        self.router.stop_sidecar()
        times = []
        with self.router.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(4)) as tap:
            tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
            tap.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
            self.run_sidecar("netlink", hold_time_s)
            tap.setblocking(False)
            with suppress(BlockingIOError):
                while True:
                    frame, ((_, _, stamp),), _, (interface, *_) = tap.recvmsg(9999, 64)
                    seconds, microseconds = struct.unpack("ll", stamp)
                    if interface == DEFAULT_COMPANION_LINK and is_hello(frame):
                        times.append(seconds + microseconds / 1e6)
        return [after - before for before, after in pairwise(times)]

    def send(self, frames: list[bytes]) -> None:
        for frame in frames:
            self._feed.neighbors[0].send(frame)

    def refresh(self, router: int) -> None:
        self.send(self._feed.refreshed(router))

    def converge(self, change: Change, phase_s: float | None = None) -> Sample:
        """Time a change, from sending it until the kernel's last announcement that it causes.

        Any change to the sidecar's routes or nexthop objects counts. Of a host's, only those to
        routes that must move do. The sample ends when the router rests and the kernel has exactly
        the right next hops. With `phase_s`, the change is sent that long after a whole second.
        """
        before = self._right_table()
        self.network.toggle(change)
        wanted, frames = self._right_table(), self._feed.changed(change.router)
        moved = _differences(before, wanted)
        if not moved:
            raise RuntimeError(f"{change} moves no route, so there is nothing to time")
        counted = None if self.network.algorithms else {destination for _, destination in moved}
        with closing(kernel.Changes(self.router)) as changes:
            if phase_s is not None:
                time.sleep((phase_s - time.monotonic()) % 1)
            sent_at = time.monotonic()
            self.send(frames)
            while time.monotonic() < sent_at + _SAMPLE_TIMEOUT_S:
                cpu_s = self._total_cpu_s()
                changes.read_until_quiet()
                if self._total_cpu_s() - cpu_s > _RESTING_CPU_S:
                    continue
                last = changes.last(self._protocol, counted)
                if last and self._table(self._protocol) == wanted:
                    return Sample(sent_at, last - sent_at, len(moved))
        raise TimeoutError(f"{_SAMPLE_TIMEOUT_S} s after {change}, {self._faults(wanted)}")

    def compute(self, change: Change) -> tuple[float, float, int]:
        """Make a change. Returns the sidecar's own timing, its CPU time and the routes moved."""
        count, before = self.computations()
        moved = self.network.toggle(change)
        cpu_before = self.cpu_s("sidecar")
        self.send(self._feed.changed(change.router))
        # A scrape during the computation would slow it.
        self.settle()
        cpu_s = self.cpu_s("sidecar") - cpu_before
        wait_for(lambda: self.computations()[0] > count, "the computation")
        return self.computations()[1] - before, cpu_s, moved

    def settle(self) -> None:
        """Wait until the router's processes rest, so that no sample pays for the one before."""
        while True:
            before = self._total_cpu_s()
            time.sleep(kernel.QUIET_S)
            if self._total_cpu_s() - before < _RESTING_CPU_S:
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

    def whole_cpu_s(self) -> float:
        """The CPU time of the sidecar, and of its child processes that have ended."""
        stat = Path(f"/proc/{self.router.processes['sidecar'].pid}/stat").read_text()
        ticks = sum(map(int, stat.rpartition(")")[2].split()[13:15]))
        return self.cpu_s("sidecar") + ticks / os.sysconf("SC_CLK_TCK")

    def memory_mb(self, process: str, kind: str = "VmRSS") -> float:
        """A process's resident size, or another `kind` of size in its status, such as "VmHWM"."""
        status = Path(f"/proc/{self.router.processes[process].pid}/status").read_text()
        return int(re.findall(rf"{kind}:\s*(\d+)", status)[0]) * 1024 / 1e6

    def _total_cpu_s(self) -> float:
        return sum(map(self.cpu_s, self.router.processes))

    def _table(self, protocol: int) -> kernel.Table:
        return kernel.read_table(self.router, protocol, self.network.scenario.ip_versions)

    def _right_table(self) -> kernel.Table:
        """The routes that the kernel should have, by the benchmark's own shortest paths."""
        scenario, paths = self.network.scenario, self.network.paths()
        has_sidecar = bool(self.network.algorithms)
        groups = [("main", kind, found) for kind, found in paths.items()]
        if scenario.steers and has_sidecar:
            groups.append((_STEERED_TABLE, ORDINARY, paths[FIRST_ALGORITHM]))
        table: kernel.Table = {}
        for name, kind, (primary, backup) in groups:
            for version in scenario.ip_versions:
                for hops in (primary, backup) if scenario.lfa and has_sidecar else (primary,):
                    for router, used in enumerate(hops.T.tolist()):
                        if gateways := frozenset(compress(self._gateways[version], used)):
                            key = name, address(kind, router, version)
                            table.setdefault(key, []).append(gateways)
        name = _STEERED_TABLE if has_sidecar else "main"
        for group, hops in zip(self.network.imported, self.network.imported_hops(), strict=True):
            if gateways := frozenset(compress(self._gateways[4], hops)):
                table |= {(name, one): [gateways] for one in group.addresses}
        return table

    def _faults(self, wanted: kernel.Table) -> str:
        found = self._table(self._protocol)
        if not (wrong := _differences(found, wanted)):
            return "the routes are right, but the router does not rest or announced no change"
        key = min(wrong)
        return (
            f"{len(wrong):,} routes are wrong: {ip_address(key[1])} in table {key[0]} "
            f"has {found.get(key)} instead of {wanted.get(key)}"
        )


def _differences(one: kernel.Table, other: kernel.Table) -> list[tuple[str, bytes]]:
    return [key for key in one.keys() | other.keys() if one.get(key) != other.get(key)]


def _root(network: Network) -> Document:
    """The real router's entry in the lab's topology."""
    scenario = network.scenario
    has_ipv6 = 6 in scenario.ip_versions
    options: Document = {"protection": "lfa" if scenario.lfa else "none"}
    if scenario.steers:
        options["steer"] = {"dscp": [STEERED_DSCP]}
    return {
        "name": f"r{ROOT}",
        "level": "-".join(map(str, scenario.levels)),
        "links": [
            {"to": f"r{to}", "metric": metric, "ipv6": has_ipv6, "dead_s": _DEAD_S}
            for to, metric in sorted(network.metrics[ROOT].items())
        ],
        "algorithms": [
            {"id": algorithm, "definition": {"exclude": [bit]}, **options}
            for bit, algorithm in enumerate(network.algorithms)
        ],
        "sidecar": bool(network.algorithms)
        and {"metrics": {"listen": f"127.0.0.1:{_METRICS_PORT}"}},
    }


@contextmanager
def subject(
    network: Network, make_feed: Callable[[Network, Lab], Feed] | None = None
) -> Iterator[Subject]:
    """A lab in which the real router's host runs. `Subject.load` gives it the network."""
    scripted = [{"name": f"r{n}", "links": [{"to": "r1"}], "sidecar": False} for n in NEIGHBORS]
    document = {"routers": [_root(network), *scripted]}
    igp = _IGPS[network.scenario.protocol]
    with Lab(document, network.scenario.host, igp) as lab, ExitStack() as stack:
        feed = (make_feed or (OspfFeed if isinstance(igp, Ospf) else IsisFeed))(network, lab)
        for neighbor in feed.neighbors:
            stack.callback(neighbor.close)
        lab[f"r{ROOT}"].host.start()
        yield Subject(network, lab, feed)


@contextmanager
def loaded_subjects(networks: Iterable[Network]) -> Iterator[list[Subject]]:
    """A lab for each network, flooded side by side."""
    with ExitStack() as stack:
        subjects = [stack.enter_context(subject(network)) for network in networks]
        with ThreadPoolExecutor() as threads:
            list(threads.map(Subject.load, subjects))
        yield subjects
