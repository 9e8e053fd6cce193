"""Real packets from every router of a lab, each followed to where it ends."""

import secrets
import socket
from contextlib import ExitStack, suppress
from ipaddress import ip_address
from typing import NamedTuple

from lab.trace import set_tos

_PORT = 40_000
_TTL = 30
_SO_RCVBUFFORCE = 33


class _Family(NamedTuple):
    number: int
    ethertype: int
    ttl_option: tuple[int, int]
    protocol_at: int
    ttl_at: int


FAMILIES = {
    4: _Family(socket.AF_INET, 0x800, (socket.IPPROTO_IP, socket.IP_TTL), 9, 8),
    6: _Family(socket.AF_INET6, 0x86DD, (socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS), 6, 7),
}


class Journey(NamedTuple):
    address: str
    dscp: int
    routers: list[str]
    """The sender, and then each router that the packet reached."""
    arrivals: list[str]
    """The interface on which it reached each."""
    is_delivered: bool

    @property
    def loops(self):
        return len(set(self.routers)) < len(self.routers)

    def __str__(self):
        fate = "loops" if self.loops else "is delivered" if self.is_delivered else "is dropped"
        return f"DSCP {self.dscp} to {self.address} by {' '.join(self.routers[:14])} {fate}"


def journeys(lab, addresses, classes):
    """Send one packet of each class from each router to each address."""
    for version, family in FAMILIES.items():
        if own := [address for address in addresses if ip_address(address).version == version]:
            yield from _journeys(lab, family, own, classes)


def _journeys(lab, family, addresses, classes):
    sent = {
        secrets.token_bytes(8): (router.name, address, dscp)
        for router in lab
        for address in addresses
        for dscp in classes
    }
    seen, delivered = {token: [] for token in sent}, set()
    with ExitStack() as stack:
        taps, ends = {}, {}
        for router in lab:
            tap = router.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(family.ethertype))
            taps[router.name] = stack.enter_context(tap)
            end = router.socket(family.number, socket.SOCK_DGRAM)
            ends[router.name] = stack.enter_context(end)
            end.setsockopt(*family.ttl_option, _TTL)
            end.bind(("", _PORT))
            for opened in (tap, end):
                opened.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 2**23)
        for token, (name, address, dscp) in sent.items():
            set_tos(ends[name], dscp << 2)
            with suppress(OSError):
                ends[name].sendto(token, (address, _PORT))
        # As a rule a veth delivers within the call that sends. Else the caller must try again.
        for name in taps:
            delivered.update(payload for payload, _ in queued(ends[name]))
            for packet, (interface, _, kind, *_) in queued(taps[name]):
                is_udp = packet[family.protocol_at] == socket.IPPROTO_UDP
                has_come = kind == socket.PACKET_HOST and interface != "lo"
                if is_udp and has_come and packet[-8:] in seen:
                    seen[packet[-8:]].append((-packet[family.ttl_at], name, interface))
    for token, (origin, address, dscp) in sent.items():
        hops = sorted(seen[token])
        routers, arrivals = [name for _, name, _ in hops], [interface for *_, interface in hops]
        yield Journey(address, dscp, [origin, *routers], arrivals, token in delivered)


def queued(opened):
    with suppress(BlockingIOError):
        while True:
            yield opened.recvfrom(2000, socket.MSG_DONTWAIT)
