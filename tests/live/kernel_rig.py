"""One router's kernel with a `Reconciler` and no routing daemon, and real packets through it.

The router has the links n0 to n3. Their far ends are in the same namespace, where frames are put in
and taken out. A customer is on n0, and a neighbour on each of the others. The host's routes lead
over n3.
"""

import asyncio
import socket
import struct
import threading
from contextlib import ExitStack, closing, contextmanager, suppress
from ipaddress import ip_address
from itertools import count

from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.fib.kernel.reconciler import Reconciler
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import TableId, TableKind
from frr_flexalgo.rib.state import Adjacency, DesiredState, DesiredTable, Hop, Route
from lab import forks
from lab.namespace import temporary_namespace, wait_for
from lab.trace import set_tos
from tests.tools import tool

AF41, EF, CS6 = 34, 46, 48
IGP_LINK = 3
PREFIXES = {4: Prefix.parse("172.16.0.0/16"), 6: Prefix.parse("2001:db8:ff::/48")}
FAR = {4: "172.16.0.9", 6: "2001:db8:ff::9"}
FAMILY = {4: socket.AF_INET, 6: socket.AF_INET6}
ROUTER_MAC = "02:00:00:00:00:01"
_ALL_PROTOCOLS = socket.htons(3)


def address(version, link, host=2):
    """The address of a host on a link. The router is host 1, and the neighbour host 2."""
    return f"10.0.{link}.{host}" if version == 4 else f"2001:db8:{link}::{host}"


def mac(link, host=2):
    return f"02:00:00:00:{link:02}:{host:02}"


def classes(*dscps):
    return frozenset((128, dscp) for dscp in dscps)


class Running:
    """A reconciler with its loop on a thread in a namespace. Its attributes can be read here."""

    def __init__(self, namespace, versions=(4, 6), **fib):
        self._fib = read_settings({"igp": {"protocol": "isis"}, "fib": fib}).fib
        self._versions = versions
        self._started = threading.Event()
        self._thread = threading.Thread(target=self._run, args=[namespace])
        self._thread.start()
        assert self._started.wait(30)

    def _run(self, namespace):
        forks.enter_namespace(namespace.namespace)
        asyncio.run(self._maintain())

    async def _maintain(self):
        def repair():
            self._loop.call_soon(lambda: kernel.apply(kernel.state, verify=False))

        self._loop, self._task = asyncio.get_running_loop(), asyncio.current_task()
        kernel = self.kernel = Reconciler(self._fib, self._versions, lambda: None, repair)
        with closing(kernel), suppress(asyncio.CancelledError):
            self._started.set()
            await kernel.maintain()

    def call(self, function):
        async def on_loop():
            result = function(self.kernel)
            return await result if asyncio.iscoroutine(result) else result

        return asyncio.run_coroutine_threadsafe(on_loop(), self._loop).result(60)

    def __getattr__(self, name):
        return self.call(lambda kernel: getattr(kernel, name))

    def apply(self, state):
        self.call(lambda kernel: settle(kernel, state))
        return self

    def drained(self):
        self.call(Reconciler.drained)
        self.call(settle)

    def audit(self):
        return self.call(lambda kernel: list(kernel.audit()))

    def counts(self):
        """The packets of each class."""
        found = self.call(Reconciler.class_counts)
        return {one.dscp: one.packets for counts in found.values() for one in counts}

    def subjects(self):
        return [problem.subject for problem in self.problems + self.limits]

    def wait_until_steering(self, *dscps):
        wait_for(lambda: self.steering == classes(*dscps), f"steering of {dscps}", 20)

    def kill(self):
        """End as a process does that is killed: with all left in the kernel."""
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._task.cancel)
            self._thread.join()


async def settle(kernel, state=None):
    """Apply a state, and wait until the work in the background has ended."""
    if state:
        kernel.apply(state, verify=False)
    async with asyncio.timeout(60):
        while not kernel.settled or kernel._nftables.busy:  # noqa: ASYNC110
            await asyncio.sleep(0.005)


class Router:
    def __init__(self, namespace, stack):
        self.namespace, self.ip, self.sysctl = namespace, namespace.ip, namespace.sysctl
        self._stack, self._serials = stack, count()
        self._nft = tool("nft", "nftables")
        self.sysctl(
            *("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1"),
            *(f"net.ipv4.conf.{name}.rp_filter=0" for name in ("all", "default")),
            "net.ipv6.conf.default.accept_dad=0",
        )
        commands = ["link set lo up"]
        for n in range(4):
            commands += [
                f"link add n{n} address {ROUTER_MAC} type veth peer name far{n}",
                f"link set n{n} up",
                f"link set far{n} up",
                f"address add {address(4, n, 1)}/24 dev n{n}",
                f"address add {address(6, n, 1)}/64 dev n{n}",
            ]
            commands += [
                f"neighbor add {address(version, n, host)} lladdr {mac(n, host)} dev n{n}"
                for version in (4, 6)
                for host in (2, 3)
            ]
        commands += [f"route add {p} via {address(v, IGP_LINK)}" for v, p in PREFIXES.items()]
        self.ip(*commands)
        self.index = namespace.call(lambda: [socket.if_nametoindex(f"n{n}") for n in range(4)])
        self._tap = self.socket(socket.AF_PACKET, socket.SOCK_RAW, _ALL_PROTOCOLS)
        self._tap.setblocking(False)

    def socket(self, *arguments):
        return self._stack.enter_context(self.namespace.socket(*arguments))

    def start(self, versions=(4, 6), **fib):
        running = Running(self.namespace, versions, **fib)
        self._stack.callback(running.kill)
        return running

    def nft(self, commands):
        return self.namespace.run(self._nft, "-f", "-", stdin=commands)

    def rules(self, version=4):
        return self.namespace.run("ip", f"-{version}", "rule").splitlines()

    def route(self, version, link, host=2, **fields):
        hop = Hop(self.index[link], ip_address(address(version, link, host)))
        return Route(frozenset([hop]), **fields)

    def adjacency(self, name, link, host=2, *, point_to_point=True):
        gateways = tuple(ip_address(address(version, link, host)) for version in (4, 6))
        return Adjacency(name, self.index[link], gateways, point_to_point)

    def state(self, *tables, versions=(4, 6), refusing=(), **fields):
        """Each table is its classes and its link. Those of `refusing` classes do not fall back."""
        steered = {
            TableId(TableKind.STEERED, 128, frozenset(dscps)): DesiredTable(
                {PREFIXES[version]: self.route(version, link) for version in versions},
                falls_back=not set(dscps) & set(refusing),
            )
            for dscps, link in tables
        }
        adjacencies = tuple(self.adjacency(f"r{link}", link) for link in (1, 2, 3))
        return DesiredState(steered, **{"holding_time_s": 30, "adjacencies": adjacencies} | fields)

    def forward(self, version, dscp, **packet):
        """The link by which a packet from a host on a link leaves, or None."""
        payload = self._payload()
        self.inject(version, dscp, payload, **packet)
        return self.link_of(payload)

    def bounce(self, version, dscp, **packet):
        """A neighbour sends a packet back twice. Gives the link by which it then leaves."""
        return [self.forward(version, dscp, ttl=ttl, **packet) for ttl in (62, 60)][-1]

    def inject(self, version, dscp, payload, *, link=0, host=2, to=None, source=None, ttl=64):
        udp = struct.pack("!4H", 9, 9, 8 + len(payload), 0) + payload
        ends = source or address(version, 0), to or FAR[version]
        both = b"".join(ip_address(end).packed for end in ends)
        if version == 4:
            head = struct.pack("!BBH4xBB", 0x45, dscp << 2, 20 + len(udp), ttl, socket.IPPROTO_UDP)
            head = b"\x08\x00" + head + (-int.from_bytes(head + both) % 0xFFFF).to_bytes(2)
        else:
            head = b"\x86\xdd" + struct.pack("!IHBB", 6 << 28 | dscp << 22, len(udp), 17, ttl)
        macs = bytes.fromhex((ROUTER_MAC + mac(link, host)).replace(":", ""))
        self._tap.sendto(macs + head + both + udp, (f"far{link}", 0))

    def send(self, version, dscp, *, to=None, port=9, source_port=0, protocol=0, options=()):
        """The link by which a packet of the router's own leaves, or None."""
        kind, payload = socket.SOCK_RAW if protocol else socket.SOCK_DGRAM, self._payload()
        with self.namespace.socket(FAMILY[version], kind, protocol) as sender:
            set_tos(sender, dscp << 2)
            for option in options:
                sender.setsockopt(*option)
            sender.bind(("", source_port))
            with suppress(OSError):
                sender.sendto(payload, (to or FAR[version], 0 if protocol else port))
        return self.link_of(payload)

    def link_of(self, payload):
        """Notes in `frames` all that has left, and gives the link of the packet with a payload.

        A veth hands a frame on inside the call that sends it, so there is nothing to wait for.
        """
        self.frames = []
        with suppress(BlockingIOError):
            while True:
                frame, (name, _, kind, *_) = self._tap.recvfrom(2000)
                if name.startswith("n") and kind == socket.PACKET_OUTGOING:
                    self.frames.append((int(name[1]), frame))
        links = [link for link, f in self.frames if f.endswith(payload) and not is_icmp(f)]
        return links[0] if links else None

    def _payload(self):
        return b"packet %9d" % next(self._serials)


def _checksum(data):
    return (-int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF or 0xFFFF).to_bytes(2)


def udp_frame(to_mac, from_mac, source, destination, port, payload, protocol=17):
    """A UDP datagram in an Ethernet frame. Its IP header may claim another protocol."""
    ends, length = ip_address(source).packed + ip_address(destination).packed, 8 + len(payload)
    udp = struct.pack("!3H", 9, port, length)
    udp += _checksum(ends + struct.pack("!2H", 17, length) + udp + payload) + payload
    if len(ends) == 8:
        head = struct.pack("!BxH4xBB", 0x45, 20 + length, 64, protocol)
        head = b"\x08\x00" + head + _checksum(head + ends)
    else:
        head = b"\x86\xdd" + struct.pack("!IHBB", 6 << 28, length, protocol, 64)
    return bytes.fromhex((to_mac + from_mac).replace(":", "")) + head + ends + udp


def is_icmp(frame):
    return frame[23] == 1 if frame[12:14] == b"\x08\x00" else frame[20] == 58


@contextmanager
def one_router():
    with temporary_namespace() as namespace, ExitStack() as stack:
        yield Router(namespace, stack)
