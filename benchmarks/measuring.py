"""Measured delay and ordered updates with the default settings, over links with real delay."""

import socket
import struct
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import pairwise

from benchmarks.report import Figure
from benchmarks.veths import load_percent
from frr_flexalgo.api import Client, LocalLink
from lab import plan
from lab.namespace import wait_for
from lab.network import Lab
from lab.router import Router
from lab.stream import stream

_LINKS = 100
_DELAYS_US = (1000, 10_000, 50_000)
_LOSS = {"above_percent": 10, "affinity": 0}
_SO_TIMESTAMPNS = 35
_EXPERIMENTAL = 0x88B5
"""An EtherType that no router listens to."""


def _network(links: list[tuple[str, str, int]], **measure: object) -> plan.Document:
    """Link N is called linkN at both ends, and router M has 10.128.0.M."""
    routers: dict[str, plan.Document] = {}
    for number, (one, other, delay_us) in enumerate(links):
        for near, far in ((one, other), (other, one)):
            definition = {"metric": "delay", "exclude": [0]}
            prefix = {"prefix": f"10.128.0.{len(routers) + 1}/32", "algorithm": 128}
            router = {"name": near, "algorithms": [{"id": 128, "definition": definition}]}
            link = {"to": far, "interface": f"link{number}", "to_interface": f"link{number}"}
            routers.setdefault(near, {**router, "links": [], "prefixes": [prefix]})
            routers[near]["links"].append(link | ({"delay_us": delay_us} if delay_us else {}))
    return plan.measured({"routers": list(routers.values())}, **measure)


def _links(router: Router) -> dict[str, LocalLink]:
    with Client(router.api) as client:
        return {link.interface: link for link in client.links()}


def _measured(router: Router) -> int:
    return sum(link.source == "measured" for link in _links(router).values())


def _seconds_until_routed(router: Router, prefix: str, interface: str) -> float:
    def is_taken() -> bool:
        return [hop["dev"] for hop in router.kernel_routes().get(prefix, [])] == [interface]

    started_at = time.monotonic()
    wait_for(is_taken, f"the route to {prefix} over {interface}", 120)
    return time.monotonic() - started_at


def _real_delay_us(near: Router, far: Router, interface: str) -> float:
    """The quickest of some frames, by the kernel's stamps at the two ends, which share a clock."""
    delays_ns = []
    with ExitStack() as stack:
        sender, *taps = (
            stack.enter_context(router.socket(socket.AF_PACKET, socket.SOCK_RAW))
            for router in (near, near, far)
        )
        for tap in taps:
            tap.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            tap.bind((interface, 3))
        frame = b"\xff" * 6 + bytes(6) + _EXPERIMENTAL.to_bytes(2) + bytes(72)
        for _ in range(20):
            sender.sendto(frame, (interface, _EXPERIMENTAL))
            left_ns, came_ns = (_stamp_ns(tap, frame) for tap in taps)
            delays_ns.append(came_ns - left_ns)
    return min(delays_ns) / 1000


def _stamp_ns(tap: socket.socket, frame: bytes) -> int:
    while (received := tap.recvmsg(2000, 64))[0] != frame:
        pass
    seconds, nanoseconds = struct.unpack("@ll", received[1][0][2])
    return int(seconds * 10**9 + nanoseconds)


def accuracy() -> Iterator[Figure]:
    with Lab(_network([("a", "b", us) for us in _DELAYS_US]), "frr10") as lab:
        a, b = lab
        a.ip("link set link0 down")
        lab.start()
        wait_for(lambda: _measured(a) == len(_DELAYS_US) - 1, "the first values")
        a.ip("link set link0 up")
        wait_for(lambda: "link0" in _links(a), "the adjacency")
        started_at = time.monotonic()
        wait_for(lambda: _measured(a) == len(_DELAYS_US), "the first value")
        yield Figure("First value of a link", 1, "s", time.monotonic() - started_at, limit=5)
        for interface, link in _links(a).items():
            real_us = (_real_delay_us(a, b, interface) + _real_delay_us(b, a, interface)) / 2
            yield Figure(
                f"Error of the delay of a {real_us / 1000:.0f} ms link",
                1,
                "us",
                abs((link.delay_us or 0) - real_us),
                limit=max(100, round(real_us * 0.02)),
                note=f"advertised {link.delay_us}, real {real_us:.0f}",
            )


def reaction() -> Iterator[Figure]:
    links = [("a", "b", us) for us in (10_000, 15_000, 18_000)]
    with Lab(_network(links, loss=_LOSS), "frr10") as lab:
        a, prefix = lab.start()["a"], "10.128.0.2/32"
        _seconds_until_routed(a, prefix, "link0")
        lab.impair("a", "link0", delay_us=20_000)
        took_s = _seconds_until_routed(a, prefix, "link1")
        yield Figure("Routes move after a delay doubles", 2, "s", took_s, limit=20)
        lab.impair("a", "link1", loss_percent=20)
        started_at = time.monotonic()
        wait_for(lambda: _is_lossy(a), "the link to be lossy", 120)
        _seconds_until_routed(a, prefix, "link2")
        took_s = time.monotonic() - started_at
        yield Figure("A link that loses a fifth is excluded", 2, "s", took_s, limit=45)


def _is_lossy(router: Router) -> bool:
    """The log tells, since the host's hellos are lost too, and with them now and then the link."""
    return ", lossy)" in router.log("sidecar")


def ring() -> Iterator[Figure]:
    names = "abcdefg"
    with Lab(_network([(x, y, 10_000) for x, y in pairwise(names + "a")]), "frr10") as lab:
        lab.start()
        for router in lab:
            wait_for(lambda: _measured(router) == 2, "the first values")  # noqa: B023
        time.sleep(5)
        ends = [(router, f"10.128.0.{number}") for number, router in enumerate(lab, start=1)]
        with ExitStack() as stack:
            streams = [stack.enter_context(stream(ends[n], ends[1], 0.001)) for n in (0, 6, 5)]
            took_s = [_ordered_update_s(lab, delay_us) for delay_us in (90_000, 10_000) * 2]
        # A packet that turns back takes neither way round's number of hops.
        looped = sum(
            count
            for short, one in enumerate(streams, start=1)
            for hops, count in one.hops.items()
            if hops not in (short, len(names) - short)
        )
        harmed, sent = looped + sum(s.lost for s in streams), sum(s.sent for s in streams)
        yield Figure("Ring, packets lost or looped", 7, "", harmed, limit=0, note=f"of {sent:,}")
        note = "from the new value to the last route; the slowest of 2 rises and 2 falls"
        yield Figure("Ring, an ordered update", 7, "s", max(took_s), limit=3, note=note)


def _ordered_update_s(lab: Lab, delay_us: int) -> float:
    def advertised() -> int:
        return sum(lab[name].log("sidecar").count(": measured") for name in "ab")

    before = advertised()
    lab.impair("a", "link0", delay_us=delay_us)
    wait_for(lambda: advertised() > before, "the new value")
    started_at = last_at = time.monotonic()
    with ExitStack() as stack:
        monitors = [stack.enter_context(r.socket(socket.AF_NETLINK, socket.SOCK_RAW)) for r in lab]
        for monitor in monitors:
            monitor.bind((0, 0x40))  # RTMGRP_IPV4_ROUTE
        while time.monotonic() < started_at + 6:
            time.sleep(0.02)
            for monitor in monitors:
                with suppress(BlockingIOError):
                    while monitor.recv(65536, socket.MSG_DONTWAIT):
                        last_at = time.monotonic()
    return last_at - started_at


def many_links() -> Iterator[Figure]:
    with Lab(_network([("a", "b", 0)] * _LINKS), "frr10") as lab:
        a = lab.start()["a"]
        wait_for(lambda: _measured(a) == _LINKS, "the first values", 180)
        time.sleep(10)
        percent = load_percent(a)
        del a.settings["measure"]
        a.reload_sidecar()
        time.sleep(2)
        without = load_percent(a)
        note = f"the whole sidecar: {percent:.2g}%, and without [measure] {without:.2g}%"
        added = percent - without
        yield Figure("Measuring links", _LINKS, "% of a core", added, limit=3, note=note)


def jitter() -> Iterator[Figure]:
    with Lab(_network([("a", "b", 10_000)]), "frr10") as lab:
        lab.impair("a", "link0", jitter_us=4000)
        lab.start()
        wait_for(lambda: all(map(_measured, lab)), "the first values")
        time.sleep(600)
        count = max(router.log("sidecar").count(": measured") for router in lab) - 1
        note = "after the first; 10 ms, and up to 4 ms more or less in each direction"
        yield Figure("Advertisements in 10 minutes of jitter", 1, "", count, limit=1, note=note)


ROWS = {row.__name__: row for row in (accuracy, reaction, ring, many_links, jitter)}
