"""OSPF's five packet types, which differ between the versions only in headers and field widths."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.wire.cursor import Cursor, MalformedError, chunks
from frr_flexalgo.wire.ospf.lsa import HEADER_SIZE, Header, Key, Lsa, decode_header, decode_lsa

OPTION_V6, OPTION_EXTERNAL, OPTION_NSSA, OPTION_ROUTER, OPTION_OPAQUE = 0x01, 0x02, 0x08, 0x10, 0x40
INITIAL, MORE, MASTER = 4, 2, 1
HELLO = 1


@dataclass(frozen=True, slots=True)
class Hello:
    """A Hello packet. `hello_s` is the HelloInterval and `dead_s` the RouterDeadInterval."""

    hello_s: int
    dead_s: int
    options: int
    neighbors: frozenset[RouterId]
    mask_or_interface: int
    """The network mask in OSPFv2, the interface ID in OSPFv3."""
    designated_router: int = 0


@dataclass(frozen=True, slots=True)
class Description:
    """A Database Description packet."""

    mtu: int
    options: int
    flags: int
    sequence: int
    headers: tuple[Header, ...] = ()


@dataclass(frozen=True, slots=True)
class Request:
    """A Link State Request packet."""

    keys: tuple[Key, ...]


@dataclass(frozen=True, slots=True)
class Update:
    """A Link State Update packet."""

    lsas: tuple[Lsa, ...]


@dataclass(frozen=True, slots=True)
class Acknowledgement:
    """A Link State Acknowledgment packet."""

    headers: tuple[Header, ...]


Body: TypeAlias = Hello | Description | Request | Update | Acknowledgement


@dataclass(frozen=True, slots=True)
class Packet:
    """The OSPF header's fields, and the decoded body."""

    version: int
    router: RouterId
    area: int
    body: Body
    instance: int = 0
    authenticated: bool = False


def decode_packet(data: bytes) -> Packet:
    """Decode a packet. The checksum is left to the kernel, and a veth needs none."""
    cursor = Cursor(data)
    version, kind, length, router, area, _, tail = struct.unpack("!BBHIIHH", cursor.take(16))
    header_size = {2: 24, 3: 16}.get(version)
    if header_size is None or kind not in _DECODERS:
        raise MalformedError(f"unknown OSPF version {version} or packet type {kind}")
    if not header_size <= length <= len(data):
        raise MalformedError(f"the packet claims {length} bytes and has {len(data)}")
    body = _DECODERS[kind](version, Cursor(data[header_size:length]))
    if version == 2:
        return Packet(version, router, area, body, tail >> 8, bool(tail & 0xFF))
    trailer = isinstance(body, Hello) and bool(body.options & 0x400)
    return Packet(version, router, area, body, tail >> 8, trailer)


def _hello(version: int, cursor: Cursor) -> Body:
    first = cursor.number(4)
    if version == 2:
        hello_s, options, _, dead_s = struct.unpack("!HBBI", cursor.take(8))
    else:
        options, hello_s, dead_s = cursor.number(4) & 0xFFFFFF, cursor.number(2), cursor.number(2)
    designated = int.from_bytes(cursor.take(8)[:4])
    neighbors = frozenset(int.from_bytes(entry) for entry in chunks(cursor.rest(), 4))
    return Hello(hello_s, dead_s, options, neighbors, first, designated)


def _headers(version: int, cursor: Cursor) -> tuple[Header, ...]:
    return tuple(decode_header(version, entry) for entry in chunks(cursor.rest(), HEADER_SIZE))


def _description(version: int, cursor: Cursor) -> Body:
    if version == 2:
        mtu, options, flags, sequence = struct.unpack("!HBBI", cursor.take(8))
    else:
        options, mtu, flags, sequence = struct.unpack("!IHxBI", cursor.take(12))
    return Description(mtu, options, flags & 7, sequence, _headers(version, cursor))


def _request(version: int, cursor: Cursor) -> Body:
    entries = (struct.unpack("!III", entry) for entry in chunks(cursor.rest(), 12))
    return Request(tuple(Key(router, kind & 0xFFFF, lsa_id) for kind, lsa_id, router in entries))


def _update(version: int, cursor: Cursor) -> Body:
    lsas = []
    for _ in range(cursor.number(4)):
        head = cursor.take(HEADER_SIZE)
        lsas.append(
            decode_lsa(version, head + cursor.take(max(0, int.from_bytes(head[18:]) - HEADER_SIZE)))
        )
    return Update(tuple(lsas))


_DECODERS: dict[int, Callable[[int, Cursor], Body]] = {
    HELLO: _hello,
    2: _description,
    3: _request,
    4: _update,
    5: lambda version, cursor: Acknowledgement(_headers(version, cursor)),
}


def _encode_body(version: int, body: Body) -> tuple[int, bytes]:
    match body:
        case Hello():
            if version == 2:
                fixed = struct.pack(
                    "!IHBBI", body.mask_or_interface, body.hello_s, body.options, 0, body.dead_s
                )
            else:
                fixed = struct.pack(
                    "!IIHH", body.mask_or_interface, body.options, body.hello_s, body.dead_s
                )
            return HELLO, fixed + bytes(8) + b"".join(n.to_bytes(4) for n in sorted(body.neighbors))
        case Description():
            if version == 2:
                fixed = struct.pack("!HBBI", body.mtu, body.options, body.flags, body.sequence)
            else:
                fixed = struct.pack("!IHxBI", body.options, body.mtu, body.flags, body.sequence)
            return 2, fixed + b"".join(header.encode() for header in body.headers)
        case Request():
            return 3, b"".join(struct.pack("!III", k.type, k.id, k.router) for k in body.keys)
        case Update():
            return 4, len(body.lsas).to_bytes(4) + b"".join(lsa.encode() for lsa in body.lsas)
        case Acknowledgement():
            return 5, b"".join(header.encode() for header in body.headers)


def encode_packet(packet: Packet) -> bytes:
    """Encode a packet with a checksum of zero, which `encode_frame` fills in."""
    kind, body = _encode_body(packet.version, packet.body)
    body = bytes(8 if packet.version == 2 else 0) + body
    head = (
        packet.version,
        kind,
        16 + len(body),
        packet.router,
        packet.area,
        0,
        packet.instance << 8,
    )
    return struct.pack("!BBHIIHH", *head) + body
