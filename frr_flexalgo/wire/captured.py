"""From captured frames to the IS-IS and OSPF packets in them."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from frr_flexalgo.model.prefix import Address
from frr_flexalgo.wire.cursor import MalformedError
from frr_flexalgo.wire.isis import pdu as isis
from frr_flexalgo.wire.link_layers import LINK_TYPES, Network, decode_gre
from frr_flexalgo.wire.ospf import packet as ospf
from frr_flexalgo.wire.ospf.families import Families, Family
from frr_flexalgo.wire.ospf.fragments import Reassembly
from frr_flexalgo.wire.ospf.frame import GRE, PROTOCOL, split_ip
from frr_flexalgo.wire.ospf.lsa import HEADER_SIZE

_UPDATE = 4
_ESP = 50
_IP_HEADER_SIZES = {4: 20, 6: 40}


class Frame(NamedTuple):
    """One record of a capture file."""

    number: int
    time_s: float
    link_type: int
    data: bytes
    length: int
    """The length on the wire, which exceeds that of `data` if the frame was snapped."""


@dataclass(frozen=True, slots=True)
class Captured:
    """An IS-IS or OSPF packet of a capture, or the reason why it cannot be read."""

    frame: int
    time_s: float
    protocol: str
    is_hello: bool
    packet: isis.Pdu | ospf.Packet | None
    error: str | None = None
    """What is wrong. Of an OSPF update that is cut short, `packet` still has the whole LSAs."""
    sender: Address | None = None
    wrong_checksum: bool = False
    """`packet` is an LSP that can be shown, but that a router would discard."""
    family: Family | None = None
    """The address family of an OSPFv3 packet, unless it is IPv6 unicast."""


class Dissector:
    """Finds the packets in the frames of one capture, and counts the frames that it cannot read."""

    def __init__(self) -> None:
        self._reassembly = Reassembly()
        self._families = Families()
        self._unreadable: Counter[str] = Counter()

    def dissect(self, frame: Frame) -> Captured | None:
        try:
            found = self._unwrap(frame)
        except MalformedError as fault:
            self._unreadable[str(fault)] += 1
            return None
        if found is None:
            return None
        sender, data = found
        if sender is None:
            protocol, is_hello = "isis", isis.is_hello(data)
        else:
            protocol = "ospfv2" if sender.version == 4 else "ospfv3"
            is_hello = data[1:2] == bytes([ospf.HELLO])
        packet: isis.Pdu | ospf.Packet | None
        wrong_checksum, family = False, None
        try:
            packet, error = ospf.decode_packet(data) if sender else isis.decode_pdu(data), None
        except isis.ChecksumError as fault:
            packet, error, wrong_checksum = fault.lsp, str(fault), True
        except MalformedError as fault:
            packet, error = _whole_lsas(data) if sender else None, str(fault)
            if len(frame.data) < frame.length:
                error = f"only {len(frame.data)} of the frame's {frame.length} bytes were captured"
        if isinstance(packet, ospf.Packet):
            protocol, family = f"ospfv{packet.version}", self._families.classify(packet)
        return Captured(
            frame.number,
            frame.time_s,
            protocol,
            is_hello,
            packet,
            error,
            sender,
            wrong_checksum,
            family,
        )

    def skipped(self) -> Iterator[str]:
        """A warning for each reason why frames that may hold IS-IS or OSPF gave no packet."""
        for reason, count in sorted(self._unreadable.items()):
            yield f"{reason}; frames skipped: {count}"
        if count := self._reassembly.unfinished:
            yield f"IP fragments are missing; packets skipped: {count}"

    def _unwrap(self, frame: Frame) -> tuple[Address | None, bytes] | None:
        """An OSPF packet with its sender, or an IS-IS PDU with None, from inside any tunnels."""
        if frame.link_type not in LINK_TYPES:
            raise MalformedError(f"link type {frame.link_type} is not supported")
        payload = LINK_TYPES[frame.link_type](frame.data)
        while payload:
            network, data = payload
            if network is Network.ISIS:
                return None, data
            if not data or len(data) < _IP_HEADER_SIZES.get(data[0] >> 4, 0):
                raise MalformedError("an IP header is cut short")
            if (ip := split_ip(self._reassembly.add(data) or b"")) is None:
                return None
            if ip.protocol == PROTOCOL:
                return ip.source, ip.payload
            if ip.protocol == _ESP and ip.source.version == 6 and ip.source.is_link_local:
                raise MalformedError("ESP from a link-local address may hide OSPFv3")
            payload = decode_gre(ip.payload) if ip.protocol == GRE else None
        return None


def _whole_lsas(data: bytes) -> ospf.Packet | None:
    """The whole LSAs of a Link State Update that is cut short, as an update of their own."""
    if data[1:2] != bytes([_UPDATE]):
        return None
    count_at = 24 if data[0] == 2 else 16
    end, count = count_at + 4, 0
    limit = min(len(data), int.from_bytes(data[2:4]))
    while HEADER_SIZE <= (size := int.from_bytes(data[end + 18 : end + 20])) <= limit - end:
        end, count = end + size, count + 1
    head = data[:2] + end.to_bytes(2) + data[4:count_at] + count.to_bytes(4)
    with suppress(MalformedError):
        return ospf.decode_packet(head + data[count_at + 4 : end])
    return None
