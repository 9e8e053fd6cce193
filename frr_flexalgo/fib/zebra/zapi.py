"""The few messages of zebra's client protocol that routes need. No I/O."""

import re
import socket
import struct
import sys
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from frr_flexalgo.fib.entries import Hop
from frr_flexalgo.model.prefix import ADDRESS_BITS, Prefix
from frr_flexalgo.model.text import printable

DISTANCE = 250
INSTANCE = 200
"""zebra keeps clients of one route type apart by this. Of the 16 bits sent, routes keep 8."""

MAIN_TABLE = 254

_HEADER = struct.Struct("!HBBIH")
_MARKER, _VERSION, _DEFAULT_VRF = 254, 6, 0
_ADDRESS_ADD, _INTERFACE_UP = 2, 4
_UNICAST, _MULTICAST = 1, 2
_HAS_NEXTHOPS, _HAS_DISTANCE, _HAS_TABLE = 0x01, 0x02, 0x100
_FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
_VERSIONS = {int(family): version for version, family in _FAMILIES.items()}
_GATEWAY_TYPES = {4: 3, 6: 5}
_FAILED, _OUTRANKED, _INSTALLED = range(3)


class ZapiError(Exception):
    """This zebra cannot be spoken to. The message says why."""


class NoZebraError(ZapiError):
    """None runs in this network namespace."""


class Dialect(NamedTuple):
    """What differs between releases, although all of them call their protocol version 6."""

    first: tuple[int, int]
    last: tuple[int, int]
    route_add: int
    route_delete: int
    route_notice: int
    hello: int
    capabilities: int
    sharp: int
    """The route type. Types without any daemon lack a kernel protocol number, so zebra would not
    clear away their routes after a crash; this one's daemon is only a test tool."""
    hello_flags: bytes = bytes(2)
    """Zeroes mean the same whether a release reads one flag or two: asynchronous, no notices."""
    notice_request: int | None = None
    max_paths_at: int = 5
    """Its offset in the capabilities. From the end where the fields before it vary in size."""

    @property
    def tells_of_routes(self) -> bool:
        return any(self.hello_flags) or self.notice_request is not None


DIALECTS = (
    Dialect((8, 4), (8, 4), 8, 9, 10, 18, 19, 23, hello_flags=b"\1\0"),
    Dialect((8, 5), (9, 1), 8, 9, 10, 18, 19, 23),
    Dialect((10, 0), (10, 2), 9, 10, 11, 19, 20, 24),
    Dialect((10, 3), (10, 7), 9, 10, 11, 19, 20, 24, notice_request=126, max_paths_at=-7),
)


def dialect_of(show_version: str) -> Dialect:
    """A development build is refused too: its numbers may be those of either neighbour."""
    named = re.match(r"\s*FRRouting ((\d{1,4})\.(\d{1,4})\S*)", show_version)
    if named and "dev" not in named[1]:
        for dialect in DIALECTS:
            if dialect.first <= (int(named[2]), int(named[3])) <= dialect.last:
                return dialect
    name = f"FRR {named[1]}" if named else f'"{show_version.strip()}"'
    known = "{}.{} to {}.{}".format(*DIALECTS[0].first, *DIALECTS[-1].last)
    raise ZapiError(
        f"zebra's message numbers are known for FRR {known}, not for {printable(name[:60])}; "
        'set fib.backend = "netlink"'
    )


class Key(NamedTuple):
    prefix: Prefix
    multicast: bool


class Welcome(NamedTuple):
    max_paths: int


class Verdict(NamedTuple):
    key: Key
    refused: bool


class Revived(NamedTuple):
    """An interface has come up or gained an address."""

    ifindex: int


Event: TypeAlias = Welcome | Verdict | Revived


def _message(command: int, body: bytes) -> bytes:
    return _HEADER.pack(_HEADER.size + len(body), _MARKER, _VERSION, _DEFAULT_VRF, command) + body


def hello(dialect: Dialect) -> bytes:
    identity = struct.pack("!BHI", dialect.sharp, INSTANCE, 0)
    greeting = _message(dialect.hello, identity + dialect.hello_flags)
    if dialect.notice_request is None:
        return greeting
    return greeting + _message(dialect.notice_request, b"\1")


def _next_hop(hop: Hop) -> bytes:
    assert hop.gateway is not None
    head = struct.pack("!IBB", _DEFAULT_VRF, _GATEWAY_TYPES[hop.gateway.version], hop.onlink)
    return head + hop.gateway.packed + hop.ifindex.to_bytes(4)


def next_hops(hops: Iterable[Hop], max_paths: int) -> bytes:
    """zebra silently drops a route with more next hops than it was built for."""
    kept = sorted(map(_next_hop, hops))[:max_paths]
    return len(kept).to_bytes(2) + b"".join(kept)


def route(
    dialect: Dialect, key: Key, table: int, hops: bytes | None, instance: int = INSTANCE
) -> bytes:
    """Adds or replaces the route with what `next_hops` gave, or with None removes it."""
    prefix, present, tail = key.prefix, 0, b""
    if hops is not None:
        present, tail = _HAS_NEXTHOPS | _HAS_DISTANCE, hops + bytes([DISTANCE])
    if table != MAIN_TABLE and not key.multicast:
        present, tail = present | _HAS_TABLE, tail + table.to_bytes(4)
    safi, family = _MULTICAST if key.multicast else _UNICAST, _FAMILIES[prefix.version]
    head = struct.pack("!BHIIBBB", dialect.sharp, instance, 0, present, safi, family, prefix.length)
    network = prefix.network.to_bytes(ADDRESS_BITS[prefix.version] // 8)[: (prefix.length + 7) // 8]
    command = dialect.route_delete if hops is None else dialect.route_add
    return _message(command, head + network + tail)


class Reader:
    """Cuts zebra's stream into messages, and skips those that are of no use or make no sense."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._pending = bytearray()

    def feed(self, data: bytes) -> Iterator[Event]:
        """Raises ZapiError once the boundaries between messages are lost."""
        self._pending += data
        while len(self._pending) >= _HEADER.size:
            length, marker, version, _, command = _HEADER.unpack_from(self._pending)
            if (marker, version) != (_MARKER, _VERSION) or length < _HEADER.size:
                raise ZapiError(f"the answer is not in version {_VERSION} of zebra's protocol")
            if len(self._pending) < length:
                return
            body = bytes(self._pending[_HEADER.size : length])
            del self._pending[:length]
            if event := self._event(command, body):
                yield event

    def _event(self, command: int, body: bytes) -> Event | None:
        if command == self._dialect.route_notice:
            return _verdict(body)
        if command == self._dialect.capabilities and len(body) >= 9:
            # The upper bound keeps a route within the 16 kB that zebra reads at a time.
            paths = int.from_bytes(body[self._dialect.max_paths_at :][:4])
            return Welcome(min(max(paths, 1), 512))
        if command == _INTERFACE_UP and len(body) >= 20:
            return Revived(int.from_bytes(body[16:20]))
        if command == _ADDRESS_ADD and len(body) >= 4:
            return Revived(int.from_bytes(body[:4]))
        return None


def _verdict(body: bytes) -> Verdict | None:
    """Releases differ in what stands between the prefix and the last byte, which is the SAFI."""
    if len(body) < 6 or (version := _VERSIONS.get(body[4])) is None:
        return None
    outcome = int.from_bytes(body[:4], sys.byteorder)  # zebra copies it from memory.
    length, end = body[5], 6 + ADDRESS_BITS[version] // 8
    if outcome > _INSTALLED or length > ADDRESS_BITS[version] or len(body) <= end:
        return None
    prefix = Prefix.masked(version, int.from_bytes(body[6:end]), length)
    return Verdict(Key(prefix, body[-1] == _MULTICAST), refused=outcome == _FAILED)
