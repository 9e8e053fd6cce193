"""An LSA's header and identity. Bodies are in `content`."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from frr_flexalgo.model.ids import RouterId, format_router_id
from frr_flexalgo.wire.checksum import fletcher, fletcher_holds
from frr_flexalgo.wire.cursor import MalformedError

HEADER_SIZE = 20
MAX_AGE_S = 3600
FIRST_SEQUENCE = -0x7FFFFFFF
LAST_SEQUENCE = 0x7FFFFFFF

_HEADER = struct.Struct("!HHIIiHH")
_DO_NOT_AGE = 0x8000


class Key(NamedTuple):
    """What identifies an LSA: its advertising router, LS type and Link State ID."""

    router: RouterId
    type: int
    id: int

    def __str__(self) -> str:
        return f"LSA {self.type:#x} {format_router_id(self.id)} of {format_router_id(self.router)}"


class Header(NamedTuple):
    """An LSA's header, which identifies one instance of the LSA."""

    key: Key
    sequence: int
    checksum: int
    age_s: int
    options: int = 0
    """The options of an OSPFv2 LSA. OSPFv3 has its options in the body."""
    length: int = HEADER_SIZE
    ages: bool = True
    """False if the DoNotAge bit is set."""

    @property
    def flushed(self) -> bool:
        return self.age_s >= MAX_AGE_S

    def encode(self) -> bytes:
        router, kind, lsa_id = self.key
        fields = (
            self.options << 8 | kind,
            lsa_id,
            router,
            self.sequence,
            self.checksum,
            self.length,
        )
        return _HEADER.pack(self.age_s, *fields)


@dataclass(frozen=True, slots=True)
class Lsa:
    """A link state advertisement, with its body undecoded."""

    header: Header
    body: bytes

    def encode(self) -> bytes:
        return self.header.encode() + self.body


def decode_header(version: int, data: bytes) -> Header:
    age, kind, lsa_id, router, sequence, checksum, length = _HEADER.unpack_from(data)
    options, kind = divmod(kind, 256) if version == 2 else (0, kind)
    age_s = min(age & ~_DO_NOT_AGE, MAX_AGE_S)
    return Header(
        Key(router, kind, lsa_id), sequence, checksum, age_s, options, length, age < _DO_NOT_AGE
    )


def decode_lsa(version: int, data: bytes) -> Lsa:
    if len(data) < HEADER_SIZE:
        raise MalformedError("an LSA is shorter than its header")
    header = decode_header(version, data)
    if not HEADER_SIZE <= header.length <= len(data):
        raise MalformedError(f"{header.key} claims {header.length} bytes and has {len(data)}")
    return Lsa(header, data[HEADER_SIZE : header.length])


def checksum_holds(lsa: Lsa) -> bool:
    return fletcher_holds(lsa.encode()[2:])


def build_lsa(key: Key, sequence: int, options: int, body: bytes) -> Lsa:
    header = Header(key, sequence, 0, 0, options, HEADER_SIZE + len(body))
    checksum = fletcher(header.encode()[2:] + body, 14)
    return Lsa(header._replace(checksum=int.from_bytes(checksum)), body)


class Role(Enum):
    """What an LSA is for, in one set of names for both versions. BOUNDARY stands for ASBR."""

    ROUTER = auto()
    NETWORK = auto()
    SUMMARY = auto()
    BOUNDARY = auto()
    EXTERNAL = auto()
    NSSA = auto()
    LINK_LOCAL = auto()
    PREFIXES = auto()
    GRACE = auto()
    TRAFFIC_ENGINEERING = auto()
    INFORMATION = auto()
    DOMAIN_INFORMATION = auto()
    LINK_ATTRIBUTES = auto()
    ALGORITHM_PREFIXES = auto()
    ALGORITHM_SUMMARY = auto()
    ALGORITHM_NSSA = auto()
    ALGORITHM_EXTERNAL = auto()
    BOUNDARY_METRICS = auto()
    LOCATORS = auto()


# The LS type, and in OSPFv2 the opaque type. OSPFv3's extended LSAs have the U bit, so that a
# host floods them without knowing them.
_TYPES: dict[int, dict[Role, tuple[int, int | None]]] = {
    2: {
        Role.ROUTER: (1, None),
        Role.NETWORK: (2, None),
        Role.SUMMARY: (3, None),
        Role.BOUNDARY: (4, None),
        Role.EXTERNAL: (5, None),
        Role.NSSA: (7, None),
        Role.GRACE: (9, 3),
        Role.TRAFFIC_ENGINEERING: (10, 1),
        Role.INFORMATION: (10, 4),
        Role.DOMAIN_INFORMATION: (11, 4),
        Role.ALGORITHM_SUMMARY: (10, 7),
        Role.ALGORITHM_NSSA: (10, 7),
        Role.ALGORITHM_PREFIXES: (10, 7),
        Role.ALGORITHM_EXTERNAL: (11, 7),
        Role.LINK_ATTRIBUTES: (10, 8),
        Role.BOUNDARY_METRICS: (10, 11),
    },
    3: {
        Role.ROUTER: (0x2001, None),
        Role.NETWORK: (0x2002, None),
        Role.SUMMARY: (0x2003, None),
        Role.BOUNDARY: (0x2004, None),
        Role.EXTERNAL: (0x4005, None),
        Role.NSSA: (0x2007, None),
        Role.LINK_LOCAL: (0x0008, None),
        Role.PREFIXES: (0x2009, None),
        Role.GRACE: (0x000B, None),
        Role.INFORMATION: (0xA00C, None),
        Role.DOMAIN_INFORMATION: (0xC00C, None),
        Role.LINK_ATTRIBUTES: (0xA021, None),
        Role.ALGORITHM_SUMMARY: (0xA023, None),
        Role.BOUNDARY_METRICS: (0xA024, None),
        Role.ALGORITHM_EXTERNAL: (0xC025, None),
        Role.ALGORITHM_NSSA: (0xA027, None),
        Role.ALGORITHM_PREFIXES: (0xA029, None),
        Role.LOCATORS: (0xA02A, None),
    },
}
_ROLES = {
    version: {kind: role for role, kind in types.items()} for version, types in _TYPES.items()
}
_OPAQUE = (9, 10, 11)


def role_of(version: int, key: Key) -> Role | None:
    """The LSA's role; None if the sidecar does not know its type.

    OSPFv2 has one opaque type for all algorithm prefixes of area scope, so each is
    ALGORITHM_PREFIXES.
    """
    opaque_type = key.id >> 24 if version == 2 and key.type in _OPAQUE else None
    return _ROLES[version].get((key.type, opaque_type))


def key_for(version: int, role: Role, router: RouterId, number: int) -> Key:
    kind, opaque_type = _TYPES[version][role]
    return Key(router, kind, (opaque_type or 0) << 24 | number)


def is_domain_wide(version: int, key: Key) -> bool:
    """Whether the LSA has AS flooding scope."""
    return key.type in (5, 11) if version == 2 else key.type & 0x6000 == 0x4000
