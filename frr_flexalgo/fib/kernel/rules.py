"""Linux policy routing rules: those of one protocol number, as one block before the main table."""

import errno
import struct
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from frr_flexalgo import netlink as nl
from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.sockets import EventSocket, Request, RouteSocket
from frr_flexalgo.model.settings import MAIN_TABLE

_EVENT_GROUPS = {4: 1 << 7, 6: 1 << 18}
LOOKUP, GOTO, NOP = 1, 2, 3

_NEW_RULE, _DEL_RULE, _GET_RULE = 32, 33, 34
_HEAD = struct.Struct("=BBBBBxxBI")  # struct fib_rule_hdr
_IIFNAME, _GOTO, _PRIORITY, _FWMARK, _SUPPRESS_IFGROUP, _SUPPRESS_PREFIXLEN = 3, 4, 6, 10, 13, 14
_TABLE, _FWMASK, _PROTOCOL, _IP_PROTO, _DPORT_RANGE, _DSCP = 15, 16, 21, 22, 24, 25
_NOT_SELECTORS = {_GOTO, _PRIORITY, _SUPPRESS_IFGROUP, _SUPPRESS_PREFIXLEN, _TABLE, _PROTOCOL}
_INVERT, _NO_SUPPRESSION = 0x2, 2**32 - 1


class Mark(NamedTuple):
    value: int
    mask: int


class Selector(NamedTuple):
    """The packets that a rule applies to. The default is all."""

    dscp: int | None = None
    mark: Mark | None = None
    ip_protocol: int = 0
    port: int = 0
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


class RuleList(NamedTuple):
    """What matters of the kernel's rules of one family."""

    own: list[Rule]
    main_priority: int | None
    """That of the first foreign rule which sends every packet to the main table."""
    foreign_marks: frozenset[Mark]
    """The marks that other programs' rules test for."""
    overtaken: bool
    """Whether another program's rule of the same priority comes after our first rule."""


class Rules:
    """The sidecar's rules of some IP versions. Every method may raise OSError.

    They have its protocol number. An operator may give that to a rule for `fib.table` too, so a
    rule that looks up a table counts only if it is of a kind that steering makes. `on_tampering` is
    called when another program has changed what `read` gave.
    """

    def __init__(
        self,
        netlink: RouteSocket,
        protocol: int,
        versions: Sequence[int],
        is_own_table: Callable[[int], bool],
        on_tampering: Callable[[], None],
    ) -> None:
        self._netlink = netlink
        self._protocol = protocol
        self._versions = versions
        self._is_own_table = is_own_table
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
            old = sorted(old, key=lambda r: (r.action != NOP, r.selector != Selector()))[::-1]
            self._netlink.demand([self._request(_NEW_RULE, version, rule) for rule in new])
            deletions = [self._request(_DEL_RULE, version, rule) for rule in old]
            self._netlink.demand(deletions, harmless=[errno.ENOENT])
            known[version] = known[version]._replace(own=new, overtaken=False)

    @cached_property
    def match_dscp(self) -> bool:
        """Whether the kernel has FRA_DSCP. One that lacks it makes a rule for all packets."""
        probe, version = Rule(2**32 - 2, NOP, Selector(dscp=1)), self._versions[0]
        if self._netlink.request([self._request(_NEW_RULE, version, probe)]):
            return False
        try:
            return probe in self._dump(version).own
        finally:
            self._netlink.request([self._request(_DEL_RULE, version, probe)])

    def _check(self) -> None:
        with suppress(OSError):
            if not (self._events.drain() and self._known) or self.dump() == self._known:
                return
        self.forget()
        self._on_tampering()

    def _dump(self, version: int) -> RuleList:
        own: list[Rule] = []
        main_priority, marks, overtaken = None, set(), False
        request = _HEAD.pack(rt.FAMILY[version], 0, 0, 0, 0, 0, 0)
        for body in self._netlink.dump_bodies(_GET_RULE, request):
            family, *lengths_and_tos, _, action, flags = _HEAD.unpack_from(body)
            found = nl.attributes(body[_HEAD.size :])
            if family != rt.FAMILY[version]:
                continue
            rule = _decode(action, flags, found)
            if found.get(_PROTOCOL) == bytes([self._protocol]) and self._is_for_steering(rule):
                own.append(rule)
                continue
            overtaken |= bool(own) and rule.priority == own[0].priority
            if rule.selector.mark:
                marks.add(rule.selector.mark)
            elif main_priority is None and (action, rule.target) == (LOOKUP, MAIN_TABLE):
                selects = any(lengths_and_tos) or flags & _INVERT or found.keys() - _NOT_SELECTORS
                main_priority = None if selects else rule.priority
        return RuleList(own, main_priority, frozenset(marks), overtaken)

    def _is_for_steering(self, rule: Rule) -> bool:
        if rule.action != LOOKUP:
            return rule.action in (GOTO, NOP)
        takes_longer = rule.target == MAIN_TABLE and 0 < rule.longer_than < _NO_SUPPRESSION
        return takes_longer or self._is_own_table(rule.target)

    def _request(self, kind: int, version: int, rule: Rule) -> Request:
        selector, word = rule.selector, nl.U32.pack
        fields = {_PRIORITY: word(rule.priority), _PROTOCOL: bytes([self._protocol])}
        if rule.action != NOP:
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
        if selector.own_packets:
            fields[_IIFNAME] = b"lo\0"
        flags = _INVERT if selector.inverted else 0
        head = _HEAD.pack(rt.FAMILY[version], 0, 0, 0, 0, rule.action, flags)
        body = head + b"".join(nl.attribute(*field) for field in fields.items())
        return kind, rt.CREATE if kind == _NEW_RULE else 0, body


def differing(found: Mapping[int, RuleList], wanted: Mapping[int, list[Rule]]) -> list[int]:
    """The IP versions whose rules are not the wanted ones, together and in order."""
    return [v for v, rules in found.items() if rules.own != wanted.get(v, []) or rules.overtaken]


def _decode(action: int, flags: int, found: dict[int, bytes]) -> Rule:
    def number(kind: int) -> int:
        return nl.number(found.get(kind))

    selector = Selector(
        dscp=found[_DSCP][0] if _DSCP in found else None,
        mark=Mark(number(_FWMARK), number(_FWMASK)) if number(_FWMASK) else None,
        ip_protocol=found.get(_IP_PROTO, b"\0")[0],
        port=struct.unpack("=HH", found.get(_DPORT_RANGE, bytes(4)))[0],
        own_packets=found.get(_IIFNAME) == b"lo\0",
        inverted=bool(flags & _INVERT),
    )
    longer_than = number(_SUPPRESS_PREFIXLEN) if _SUPPRESS_PREFIXLEN in found else _NO_SUPPRESSION
    target = number(_GOTO if action == GOTO else _TABLE)
    return Rule(number(_PRIORITY), action, selector, target, longer_than)
