"""The messages of zebra's client protocol (ZAPI) that installing routes needs. No I/O."""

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
"""The instance number, which tells the sidecar from sharpd. zebra's routes keep only 8 bits."""

MAIN_TABLE = 254

_HEADER = struct.Struct("!HBBIH")
_MARKER, _VERSION, _DEFAULT_VRF = 254, 6, 0
_ADDRESS_ADD, _INTERFACE_UP = 2, 4
_UNICAST, _MULTICAST = 1, 2
_HAS_NEXTHOPS, _HAS_DISTANCE, _HAS_TABLE = 0x01, 0x02, 0x100
_FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
_VERSIONS = {int(family): version for version, family in _FAMILIES.items()}
_GATEWAY_TYPES = {4: 3, 6: 5}
_FAIL_INSTALL, _BETTER_ADMIN_WON, _INSTALLED = range(3)


class ZapiError(Exception):
    """The sidecar cannot talk to zebra. The message says why."""


class NoZebraError(ZapiError):
    """No zebra runs in this network namespace."""


class Dialect(NamedTuple):
    """The message numbers and layouts of FRR releases `first` to `last`. All say version 6."""

    first: tuple[int, int]
    last: tuple[int, int]
    route_add: int
    route_delete: int
    route_notify_owner: int
    hello: int
    capabilities: int
    sharp: int
    """The number of route type `sharp`, which the sidecar borrows from FRR's test tool sharpd.
    A type without a daemon has no kernel protocol number, so zebra would not remove its routes
    after a crash."""
    hello_flags: bytes = bytes(2)
    """The last bytes of ZEBRA_HELLO. Zeroes mean an asynchronous client with no notifications,
    whether a release reads one flag or two."""
    notify_request: int | None = None
    """The number of ZEBRA_ROUTE_NOTIFY_REQUEST, if the sidecar sends it to these releases."""
    max_paths_at: int = 5
    """The offset of the ECMP limit in ZEBRA_CAPABILITIES. It counts from the end if the fields
    before it vary in size."""

    @property
    def notifies_owner(self) -> bool:
        """Whether zebra will report each route as installed or refused."""
        return any(self.hello_flags) or self.notify_request is not None


DIALECTS = (
    Dialect((8, 4), (8, 4), 8, 9, 10, 18, 19, 23, hello_flags=b"\1\0"),
    Dialect((8, 5), (9, 1), 8, 9, 10, 18, 19, 23),
    Dialect((10, 0), (10, 2), 9, 10, 11, 19, 20, 24),
    Dialect((10, 3), (10, 7), 9, 10, 11, 19, 20, 24, notify_request=126, max_paths_at=-7),
)


def dialect_of(show_version: str) -> Dialect:
    """The dialect for the output of `show version`. Raises ZapiError for an unknown release.

    A development build is refused too: its numbers may be the last release's or the next one's.
    """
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
    """A route's identity in zebra: its prefix, in the unicast or the multicast RIB."""

    prefix: Prefix
    multicast: bool


class Capabilities(NamedTuple):
    """ZEBRA_CAPABILITIES, the answer to a hello. `max_paths` is zebra's ECMP limit."""

    max_paths: int


class RouteNotification(NamedTuple):
    """ZEBRA_ROUTE_NOTIFY_OWNER. A route that only loses to a better distance is not refused."""

    key: Key
    refused: bool


class InterfaceUp(NamedTuple):
    """ZEBRA_INTERFACE_UP or ZEBRA_INTERFACE_ADDRESS_ADD: the interface may carry routes again."""

    ifindex: int


Event: TypeAlias = Capabilities | RouteNotification | InterfaceUp


def _message(command: int, body: bytes) -> bytes:
    return _HEADER.pack(_HEADER.size + len(body), _MARKER, _VERSION, _DEFAULT_VRF, command) + body


def hello(dialect: Dialect) -> bytes:
    identity = struct.pack("!BHI", dialect.sharp, INSTANCE, 0)
    greeting = _message(dialect.hello, identity + dialect.hello_flags)
    if dialect.notify_request is None:
        return greeting
    return greeting + _message(dialect.notify_request, b"\1")


def _next_hop(hop: Hop) -> bytes:
    assert hop.gateway is not None
    head = struct.pack("!IBB", _DEFAULT_VRF, _GATEWAY_TYPES[hop.gateway.version], hop.onlink)
    return head + hop.gateway.packed + hop.ifindex.to_bytes(4)


def next_hops(hops: Iterable[Hop], max_paths: int) -> bytes:
    """Encode at most `max_paths` next hops, since zebra silently drops a route with more."""
    kept = sorted(map(_next_hop, hops))[:max_paths]
    return len(kept).to_bytes(2) + b"".join(kept)


def route(
    dialect: Dialect, key: Key, table: int, hops: bytes | None, instance: int = INSTANCE
) -> bytes:
    """A message that sets a route to `hops`, the result of `next_hops`. None deletes the route."""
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
    """Decodes zebra's byte stream into events, and skips unknown and malformed messages."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._pending = bytearray()

    def feed(self, data: bytes) -> Iterator[Event]:
        """Yield the events that `data` completes. Raises ZapiError if a header is not ZAPI's."""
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
        if command == self._dialect.route_notify_owner:
            return _route_notification(body)
        if command == self._dialect.capabilities and len(body) >= 9:
            # The upper bound keeps a route within the 16 kB that zebra reads at a time.
            paths = int.from_bytes(body[self._dialect.max_paths_at :][:4])
            return Capabilities(min(max(paths, 1), 512))
        if command == _INTERFACE_UP and len(body) >= 20:
            return InterfaceUp(int.from_bytes(body[16:20]))
        if command == _ADDRESS_ADD and len(body) >= 4:
            return InterfaceUp(int.from_bytes(body[:4]))
        return None


def _route_notification(body: bytes) -> RouteNotification | None:
    """Decode ZEBRA_ROUTE_NOTIFY_OWNER, or return None if it is malformed or about a deletion.

    Releases differ in the fields between the prefix and the last byte, which is the SAFI.
    """
    if len(body) < 6 or (version := _VERSIONS.get(body[4])) is None:
        return None
    outcome = int.from_bytes(body[:4], sys.byteorder)  # zebra sends it in host byte order.
    length, end = body[5], 6 + ADDRESS_BITS[version] // 8
    if outcome > _INSTALLED or length > ADDRESS_BITS[version] or len(body) <= end:
        return None
    prefix = Prefix.masked(version, int.from_bytes(body[6:end]), length)
    return RouteNotification(Key(prefix, body[-1] == _MULTICAST), refused=outcome == _FAIL_INSTALL)
