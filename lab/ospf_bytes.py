"""OSPF LSAs written out field by field from the RFCs' figures, without the product's encoders."""

import struct
from collections.abc import Iterable
from itertools import accumulate
from typing import TypeAlias

Part: TypeAlias = str | Iterable[int]
"""Bytes, or their hexadecimal digits."""

FIRST_SEQUENCE = 0x80000001


def join(*parts: Part) -> bytes:
    return b"".join(bytes.fromhex(p) if isinstance(p, str) else bytes(p) for p in parts)


def tlv(kind: int, *parts: Part) -> bytes:
    value = join(*parts)
    return struct.pack("!HH", kind, len(value)) + value + bytes(-len(value) % 4)


def lsa(
    router: int, kind: int, number: int, *parts: Part, sequence: int = FIRST_SEQUENCE, age: int = 1
) -> bytes:
    """An LSA with its checksum. In OSPFv2, `kind` has the options in its upper byte."""
    body = join(*parts)
    covered = struct.pack("!HIIIHH", kind, number, router, sequence, 0, 20 + len(body)) + body
    c0, c1 = sum(covered) % 255, sum(accumulate(covered)) % 255
    x = ((len(covered) - 15) * c0 - c1) % 255 or 255
    y = (510 - c0 - x) % 255 or 255
    return struct.pack("!H", age) + covered[:14] + bytes([x, y]) + covered[16:]


def prefix_tlv(
    address: Part,
    *sub_tlvs: bytes,
    route_type: int = 1,
    algorithm: int = 128,
    flags: int = 0,
    metric: int = 0,
) -> bytes:
    """OSPFv2's Extended Prefix TLV for a /32 in an algorithm."""
    reachability = tlv(6, [0, algorithm, flags, 0], metric.to_bytes(4))
    return tlv(1, [route_type, 32, 0, 0], address, reachability, *sub_tlvs)


def v3_prefix_body(router: int, address: bytes, algorithm: int = 128) -> bytes:
    """The body of an E-Intra-Area-Prefix LSA with a /128 in an algorithm."""
    reachability = tlv(35, [algorithm, 0, 0, 0], bytes(4))
    prefix = tlv(6, "00000000 80010000", address, reachability)
    return join("0000a021 00000000", router.to_bytes(4), prefix)
