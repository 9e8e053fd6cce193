"""IS-IS's type-length-value framing, the same at every depth."""

from collections.abc import Iterable, Iterator
from functools import partial

from frr_flexalgo.wire.cursor import Cursor, MalformedError, chunks, read_tlvs
from frr_flexalgo.wire.definition import Framing
from frr_flexalgo.wire.values import concatenated

MAX_VALUE = 255


def split(data: bytes) -> Iterator[tuple[int, bytes]]:
    at, size = 0, len(data)
    while at < size:
        if at + 2 > size or (end := at + 2 + data[at + 1]) > size:
            raise MalformedError(f"type {data[at]} runs past the end of what holds it")
        yield data[at], data[at + 2 : end]
        at = end


read_each = partial(read_tlvs, split)
FRAMING = Framing(split, flags_size=1, number_size=3)


def tlv(kind: int, value: bytes) -> bytes:
    return bytes([kind, len(value)]) + value


def pack(kind: int, entries: Iterable[bytes], head: bytes = b"") -> Iterator[bytes]:
    """As few TLVs as hold these entries, each beginning with `head`."""
    return (tlv(kind, head + value) for value in concatenated(entries, MAX_VALUE - len(head)))


AREA_ADDRESSES = 1
AUTHENTICATION = 10
PROTOCOLS = 129
TOPOLOGIES = 229

IPV6_TOPOLOGY = 2
_TOPOLOGY_OVERLOAD = 0x8000


def decode_topologies(value: bytes) -> list[tuple[int, bool]]:
    """Each topology of a Multi-Topology TLV, with its overload bit (RFC 5120 section 7.1)."""
    entries = map(int.from_bytes, chunks(value, 2))
    return [(entry & 0xFFF, bool(entry & _TOPOLOGY_OVERLOAD)) for entry in entries]


def encode_topologies(topologies: Iterable[int]) -> bytes:
    return b"".join(pack(TOPOLOGIES, (topology.to_bytes(2) for topology in topologies)))


def decode_areas(value: bytes) -> list[bytes]:
    cursor = Cursor(value)
    areas = []
    while cursor:
        areas.append(cursor.block())
    return areas


def encode_areas(areas: Iterable[bytes]) -> bytes:
    return b"".join(pack(AREA_ADDRESSES, (bytes([len(area)]) + area for area in areas)))
