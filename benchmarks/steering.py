"""What steering costs the kernel for each forwarded packet, and the sidecar for its lease.

Two namespaces forward the same frames by the same main table. One of them also steers. The other
has one idle policy rule, since any rule takes Linux off its fast path. A veth hands a frame to its
peer inside the call that sends it, so the sending thread's CPU time includes the forwarding, and
leaves out whatever else the machine is doing.
"""

import asyncio
import ctypes
import os
import random
import resource
import socket
import struct
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, closing, contextmanager
from ipaddress import ip_address
from statistics import median

from benchmarks.install import reconciler
from benchmarks.report import Figure
from frr_flexalgo.fib.kernel.reconciler import Reconciler
from frr_flexalgo.model.prefix import ADDRESS_BITS, Prefix
from frr_flexalgo.model.tables import TableId, TableKind
from frr_flexalgo.rib.state import Adjacency, DesiredState, DesiredTable, Hop, Route
from lab.namespace import Namespace, temporary_namespace, wait_for

_PREFIXES, _MANY_PREFIXES = 10_000, 50_000
_PERCENT_BY_LENGTH = {
    4: {32: 35, 31: 15, 30: 20, 29: 4, 28: 4, 27: 3, 26: 3, 25: 2, 24: 12, 23: 1, 22: 1},
    6: {128: 35, 127: 25, 126: 5, 64: 25, 56: 5, 48: 5},
}
"""An IGP's loopbacks, links and LANs."""
_SPACE = {4: Prefix.parse("10.0.0.0/7"), 6: Prefix.parse("2001:db8::/32")}
_GATEWAYS = {
    "edge": {4: "198.18.0.2", 6: "fe80::2"},
    "igp": {4: "198.18.1.2", 6: "fe80::1:2"},
    "quick": {4: "198.18.2.2", 6: "fe80::2:2"},
}
_ROUTER_MAC, _NOBODYS_MAC = "02:00:00:00:00:01", "02:00:00:00:00:02"
_ALGORITHM, _EF = 128, 46
_HOLDING_TIME_S, _LEASE_S = 30, 12
_PASSES, _FRAMES_IN_A_ROUND = 10, 1000
_PACKETS = _PASSES * _PREFIXES
_LEAST_RATE = {0: 0.8, _EF: 0.7}
"""The share of the forwarding rate that steering is to keep, for each DSCP."""
_PACKET_QDISC_BYPASS = 263, 20
_IOVEC, _MMSGHDR = struct.Struct("PN"), struct.Struct("PIPNPNi0PI0P")
_libc = ctypes.CDLL(None, use_errno=True)


def _prefixes(version: int, count: int = _PREFIXES) -> list[Prefix]:
    """Prefixes that are scattered, so that few of them merge into ranges."""
    chance, space, shares = random.Random(1), _SPACE[version], _PERCENT_BY_LENGTH[version]
    found: set[Prefix] = set()
    while len(found) < count:
        (length,) = chance.choices(list(shares), list(shares.values()))
        found.add(Prefix.masked(version, _address_in(space, chance), length))
    return sorted(found)


def _address_in(prefix: Prefix, chance: random.Random) -> int:
    return prefix.network + chance.getrandbits(ADDRESS_BITS[prefix.version] - prefix.length)


def _frames(prefixes: Sequence[Prefix], dscp: int, mac: str) -> Iterator[bytes]:
    """A short UDP packet to each prefix, from another, in a random order."""
    chance, udp = random.Random(2), struct.pack("!4H18x", 9, 9, 26, 0)
    macs = bytes.fromhex((mac + _NOBODYS_MAC).replace(":", ""))
    for prefix in chance.sample(prefixes, len(prefixes)):
        size, ends = ADDRESS_BITS[prefix.version] // 8, (chance.choice(prefixes), prefix)
        addresses = b"".join(_address_in(end, chance).to_bytes(size) for end in ends)
        if prefix.version == 4:
            head = struct.pack("!BBH4xBB", 0x45, dscp << 2, 20 + len(udp), 64, socket.IPPROTO_UDP)
            checksum = -int.from_bytes(head + addresses) % 0xFFFF
            yield macs + b"\x08\x00" + head + checksum.to_bytes(2) + addresses + udp
        else:
            head = struct.pack("!IHBB", 6 << 28 | dscp << 22, len(udp), socket.IPPROTO_UDP, 64)
            yield macs + b"\x86\xdd" + head + addresses + udp


class _Burst:
    """Frames of one size, laid out for sendmmsg(2), so that no Python runs between them."""

    def __init__(self, frames: Sequence[bytes]) -> None:
        self._count, size = len(frames), len(frames[0])
        self._frames = ctypes.create_string_buffer(b"".join(frames))
        starts = (ctypes.addressof(self._frames) + n * size for n in range(self._count))
        self._vectors = ctypes.create_string_buffer(b"".join(_IOVEC.pack(s, size) for s in starts))
        starts = (ctypes.addressof(self._vectors) + n * _IOVEC.size for n in range(self._count))
        self._headers = ctypes.create_string_buffer(
            b"".join(_MMSGHDR.pack(0, 0, start, 1, 0, 0, 0, 0) for start in starts)
        )

    def send(self, sender: socket.socket) -> float:
        """Send every frame, and return the CPU time for one in nanoseconds."""
        started_ns = time.thread_time_ns()
        sent = _libc.sendmmsg(sender.fileno(), self._headers, self._count, 0)
        took_ns = time.thread_time_ns() - started_ns
        if sent != self._count:
            cause = os.strerror(ctypes.get_errno())
            raise RuntimeError(f"sendmmsg returned {sent} for {self._count} frames: {cause}")
        return took_ns / self._count


def _bursts(prefixes: Sequence[Prefix], dscp: int, mac: str) -> list[_Burst]:
    frames, step = list(_frames(prefixes, dscp, mac)), _FRAMES_IN_A_ROUND
    return [_Burst(frames[start : start + step]) for start in range(0, len(frames), step)]


@contextmanager
def _router(prefixes: Sequence[Prefix]) -> Iterator[tuple[Namespace, socket.socket]]:
    """A router with the prefixes in its main table, and a socket that sends it frames.

    The gateways' MAC address is nobody's, so the far end of a veth drops what is forwarded.
    """
    with temporary_namespace() as router:
        router.sysctl(
            "net.ipv4.ip_forward=1",
            "net.ipv6.conf.all.forwarding=1",
            "net.ipv4.conf.all.rp_filter=0",
            "net.ipv4.conf.default.rp_filter=0",
        )
        for subnet, name in enumerate(_GATEWAYS):
            router.ip(
                f"link add {name} address {_ROUTER_MAC} type veth peer name {name}-far",
                f"link set {name} up",
                f"link set {name}-far up",
                f"address add 198.18.{subnet}.1/24 dev {name}",
            )
        for name, gateways in _GATEWAYS.items():
            for gateway in gateways.values():
                router.ip(f"neighbor add {gateway} lladdr {_NOBODYS_MAC} dev {name}")
        router.ip(*(f"route add {p} via {_GATEWAYS['igp'][p.version]} dev igp" for p in prefixes))
        with router.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender:
            sender.setsockopt(*_PACKET_QDISC_BYPASS, 1)
            sender.bind(("edge-far", 0))
            yield router, sender


@asynccontextmanager
async def _steering(
    router: Namespace, prefixes: Sequence[Prefix], *, by_mark: bool
) -> AsyncIterator[Reconciler]:
    """Steer EF to the prefixes over the link `quick`. The loop must run in the router.

    Every link leads to a neighbour, so that the guard has all its work to do.
    """
    gateway = ip_address(_GATEWAYS["quick"][prefixes[0].version])
    hops = frozenset([Hop(socket.if_nametoindex("quick"), gateway)])
    table = DesiredTable(dict.fromkeys(prefixes, Route(hops)), falls_back=True)
    adjacencies = tuple(
        Adjacency(name, socket.if_nametoindex(name), tuple(map(ip_address, found.values())), True)
        for name, found in _GATEWAYS.items()
    )
    tables = {TableId(TableKind.STEERED, _ALGORITHM, frozenset([_EF])): table}
    with closing(reconciler(steer_by_mark=by_mark)) as kernel:
        state = DesiredState(tables, holding_time_s=_HOLDING_TIME_S, adjacencies=adjacencies)
        kernel.apply(state, verify=True)
        maintenance = asyncio.create_task(kernel.maintain())
        try:
            await asyncio.to_thread(wait_for, lambda: kernel.steering or kernel.limits, "steering")
            if problems := kernel.problems + kernel.limits:
                raise RuntimeError(f"steering failed: {problems}")
            yield kernel
        finally:
            maintenance.cancel()


def _expect_forwarded(router: Namespace, link: str, count: int) -> None:
    (found,) = router.ip_json(f"-stats link show {link}")
    # The link also carries a few packets of IPv6's own, such as MLD reports.
    if not count <= (sent := found["stats64"]["tx"]["packets"]) <= count + 100:
        raise RuntimeError(f"{sent} packets left by the link {link} instead of {count}")


class _Comparison:
    """Sends the same frames to two routers in turn, of which the second does not steer."""

    def __init__(
        self, prefixes: Sequence[Prefix], ours: socket.socket, plain: socket.socket
    ) -> None:
        self._prefixes, self._ours, self._plain = prefixes, ours, plain

    def figure(self, what: str, dscp: int) -> Figure:
        """The time for a packet, less that for a frame which the router drops on arrival."""
        dropped = _bursts(self._prefixes, dscp, _NOBODYS_MAC)[0]
        rounds = [
            (burst.send(self._ours), burst.send(self._plain), dropped.send(self._plain))
            for burst in _bursts(self._prefixes, dscp, _ROUTER_MAC) * _PASSES
        ]
        ours, peer, sending = map(median, zip(*rounds, strict=True))
        net = ours - sending, peer - sending
        note = f"rate {net[1] / net[0]:.2f}; {peer / ours:.2f} with the sender's {sending:,.0f} ns"
        return Figure(
            what, _PREFIXES, "ns", *net, "one idle rule", 1 / _LEAST_RATE[dscp], note=note
        )


def _add_idle_rule(router: Namespace, version: int) -> None:
    router.run("ip", f"-{version}", "rule", "add", "fwmark", 1, "table", 1)


def _idle_rule(version: int) -> Figure:
    """What the peer of the other rows pays, beside a router without any rule."""
    prefixes, what = _prefixes(version), f"Forwarding IPv{version}, one idle rule and no sidecar"
    with _router(prefixes) as (plain, to_plain), _router(prefixes) as (router, to_router):
        _add_idle_rule(router, version)
        figure = _Comparison(prefixes, to_router, to_plain).figure(what, 0)
        for each in (plain, router):
            _expect_forwarded(each, "igp", _PACKETS)
    return figure._replace(peer_name="no rule", ratio_limit=None)


def _forwarding(version: int, *, by_mark: bool) -> list[Figure]:
    async def measure() -> list[Figure]:
        comparison, way = _Comparison(prefixes, to_router, to_plain), "mark" if by_mark else "DSCP"
        found = []
        async with _steering(router, prefixes, by_mark=by_mark) as kernel:
            for kind, dscp in (("unmarked", 0), ("EF", _EF)):
                what = f"Forwarding IPv{version}, {kind}, rules by {way}"
                found.append(await asyncio.to_thread(comparison.figure, what, dscp))
            if (counted := kernel.class_counts()[_ALGORITHM][0].packets) != _PACKETS:
                raise RuntimeError(f"the counters have {counted} instead of {_PACKETS} packets")
        return found

    prefixes = _prefixes(version)
    with _router(prefixes) as (plain, to_plain), _router(prefixes) as (router, to_router):
        _add_idle_rule(plain, version)
        figures = router.call(lambda: asyncio.run(measure()))
        _expect_forwarded(plain, "igp", 2 * _PACKETS)
        _expect_forwarded(router, "igp", _PACKETS)
        _expect_forwarded(router, "quick", _PACKETS)
    return figures


def _cpu_s() -> float:
    """The CPU time of this process, and of those that it has run."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def _lease() -> Figure:
    async def measure() -> float:
        async with _steering(router, prefixes, by_mark=False):
            before_s = _cpu_s()
            await asyncio.sleep(_LEASE_S)
            return (_cpu_s() - before_s) / _LEASE_S * 100

    prefixes = _prefixes(4)
    with _router(prefixes) as (router, _):
        percent = router.call(lambda: asyncio.run(measure()))
    return Figure(
        "Renewing the lease of steering, and watching for obstacles",
        _PREFIXES,
        "% of a core",
        percent,
        limit=0.5,
    )


def _one_new_prefix() -> Figure:
    """All the CPU time of the second in which a prefix is added, so that background work counts."""

    async def measure() -> float:
        times_ms = []
        async with _steering(router, prefixes[_PASSES:], by_mark=False) as kernel:
            (table,) = kernel.state.steered.values()
            for prefix in prefixes[:_PASSES]:
                before_s = _cpu_s()
                table.primary[prefix], table.changed = table.primary[prefixes[-1]], [prefix]
                kernel.apply(kernel.state, verify=False)
                await asyncio.sleep(1)
                times_ms.append((_cpu_s() - before_s) * 1000)
        return median(times_ms)

    prefixes = _prefixes(4, _MANY_PREFIXES)
    with _router(prefixes) as (router, _):
        took_ms = router.call(lambda: asyncio.run(measure()))
    return Figure("One new steered prefix, in the kernel", _MANY_PREFIXES, "ms", took_ms, limit=20)


def figures() -> Iterator[Figure]:
    for version in (4, 6):
        for by_mark in (False, True):
            yield from _forwarding(version, by_mark=by_mark)
        yield _idle_rule(version)
    yield _one_new_prefix()
    yield _lease()
