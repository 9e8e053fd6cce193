"""The UDP sockets of STAMP: the kernel's timestamps, and sending out of a chosen link."""

import asyncio
import errno
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from ipaddress import ip_address

from frr_flexalgo.measure.meter import Meter
from frr_flexalgo.measure.reflector import Datagram
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import IP_VERSIONS
from frr_flexalgo.sockets import enlarge_receive_buffer

_IP_PKTINFO, _IP_RECVTTL = 8, 12
_SO_TIMESTAMPING, _SO_RXQ_OVFL = 37, 40
_STAMP_RECEIVED = 1 << 3 | 1 << 4  # SOF_TIMESTAMPING_RX_SOFTWARE, SOF_TIMESTAMPING_SOFTWARE
_STAMP_SENT = 1 << 8
"""SOF_TIMESTAMPING_TX_SCHED, which every kind of link has. The link's own queue comes after it."""
_TTL = 255
_CS6, _CONTROL_PRIORITY = 0xC0, 6
"""Probes travel as the IGP's own packets do, so that a queue of users' traffic does not count."""
_BUFFER_BYTES = 4 * 2**20
_ANCILLARY_BYTES = 512
_BATCH = 64
"""Probes answered before the event loop gets its turn."""
_MANY_LINKS, _REST_S = 16, 0.05
"""With this many links, probes queue for a moment and are answered together, which saves CPU time.
Each reply says how long its probe was held."""
_MOST_REPLIES = 20_000
_RETRY_S = 5.0

_Ancillary = dict[tuple[int, int], bytes]


class _Socket:
    """A UDP socket of one family on every interface."""

    def __init__(self, version: int, port: int, stamps: int) -> None:
        self.version = version
        self.socket = made = socket.socket(
            socket.AF_INET if version == 4 else socket.AF_INET6, socket.SOCK_DGRAM
        )
        level, ttl, tos = socket.IPPROTO_IP, socket.IP_TTL, socket.IP_TOS
        switches = [_IP_PKTINFO, _IP_RECVTTL]
        if version == 6:
            level, ttl, tos = socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, socket.IPV6_TCLASS
            switches = [socket.IPV6_V6ONLY, socket.IPV6_RECVPKTINFO, socket.IPV6_RECVHOPLIMIT]
        try:
            made.setblocking(False)
            enlarge_receive_buffer(made, _BUFFER_BYTES)
            made.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPING, stamps)
            made.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
            made.setsockopt(level, ttl, _TTL)
            made.setsockopt(level, tos, _CS6)
            made.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, _CONTROL_PRIORITY)
            for switch in switches:
                made.setsockopt(level, switch, 1)
            made.bind(("", port))
        except OSError:
            made.close()
            raise
        self.drops = 0
        """The packets that found the buffer full, up to the one last received."""

    def send(self, payload: bytes, ifindex: int, source: bytes, target: str, port: int) -> None:
        """Send to an on-link address, whatever the routes say. A failure counts as loss."""
        with suppress(OSError):
            if self.version == 4:
                info = (socket.IPPROTO_IP, _IP_PKTINFO, struct.pack("=i4s4x", ifindex, source))
                self.socket.sendmsg([payload], [info], socket.MSG_DONTROUTE, (target, port))
            else:
                packed = struct.pack("=16si", source, ifindex)
                info = (socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, packed)
                self.socket.sendmsg([payload], [info], 0, (target, port, 0, ifindex))

    def received(self, most: int) -> Iterator[tuple[Datagram, bytes]]:
        """The queued unicast packets, each with the packed address that it came to."""
        for payload, found, sender in self._read(most, 0):
            if self.version == 4:
                ifindex, local, target = struct.unpack(
                    "=i4s4s", found[socket.IPPROTO_IP, _IP_PKTINFO]
                )
                ttl, unicast = found[socket.IPPROTO_IP, socket.IP_TTL], local == target
            else:
                info = found[socket.IPPROTO_IPV6, socket.IPV6_PKTINFO]
                target, ifindex = struct.unpack("=16si", info)
                ttl, unicast = found[socket.IPPROTO_IPV6, socket.IPV6_HOPLIMIT], target[0] != 0xFF
            if drops := found.get((socket.SOL_SOCKET, _SO_RXQ_OVFL)):
                (self.drops,) = struct.unpack("=I", drops)
            if unicast:
                source, (hops,) = _parsed(sender[0]), struct.unpack("=i", ttl)
                yield Datagram(payload, ifindex, source, sender[1], hops, _stamp_ns(found)), target

    def departures(self) -> Iterator[tuple[bytes, int]]:
        """Each packet that the kernel has sent, with the time."""
        for packet, found, _ in self._read(_MOST_REPLIES, socket.MSG_ERRQUEUE):
            yield packet, _stamp_ns(found)

    def _read(self, most: int, flags: int) -> Iterator[tuple[bytes, _Ancillary, tuple[str, int]]]:
        for _ in range(most):
            try:
                payload, ancillary, _, sender = self.socket.recvmsg(65535, _ANCILLARY_BYTES, flags)
            except OSError:
                return
            yield payload, {(level, kind): data for level, kind, data in ancillary}, sender


@lru_cache(maxsize=4096)
def _parsed(address: str) -> Address:
    return ip_address(address.partition("%")[0])


@lru_cache(maxsize=4096)
def _written(address: Address) -> str:
    return str(address)


def _stamp_ns(found: _Ancillary) -> int:
    """The kernel's stamp. Just after a socket has asked for stamps, a packet may lack one."""
    if (stamps := found.get((socket.SOL_SOCKET, _SO_TIMESTAMPING))) is None:
        return time.time_ns()
    seconds, nanoseconds = struct.unpack_from("@ll", stamps)
    return int(seconds * 10**9 + nanoseconds)


class StampSockets:
    """Connects a `Meter` to the network. No socket is open while the meter has no settings.

    Only the families of the protocol are opened, so an OSPFv2 and an OSPFv3 sidecar share a port.
    """

    def __init__(self, meter: Meter, protocol: str) -> None:
        self.problem: Problem | None = None
        self._meter = meter
        self._versions = IP_VERSIONS[protocol]
        self._loop = asyncio.get_running_loop()
        self._port: int | None = None
        self._senders: dict[int, _Socket] = {}
        self._reflectors: dict[int, _Socket] = {}
        self._retry_at = 0.0

    def close(self) -> None:
        for reflector in self._reflectors.values():
            self._loop.remove_reader(reflector.socket)
        for opened in (*self._senders.values(), *self._reflectors.values()):
            opened.socket.close()
        self._senders, self._reflectors, self.problem = {}, {}, None

    def poll(self) -> None:
        """Follow the settings, and send the probes that are due.

        Replies are read only now: the kernel has stamped them, so they lose nothing by waiting.
        """
        meter, now = self._meter, self._loop.time()
        port = meter.settings.port if meter.settings else None
        if port != self._port:
            self.close()
        if port and (port != self._port or (self.problem and now >= self._retry_at)):
            self._retry_at = now + _RETRY_S
            self._open(port)
        self._port = port
        if port is None or now < meter.deadline:
            return
        for sender in self._senders.values():
            for packet, wall_ns in sender.departures():
                meter.departed(packet, wall_ns)
            for reply, _ in sender.received(_MOST_REPLIES):
                meter.receive(reply)
        for ifindex, (source, target), payload in meter.probes(now, time.time_ns):
            if opened := self._senders.get(target.version):
                opened.send(payload, ifindex, source.packed, _written(target), port)

    def _open(self, port: int) -> None:
        self.problem = None
        for version in self._versions:
            try:
                if version not in self._senders:
                    self._senders[version] = _Socket(version, 0, _STAMP_RECEIVED | _STAMP_SENT)
                if version not in self._reflectors:
                    made = self._reflectors[version] = _Socket(version, port, _STAMP_RECEIVED)
                    self._listen(made, port)
            except OSError as error:
                if error.errno != errno.EAFNOSUPPORT:  # The kernel runs without IPv6.
                    self.problem = _port_problem(port, error)

    def _reflect(self, opened: _Socket, port: int) -> None:
        reflector, now, drops = self._meter.reflector, self._loop.time(), opened.drops
        count = 0
        for probe, own_address in opened.received(_BATCH):
            count += 1
            if opened.drops != drops:
                drops = opened.drops
                reflector.restart()
            target = _written(probe.source)
            if reply := reflector.answer(probe, port, now, time.time_ns()):
                opened.send(reply, probe.ifindex, own_address, target, probe.source_port)
        if len(self._meter.links) >= _MANY_LINKS and count < _BATCH:
            self._loop.remove_reader(opened.socket)
            self._loop.call_later(_REST_S, self._listen, opened, port)

    def _listen(self, opened: _Socket, port: int) -> None:
        if opened in self._reflectors.values():
            self._loop.add_reader(opened.socket.fileno(), self._reflect, opened, port)


def _port_problem(port: int, error: OSError) -> Problem:
    remedy = "give the sidecar CAP_NET_BIND_SERVICE"
    if error.errno != errno.EACCES:
        remedy = "unless that is another STAMP reflector, stop the program that has the port"
    text = (
        f"cannot answer the neighbours' probes on UDP port {port}: {error.strerror}; {remedy}, "
        "or set measure.port on every router"
    )
    return Problem(Code.STAMP_PORT, str(port), text)
