"""The messages of FRR's OSPF API (`ospfd -a`)."""

import struct
from enum import IntEnum
from typing import NamedTuple

from frr_flexalgo.wire.cursor import Cursor, MalformedError
from frr_flexalgo.wire.ospf.lsa import Key, Lsa, decode_lsa

PORT = 2607
HEADER_SIZE = 8

_HEADER = struct.Struct("!BBHI")
_EVERY_LSA = struct.pack("!HBB", 0xFFFF, 2, 0)


class Type(IntEnum):
    """The message types of the OSPF API."""

    REGISTER_OPAQUE_TYPE = 1
    UNREGISTER_OPAQUE_TYPE = 2
    REGISTER_EVENT = 3
    SYNC_LSDB = 4
    ORIGINATE = 5
    DELETE = 6
    REPLY = 10
    LSA_UPDATE = 12
    LSA_DELETE = 13
    SYNC_ROUTER_ID = 19
    ROUTER_ID_CHANGE = 20


class Reply(NamedTuple):
    """ospfd's answer to the request with this sequence number. An `error` of 0 is success."""

    sequence: int
    error: int


class LsaChange(NamedTuple):
    """An LSA that ospfd installed or deleted."""

    area: int
    lsa: Lsa
    deleted: bool


class RouterIdChange(NamedTuple):
    """ospfd's router ID, sent on request or when it changes."""

    router: int
    sequence: int
    """The request's sequence number, or 0 if ospfd sent this to every client unasked."""


Request = tuple[Type, bytes]

READ_DATABASE: Request = (Type.SYNC_LSDB, _EVERY_LSA)
MARKER: Request = (Type.SYNC_ROUTER_ID, bytes(4))
"""A request whose answer queues behind the LSAs that ospfd has yet to send, and marks their end."""

WATCH_DATABASE: list[Request] = [(Type.REGISTER_EVENT, _EVERY_LSA), READ_DATABASE, MARKER]


def registration(kind: Type, lsa_type: int, opaque_type: int) -> Request:
    return kind, bytes([lsa_type, opaque_type, 0, 0])


def originate(area: int, lsa: Lsa) -> Request:
    return Type.ORIGINATE, bytes(4) + area.to_bytes(4) + lsa.encode()


def delete(area: int, key: Key) -> Request:
    return Type.DELETE, struct.pack("!IBBxxI", area, key.type, key.id >> 24, key.id & 0xFFFFFF)


def encode_message(request: Request, sequence: int) -> bytes:
    kind, body = request
    return _HEADER.pack(1, kind, len(body), sequence) + body


def body_size(header: bytes) -> int:
    return int.from_bytes(header[2:4])


def decode_message(data: bytes) -> Reply | LsaChange | RouterIdChange | None:
    """Decode one message; None if the sidecar has no use for its type."""
    cursor = Cursor(data)
    version, kind, _, sequence = _HEADER.unpack(cursor.take(HEADER_SIZE))
    if version != 1:
        raise MalformedError(f"unknown version {version} of the OSPF API")
    if kind == Type.REPLY:
        return Reply(sequence, int.from_bytes(cursor.take(1), signed=True))
    if kind in (Type.LSA_UPDATE, Type.LSA_DELETE):
        area = int.from_bytes(cursor.take(12)[4:8])
        return LsaChange(area, decode_lsa(2, cursor.rest()), kind == Type.LSA_DELETE)
    if kind == Type.ROUTER_ID_CHANGE:
        return RouterIdChange(cursor.number(4), sequence)
    return None
