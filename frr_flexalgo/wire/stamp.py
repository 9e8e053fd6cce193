"""STAMP test packets in unauthenticated mode (RFC 8762 section 4, RFC 8972 sections 3 and 4)."""

import struct
from typing import NamedTuple

from frr_flexalgo.wire.cursor import Cursor

SIZE = 44
SHORTEST = 41
"""A reflected packet up to its last field, as TWAMP Light sends it."""
SHORTEST_REPLY = 38
"""A reflected packet without the Session-Sender TTL, which is not needed. twampy sends that."""

_PROBE = struct.Struct("!IQHH")
"""Sequence Number, Timestamp, Error Estimate and SSID. MBZ bytes follow."""
_REPLY = struct.Struct("!IQHHQIQH2xB")
"""The reflector's own four fields, as in a probe, and the Receive Timestamp. Then the probe's
Sequence Number, Timestamp and Error Estimate, two MBZ bytes, and the Session-Sender TTL."""
_NTP_EPOCH_S = 2_208_988_800
_SECOND_NS = 10**9
_PTP_FORMAT = 0x4000
_ERROR_ESTIMATE = 0x1601
"""The clock is not synchronised, has NTP's format, and stamps within 2^22 / 2^32 s: about 1 ms."""

_UNRECOGNIZED, _MALFORMED = 0x80, 0x40
_EXTRA_PADDING = 1


class Probe(NamedTuple):
    """A Session-Sender's packet."""

    sequence: int
    timestamp: int
    error_estimate: int = _ERROR_ESTIMATE
    ssid: int = 0


class Reply(NamedTuple):
    """A Session-Reflector's packet."""

    sequence: int
    sender_sequence: int
    sender_timestamp: int
    residence_ns: int
    """How long the reflector says that it held the packet."""


def ntp_timestamp(unix_ns: int) -> int:
    return ((unix_ns + _NTP_EPOCH_S * _SECOND_NS << 32) // _SECOND_NS) % 2**64


def encode_probe(probe: Probe) -> bytes:
    return _PROBE.pack(*probe).ljust(SIZE, b"\0")


def decode_probe(packet: bytes) -> Probe:
    """A packet that is long enough for a reply of the same size."""
    return Probe(*_PROBE.unpack_from(Cursor(packet).take(SHORTEST)))


def is_reply(packet: bytes) -> bool:
    """Whether a packet has a Receive Timestamp near its own, where a sender's has padding."""
    sent_s, received_s = int.from_bytes(packet[4:8]), int.from_bytes(packet[16:20])
    return received_s != 0 and abs(sent_s - received_s) < 60


def encode_reply(packet: bytes, sequence: int, ttl: int, received_ns: int, sent_ns: int) -> bytes:
    """The reflection of a sender's packet, which is exactly as long."""
    probe = decode_probe(packet)
    own = (sequence % 2**32, ntp_timestamp(sent_ns), _ERROR_ESTIMATE, probe.ssid)
    base = _REPLY.pack(*own, ntp_timestamp(received_ns), *probe[:3], ttl)
    return base.ljust(min(len(packet), SIZE), b"\0") + _reflected_tlvs(packet[SIZE:])


def _reflected_tlvs(received: bytes) -> bytes:
    """The TLVs with their flags set. Only Extra Padding is understood."""
    tlvs, at = bytearray(received), 0
    while at < len(tlvs):
        end = at + 4 + int.from_bytes(tlvs[at + 2 : at + 4])
        tlvs[at] = 0 if tlvs[at + 1 : at + 2] == bytes([_EXTRA_PADDING]) else _UNRECOGNIZED
        if end > len(tlvs):
            tlvs[at] |= _MALFORMED
        at = end
    return bytes(tlvs)


def decode_reply(packet: bytes) -> Reply:
    fields = _REPLY.unpack(Cursor(packet).take(SHORTEST_REPLY).ljust(_REPLY.size, b"\0"))
    sequence, sent, error_estimate, _, received, sender_sequence, sender_timestamp, *_ = fields
    seconds = ((sent >> 32) - (received >> 32) + 2**31) % 2**32 - 2**31
    fraction = sent % 2**32 - received % 2**32
    fraction_ns = fraction if error_estimate & _PTP_FORMAT else fraction * _SECOND_NS >> 32
    return Reply(sequence, sender_sequence, sender_timestamp, seconds * _SECOND_NS + fraction_ns)
