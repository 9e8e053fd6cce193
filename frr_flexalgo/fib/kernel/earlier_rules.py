"""Which classes the policy rules before ours can take away from a steered route. No I/O.

A router leaves a class that a rule can take. But nearly every rule overlaps a default route, so
the destinations that a rule takes from that alone become exceptions instead.
"""

from bisect import bisect_left, insort
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from frr_flexalgo.fib.kernel.rtnetlink import KernelRoute
from frr_flexalgo.fib.kernel.rules import GOTO, LOOKUP, NOP, ForeignRule, RuleList
from frr_flexalgo.model.dscp import ALL_CLASSES
from frr_flexalgo.model.prefix import ADDRESS_BITS, Prefix
from frr_flexalgo.model.tables import TableId
from frr_flexalgo.rib.state import DesiredTable, RouteKind

RoutesIn = Callable[[int, int], Sequence[KernelRoute] | None]
"""Gives the routes of an IP version and a table, or None if there are too many to read."""

_LOCAL_TABLE = 255
_FEW_CHANGES = 32
_MOST_ANSWERS = 20_000
_MOST_CLAIMED = 32


class Taking(NamedTuple):
    rule: ForeignRule
    classes: frozenset[int]
    """The classes that the router must leave."""
    claimed: Sequence[Prefix]
    """For the other classes, the destinations, which at most a default route covers."""


class Coverage:
    """Answers whether a steered table has a path for some address of a prefix.

    Nothing is built before the first question. After it, a changed prefix costs no pass over the
    table.
    """

    def __init__(self, table: DesiredTable) -> None:
        self._table = table
        self._dicts = table.primary, table.last_resort
        self._with_path: list[Prefix] | None = None
        self._answers: dict[Prefix, bool] = {}

    def follow(self, table: DesiredTable) -> None:
        """Take every new state of the table."""
        primary, last_resort = self._dicts
        self._table, self._dicts = table, (table.primary, table.last_resort)
        if self._with_path is None:
            return
        if table.primary is not primary or len(table.changed) > len(primary) // 8 + _FEW_CHANGES:
            self._with_path, self._answers = None, {}
            return
        if table.last_resort is not last_resort or len(table.changed) > _FEW_CHANGES:
            self._answers = {}
        for prefix in table.changed:
            at = bisect_left(self._with_path, prefix)
            if self._with_path[at : at + 1] == [prefix]:
                del self._with_path[at]
            if self._has_path(prefix):
                insort(self._with_path, prefix)
            for asked in [asked for asked in self._answers if _overlap(asked, prefix)]:
                del self._answers[asked]

    def overlaps(self, prefix: Prefix) -> bool:
        if len(self._answers) > _MOST_ANSWERS:
            self._answers = {}
        if prefix not in self._answers:
            self._answers[prefix] = self._has_path_inside(prefix) or self._is_covered(prefix)
        return self._answers[prefix]

    def _has_path(self, prefix: Prefix) -> bool:
        route = self._table.primary.get(prefix)
        return route is not None and route.kind == RouteKind.UNICAST

    def _has_path_inside(self, prefix: Prefix) -> bool:
        if self._with_path is None:
            self._with_path = sorted(filter(self._has_path, self._table.primary))
        at = bisect_left(self._with_path, prefix)
        return any(_overlap(prefix, next_one) for next_one in self._with_path[at : at + 1])

    def _is_covered(self, prefix: Prefix) -> bool:
        """Whether the longest route that covers all of the prefix has a path, and is no default."""
        for length in range(prefix.length, 0, -1):
            covering = Prefix.masked(prefix.version, prefix.network, length)
            if covering in self._table.primary or covering in self._table.last_resort:
                return self._has_path(covering)
        return False


def taken_classes(
    version: int,
    found: RuleList,
    interfaces: Collection[str],
    routes_in: RoutesIn,
    steered: Mapping[TableId, Coverage],
) -> Iterator[Taking]:
    """What each earlier rule takes of the steered packets in transit."""
    for rule in found.earlier:
        taken: set[int] = set()
        claimed: list[Prefix] = []
        for classes, destination in _selected(rule, version, interfaces):
            tables = [table for table in steered if table.classes & classes]
            if tables and _diverts(rule, found):
                regions = _regions(rule, destination, routes_in)
                for table in tables:
                    if any(map(steered[table].overlaps, regions)):
                        taken |= table.classes & classes
                    else:
                        claimed += (region for region in regions if region.length)
        if taken or claimed:
            yield Taking(rule, frozenset(taken), claimed)


def few_blocks(regions: Iterable[Prefix]) -> frozenset[Prefix]:
    """Blocks that hold these regions of one family. Of too many, the longest are shortened."""
    blocks = frozenset(regions)
    while len(blocks) > _MOST_CLAIMED:
        length = max(block.length for block in blocks) - 1
        blocks = frozenset(Prefix.masked(*block[:2], min(length, block.length)) for block in blocks)
    return blocks


def _selected(
    rule: ForeignRule, version: int, interfaces: Collection[str]
) -> list[tuple[frozenset[int], Prefix]]:
    """The classes and destinations of the unmarked packets in transit that a rule can match."""
    everywhere = Prefix(version, 0, 0)
    possible = rule.is_for_transit and not (rule.mark and rule.mark.value)
    if rule.interface is not None and rule.interface not in interfaces:
        possible = False
    if not rule.inverted:
        return [(rule.classes, rule.destination or everywhere)] if possible else []
    if not possible or rule.selects_more or (rule.interface and len(interfaces) > 1):
        return [(ALL_CLASSES, everywhere)]
    elsewhere = _all_but(rule.destination or everywhere)
    return [(ALL_CLASSES - rule.classes, everywhere), *((ALL_CLASSES, p) for p in elsewhere)]


def _diverts(rule: ForeignRule, found: RuleList) -> bool:
    if rule.action == GOTO:
        return rule.target >= (found.main_priority or 0)
    return rule.action != NOP and (rule.action, rule.target) != (LOOKUP, _LOCAL_TABLE)


def _regions(rule: ForeignRule, destination: Prefix, routes_in: RoutesIn) -> list[Prefix]:
    """The parts of a destination for which a rule ends the search."""
    routes = routes_in(destination.version, rule.target) if rule.action == LOOKUP else None
    if routes is None:
        return [destination]
    return [
        route.prefix if route.prefix.length > destination.length else destination
        for route in routes
        if route.kind != RouteKind.THROW
        and (route.prefix.length > rule.longer_than or route.kind != RouteKind.UNICAST)
        and _overlap(route.prefix, destination)
    ]


def _all_but(prefix: Prefix) -> Iterator[Prefix]:
    for length in range(1, prefix.length + 1):
        sibling = prefix.network ^ 1 << ADDRESS_BITS[prefix.version] - length
        yield Prefix.masked(prefix.version, sibling, length)


def _overlap(one: Prefix, other: Prefix) -> bool:
    host_bits = ADDRESS_BITS[one.version] - min(one.length, other.length)
    return one.version == other.version and not (one.network ^ other.network) >> host_bits
