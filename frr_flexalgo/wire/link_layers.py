"""The IS-IS PDU or IP packet in a captured frame, for each supported pcap link type and for GRE.

Each reader returns None for a frame of another protocol, such as ARP. It raises `MalformedError` if
it cannot tell what the frame holds. Frames are counted by that message, so it names no lengths.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import TypeAlias

from frr_flexalgo.wire.cursor import MalformedError
from frr_flexalgo.wire.isis.frame import DISCRIMINATOR, JUMBO_LLC, LLC
from frr_flexalgo.wire.ospf.frame import ETHERTYPES


class Network(Enum):
    """The network layer of a frame's payload."""

    ISIS = auto()
    IP = auto()


Payload: TypeAlias = tuple[Network, bytes] | None

_VLAN_TAGS = (0x8100, 0x88A8, 0x9100)
_LONGEST_FRAME = 1500
_CISCO_OSI = b"\xfe\xfe"

_UNNUMBERED_INFORMATION = 0x03
_NLPID_SNAP, _NLPIDS_IP = 0x80, (0xCC, 0x8E)
_NLPIDS_NOT_IGP = (0x08, 0x09, 0x81, 0x82)
"""Two kinds of link management, CLNP and ES-IS."""
_SNAP_BRIDGED_ETHERNET = (bytes.fromhex("0080c20001"), bytes.fromhex("0080c20007"))

_JUNIPER_MAGIC, _JUNIPER_EXTENSIONS, _JUNIPER_NO_LINK_HEADER = b"MGC", 0x80, 0x02

_GRE_OPTIONAL_WORDS = 0xB000
"""The flags for a checksum, a key and a sequence number, each of which adds four bytes."""
_GRE_UNSUPPORTED = 0x4C07
"""The version, and RFC 1701's source routing and recursion control."""
_GRE_OSI, _GRE_ETHERNET = 0x00FE, 0x6558
_GRE_NOT_IGP = (0, 0x2001)
"""Keepalives and NHRP."""


def _number(frame: bytes, at: int, size: int) -> int:
    if len(frame) < at + size:
        raise MalformedError("a link-layer or GRE header is cut short")
    return int.from_bytes(frame[at : at + size])


def _isis(data: bytes) -> Payload:
    return (Network.ISIS, data) if data.startswith(DISCRIMINATOR) else None


def _raw_ip(frame: bytes) -> Payload:
    return Network.IP, frame


def _by_ethertype(frame: bytes, type_at: int, payload_at: int) -> Payload:
    """The payload behind an EtherType or an 802.3 length, and behind any VLAN tags.

    A Linux cooked header has type 4 where LLC follows, which reads as a length. On a GRE interface
    it has GRE's protocol type.
    """
    while (kind := _number(frame, type_at, 2)) in _VLAN_TAGS:
        type_at, payload_at = payload_at + 2, payload_at + 4
    data = frame[payload_at:]
    if kind in ETHERTYPES.values():
        return Network.IP, data
    if (kind <= _LONGEST_FRAME or kind == JUMBO_LLC) and data.startswith(LLC):
        return _isis(data[len(LLC) :])
    return _isis(data) if kind == _GRE_OSI else None


def _ethernet(frame: bytes) -> Payload:
    return _by_ethertype(frame, 12, 14)


def _cisco(frame: bytes, type_at: int = 2) -> Payload:
    """Cisco's HDLC or Frame Relay. Most routers put a padding byte before an OSI packet."""
    payload_at = type_at + 2
    if frame[type_at:payload_at] == _CISCO_OSI:
        return _isis(frame[payload_at + 1 :]) or _isis(frame[payload_at:])
    return _by_ethertype(frame, type_at, payload_at)


def _frame_relay(frame: bytes) -> Payload:
    """RFC 2427's encapsulation or Cisco's, behind a Q.922 address of two to four bytes."""
    at = next((size for size in (2, 3, 4) if _number(frame, size - 1, 1) & 1), None)
    if at is None:
        raise MalformedError("a Frame Relay address is longer than four bytes")
    if _number(frame, at, 1) != _UNNUMBERED_INFORMATION:
        return _cisco(frame, at)
    at += 1 if _number(frame, at + 1, 1) else 2  # A zero before the NLPID is padding.
    nlpid, data = _number(frame, at, 1), frame[at + 1 :]
    if nlpid == DISCRIMINATOR[0]:  # An ISO protocol's NLPID is also the first byte of its PDU.
        return Network.ISIS, frame[at:]
    if nlpid in _NLPIDS_IP:
        return Network.IP, data
    if nlpid == _NLPID_SNAP:
        if data.startswith(_SNAP_BRIDGED_ETHERNET):
            return _ethernet(data[5:])
        return None if _number(data, 0, 3) else _by_ethertype(data, 3, 5)
    if nlpid in _NLPIDS_NOT_IGP:
        return None
    raise MalformedError(f"Frame Relay NLPID {nlpid:#04x} is not supported")


def _loopback(frame: bytes) -> Payload:
    """The payload behind a four-byte address family, whose numbers differ between systems."""
    return _isis(frame[4:]) or _raw_ip(frame[4:])


def _juniper(frame: bytes, link_layer: Callable[[bytes], Payload]) -> Payload:
    """The payload behind Junos's header. Junos may put a protocol number for the link header."""
    flags = _number(frame, 3, 1)
    if not frame.startswith(_JUNIPER_MAGIC):
        raise MalformedError("a Juniper header lacks its magic number")
    at = 6 + _number(frame, 4, 2) if flags & _JUNIPER_EXTENSIONS else 4
    return _loopback(frame[at:]) if flags & _JUNIPER_NO_LINK_HEADER else link_layer(frame[at:])


def decode_gre(packet: bytes) -> Payload:
    """The payload of a GRE packet (RFC 2784, RFC 2890)."""
    flags, kind = _number(packet, 0, 2), _number(packet, 2, 2)
    if flags & _GRE_UNSUPPORTED:
        raise MalformedError("GRE with source routing or a version above 0 is not supported")
    payload_at = 4 + 4 * (flags & _GRE_OPTIONAL_WORDS).bit_count()
    if kind == _GRE_ETHERNET:
        return _ethernet(packet[payload_at:])
    if kind == _GRE_OSI or kind in ETHERTYPES.values():
        return _by_ethertype(packet, 2, payload_at)
    if kind in _GRE_NOT_IGP:
        return None
    raise MalformedError(f"GRE protocol type {kind:#06x} is not supported")


LINK_TYPES: dict[int, Callable[[bytes], Payload]] = {
    0: _loopback,
    1: _ethernet,
    101: _raw_ip,
    104: _cisco,
    107: _frame_relay,
    108: _loopback,
    113: lambda frame: _by_ethertype(frame, 14, 16),  # Linux cooked
    178: lambda frame: _juniper(frame, _ethernet),
    180: lambda frame: _juniper(frame, _frame_relay),
    181: lambda frame: _juniper(frame, _cisco),
    228: _raw_ip,
    229: _raw_ip,
    276: lambda frame: _by_ethertype(frame, 0, 20),  # Linux cooked, version 2
}
