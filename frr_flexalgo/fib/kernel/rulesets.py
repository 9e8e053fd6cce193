"""The text of the sidecar's nftables tables. No I/O.

Steering has the classifier. Rules and routes outlive the process, so that a restart loses nothing.
But once other routers have given up on a dead sidecar, its routes could loop with theirs. So the
sidecar keeps renewing a lease: a set element with a timeout. When that has run out, packets get a
mark that makes them skip the rules. A mark is set just before the routing decision and cleared just
after it, so no firewall sees it.

Remote LFA has the filter that guards its tunnel device.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from frr_flexalgo.fib.kernel.rules import Mark
from frr_flexalgo.model.dscp import ALL_CLASSES
from frr_flexalgo.model.prefix import ADDRESS_BITS, Prefix
from frr_flexalgo.model.tables import TableId
from frr_flexalgo.model.tunnels import TUNNEL_DEVICE, TunnelPlan

TUNNEL_TABLES = ("inet frr_flexalgo", "netdev frr_flexalgo")
COUNTER = "algorithm_"
"""With an algorithm's number, the name of its counter."""

_HEADERS = {4: "ip", 6: "ip6"}
_LAST = 2_000_000_000
"""A hook priority behind every other program's chains."""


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

    def class_of(self, mark: Mark | None) -> int | None:
        """The class that has this mark, if one has."""
        dscp = mark.value >> self.shift & 0x3F if mark else 0
        return dscp if mark == self.of(dscp) else None


class Classifier(NamedTuple):
    """What the nftables table of steering is to do."""

    protocol: int
    versions: tuple[int, ...]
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
    def table(self) -> str:
        return classifier_name(self.protocol, self.versions)

    @property
    def renewal_s(self) -> int:
        return max(1, self.holding_time_s // 10)

    @property
    def lease_s(self) -> int:
        return self.holding_time_s + self.renewal_s


def classifier_name(protocol: int, versions: Sequence[int]) -> str:
    """An OSPF sidecar has a table for its one family."""
    return f"inet frr_flexalgo_{protocol}" + (f"_ipv{versions[0]}" if len(versions) == 1 else "")


@lru_cache(maxsize=1)
def classifier_table(wanted: Classifier) -> str:
    return "\n".join(_classifier_lines(wanted))


def _classifier_lines(wanted: Classifier) -> Iterator[str]:
    def matches(classes: Collection[int]) -> list[str]:
        return [_match(version, classes) for version in wanted.versions] if classes else []

    field, with_marks = wanted.field, sorted(wanted.marked | wanted.rerouted)
    own_marks = ", ".join(hex(mark.value) for mark in (field.skip, *map(field.of, with_marks)))
    # The other family may be another sidecar's.
    family = f"meta nfproto ipv{wanted.versions[0]} " if len(wanted.versions) == 1 else ""
    spared = [
        f"meta mark & {field.mask:#x} != 0 return",
        *(f"meta mark & {mask:#x} == {value:#x} return" for value, mask in sorted(wanted.spared)),
    ]
    lease = (f"ipv{version} timeout {wanted.lease_s}s" for version in wanted.versions)
    yield _set("lease", "type nf_proto; flags timeout", lease)
    yield from (f"counter {COUNTER}{algorithm} {{ }}" for algorithm in sorted(wanted.algorithms))
    yield "chain count { }"
    yield from ("chain expired {", *spared, f"meta mark set meta mark | {field.skip.value:#x}", "}")
    yield from ("chain classify {", *spared)
    for dscp in with_marks:
        for match in matches([dscp]):
            yield f"{match} meta mark set meta mark | {field.of(dscp).value:#x}"
    yield "}"
    for kind, hook in (("filter", "prerouting"), ("route", "output")):
        yield f"chain before_{hook} {{ type {kind} hook {hook} priority {_LAST};"
        yield from (f"{m} meta nfproto != @lease goto expired" for m in matches(wanted.leased))
        yield from (f"{match} goto classify" for match in matches(wanted.marked))
        if hook == "output" and wanted.rerouted:
            yield f"{_match(6, wanted.rerouted)} goto classify"
        yield "}"
    for hook, priority in (("forward", -_LAST), ("input", -_LAST), ("output", _LAST + 1)):
        yield f"chain after_{hook} {{ type filter hook {hook} priority {priority};"
        yield (
            f"meta mark != 0 {family}meta mark & {field.mask:#x} == {{ {own_marks} }} "
            f"meta mark set meta mark & {~field.mask & 0xFFFFFFFF:#x}"
        )
        yield "}" if hook == "input" else "goto count\n}"


def counting(wanted: Classifier, tables: Mapping[TableId, Collection[Prefix]]) -> str:
    """The commands that have the classifier count each table's classes to these prefixes."""
    lines = [f"flush chain {wanted.table} count"]
    for table, prefixes in tables.items():
        for version in wanted.versions:
            if ranges := ", ".join(_ranges(p for p in prefixes if p.version == version)):
                lines.append(
                    f"add rule {wanted.table} count {_match(version, table.classes)} "
                    f"{_HEADERS[version]} daddr {{ {ranges} }} "
                    f"counter name {COUNTER}{table.algorithm}"
                )
    return "\n".join(lines)


@lru_cache(maxsize=1)
def tunnel_tables(plan: TunnelPlan, port: int) -> Mapping[str, str]:
    """The tables that admit only the plan's tunnels, and only to its inner destinations."""
    sets, outer, inner = [], [], []
    for version, header in _HEADERS.items():
        kind = f"ipv{version}_addr"
        pairs = (
            f"{t.source} . {t.destination}" for t in plan.accepted if t.source.version == version
        )
        prefixes = (str(prefix) for prefix in plan.inner if prefix.version == version)
        sets.append(_set(f"ends{version}", f"type {kind} . {kind}", pairs))
        sets.append(_set(f"inner{version}", f"type {kind}; flags interval; auto-merge", prefixes))
        outer.append(f"udp dport {port} {header} saddr . {header} daddr @ends{version} accept")
        inner.append(f'iifname "{TUNNEL_DEVICE}" {header} daddr @inner{version} accept')
    guard = [
        *sets,
        "chain outer { type filter hook input priority filter - 1;",
        *outer,
        f"udp dport {port} counter drop; }}",
        "chain inner { type filter hook prerouting priority raw;",
        *inner,
        f'iifname "{TUNNEL_DEVICE}" counter drop; }}',
    ]
    # Without ARP, the inner frame is addressed to the sender's own MAC. Accept it anyway.
    claim = (
        f'chain claim {{ type filter hook ingress device "{TUNNEL_DEVICE}" priority filter;\n'
        "meta pkttype set host; }"
    )
    return dict(zip(TUNNEL_TABLES, ("\n".join(guard), claim), strict=True))


def _set(name: str, kind: str, elements: Iterable[str]) -> str:
    listed = ", ".join(sorted(elements))
    return f"set {name} {{ {kind}; {f'elements = {{ {listed} }};' if listed else ''} }}"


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
