"""Sends UDP packets of one class with rising hop limits, and collects the ICMP answers.

All probes are one flow, so that routers with equal-cost paths send them the same way. The answers
come from the socket's error queue, which needs no privilege. In IPv6 it also has the class that an
answer quotes. In IPv4 only a raw socket shows that, so without CAP_NET_RAW it stays unknown.
"""

import select
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from ipaddress import ip_address
from itertools import count
from typing import NamedTuple

from frr_flexalgo.host import HostError
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.probes import MOST_HOPS, Answer, Fate, Probing

_PROBES = 3
"""For each hop. Linux answers six packets at once, and then one a second."""
_MOST_SILENT = 3
_SO_TIMESTAMPNS, _IPV6_FLOWINFO_SEND = 35, 33
_EXTENDED_ERROR = struct.Struct("=4xBBB9x")
"""The origin, type and code in a `sock_extended_err`. The sender's `sockaddr` follows it."""


class _Family(NamedTuple):
    number: int
    level: int
    hop_limit: int
    traffic_class: int
    receive_class: int
    receive_errors: int
    icmp_origin: int
    sender: slice
    time_exceeded: int
    port_unreachable: tuple[int, int]


_FAMILIES = {
    4: _Family(
        socket.AF_INET,
        socket.IPPROTO_IP,
        socket.IP_TTL,
        socket.IP_TOS,
        socket.IP_RECVTOS,
        receive_errors=11,
        icmp_origin=2,
        sender=slice(20, 24),
        time_exceeded=11,
        port_unreachable=(3, 3),
    ),
    6: _Family(
        socket.AF_INET6,
        socket.IPPROTO_IPV6,
        socket.IPV6_UNICAST_HOPS,
        socket.IPV6_TCLASS,
        socket.IPV6_RECVTCLASS,
        receive_errors=25,
        icmp_origin=3,
        sender=slice(24, 40),
        time_exceeded=3,
        port_unreachable=(1, 4),
    ),
}


class Flow(NamedTuple):
    to: Address
    dscp: int
    port: int
    source: Address | None = None


def traceroute(flow: Flow, wait_s: float, expected_hops: int) -> Probing:
    """Probe until the packets end, or a few hops in a row are silent at or past the expected end.

    Raises HostError if the flow's source is no address of this router.
    """
    answers: list[Answer | None] = []
    with ExitStack() as stack:
        try:
            prober = _Prober(flow, stack)
            for limit in range(1, MOST_HOPS + 1):
                answers.append(answer := prober.quickest(limit, wait_s))
                if answer and answer.fate is not Fate.EXPIRED:
                    break
                if limit >= max(expected_hops, _MOST_SILENT) and not any(answers[-_MOST_SILENT:]):
                    break
        except OSError as error:
            return Probing(None, answers, error.strerror)
        return Probing(prober.source, answers)


class _Prober:
    def __init__(self, flow: Flow, stack: ExitStack) -> None:
        self._to, self._family = flow.to, (family := _FAMILIES[flow.to.version])
        self._numbers = count()
        self._socket = udp = stack.enter_context(socket.socket(family.number, socket.SOCK_DGRAM))
        udp.setblocking(False)
        udp.setsockopt(family.level, family.traffic_class, flow.dscp << 2)
        udp.setsockopt(family.level, family.receive_errors, 1)
        udp.setsockopt(family.level, family.receive_class, 1)
        udp.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        if flow.source:
            try:
                udp.bind((str(flow.source), 0))
            except OSError as error:
                raise HostError(f"cannot send from {flow.source}: {error.strerror}") from None
        udp.connect((str(flow.to), flow.port))
        self.source = ip_address(udp.getsockname()[0].partition("%")[0])
        self._raw: socket.socket | None = None
        if flow.to.version == 6:
            udp.setsockopt(family.level, _IPV6_FLOWINFO_SEND, 1)
        else:
            with suppress(PermissionError):
                raw = socket.socket(family.number, socket.SOCK_RAW, socket.IPPROTO_ICMP)
                self._raw = stack.enter_context(raw)
                raw.bind((str(self.source), 0))
        self._ports = struct.pack("!HH", udp.getsockname()[1], flow.port)
        self._readable = select.poll()
        self._readable.register(udp, select.POLLIN)

    def quickest(self, limit: int, wait_s: float) -> Answer | None:
        """The quickest of a hop's answers. Once there is one, a rate limit causes no long wait."""
        self._socket.setsockopt(self._family.level, self._family.hop_limit, limit)
        answers = []
        for _ in range(_PROBES):
            if answer := self._probe(wait_s):
                answers.append(answer)
                wait_s = min(wait_s, 0.05 + 2 * answer.rtt_us / 1e6)
        return min(answers, key=lambda answer: answer.rtt_us, default=None)

    def _probe(self, wait_s: float) -> Answer | None:
        payload = b"frr-flexalgo trace %03d" % next(self._numbers)
        self._quoted_ipv4_class()  # This empties the raw socket.
        sent_ns = self._send(payload)
        deadline = time.monotonic() + wait_s
        while self._readable.poll(max(0, deadline - time.monotonic()) * 1000):
            # A router may quote none of the payload, or pad it.
            for quote, answer in self._answers(sent_ns):
                if payload.startswith(quote[: len(payload)]):
                    return answer
            if time.monotonic() > deadline:
                break
        return None

    def _send(self, payload: bytes) -> int:
        """Returns the time. A late answer to an earlier probe makes one call of `send` fail."""
        while True:
            sent_ns = time.time_ns()
            try:
                self._socket.send(payload)
            except OSError:
                if not list(self._answers(sent_ns)):
                    raise
            else:
                return sent_ns

    def _answers(self, sent_ns: int) -> Iterator[tuple[bytes, Answer]]:
        """The waiting ICMP errors with the payload that they quote, and then a service's reply."""
        family = self._family
        for flags in (socket.MSG_ERRQUEUE, 0):
            with suppress(OSError):
                while True:
                    quote, ancillary, _, quoted_to = self._socket.recvmsg(64, 512, flags)
                    found = {(level, kind): data for level, kind, data in ancillary}
                    stamp = found[socket.SOL_SOCKET, _SO_TIMESTAMPNS]
                    seconds, nanoseconds = struct.unpack("@ll", stamp)
                    rtt_us = max(0, seconds * 10**9 + nanoseconds - sent_ns) // 1000
                    own = max(found.get((family.level, family.traffic_class), b"\0")) >> 2
                    if not (error := found.get((family.level, family.receive_errors))):
                        yield b"", Answer(self._to, Fate.ARRIVED, rtt_us, None, own)
                    elif _EXTENDED_ERROR.unpack_from(error)[0] == family.icmp_origin:
                        is_ipv6 = self._to.version == 6
                        dscp = quoted_to[2] >> 22 & 63 if is_ipv6 else self._quoted_ipv4_class()
                        sender = ip_address(error[family.sender])
                        yield quote, Answer(sender, self._fate(error, sender), rtt_us, dscp, own)

    def _fate(self, error: bytes, sender: Address) -> Fate:
        """A firewall on the way may also say that the port is unreachable."""
        _, kind, code = _EXTENDED_ERROR.unpack_from(error)
        if kind == self._family.time_exceeded:
            return Fate.EXPIRED
        is_closed = (kind, code) == self._family.port_unreachable
        return Fate.ARRIVED if is_closed and sender == self._to else Fate.REFUSED

    def _quoted_ipv4_class(self) -> int | None:
        """The class in the latest quote of a probe. A raw socket gets each message before UDP."""
        dscp = None
        with suppress(BlockingIOError):
            while self._raw:
                packet = self._raw.recv(256, socket.MSG_DONTWAIT)
                quoted = packet[(packet[0] & 15) * 4 + 8 :]
                is_udp_there = quoted[9:10] == b"\x11" and quoted[16:20] == self._to.packed
                if is_udp_there and quoted[(quoted[0] & 15) * 4 :].startswith(self._ports):
                    dscp = quoted[1] >> 2
        return dscp
