"""The messages of zebra's client protocol (ZAPI) that installing routes needs. No I/O."""

import re
import socket
import struct
import sys
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from frr_flexalgo.model.prefix import ADDRESS_BITS, Prefix
from frr_flexalgo.model.settings import MAIN_TABLE, ZEBRA_INSTANCE
from frr_flexalgo.model.text import printable
from frr_flexalgo.rib.state import Hop

DISTANCE = 250

_RELEASE = re.compile(r"\s*FRRouting ((\d{1,4})\.(\d{1,4})\S*)")
_HEADER = struct.Struct("!HBBIH")
_MARKER, _VERSION, _DEFAULT_VRF = 254, 6, 0
_ADDRESS_ADD, _INTERFACE_UP = 2, 4
_UNICAST, _MULTICAST = 1, 2
_HAS_NEXTHOPS, _HAS_DISTANCE, _HAS_TABLE = 0x01, 0x02, 0x100
_FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
_VERSIONS = {int(family): version for version, family in _FAMILIES.items()}
_GATEWAY_TYPES = {4: 3, 6: 5}
_FAIL_INSTALL, _BETTER_ADMIN_WON, _INSTALLED = range(3)
_GR_CAPABILITIES, _UPDATE_COMPLETE, _GR_DISABLE, _RIB_STALE_TIME = 1, 2, 4, 5
_AFI_IP, _AFI_IP6 = 1, 2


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
    client_capabilities: int
    sharp: int
    """The number of route type `sharp`, which the sidecar borrows from FRR's test tool sharpd.
    A type without a daemon has no kernel protocol number, so zebra would not remove its routes
    after a crash."""
    notify_request: int | None
    """The number of ZEBRA_ROUTE_NOTIFY_REQUEST, which has zebra report each route as installed or
    refused. None if a flag in ZEBRA_HELLO asks for that."""
    max_paths_at: int
    """The offset of the ECMP limit in ZEBRA_CAPABILITIES. It counts from the end if the fields
    before it vary in size."""

    @property
    def discards_queued_routes(self) -> bool:
        """Whether zebra empties its queue of every client's `sharp` routes when one hangs up.

        See `early_route_meta_queue_free` in zebra/zebra_rib.c. It tells nobody.
        """
        return self.first >= (10, 2)


DIALECTS = (
    Dialect((8, 4), (9, 0), 8, 9, 10, 18, 19, 119, 23, notify_request=None, max_paths_at=5),
    Dialect((9, 1), (9, 1), 8, 9, 10, 18, 19, 118, 23, notify_request=None, max_paths_at=5),
    Dialect((10, 0), (10, 1), 9, 10, 11, 19, 20, 119, 24, notify_request=124, max_paths_at=5),
    Dialect((10, 2), (10, 8), 9, 10, 11, 19, 20, 121, 24, notify_request=126, max_paths_at=-7),
)
"""From lib/zclient.h, lib/route_types.txt and zebra/zapi_msg.c of each release."""


def dialect_of(show_version: str) -> Dialect:
    """The dialect for the output of `show version`. Raises ZapiError for an unknown release.

    A development build may have the numbers of the release before it, so the two must agree.
    """
    if named := _RELEASE.match(show_version):
        release = int(named[2]), int(named[3])
        for dialect in DIALECTS:
            ambiguous = "dev" in named[1] and release == dialect.first
            if dialect.first <= release <= dialect.last and not ambiguous:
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


def pimd_tracks_multicast_rib(show_version: str) -> bool:
    """Before 10.3, pimd asks zebra to track its sources in the unicast RIB only (pim_nht.c)."""
    named = _RELEASE.match(show_version)
    return named is not None and (int(named[2]), int(named[3])) >= (10, 3)


def _message(command: int, body: bytes) -> bytes:
    return _HEADER.pack(_HEADER.size + len(body), _MARKER, _VERSION, _DEFAULT_VRF, command) + body


def hello(dialect: Dialect, instance: int = ZEBRA_INSTANCE) -> bytes:
    """Introduce an asynchronous client, and ask to be told the outcome of each route."""
    identity = struct.pack("!BHI", dialect.sharp, instance, 0)
    if dialect.notify_request is None:
        return _message(dialect.hello, identity + b"\1\0")
    return _message(dialect.hello, identity + b"\0") + _message(dialect.notify_request, b"\1")


def _capability(dialect: Dialect, *fields: int) -> bytes:
    body = b"".join(field.to_bytes(4) for field in (*fields, _DEFAULT_VRF))
    return _message(dialect.client_capabilities, body)


def graceful_restart(dialect: Dialect, stale_time_s: int | None) -> bytes:
    """Have zebra keep the unicast routes after a hang-up, or with None remove them at once."""
    if stale_time_s is None:
        return _capability(dialect, _GR_DISABLE)
    return _capability(dialect, _GR_CAPABILITIES, stale_time_s)


def restart_complete(dialect: Dialect, stale_time_s: int) -> bytes:
    """Stop zebra's stale timer. Only then does it take a new time in place of the last client's."""
    complete = (_capability(dialect, _UPDATE_COMPLETE, a, _UNICAST) for a in (_AFI_IP, _AFI_IP6))
    return b"".join(complete) + _capability(dialect, _RIB_STALE_TIME, stale_time_s)


def _next_hop(hop: Hop) -> bytes:
    assert hop.gateway is not None
    head = struct.pack("!IBB", _DEFAULT_VRF, _GATEWAY_TYPES[hop.gateway.version], hop.onlink)
    return head + hop.gateway.packed + hop.ifindex.to_bytes(4)


def next_hops(hops: Iterable[Hop], max_paths: int) -> bytes:
    """Encode at most `max_paths` next hops, since zebra silently drops a route with more."""
    kept = sorted(map(_next_hop, hops))[:max_paths]
    return len(kept).to_bytes(2) + b"".join(kept)


def route(
    dialect: Dialect, key: Key, table: int, hops: bytes | None, instance: int = ZEBRA_INSTANCE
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
