"""What a table of nftables should hold, and the commands that get it there. No I/O."""

from collections.abc import Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple

HEADERS = {4: "ip", 6: "ip6"}
"""What nftables calls the header of each IP version."""


class Ruleset(NamedTuple):
    """One table. A new `frame` replaces it, and so resets its counters. The rest changes in place.

    The default is no table at all.
    """

    frame: str = ""
    """The table's text, which declares the chains and sets below as empty."""
    chains: Mapping[str, tuple[str, ...]] = MappingProxyType({})
    sets: Mapping[str, frozenset[str]] = MappingProxyType({})
    counters: frozenset[str] = frozenset()


def listed(values: Iterable[object]) -> str:
    """One value, which costs a comparison, or else a set, which costs a lookup."""
    texts = list(map(str, values))
    return texts[0] if len(texts) == 1 else f"{{ {', '.join(texts)} }}"


def passing_set(name: str, key: str, size: int, timeout: str = "1s") -> str:
    """A set that packets fill, and that soon forgets."""
    return f"set {name} {{ {key}; flags dynamic, timeout; timeout {timeout}; size {size}; }}"


def hook(kind: str, point: str, priority: int) -> str:
    return f"type {kind} hook {point} priority {priority};"


def chain(name: str, *rules: str) -> Iterator[str]:
    yield from (f"chain {name} {{", *rules, "}")


def replacement(name: str, wanted: Ruleset) -> str:
    """The transaction that replaces a table, whether or not it exists."""
    lines = [f"table {name}", f"delete table {name}"]
    if wanted.frame:
        lines += [f"table {name} {{\n{wanted.frame}\n}}", update(name, Ruleset(), wanted)]
    return "\n".join(lines) + "\n"


def update(name: str, old: Ruleset, new: Ruleset) -> str:
    """The transaction that changes a table's contents, and leaves its frame."""
    return "".join(f"{command}\n" for command in _changes(name, old, new))


def _changes(name: str, old: Ruleset, new: Ruleset) -> Iterator[str]:
    for counter in sorted(new.counters - old.counters):
        yield f"add counter {name} {counter}"
    for set_name, elements in new.sets.items():
        if elements != old.sets.get(set_name):
            yield f"flush set {name} {set_name}"
            if elements:
                yield f"add element {name} {set_name} {{ {', '.join(sorted(elements))} }}"
    for chain, rules in new.chains.items():
        if rules != old.chains.get(chain):
            yield f"flush chain {name} {chain}"
            yield from (f"add rule {name} {chain} {rule}" for rule in rules)
    for counter in sorted(old.counters - new.counters):
        yield f"delete counter {name} {counter}"
