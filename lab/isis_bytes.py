"""IS-IS written out field by field from the RFCs' figures, without the product's encoders."""

import struct
from ipaddress import ip_address, ip_network

X_BIT = bytes([1, 0, 0x10])


def tlv(kind, *parts):
    value = b"".join(bytes.fromhex(p) if isinstance(p, str) else bytes(p) for p in parts)
    return bytes([kind, len(value)]) + value


def node(system, pseudonode=0):
    return system.to_bytes(6) + bytes([pseudonode])


def neighbor(system, *sub_tlvs, metric=10, pseudonode=0, kind=22):
    subs = b"".join(sub_tlvs)
    return tlv(kind, node(system, pseudonode), metric.to_bytes(3), [len(subs)], subs)


def asla(*sub_tlvs, mask=X_BIT):
    return tlv(16, mask, *sub_tlvs)


def delay(microseconds):
    return tlv(34, struct.pack("!II", microseconds, microseconds + 5))


def capability(*sub_tlvs, flags=0):
    return tlv(242, "0a000001", [flags], *sub_tlvs)


def definition(algorithm, *sub_tlvs, metric=0, calculation=0, priority=128):
    return tlv(26, [algorithm, metric, calculation, priority], *sub_tlvs)


def joins(*algorithms):
    return capability(tlv(29, algorithms))


def prefix_entry(text, algorithm=128, metric=0, flags=0):
    network = ip_network(text)
    significant = network.network_address.packed[: (network.prefixlen + 7) // 8]
    return struct.pack("!IBBB", metric, flags, algorithm, network.prefixlen) + significant + b"\0"


def prefix(text, **fields):
    return tlv(127 if ":" in text else 126, "0000", prefix_entry(text, **fields))


def alias(host):
    return tlv(24, node(host)) + neighbor(host, metric=2**24 - 2)


def frame(pdu):
    length = struct.pack("!H", len(pdu) + 3)
    return bytes.fromhex("09002b000005 020000000099") + length + b"\xfe\xfe\x03" + pdu


def _header(kind, size):
    return bytes([0x83, size, 1, 0, kind, 1, 0, 0])


def lsp(system, *tlvs, sequence=1, fragment=0, pseudonode=0, lifetime=1200, flags=3, level=2):
    covered = node(system, pseudonode) + struct.pack("!BIHB", fragment, sequence, 0, flags)
    covered += b"".join(tlvs)
    c0 = c1 = 0
    for byte in covered:  # RFC 905 annex B
        c0 = (c0 + byte) % 255
        c1 = (c1 + c0) % 255
    x = (-c1 + (len(covered) - 13) * c0) % 255
    y = (c1 - (len(covered) - 12) * c0) % 255
    fixed = struct.pack("!HH", 12 + len(covered), lifetime)
    checksum = bytes([x or 255, y or 255])
    return _header({1: 18, 2: 20}[level], 27) + fixed + covered[:12] + checksum + covered[14:]


def hello(system, state, *, to=None, circuits=(1, 1), addresses=(), levels=2, hold=30):
    """`state` is 0 for up, 1 for initializing and 2 for down."""
    three_way = struct.pack("!BI", state, circuits[0])
    if to is not None:
        three_way += to.to_bytes(6) + struct.pack("!I", circuits[1])
    body = tlv(129, "cc8e") + tlv(1, "03490001") + tlv(240, three_way)
    for address in map(ip_address, addresses):
        body += tlv(132 if address.version == 4 else 232, address.packed)
    fixed = bytes([levels]) + system.to_bytes(6) + struct.pack("!HHB", hold, 20 + len(body), 1)
    return _header(17, 20) + fixed + body


def snp(system, lsps, *, complete, level=2):
    body = b"".join(tlv(9, raw[10:26]) for raw in lsps)
    size, covered = (33, bytes(8) + b"\xff" * 8) if complete else (17, b"")
    kind = (23 if complete else 25) + level
    return _header(kind, size) + struct.pack("!H", size + len(body)) + node(system) + covered + body
