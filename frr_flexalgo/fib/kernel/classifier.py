"""The nftables table that steering needs: a lease, counters, and on older kernels marks.

Rules and routes outlive the process, so that a restart loses nothing. But once other routers have
given up on a dead sidecar, its routes could loop with theirs. So the sidecar keeps renewing a set
element with a timeout. When that has run out, packets get a mark that makes them skip the rules.

A mark is set just before the routing decision and cleared just after it, so no firewall sees it.
"""

import asyncio
import socket
import struct
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from frr_flexalgo import netlink
from frr_flexalgo.fib.kernel.nftables import (
    FAMILY_INET,
    NETLINK_NETFILTER,
    deletion,
    refill_set,
    run_nft,
)
from frr_flexalgo.fib.kernel.rules import Mark
from frr_flexalgo.fib.kernel.sockets import EventSocket
from frr_flexalgo.model.dscp import ALL_CLASSES
from frr_flexalgo.model.prefix import ADDRESS_BITS, Prefix
from frr_flexalgo.rib.state import SteeredTable
from frr_flexalgo.sockets import dump

_NFTABLES_GROUP, _GET_OBJECTS = 1 << 6, 10 << 8 | 19
_OBJECT_TABLE, _OBJECT_NAME, _OBJECT_DATA, _COUNTER_PACKETS = 1, 2, 4, 2
_HEADERS = {4: "ip", 6: "ip6"}
_NF_PROTO = {4: b"\x02", 6: b"\x0a"}
_LAST = 2_000_000_000
"""A hook priority behind every other program's chains."""
_ROUND_S = 1


class MarkField(NamedTuple):
    """The seven bits of the packet mark that steering uses."""

    shift: int

    @property
    def mask(self) -> int:
        return 0x7F << self.shift

    @property
    def skip(self) -> Mark:
        return Mark(0x3F << self.shift, self.mask)

    def of(self, dscp: int) -> Mark:
        return Mark((0x40 | dscp) << self.shift, self.mask)


class Classification(NamedTuple):
    """What the table is to do."""

    algorithms: frozenset[int]
    leased: frozenset[int]
    """The classes that follow the IGP again once the sidecar has been dead for the holding time."""
    holding_time_s: int
    field: MarkField
    marked: frozenset[int]
    """The classes that the rules know by a mark."""
    rerouted: frozenset[int]
    """The classes in which the router's own IPv6 packets get a mark though no rule tests for it.

    TCP leaves the traffic class out of its route lookup. A change of the mark causes another.
    """
    spared: frozenset[Mark]
    """Packets with these marks are left alone, since other programs' rules would miss them."""

    @property
    def renewal_s(self) -> int:
        return max(_ROUND_S, self.holding_time_s // 10)

    @property
    def lease_s(self) -> int:
        return self.holding_time_s + self.renewal_s


class Classifier:
    """Keeps the table. `on_loss` is called when it must be applied again, as after a flush."""

    def __init__(self, protocol: int, versions: Sequence[int], on_loss: Callable[[], None]) -> None:
        family = f"_ipv{versions[0]}" if len(versions) == 1 else ""
        self._name = f"frr_flexalgo_{protocol}{family}"
        self._table = f"inet {self._name}"
        self._versions = versions
        self._on_loss = on_loss
        self._applied: Classification | None = None
        self._tables: Sequence[SteeredTable] = ()
        self._counted: object = None
        self._count_again = False
        self._events: EventSocket | None = None

    def apply(self, wanted: Classification, tables: Sequence[SteeredTable]) -> None:
        """Write the table unless it is as wanted. Raises OSError."""
        self._tables, self._count_again = tables, True
        if wanted == self._applied:
            return
        self._applied = self._counted = None
        run_nft(deletion(self._table) + "\n".join(self._ruleset(wanted)) + self._lease(wanted))
        self._applied = wanted
        if self._events is None:
            self._events = EventSocket(NETLINK_NETFILTER)
            self._events.listen(_NFTABLES_GROUP, self._check)

    def remove(self) -> None:
        self.close()
        self._applied = None
        if self.packets():
            run_nft(deletion(self._table))

    def close(self) -> None:
        if self._events:
            self._events.close()
            self._events = None

    def packets(self) -> dict[int, int]:
        """The count of each algorithm's steered packets; empty if there is no table."""
        request = bytes([FAMILY_INET, 0, 0, 0]) + netlink.attribute(_OBJECT_TABLE, self._c_name)
        counts = {}
        with (
            suppress(OSError),
            socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, NETLINK_NETFILTER) as connection,
        ):
            for _, body in dump(connection, _GET_OBJECTS, request)[0]:
                found = netlink.attributes(body[4:])
                number = found[_OBJECT_NAME].removeprefix(b"algorithm_").rstrip(b"\0")
                if found[_OBJECT_TABLE] == self._c_name and number.isdigit():
                    data = netlink.attributes(found[_OBJECT_DATA])
                    (counts[int(number)],) = struct.unpack("!Q", data[_COUNTER_PACKETS])
        return counts

    @property
    def _c_name(self) -> bytes:
        return self._name.encode() + b"\0"

    async def maintain(self) -> None:
        """Renew the lease, and keep the counted destinations up to date, until cancelled."""
        rounds = 0
        while True:
            await asyncio.sleep(_ROUND_S)
            rounds += 1
            if (applied := self._applied) is None:
                continue
            try:
                if commands := self._counting():
                    await asyncio.to_thread(run_nft, commands + self._lease(applied))
                elif rounds % applied.renewal_s == 0:
                    keys = [_NF_PROTO[version] for version in self._versions]
                    await asyncio.to_thread(refill_set, self._name, "lease", keys, applied.lease_s)
            except OSError:
                self._lost(applied)

    def _check(self) -> None:
        assert self._events is not None
        if self._events.drain() and self._applied and not self.packets():
            self._lost(self._applied)

    def _lost(self, applied: Classification) -> None:
        if self._applied is applied:
            self._applied = None
            self._on_loss()

    def _lease(self, wanted: Classification) -> str:
        elements = ", ".join(f"ipv{v} timeout {wanted.lease_s}s" for v in self._versions)
        return (
            f"\nflush set {self._table} lease\nadd element {self._table} lease {{ {elements} }}\n"
        )

    def _ruleset(self, wanted: Classification) -> Iterator[str]:
        field = wanted.field
        marks = [field.skip, *map(field.of, sorted(wanted.marked | wanted.rerouted))]
        own_marks = ", ".join(hex(mark.value) for mark in marks)
        yield f"table {self._table} {{"
        yield "set lease { type nf_proto; flags timeout; }"
        yield from (f"counter algorithm_{algorithm} {{ }}" for algorithm in wanted.algorithms)
        yield "chain count { }"
        spared = [
            f"meta mark & {field.mask:#x} != 0 return",
            *(
                f"meta mark & {mask:#x} == {value:#x} return"
                for value, mask in sorted(wanted.spared)
            ),
        ]
        yield from (
            "chain expired {",
            *spared,
            f"meta mark set meta mark | {field.skip.value:#x}",
            "}",
        )
        yield from ("chain classify {", *spared)
        for dscp in sorted(wanted.marked | wanted.rerouted):
            for match in self._matches([dscp]):
                yield f"{match} meta mark set meta mark | {field.of(dscp).value:#x}"
        yield "}"
        for kind, hook in (("filter", "prerouting"), ("route", "output")):
            yield f"chain before_{hook} {{ type {kind} hook {hook} priority {_LAST};"
            for match in self._matches(wanted.leased):
                yield f"{match} meta nfproto != @lease goto expired"
            yield from (f"{match} goto classify" for match in self._matches(wanted.marked))
            if hook == "output" and wanted.rerouted:
                yield f"{_match(6, wanted.rerouted)} goto classify"
            yield "}"
        for hook, priority in (("forward", -_LAST), ("input", -_LAST), ("output", _LAST + 1)):
            yield f"chain after_{hook} {{ type filter hook {hook} priority {priority};"
            yield (
                f"meta mark != 0 {self._family}meta mark & {field.mask:#x} == {{ {own_marks} }} "
                f"meta mark set meta mark & {~field.mask & 0xFFFFFFFF:#x}"
            )
            yield "}" if hook == "input" else "goto count\n}"
        yield "}"

    @property
    def _family(self) -> str:
        """A match that leaves the other family to another sidecar."""
        return f"meta nfproto ipv{self._versions[0]} " if len(self._versions) == 1 else ""

    def _matches(self, classes: Collection[int]) -> list[str]:
        return [_match(version, classes) for version in self._versions] if classes else []

    def _counting(self) -> str:
        """The commands that make `count` follow the tables' prefixes; empty if it does."""
        if not self._count_again:
            return ""
        self._count_again = False
        counted = [(t.algorithm, t.classes, frozenset(t.routes.primary)) for t in self._tables]
        if counted == self._counted:
            return ""
        self._counted, lines = counted, [f"flush chain {self._table} count"]
        for algorithm, classes, prefixes in counted:
            for version in self._versions:
                if ranges := ", ".join(_ranges(p for p in prefixes if p.version == version)):
                    lines.append(
                        f"add rule {self._table} count {_match(version, classes)} "
                        f"{_HEADERS[version]} daddr {{ {ranges} }} "
                        f"counter name algorithm_{algorithm}"
                    )
        return "\n".join(lines)


def _match(version: int, classes: Collection[int]) -> str:
    if len(classes) == len(ALL_CLASSES):
        return f"meta nfproto ipv{version}"
    listed = ", ".join(map(str, sorted(classes)))
    return f"{_HEADERS[version]} dscp {listed if len(classes) == 1 else f'{{ {listed} }}'}"


def _ranges(prefixes: Iterable[Prefix]) -> Iterator[str]:
    """The addresses in these prefixes of one family, as few ranges that do not overlap."""
    merged: list[tuple[Prefix, int]] = []
    for prefix in sorted(prefixes):
        last = prefix.network + (1 << ADDRESS_BITS[prefix.version] - prefix.length) - 1
        if merged and prefix.network <= merged[-1][1] + 1:
            merged[-1] = merged[-1][0], max(last, merged[-1][1])
        else:
            merged.append((prefix, last))
    for first, last in merged:
        end = first._replace(network=last).address
        yield str(end) if first.network == last else f"{first.address}-{end}"
