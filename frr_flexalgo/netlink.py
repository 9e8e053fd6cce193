"""Netlink's framing, and the link and address messages that both `host` and `fib` use."""

import struct
from collections.abc import Iterator

ERROR, DONE = 2, 3
REQUEST, DUMP_INTERRUPTED, DUMP = 1, 0x10, 0x300
ACK, REPLACE, EXCLUSIVE, CREATE = 0x4, 0x100, 0x200, 0x400
NESTED = 0x8000

HEADER = struct.Struct("=IHHII")
U32 = struct.Struct("=I")

NEW_LINK, DEL_LINK, GET_LINK = 16, 17, 18
NEW_ADDRESS, DEL_ADDRESS, GET_ADDRESS = 20, 21, 22
LINK = struct.Struct("=BxHiII")  # struct ifinfomsg
ADDRESS = struct.Struct("=BBBBI")  # struct ifaddrmsg


def attribute(kind: int, value: bytes) -> bytes:
    return struct.pack("=HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)


def attributes(data: bytes) -> dict[int, bytes]:
    found, at = {}, 0
    while at + 4 <= len(data):
        length, kind = struct.unpack_from("=HH", data, at)
        found[kind & ~NESTED] = data[at + 4 : at + length]
        at += max(4, (length + 3) & ~3)
    return found


def number(value: bytes | None) -> int:
    """The value of a 32-bit attribute, or 0 if the attribute is absent."""
    return int(U32.unpack(value)[0]) if value else 0


def error_code(body: bytes) -> int:
    """The errno in the body of an ERROR or DONE message; 0 for success."""
    return -int(struct.unpack_from("=i", body)[0])


def message(kind: int, flags: int, sequence: int, body: bytes) -> bytes:
    return HEADER.pack(HEADER.size + len(body), kind, REQUEST | flags, sequence, 0) + body


def messages(data: bytes) -> Iterator[tuple[int, int, int, bytes]]:
    """Each message's type, flags, sequence number and body."""
    at = 0
    while at < len(data):
        length, kind, flags, sequence, _ = HEADER.unpack_from(data, at)
        yield kind, flags, sequence, data[at + HEADER.size : at + length]
        at += (length + 3) & ~3
