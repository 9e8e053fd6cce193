"""The host's routes in the kernel's main table, as rtnetlink's messages describe them. No I/O.

A route is one record: its network, length and metric, and the ID of its entry.
"""

import socket
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cache

import numpy as np

from frr_flexalgo import netlink
from frr_flexalgo.host import route_messages as rt
from frr_flexalgo.host.route_changes import after_delete, after_new
from frr_flexalgo.host.route_entries import ID_SIZE, Entries, Need
from frr_flexalgo.host.route_records import Records
from frr_flexalgo.model.host_routes import HostRoute
from frr_flexalgo.model.prefix import Prefix

MOST_CHANGES = 10_000
_MOST_CACHED = 4096
_FEW_RECORDS = 64
_METRIC_SIZE = 4
_KEY_SIZES = {4: 5, 6: 17}
_UP, _CARRIER = 0x1, 0x40 | 0x10000  # IFF_UP; IFF_RUNNING, IFF_LOWER_UP
_FAR_ADDRESS, _LOCAL_ADDRESS = 1, 2

Event = tuple[int, int, bytes]
"""A message's type, flags and body."""


class RouteTable:
    """Implements `HostRoutes`.

    To read the kernel's table again, `load` a `copy` on another thread, `apply` to it the events
    that came meanwhile, and `adopt` it.
    """

    def __init__(self, own_protocol: int) -> None:
        self._own_protocol = own_protocol
        self._is_copy = False
        self.clear()

    def clear(self) -> None:
        self.has_news = False
        """Set by every change."""
        self._records = {
            version: Records(size, _METRIC_SIZE + ID_SIZE) for version, size in _KEY_SIZES.items()
        }
        self._entries = Entries()
        self._objects = rt.NexthopObjects()
        self._decoded: dict[bytes, rt.Decoded | None] = {}
        self._changes: set[Prefix] | None = None

    def best(self, prefix: Prefix) -> Sequence[HostRoute]:
        version, network, length = prefix
        key = (network << 8 | length).to_bytes(_KEY_SIZES[version])
        return self._best(self._records[version].get(key))

    def inside(
        self, block: Prefix, wanted: Callable[[HostRoute], bool], start: int = 0
    ) -> Iterator[Prefix]:
        """Only the routes that `best` gives count, since no packet takes another."""
        version, network, length = block
        records, size = self._records[version], _KEY_SIZES[version]
        low = max(network << 8 | length + 1, start << 8).to_bytes(size)
        high = (block.end - 1 << 8 | 255).to_bytes(size)
        is_wanted = None
        for run in records.runs(low, high):
            is_wanted = is_wanted or cache(wanted)
            by_id = self._entries.by_id
            ids = {each for each in _entry_ids(run, records.size) if is_wanted(by_id[each].route)}
            if not ids:
                continue
            keys = (record[:size] for record in records.split(run) if record[-ID_SIZE:] in ids)
            for key in dict.fromkeys(keys):
                if any(map(is_wanted, self._best(records.get(key)))):
                    yield _prefix(version, key)

    def take_changes(self) -> Collection[Prefix] | None:
        changes, self._changes = self._changes, set()
        return changes

    def apply(self, events: Iterable[Event]) -> bool:
        """Take events. Returns False if only a dump can tell all that they did."""
        certain = True
        for kind, flags, body in events:
            if kind in (rt.NEW_ROUTE, rt.DEL_ROUTE):
                certain &= self._apply_route(kind, flags, body)
            else:
                certain &= not any(self._entries.rest_on(*lost) for lost in self._lost(kind, body))
        return certain

    def copy(self) -> "RouteTable":
        """A table to `load`, which shares nothing that either will change."""
        twin = RouteTable(self._own_protocol)
        twin._records = {version: records.copy() for version, records in self._records.items()}
        twin._entries = self._entries.copy()
        twin._changes, twin._is_copy = set(), True
        return twin

    def load(
        self, nexthops: Iterable[bytes], routes: Iterable[bytes], *, keep_ipv6: bool = False
    ) -> None:
        """Take the message bodies of dumps. `keep_ipv6` keeps the IPv6 prefixes that they lack."""
        for body in nexthops:
            self._objects.apply(rt.NEW_NEXTHOP, body)
        uses: Counter[bytes] = Counter()
        for version, dumped in self._as_records(routes).items():
            records, is_ipv6 = self._records[version], version == 6
            # Linux repeats IPv6 routes in a dump if others are added meanwhile.
            for key in records.load(dumped, distinct=is_ipv6, keep_absent=is_ipv6 and keep_ipv6):
                self._note_change(version, key)
            for run in records.runs():
                uses.update(_entry_ids(run, records.size))
        self._entries.set_uses(uses)

    def adopt(self, other: "RouteTable") -> None:
        """Take over the content of a copy, and add its changes to those not yet taken."""
        self._records, self._entries, self._objects = other._records, other._entries, other._objects
        self._decoded = other._decoded
        self.has_news |= other.has_news or self._changes is None
        if self._changes is None or other._changes is None:
            self._changes = None
        else:
            self._changes |= other._changes
            if len(self._changes) > MOST_CHANGES:
                self._changes = None

    def _best(self, values: list[bytes]) -> list[HostRoute]:
        routes, lowest = [], None
        for value in values:
            entry = self._entries.by_id[value[_METRIC_SIZE:]]
            if entry.selector:
                routes.append(entry.route)
            elif lowest is None or value.startswith(lowest):
                lowest = value[:_METRIC_SIZE]
                routes.append(entry.route)
        return routes

    def _as_records(self, routes: Iterable[bytes]) -> dict[int, bytearray]:
        by_family = {family: bytearray() for family in rt.VERSIONS}
        values: dict[bytes, bytes] = {}
        for body in routes:
            key, rest = rt.split_route(body)
            value = values.get(rest)
            if value is None:
                if len(values) >= _MOST_CACHED:
                    values.clear()
                value = values[rest] = self._value(rest)
            if value:
                by_family[body[0]] += key + value
        return {rt.VERSIONS[family]: records for family, records in by_family.items()}

    def _value(self, rest: bytes) -> bytes:
        """What follows the key in a route's record; empty if the route is not the host's."""
        decoded = rt.decode_route(rest, self._own_protocol, self._objects)
        if decoded is None or not decoded.is_hosts:
            return b""
        return decoded.metric.to_bytes(_METRIC_SIZE) + self._entries.intern(decoded.entry)

    def _decode(self, rest: bytes) -> rt.Decoded | None:
        if rest not in self._decoded:
            if len(self._decoded) >= _MOST_CACHED:
                self._decoded.clear()
            self._decoded[rest] = rt.decode_route(rest, self._own_protocol, self._objects)
        return self._decoded[rest]

    def _apply_route(self, kind: int, flags: int, body: bytes) -> bool:
        key, rest = rt.split_route(body)
        decoded = self._decode(rest)
        if decoded is None:
            return True
        metric, entry = decoded.metric.to_bytes(_METRIC_SIZE), decoded.entry
        records, by_id = self._records[entry.version], self._entries.by_id
        values, held_ids = [], []
        for value in records.get(key):
            if value.startswith(metric) and by_id[value[_METRIC_SIZE:]].selector == entry.selector:
                held_ids.append(value[_METRIC_SIZE:])
            else:
                values.append(value)
        held = [by_id[entry_id] for entry_id in held_ids]
        if kind == rt.DEL_ROUTE:
            after, certain = after_delete(held, entry)
        else:
            after, certain = after_new(held, entry, flags)
            if not decoded.is_hosts:  # Such a route is not kept, but may have replaced one that is.
                after.remove(entry)
        if after != held:
            records.put(key, values + [metric + self._entries.use(each) for each in after])
            for entry_id in held_ids:
                self._entries.release(entry_id)
        # The original may have made something else of an event that its copy already reflects.
        if after != held or (self._is_copy and decoded.is_hosts):
            self._note_change(entry.version, key)
        return certain

    def _lost(self, kind: int, body: bytes) -> list[tuple[Need, object]]:
        """What an event about a link, an address or a nexthop object has taken from the routes."""
        if kind in (rt.NEW_NEXTHOP, rt.DEL_NEXTHOP):
            self._decoded.clear()
            return [(Need.NEXTHOP, each) for each in self._objects.apply(kind, body)]
        if kind == netlink.DEL_ADDRESS:
            family, _, _, _, index = netlink.ADDRESS.unpack_from(body)
            found = netlink.attributes(body[netlink.ADDRESS.size :])
            on_link = Need.IPV4_ON_LINK if family == socket.AF_INET else Need.IPV6_ON_LINK
            address = found.get(_LOCAL_ADDRESS) or found.get(_FAR_ADDRESS)
            return [(on_link, index), (Need.SOURCE, address)]
        if kind not in (netlink.NEW_LINK, netlink.DEL_LINK):
            return []
        family, _, index, flags, _ = netlink.LINK.unpack_from(body)
        is_up = kind == netlink.NEW_LINK and flags & _UP
        # A bridge tells of its ports with the same types, in its own family.
        if family != socket.AF_UNSPEC or (is_up and flags & _CARRIER):
            return []
        self._objects.forget_interface(index)
        self._decoded.clear()
        return [(Need.CARRIER if is_up else Need.LINK, index)]

    def _note_change(self, version: int, key: bytes) -> None:
        self.has_news = True
        if self._changes is not None:
            self._changes.add(_prefix(version, key))
            if len(self._changes) > MOST_CHANGES:
                self._changes = None


def _entry_ids(run: bytes, size: int) -> dict[bytes, int]:
    """How many of these records have each ID. A full table is counted in milliseconds."""
    if len(run) <= _FEW_RECORDS * size:
        return Counter(run[end - ID_SIZE : end] for end in range(size, len(run) + 1, size))
    words = np.ndarray(len(run) // size, ">u4", run, offset=size - 4, strides=size)
    ids, counts = np.unique(words & 256**ID_SIZE - 1, return_counts=True)
    return {n.to_bytes(ID_SIZE): c for n, c in zip(ids.tolist(), counts.tolist(), strict=True)}


def _prefix(version: int, key: bytes) -> Prefix:
    return Prefix(version, int.from_bytes(key[:-1]), key[-1])
