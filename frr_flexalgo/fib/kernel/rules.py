"""Linux policy routing rules: those of one protocol number, as one block before the main table."""

import errno
import os
import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from frr_flexalgo import netlink as nl
from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.marks import Mark
from frr_flexalgo.fib.kernel.numbers import is_for_steering, steered_table
from frr_flexalgo.fib.kernel.sockets import EventSocket, Request, RouteSocket
from frr_flexalgo.model.dscp import ALL_CLASSES
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.settings import MAIN_TABLE, FibSettings

_EVENT_GROUPS = {4: 1 << 7, 6: 1 << 18}
LOOKUP, GOTO, NOP, REFUSE = 1, 2, 3, 7

_NEW_RULE, _DEL_RULE, _GET_RULE = 32, 33, 34
_HEAD = struct.Struct("=BBBBBxxBI")  # struct fib_rule_hdr
_DESTINATION, _IIFNAME, _GOTO, _PRIORITY, _FWMARK = 1, 3, 4, 6, 10
_SUPPRESS_IFGROUP, _SUPPRESS_PREFIXLEN, _TABLE, _FWMASK, _OIFNAME, _L3MDEV = 13, 14, 15, 16, 17, 19
_UID_RANGE, _PROTOCOL, _IP_PROTO, _SPORT_RANGE, _DPORT_RANGE, _DSCP = 20, 21, 22, 23, 24, 25
_SPORT_MASK, _DPORT_MASK, _DSCP_MASK = 28, 29, 30
_NOT_SELECTORS = {_GOTO, _PRIORITY, _SUPPRESS_IFGROUP, _SUPPRESS_PREFIXLEN, _TABLE, _PROTOCOL}
_OF_MARK, _OF_CLASS = {_FWMARK, _FWMASK}, {_DSCP, _DSCP_MASK}
_OF_PORTS = {_IP_PROTO, _SPORT_RANGE, _DPORT_RANGE, _SPORT_MASK, _DPORT_MASK}
_IN_A_RULE = {*_OF_MARK, *_OF_CLASS, *_OF_PORTS, _IIFNAME, _DESTINATION}
_INVERT, _UNRESOLVED, _NO_SUPPRESSION = 0x2, 0x4, 2**32 - 1


class Selector(NamedTuple):
    """The packets that a rule applies to. The default is all."""

    dscp: int | None = None
    mark: Mark | None = None
    ip_protocol: int = 0
    port: int = 0
    source_port: int = 0
    own_packets: bool = False
    inverted: bool = False


class Rule(NamedTuple):
    priority: int
    action: int
    selector: Selector = Selector()
    target: int = 0
    """The table to look up, or the priority to go to."""
    longer_than: int = _NO_SUPPRESSION
    """A route that is found counts only if its prefix is longer: `suppress_prefixlength`."""
    destination: Prefix | None = None


class ForeignRule(NamedTuple):
    """Another program's rule, as far as it shows which forwarded packets it can take."""

    priority: int
    action: int
    target: int = 0
    """The table to look up, or the priority to go to."""
    destination: Prefix | None = None
    classes: frozenset[int] = ALL_CLASSES
    mark: Mark | None = None
    interface: str | None = None
    """The one that packets must have arrived by."""
    is_for_transit: bool = True
    """False if it selects by the outgoing interface, a VRF, or users other than root."""
    selects_more: bool = False
    """It also tests something else, such as the source or a port."""
    inverted: bool = False
    longer_than: int = -1


class RuleList(NamedTuple):
    """What matters of the kernel's rules of one family."""

    own: list[Rule]
    main_priority: int | None
    """That of the first foreign rule which sends every packet to the main table."""
    foreign_marks: frozenset[Mark]
    """The marks that other programs' rules test for."""
    overtaken: bool
    """Whether another program's rule of the same priority comes after our first rule."""
    earlier: tuple[ForeignRule, ...] = ()
    """The other programs' rules before that of `main_priority`, and so before ours."""

    @property
    def own_tables(self) -> set[int]:
        return {rule.target for rule in self.own if rule.action == LOOKUP} - {MAIN_TABLE}


class Rules:
    """The sidecar's rules of some IP versions. Every method may raise OSError.

    `on_tampering` is called when another program has changed something that they depend on.
    """

    def __init__(
        self,
        netlink: RouteSocket,
        fib: FibSettings,
        versions: Sequence[int],
        on_tampering: Callable[[], None],
    ) -> None:
        self._netlink = netlink
        self._fib = fib
        self._versions = versions
        self._on_tampering = on_tampering
        self._known: dict[int, RuleList] = {}
        self._events = EventSocket()
        self._events.listen(sum(_EVENT_GROUPS[version] for version in versions), self._check)

    def close(self) -> None:
        self._events.close()

    def dump(self) -> dict[int, RuleList]:
        return {version: self._dump(version) for version in self._versions}

    def read(self) -> dict[int, RuleList]:
        """As `dump`, but the kernel is asked only after `forget` or a change."""
        self._known = self._known or self.dump()
        return self._known

    def forget(self) -> None:
        self._known = {}

    def write(self, wanted: Mapping[int, list[Rule]]) -> None:
        """Put new rules behind the old ones, and then take those away, so no packet misses both.

        A deletion removes the first rule that has what it names, and perhaps more. So the rules
        that name least go last. Otherwise the order is from the back, which keeps the rest whole.
        """
        known = self.read()
        for version in differing(known, wanted):
            old, new = known[version].own, wanted.get(version, [])
            old = sorted(old, key=_how_much_it_names)[::-1]
            self._netlink.demand([self._request(_NEW_RULE, version, rule) for rule in new])
            deletions = [self._request(_DEL_RULE, version, rule) for rule in old]
            self._netlink.demand(deletions, harmless=[errno.ENOENT])
            known[version] = known[version]._replace(own=new, overtaken=False)

    @cached_property
    def match_dscp(self) -> bool:
        """Whether the kernel has FRA_DSCP. One that lacks it makes a rule for all packets."""
        empty_table, version = steered_table(self._fib, len(ALL_CLASSES)), self._versions[0]
        probe = Rule(2**32 - 2, LOOKUP, Selector(dscp=1), empty_table)
        if self._netlink.request([self._request(_NEW_RULE, version, probe)]):
            return False
        try:
            return probe in self._dump(version).own
        finally:
            self._netlink.request([self._request(_DEL_RULE, version, probe)])

    def _check(self) -> None:
        if not (self._events.drain() and self._known):
            return
        before = self._known
        self.forget()
        with suppress(OSError):
            if all(
                now._replace(earlier=before[v].earlier) == before[v]
                for v, now in self.read().items()
            ):
                return
        self._on_tampering()

    def _dump(self, version: int) -> RuleList:
        request = _HEAD.pack(rt.FAMILY[version], 0, 0, 0, 0, 0, 0)
        bodies = self._netlink.dump_bodies(_GET_RULE, request)
        return sort_out(
            (body for body in bodies if body[0] == rt.FAMILY[version]), version, self._fib
        )

    def _request(self, kind: int, version: int, rule: Rule) -> Request:
        selector, word = rule.selector, nl.U32.pack
        fields = {_PRIORITY: word(rule.priority), _PROTOCOL: bytes([self._fib.protocol])}
        if rule.destination:
            fields[_DESTINATION] = rule.destination.address.packed
        if rule.action in (LOOKUP, GOTO):
            fields[_GOTO if rule.action == GOTO else _TABLE] = word(rule.target)
        if rule.longer_than != _NO_SUPPRESSION:
            fields[_SUPPRESS_PREFIXLEN] = word(rule.longer_than)
        if selector.dscp is not None:
            fields[_DSCP] = bytes([selector.dscp])
        if selector.mark:
            fields |= {_FWMARK: word(selector.mark.value), _FWMASK: word(selector.mark.mask)}
        if selector.ip_protocol:
            fields[_IP_PROTO] = bytes([selector.ip_protocol])
        if selector.port:
            fields[_DPORT_RANGE] = struct.pack("=HH", selector.port, selector.port)
        if selector.source_port:
            fields[_SPORT_RANGE] = struct.pack("=HH", selector.source_port, selector.source_port)
        if selector.own_packets:
            fields[_IIFNAME] = b"lo\0"
        flags = _INVERT if selector.inverted else 0
        length = rule.destination.length if rule.destination else 0
        head = _HEAD.pack(rt.FAMILY[version], length, 0, 0, 0, rule.action, flags)
        body = head + b"".join(nl.attribute(*field) for field in fields.items())
        return kind, nl.CREATE if kind == _NEW_RULE else 0, body


def _how_much_it_names(rule: Rule) -> tuple[bool, ...]:
    return rule.action != NOP, rule.selector != Selector(), rule.destination is not None


def differing(found: Mapping[int, RuleList], wanted: Mapping[int, list[Rule]]) -> list[int]:
    """The IP versions whose rules are not the wanted ones, together and in order."""
    return [v for v, rules in found.items() if rules.own != wanted.get(v, []) or rules.overtaken]


def sort_out(bodies: Iterable[bytes], version: int, fib: FibSettings) -> RuleList:
    """Tell our rules from the others in a dump of one family."""
    rules = [(_as_own(body, version, fib.protocol), _as_foreign(body, version)) for body in bodies]
    ours = own_among([rule for rule, _ in rules if rule], fib)
    own: list[Rule] = []
    main_priority, marks, overtaken, earlier = None, set(), False, []
    for rule, foreign in rules:
        if rule and rule in ours:
            own.append(rule)
            continue
        overtaken |= bool(own) and foreign.priority == own[0].priority
        if foreign.mark:
            marks.add(foreign.mark)
        if main_priority is not None:
            continue
        if foreign._replace(longer_than=-1) == ForeignRule(foreign.priority, LOOKUP, MAIN_TABLE):
            main_priority = foreign.priority
        else:
            earlier.append(foreign)
    return RuleList(own, main_priority, frozenset(marks), overtaken, tuple(earlier))


def own_among(rules: Sequence[Rule], fib: FibSettings) -> set[Rule]:
    """Those of the rules with our protocol number that are ours, since any program may use it.

    They look up a steered table, or stand beside such a rule and select the same packets, or jump
    past a block to the NOP that ends it. The pair for a `longer_only` prefix is ours even alone.
    """
    lookups = (rule for rule in rules if rule.action == LOOKUP and not rule.destination)
    own = {rule for rule in lookups if is_for_steering(fib, rule.target)}
    blocks = {rule.priority for rule in own}
    selected = {(rule.priority, rule.selector) for rule in own}
    for rule in rules:
        if (rule.priority, rule.selector) in selected and rule.selector != Selector():
            own.add(rule)
        elif rule.action == REFUSE and rule.selector.mark:
            length = rule.destination.length if rule.destination else 0
            longer = rule._replace(action=LOOKUP, target=MAIN_TABLE, longer_than=length)
            if longer in rules:
                own |= {longer, rule}
        elif (rule.action, rule.target, rule.destination) == (GOTO, rule.priority + 1, None):
            end, selector = Rule(rule.target, NOP), rule.selector
            if end in rules and (rule.priority in blocks or selector.mark or selector.ip_protocol):
                own |= {rule, end}
    return own | {Rule(priority + 1, NOP) for priority in blocks}.intersection(rules)


def _as_own(body: bytes, version: int, protocol: int) -> Rule | None:
    """The rule, if it has this protocol number and tests only what a `Rule` can."""
    _, length, *source_and_tos, _, action, flags = _HEAD.unpack_from(body)
    found = nl.attributes(body[_HEAD.size :])
    if found.get(_PROTOCOL) != bytes([protocol]) or any(source_and_tos):
        return None
    if found.keys() - _NOT_SELECTORS - _IN_A_RULE or found.get(_IIFNAME) not in (None, b"lo\0"):
        return None
    selector = Selector(
        dscp=found[_DSCP][0] if _DSCP in found else None,
        mark=_mark(found),
        ip_protocol=found.get(_IP_PROTO, b"\0")[0],
        port=struct.unpack("=HH", found.get(_DPORT_RANGE, bytes(4)))[0],
        source_port=struct.unpack("=HH", found.get(_SPORT_RANGE, bytes(4)))[0],
        own_packets=_IIFNAME in found,
        inverted=bool(flags & _INVERT),
    )
    target = nl.number(found.get(_GOTO if action == GOTO else _TABLE))
    priority, destination = nl.number(found.get(_PRIORITY)), _destination(version, length, found)
    return Rule(priority, action, selector, target, _longer_than(found), destination)


def _as_foreign(body: bytes, version: int) -> ForeignRule:
    _, length, _, tos, _, action, flags = _HEAD.unpack_from(body)
    found = nl.attributes(body[_HEAD.size :])
    lowest_user = nl.number(found.get(_UID_RANGE, b"")[:4])
    understood = {*_NOT_SELECTORS, *_OF_MARK, *_OF_CLASS, _DESTINATION, _IIFNAME}
    longer_than = _longer_than(found)
    return ForeignRule(
        priority=nl.number(found.get(_PRIORITY)),
        action=NOP if flags & _UNRESOLVED else action,
        target=nl.number(found.get(_GOTO if action == GOTO else _TABLE)),
        destination=_destination(version, length, found),
        classes=_classes(version, tos, found),
        mark=_mark(found),
        interface=os.fsdecode(found[_IIFNAME].rstrip(b"\0")) if _IIFNAME in found else None,
        is_for_transit=not (_OIFNAME in found or _L3MDEV in found or lowest_user),
        selects_more=bool(found.keys() - understood),
        inverted=bool(flags & _INVERT),
        longer_than=-1 if longer_than == _NO_SUPPRESSION else longer_than,
    )


def _destination(version: int, length: int, found: dict[int, bytes]) -> Prefix | None:
    return Prefix.masked(version, int.from_bytes(found[_DESTINATION]), length) if length else None


def _classes(version: int, tos: int, found: dict[int, bytes]) -> frozenset[int]:
    if _DSCP in found:
        value, mask = found[_DSCP][0], found.get(_DSCP_MASK, b"\x3f")[0]
    elif tos:  # In IPv4, `tos` tests only three bits of the DSCP.
        value, mask = tos >> 2, 0x07 if version == 4 else 0x3F
    else:
        return ALL_CLASSES
    return frozenset(dscp for dscp in ALL_CLASSES if dscp & mask == value)


def _mark(found: dict[int, bytes]) -> Mark | None:
    mask = nl.number(found.get(_FWMASK))
    return Mark(nl.number(found.get(_FWMARK)) & mask, mask) if mask else None


def _longer_than(found: dict[int, bytes]) -> int:
    value = found.get(_SUPPRESS_PREFIXLEN)
    return nl.number(value) if value else _NO_SUPPRESSION
