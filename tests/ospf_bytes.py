"""OSPF LSAs written out field by field from the RFCs' figures, without the product's encoders."""

import struct

from frr_flexalgo.wire.ospf.content import decode_content
from frr_flexalgo.wire.ospf.information import Codepoints
from frr_flexalgo.wire.ospf.lsa import decode_lsa


def join(*parts):
    return b"".join(bytes.fromhex(p) if isinstance(p, str) else bytes(p) for p in parts)


def tlv(kind, *parts):
    value = join(*parts)
    return struct.pack("!HH", kind, len(value)) + value + bytes(-len(value) % 4)


def lsa(router, kind, number, *parts, sequence=0x80000001, age=1):
    """In OSPFv2, `kind` has the options in its upper byte."""
    body = join(*parts)
    covered = struct.pack("!HIIIHH", kind, number, router, sequence, 0, 20 + len(body)) + body
    c0 = c1 = 0
    for byte in covered:
        c0 = (c0 + byte) % 255
        c1 = (c1 + c0) % 255
    x = ((len(covered) - 15) * c0 - c1) % 255 or 255
    y = (510 - c0 - x) % 255 or 255
    return struct.pack("!H", age) + covered[:14] + bytes([x, y]) + covered[16:]


def router_lsa(router, *neighbors, metric=10, flags=0):
    links = (
        struct.pack("!IIBBH", n, 0x0A000101 if router == 1 else n, 1, 0, metric) for n in neighbors
    )
    return lsa(router, 0x0201, router, [flags, 0], len(neighbors).to_bytes(2), *links)


def information(router, *tlvs, instance=0, kind=10, **header):
    return lsa(router, kind, 4 << 24 | instance, *tlvs, **header)


def prefix_tlv(address, *sub_tlvs, route_type=1, algorithm=128, flags=0, metric=0):
    reachability = tlv(6, [0, algorithm, flags, 0], metric.to_bytes(4))
    return tlv(1, [route_type, 32, 0, 0], address, reachability, *sub_tlvs)


def api_message(kind, *parts, sequence=0):
    body = join(*parts)
    return struct.pack("!BBHI", 1, kind, len(body), sequence) + body


def content(version, raw):
    return decode_content(version, decode_lsa(version, raw), Codepoints(32768, 32769))
