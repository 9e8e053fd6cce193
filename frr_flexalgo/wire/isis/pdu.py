"""Hellos, LSPs and sequence number PDUs (ISO 10589 section 9). LSP bodies are in `content`."""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple, TypeAlias

from frr_flexalgo.model.ids import RouterId, format_system_id
from frr_flexalgo.model.settings import Password
from frr_flexalgo.wire.checksum import fletcher, fletcher_holds
from frr_flexalgo.wire.cursor import Cursor, MalformedError, chunks, multiple_of
from frr_flexalgo.wire.isis import tlv
from frr_flexalgo.wire.isis.authentication import placeholder, sign

SourceId: TypeAlias = int
"""A system ID and a pseudonode number: seven bytes."""

LspId: TypeAlias = int
"""A `SourceId` and a fragment number: eight bytes."""

LAST_LSP_ID = 2**64 - 1
LSP_HEADER_SIZE = 27
VERSION_SIZE = 14
OVERLOAD = 0x04
ATTACHED = 0x08
"""The ATT bit of the default metric."""

_LAN_HELLO = {1: 15, 2: 16}
_P2P_HELLO = 17
_LSP = {1: 18, 2: 20}
_CSNP = {1: 24, 2: 25}
_PSNP = {1: 26, 2: 27}
_LEVEL = {
    kind: level for kinds in (_LAN_HELLO, _LSP, _CSNP, _PSNP) for level, kind in kinds.items()
}
_HEADER_SIZE = {15: 27, 16: 27, 17: 20, 18: 27, 20: 27, 24: 33, 25: 33, 26: 17, 27: 17}

_LAN_NEIGHBORS = 6
_LSP_ENTRIES = 9
_IPV4_ADDRESSES = 132
_IPV6_ADDRESSES = 232
_THREE_WAY = 240

_ENTRY = struct.Struct("!HQIH")
_ENTRIES_PER_PDU = 75
_CHECKSUMMED_FROM = 12


def format_source_id(source: SourceId) -> str:
    return f"{format_system_id(source >> 8)}.{source & 0xFF:02x}"


def format_lsp_id(lsp_id: LspId) -> str:
    return f"{format_source_id(lsp_id >> 8)}-{lsp_id & 0xFF:02x}"


class State(IntEnum):
    """The states of RFC 5303's three-way handshake."""

    UP = 0
    INITIALIZING = 1
    DOWN = 2


class ThreeWay(NamedTuple):
    """The Point-to-Point Three-Way Adjacency TLV of RFC 5303."""

    state: State
    circuit_id: int | None = None
    neighbor: RouterId | None = None
    neighbor_circuit_id: int | None = None


class Lan(NamedTuple):
    """The fields that only a LAN hello has. `id` is the LAN ID: the DIS's pseudonode."""

    level: int
    id: SourceId
    neighbor_macs: frozenset[bytes]


@dataclass(frozen=True, slots=True)
class Hello:
    """An IS-IS hello (IIH), of a point-to-point circuit or a LAN."""

    source: RouterId
    levels: tuple[int, ...]
    hold_time_s: int
    areas: tuple[bytes, ...] = ()
    protocols: bytes = b""
    ipv4: tuple[IPv4Address, ...] = ()
    ipv6: tuple[IPv6Address, ...] = ()
    three_way: ThreeWay | None = None
    lan: Lan | None = None
    max_areas: int = 0
    authenticated: bool = False
    topologies: tuple[int, ...] = ()


class LspEntry(NamedTuple):
    """The fields that identify one version of an LSP, as an SNP lists them."""

    lifetime_s: int
    id: LspId
    sequence: int
    checksum: int

    @property
    def version(self) -> bytes:
        """The LSP ID, sequence number and checksum, packed into VERSION_SIZE bytes."""
        return _ENTRY.pack(*self)[2:]


@dataclass(frozen=True, slots=True)
class Lsp:
    """A link state PDU, whose bytes are kept for flooding."""

    level: int
    entry: LspEntry
    raw: bytes

    @property
    def flags(self) -> int:
        return self.raw[LSP_HEADER_SIZE - 1]

    @property
    def body(self) -> bytes:
        return self.raw[LSP_HEADER_SIZE:]

    def aged(self, lifetime_s: int) -> Lsp:
        """A copy with another remaining lifetime, which the checksum does not cover."""
        raw = self.raw[:10] + lifetime_s.to_bytes(2) + self.raw[12:]
        return replace(self, entry=self.entry._replace(lifetime_s=lifetime_s), raw=raw)


@dataclass(frozen=True, slots=True)
class Snp:
    """A complete or partial sequence number PDU (CSNP or PSNP)."""

    level: int
    source: RouterId
    packed: bytes
    """The LSP entries, undecoded: most CSNPs are only compared with the LSDB, by `versions`."""
    range: tuple[LspId, LspId] | None = None
    """The first and last LSP ID that a CSNP covers; None in a PSNP."""

    @property
    def entries(self) -> list[LspEntry]:
        return list(map(LspEntry._make, _ENTRY.iter_unpack(self.packed)))

    @property
    def versions(self) -> bytearray | None:
        """Each entry's `version`, concatenated; None if any entry is a purge."""
        if 0 in memoryview(self.packed).cast("H")[:: _ENTRY.size // 2]:
            return None
        versions = bytearray(self.packed)
        del versions[:: _ENTRY.size], versions[:: _ENTRY.size - 1]
        return versions


Pdu: TypeAlias = Hello | Lsp | Snp


class ChecksumError(MalformedError):
    """An LSP fails its checksum. `lsp` is for showing it, and must not enter an LSDB."""

    def __init__(self, lsp: Lsp) -> None:
        super().__init__(f"LSP {format_lsp_id(lsp.entry.id)} has a wrong checksum")
        self.lsp = lsp


def is_hello(data: bytes) -> bool:
    return len(data) > 4 and data[4] & 0x1F in (_P2P_HELLO, *_LAN_HELLO.values())


def trimmed(data: bytes) -> bytes:
    """An LSP or SNP without the padding of its frame."""
    return data[: int.from_bytes(data[8:10])]


def decode_pdu(data: bytes) -> Pdu:
    cursor = Cursor(data)
    discriminator, header_size, version, id_size, kind, _, _, max_areas = cursor.take(8)
    kind &= 0x1F
    if discriminator != 0x83 or version != 1 or id_size not in (0, 6):
        raise MalformedError("not IS-IS version 1 with six-byte system IDs")
    if header_size != _HEADER_SIZE.get(kind):
        raise MalformedError(f"unknown PDU type {kind} with a header of {header_size} bytes")
    header = Cursor(cursor.take(header_size - 8))
    length = int.from_bytes(data[17:19] if is_hello(data) else data[8:10])
    if not header_size <= length <= len(data):
        raise MalformedError(f"the PDU claims {length} bytes and has {len(data)}")
    if kind in _LSP.values():
        return _decode_lsp(_LEVEL[kind], data[:length])
    tlvs: dict[int, list[bytes]] = defaultdict(list)
    for code, value in tlv.split(data[header_size:length]):
        tlvs[code].append(value)
    if is_hello(data):
        return _decode_hello(kind, header, tlvs, max_areas)
    header.take(2)
    source = header.number(7) >> 8
    packed = b"".join(multiple_of(value, _ENTRY.size) for value in tlvs[_LSP_ENTRIES])
    covered = (header.number(8), header.number(8)) if kind in _CSNP.values() else None
    return Snp(_LEVEL[kind], source, packed, covered)


def _items(values: list[bytes], size: int) -> Iterator[bytes]:
    return (item for value in values for item in chunks(value, size))


def _decode_lsp(level: int, raw: bytes) -> Lsp:
    entry = LspEntry(*_ENTRY.unpack_from(raw, 10))
    # A purge may have lost its body without its checksum being mended (RFC 3719 section 7).
    if entry.lifetime_s and not (entry.checksum and fletcher_holds(raw[_CHECKSUMMED_FROM:])):
        raise ChecksumError(Lsp(level, entry, raw))
    return Lsp(level, entry, raw)


def _decode_hello(kind: int, header: Cursor, tlvs: dict[int, list[bytes]], max_areas: int) -> Hello:
    circuit_type, source, hold_time_s = header.number(1), header.number(6), header.number(2)
    if not circuit_type & 3:
        raise MalformedError("the hello names no level")
    lan = None
    if kind != _P2P_HELLO:
        header.take(3)
        lan = Lan(_LEVEL[kind], header.number(7), frozenset(_items(tlvs[_LAN_NEIGHBORS], 6)))
    return Hello(
        source=source,
        levels=tuple(level for level in (1, 2) if circuit_type & level),
        hold_time_s=hold_time_s,
        areas=tuple(a for value in tlvs[tlv.AREA_ADDRESSES] for a in tlv.decode_areas(value)),
        protocols=b"".join(tlvs[tlv.PROTOCOLS])[: tlv.MAX_VALUE],
        ipv4=tuple(map(IPv4Address, _items(tlvs[_IPV4_ADDRESSES], 4))),
        ipv6=tuple(map(IPv6Address, _items(tlvs[_IPV6_ADDRESSES], 16))),
        three_way=_decode_three_way(tlvs[_THREE_WAY][0]) if tlvs[_THREE_WAY] else None,
        lan=lan,
        topologies=tuple(
            t for value in tlvs[tlv.TOPOLOGIES] for t, _ in tlv.decode_topologies(value)
        )[:16],
        max_areas=max_areas,
        authenticated=bool(tlvs[tlv.AUTHENTICATION]),
    )


def _decode_three_way(value: bytes) -> ThreeWay:
    if len(value) not in (1, 5, 11, 15) or value[0] > State.DOWN:
        raise MalformedError("the three-way adjacency TLV is malformed")
    cursor = Cursor(value[1:])
    return ThreeWay(State(value[0]), *(cursor.number(n) if cursor else None for n in (4, 6, 4)))


def _common_header(kind: int, max_areas: int) -> bytes:
    return bytes([0x83, _HEADER_SIZE[kind], 1, 0, kind, 1, 0, max_areas])


def encode_hello(hello: Hello) -> bytes:
    """A point-to-point hello; a companion sends no other kind."""
    body = tlv.tlv(tlv.PROTOCOLS, hello.protocols) + tlv.encode_areas(hello.areas)
    body += tlv.encode_topologies(hello.topologies)
    if hello.three_way is not None:
        fields = zip(hello.three_way, (1, 4, 6, 4), strict=True)
        value = b"".join(field.to_bytes(size) for field, size in fields if field is not None)
        body += tlv.tlv(_THREE_WAY, value)
    body += b"".join(tlv.pack(_IPV4_ADDRESSES, (address.packed for address in hello.ipv4)))
    body += b"".join(tlv.pack(_IPV6_ADDRESSES, (address.packed for address in hello.ipv6)))
    length = _HEADER_SIZE[_P2P_HELLO] + len(body)
    fixed = struct.pack(
        "!B6sHHB", sum(hello.levels), hello.source.to_bytes(6), hello.hold_time_s, length, 1
    )
    return _common_header(_P2P_HELLO, hello.max_areas) + fixed + body


def build_lsp(
    level: int,
    entry: LspEntry,
    flags: int,
    body: bytes,
    max_areas: int = 0,
    password: Password | None = None,
) -> Lsp:
    """An LSP that is signed and has its checksum filled in."""
    body = placeholder(password) + body
    head = _common_header(_LSP[level], max_areas) + (LSP_HEADER_SIZE + len(body)).to_bytes(2)
    raw = head + _ENTRY.pack(*entry._replace(checksum=0)) + bytes([flags]) + body
    raw = sign(raw, password)
    checksum = fletcher(raw[_CHECKSUMMED_FROM:], 12)
    entry = entry._replace(checksum=int.from_bytes(checksum))
    return Lsp(level, entry, raw[:24] + checksum + raw[26:])


def encode_snp(snp: Snp, max_areas: int = 0, password: Password | None = None) -> bytes:
    kind = _PSNP[snp.level] if snp.range is None else _CSNP[snp.level]
    body = placeholder(password) + b"".join(tlv.pack(_LSP_ENTRIES, chunks(snp.packed, _ENTRY.size)))
    fixed = (_HEADER_SIZE[kind] + len(body)).to_bytes(2) + (snp.source << 8).to_bytes(7)
    covered = b"".join(bound.to_bytes(8) for bound in snp.range or ())
    return sign(_common_header(kind, max_areas) + fixed + covered + body, password)


def partial_snps(level: int, source: RouterId, entries: Iterable[LspEntry]) -> Iterator[Snp]:
    """As many PSNPs as it takes for each to fit an Ethernet frame."""
    listed = [_ENTRY.pack(*entry) for entry in entries]
    for at in range(0, len(listed), _ENTRIES_PER_PDU):
        yield Snp(level, source, b"".join(listed[at : at + _ENTRIES_PER_PDU]))
