"""What other programs' tables in nftables mean for steered packets. No I/O.

The chains are followed for a packet of which only the family and the incoming interface are known.
A test of anything else may go either way.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import product
from typing import Any, NamedTuple

from frr_flexalgo.fib.kernel.nftables import OWN_TABLES

_Json = Any
_Chain = tuple[str, str, str]
"""A family, a table and a chain."""

_VERSIONS = {"ip": {4}, "ip6": {6}, "inet": {4, 6}}
_NAMES_OF_VERSION = {4: ("ipv4", "ip"), 6: ("ipv6", "ip6")}
_ENDINGS = {"accept", "drop", "reject"}
_VERDICTS = {*_ENDINGS, "return", "jump", "goto"}
_NEUTRAL = {"counter", "log", "mangle"}
_HANDLE = re.compile(r"(.*) # handle (\d+)$")


class _Rule(NamedTuple):
    statements: Sequence[_Json]
    text: str
    """As `nft` prints it. Only that shows the options of a match that iptables has added."""


class Firewall:
    """A ruleset, as `nft -j -t list ruleset` lists it. `text` is from `nft -a -t list ruleset`."""

    def __init__(self, listing: Sequence[_Json] = (), text: str = "") -> None:
        self._hooks: dict[_Chain, _Json] = {}
        self._rules: dict[_Chain, list[_Rule]] = defaultdict(list)
        texts, dormant, bases = _texts_by_handle(text), set(), set()
        for item in listing:
            if (table := item.get("table")) and "dormant" in str(table.get("flags")):
                dormant.add((table["family"], table["name"]))
            elif (chain := item.get("chain")) and "hook" in chain:
                where = chain["family"], chain["table"]
                bases.add((*where, chain["name"]))
                is_active = where not in dormant and chain.get("type") != "nat"
                if is_active and not chain["table"].startswith(OWN_TABLES):
                    self._hooks[(*where, chain["name"])] = chain
            elif rule := item.get("rule"):
                where = rule["family"], rule["table"]
                found = _Rule(rule["expr"], texts.get((*where, rule["handle"]), ""))
                self._rules[(*where, rule["chain"])].append(found)
        # Some rulesets are huge, so only the tables that can matter are kept and followed.
        matter = {
            chain[:2]
            for chain, rules in self._rules.items()
            if any(_is_strict(rule) or _states(rule) for rule in rules)
        }
        self._rules = {chain: rules for chain, rules in self._rules.items() if chain[:2] in matter}
        self._hooks = {chain: hook for chain, hook in self._hooks.items() if chain in self._rules}
        targets = {
            (*chain[:2], verdict[kind]["target"])
            for chain, rules in self._rules.items()
            for rule in rules
            for verdict in rule.statements
            for kind in verdict.keys() & {"jump", "goto"}
        }
        self._unnamed = self._rules.keys() - targets - bases
        """The chains that no rule leads to. A named map may, whose elements are not listed."""

    def strict_filter(self, versions: Collection[int], interfaces: Collection[str]) -> str | None:
        """A chain with a strict reverse-path filter for packets from one of the interfaces."""
        for _, chain, rule in self._reached(versions, interfaces):
            if _is_strict(rule):
                return _name(chain)
        return None

    def tracking(self, versions: Collection[int], interfaces: Collection[str]) -> str | None:
        """A chain that drops forwarded packets of a connection that it has seen only half of."""
        for base, chain, rule in self._reached(versions, interfaces):
            states, verdicts = _states(rule), _kinds(rule)
            if any(map(_drops_invalid_by_map, rule.statements)):
                return _name(chain)
            if "invalid" in states and verdicts & {"drop", "reject"}:
                return _name(chain)
            if "established" in states and "accept" in verdicts and self._drops_the_rest(base):
                return _name(chain)
        return None

    def _drops_the_rest(self, base: _Chain) -> bool:
        if self._hooks[base]["hook"] != "forward":
            return False
        last = _kinds(self._rules[base][-1]) - _NEUTRAL
        return self._hooks[base].get("policy") == "drop" or last in ({"drop"}, {"reject"})

    def _reached(
        self, versions: Collection[int], interfaces: Collection[str]
    ) -> Iterator[tuple[_Chain, _Chain, _Rule]]:
        """Each rule that a forwarded packet may match, after its base chain and its own."""
        for (base, found), version, interface in product(self._hooks.items(), versions, interfaces):
            if found["hook"] in ("prerouting", "forward") and version in _VERSIONS.get(base[0], ()):
                walk = _Walk(self._rules, self._unnamed, version, interface)
                walk.follow(base)
                yield from ((base, chain, rule) for chain, rule in walk.reached)


class _Walk:
    """The way of one kind of packet through a table."""

    def __init__(
        self,
        rules: dict[_Chain, list[_Rule]],
        unnamed: Collection[_Chain],
        version: int,
        interface: str,
    ) -> None:
        self.reached: list[tuple[_Chain, _Rule]] = []
        self._rules, self._version, self._interface = rules, version, interface
        self._unnamed = unnamed
        self._ends: dict[_Chain, bool] = {}

    def follow(self, chain: _Chain) -> bool:
        """Note the rules that the packet may match. Returns whether it surely ends in the chain."""
        if chain not in self._ends:
            self._ends[chain] = False
            self._ends[chain] = self._follow_rules(chain)
        return self._ends[chain]

    def _follow_rules(self, chain: _Chain) -> bool:
        may_have_left = False
        for rule in self._rules.get(chain, ()):
            outcomes = [self._passes(statement) for statement in rule.statements]
            if False in outcomes:
                continue
            self.reached.append((chain, rule))
            if any(isinstance(_field(one, "vmap", "data"), str) for one in rule.statements):
                for other in sorted(self._unnamed):
                    if other[:2] == chain[:2]:
                        self.follow(other)
            for kind, target, is_chosen in self._verdicts(rule):
                ends = self.follow((*chain[:2], target)) if target else kind in _ENDINGS
                if is_chosen and None not in outcomes and (ends or kind != "jump"):
                    return ends and not may_have_left
                may_have_left |= not ends and kind != "jump"
        return False

    def _verdicts(self, rule: _Rule) -> Iterator[tuple[str, str | None, bool]]:
        """Each verdict that a rule may give, its chain, and whether a map surely chooses it."""
        for statement in rule.statements:
            choices: list[tuple[bool | None, _Json]] = [(True, statement)]
            if (vmap := statement.get("vmap")) and isinstance(vmap["data"], dict):
                choices = [(self._equals(vmap["key"], k), v) for k, v in vmap["data"]["set"]]
            for is_chosen, verdict in choices:
                for kind in verdict.keys() & _VERDICTS if is_chosen is not False else ():
                    target = verdict[kind]["target"] if kind in ("jump", "goto") else None
                    yield kind, target, bool(is_chosen)

    def _passes(self, statement: _Json) -> bool | None:
        """Whether the packet gets past a statement; None if that depends on more than is known."""
        if not (match := statement.get("match")):
            return True if statement.keys() <= {*_VERDICTS, *_NEUTRAL, "vmap"} else None
        header = _field(match["left"], "payload", "protocol")
        if header in _VERSIONS and self._version not in _VERSIONS[header]:
            return False
        equal = self._equals(match["left"], match["right"])
        if equal is None or match["op"] not in ("==", "!=", "in"):
            return None
        return not equal if match["op"] == "!=" else equal

    def _equals(self, left: _Json, right: _Json) -> bool | None:
        values = right["set"] if isinstance(right, dict) and "set" in right else [right]
        if not all(isinstance(value, str) and not value.startswith("@") for value in values):
            return None
        key = _field(left, "meta", "key")
        if key in ("iif", "iifname"):
            return any(fnmatchcase(self._interface, value) for value in values)
        if key in ("nfproto", "protocol"):
            return any(value in _NAMES_OF_VERSION[self._version] for value in values)
        return None


def needs_text(listing: str) -> bool:
    """Whether the JSON names a match of iptables whose options matter."""
    return '"rpfilter"' in listing or '"conntrack"' in listing


def _texts_by_handle(text: str) -> dict[tuple[str, str, int], str]:
    found, family, table = {}, "", ""
    for line in text.splitlines():
        if line.startswith("table "):
            _, family, table, *_ = line.split()
        elif rule := _HANDLE.match(line):
            found[family, table, int(rule[2])] = rule[1]
    return found


def _field(expression: _Json, kind: str, name: str) -> _Json:
    inner = expression.get(kind) if isinstance(expression, dict) else None
    return inner.get(name) if isinstance(inner, dict) else None


def _kinds(rule: _Rule) -> set[str]:
    return {kind for statement in rule.statements for kind in statement}


def _is_strict(rule: _Rule) -> bool:
    """Whether a rule decides by the route back to the source over the incoming interface."""
    for statement in rule.statements:
        tested = _field(statement, "match", "left") or _field(statement, "vmap", "key")
        flags = _field(tested, "fib", "flags") or ()
        is_strict = (
            "saddr" in flags and "iif" in flags and _field(tested, "fib", "result") != "type"
        )
        if _field(statement, "xt", "name") == "rpfilter":
            is_strict = "fib saddr" not in rule.text or "iif oif" in rule.text
        if is_strict:
            return bool(_kinds(rule) & {*_VERDICTS, "vmap"})
    return False


def _states(rule: _Rule) -> str:
    """The connection states that a rule asks for, in some text."""
    for statement in rule.statements:
        if _field(_field(statement, "match", "left"), "ct", "key") == "state":
            return "" if statement["match"]["op"] == "!=" else str(statement["match"]["right"])
        if _field(_field(statement, "vmap", "key"), "ct", "key") == "state":
            return str(statement["vmap"]["data"])
    found = re.search(r"ct state (\S+)", rule.text)
    return found[1] if found else ""


def _drops_invalid_by_map(statement: _Json) -> bool:
    return ["invalid", {"drop": None}] in (_field(statement.get("vmap"), "data", "set") or ())


def _name(chain: _Chain) -> str:
    family, table, name = chain
    return f'chain {name} of the nftables table "{family} {table}"'
