"""IS-IS written out field by field from the RFCs' figures, without the product's encoders."""

import struct
from collections.abc import Iterable
from ipaddress import ip_address, ip_network

X_BIT = bytes([1, 0, 0x10])


def tlv(kind: int, *parts: str | Iterable[int]) -> bytes:
    value = b"".join(bytes.fromhex(p) if isinstance(p, str) else bytes(p) for p in parts)
    return bytes([kind, len(value)]) + value


def node(system: int, pseudonode: int = 0) -> bytes:
    return system.to_bytes(6) + bytes([pseudonode])


def neighbor(
    system: int, *sub_tlvs: bytes, metric: int = 10, pseudonode: int = 0, kind: int = 22
) -> bytes:
    subs = b"".join(sub_tlvs)
    return tlv(kind, node(system, pseudonode), metric.to_bytes(3), [len(subs)], subs)


def asla(*sub_tlvs: bytes, mask: bytes = X_BIT) -> bytes:
    return tlv(16, mask, *sub_tlvs)


def delay(microseconds: int) -> bytes:
    return tlv(34, struct.pack("!II", microseconds, microseconds + 5))


def capability(*sub_tlvs: bytes, flags: int = 0) -> bytes:
    return tlv(242, "0a000001", [flags], *sub_tlvs)


def definition(
    algorithm: int, *sub_tlvs: bytes, metric: int = 0, calculation: int = 0, priority: int = 128
) -> bytes:
    return tlv(26, [algorithm, metric, calculation, priority], *sub_tlvs)


def joins(*algorithms: int) -> bytes:
    """A Router Capability TLV with the IP Algorithm sub-TLV."""
    return capability(tlv(29, algorithms))


def prefix_entry(text: str, algorithm: int = 128, metric: int = 0, flags: int = 0) -> bytes:
    network = ip_network(text)
    significant = network.network_address.packed[: (network.prefixlen + 7) // 8]
    return struct.pack("!IBBB", metric, flags, algorithm, network.prefixlen) + significant + b"\0"


def prefix(text: str, **fields: int) -> bytes:
    return tlv(127 if ":" in text else 126, "0000", prefix_entry(text, **fields))


def alias(host: int) -> bytes:
    """The IS Alias ID TLV of a companion, and its link back to the host."""
    return tlv(24, node(host)) + neighbor(host, metric=2**24 - 2)


def frame(pdu: bytes) -> bytes:
    length = struct.pack("!H", len(pdu) + 3)
    return bytes.fromhex("09002b000005 020000000099") + length + b"\xfe\xfe\x03" + pdu


def _header(kind: int, size: int) -> bytes:
    return bytes([0x83, size, 1, 0, kind, 1, 0, 0])


def lsp(
    system: int,
    *tlvs: bytes,
    sequence: int = 1,
    fragment: int = 0,
    pseudonode: int = 0,
    lifetime: int = 1200,
    flags: int = 3,
    level: int = 2,
) -> bytes:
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


def hello(
    system: int,
    state: int,
    *,
    to: int | None = None,
    circuits: tuple[int, int] = (1, 1),
    addresses: Iterable[str] = (),
    levels: int = 2,
    hold: int = 30,
) -> bytes:
    """`state` is 0 for up, 1 for initializing and 2 for down."""
    three_way = struct.pack("!BI", state, circuits[0])
    if to is not None:
        three_way += to.to_bytes(6) + struct.pack("!I", circuits[1])
    body = tlv(129, "cc8e") + tlv(1, "03490001") + tlv(240, three_way)
    for address in map(ip_address, addresses):
        body += tlv(132 if address.version == 4 else 232, address.packed)
    fixed = bytes([levels]) + system.to_bytes(6) + struct.pack("!HHB", hold, 20 + len(body), 1)
    return _header(17, 20) + fixed + body


def snp(system: int, lsps: Iterable[bytes], *, complete: bool, level: int = 2) -> bytes:
    body = b"".join(tlv(9, raw[10:26]) for raw in lsps)
    size, covered = (33, bytes(8) + b"\xff" * 8) if complete else (17, b"")
    kind = (23 if complete else 25) + level
    return _header(kind, size) + struct.pack("!H", size + len(body)) + node(system) + covered + body
