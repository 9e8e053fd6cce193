"""The text of steering's table in nftables, the classifier. No I/O.

Rules and routes outlive the process, so that a restart loses nothing. But once other routers have
given up on a dead sidecar, its routes could loop with theirs. So the sidecar keeps renewing a
lease: a set element with a timeout. When that has run out, packets skip the rules. So do those to a
destination for which the guard has just caught a packet on its way back; see `guard`.

With rules by DSCP, a packet skips them by getting a mark. With rules by mark, it skips them by
getting none. A mark is set just before the routing decision and cleared just after it, so no
firewall sees it. A mark that arrives with one of our bits set is remembered in the set `foreign`,
and is then neither cleared nor made.

Each lookup in a set costs a hundredth of the forwarding rate, so all that is rare is behind one
test. The set `calm` remembers for a moment that the lease holds and that there is no alarm.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import permutations, product
from typing import NamedTuple

from frr_flexalgo.fib.kernel.marks import Mark
from frr_flexalgo.fib.kernel.rulesets import HEADERS, chain, hook, listed, passing_set
from frr_flexalgo.model.dscp import ALL_CLASSES
from frr_flexalgo.model.prefix import UNROUTED

LEASE, ALARM = "lease", "alarm"
CLASHES, NO_SOURCE = "clashes", "no_route_to_source"
"""The counters of packets that arrive with our bits, and of those that a loose rp_filter drops."""
CIRCLED = "circled"
"""The counter of packets that were caught in a loop of any length."""
OSPF = 89
BFD_PORTS = (3784, 3785, 6784)
"""Single-hop BFD, its echo, and BFD on the members of a bond."""

LAST = 2_000_000_000
"""A hook priority behind every other program's chains."""
_MOST_ELEMENTS = 4096
_FEW_LINKS = 4
"""Up to this many links, to compare with each is quicker than two lookups in sets."""
_CLASS_COUNTER = re.compile(r"algorithm_(\d+)_dscp_(\d+)")
_HOP_LIMITS = {4: "ip ttl", 6: "ip6 hoplimit"}
_AGING, _AGED = (33, 40), (25, 32)
"""A packet that goes round a loop of up to eight routers passes each with both hop limits. One
that starts with 32, or a traceroute of the usual 30 hops, never has the first."""
_TURN_BITS = 0, 2
"""The values of the bit of the hop limit that flips with each round between two routers."""
_DSCP_SHIFT = {4: 2, 6: 6}
"""Where the DSCP is in the first 16 bits of each header."""


class Group(NamedTuple):
    """The classes of one steered table."""

    algorithm: int
    classes: frozenset[int]
    falls_back: bool
    mark: int = 0
    """What the table's rule tests for, if rules are by mark."""


class Classifier(NamedTuple):
    """What the nftables table of steering is to do."""

    protocol: int
    versions: tuple[int, ...]
    holding_time_s: int
    by_mark: bool
    mask: int
    """The bits of the mark that are in use."""
    groups: tuple[Group, ...]
    idle: tuple[Group, ...] = ()
    """Tables that have no rules for now. Their packets are only watched for a clash of marks."""
    spared: frozenset[Mark] = frozenset()
    """Packets with these marks are left alone, since other programs' rules would miss them."""
    stamp_port: int | None = None

    @property
    def table(self) -> str:
        return classifier_name(self.protocol, self.versions)

    @property
    def renewal_s(self) -> int:
        return min(max(1, self.holding_time_s // 10), 3)

    @property
    def lease_s(self) -> int:
        return self.holding_time_s + self.renewal_s

    @property
    def classes(self) -> frozenset[int]:
        return _classes_of(self.groups)

    @property
    def marks(self) -> list[int]:
        """The marks that a packet without one may get, once no table is idle."""
        return [group.mark for group in (*self.groups, *self.idle)] if self.by_mark else [self.mask]


def classifier_name(protocol: int, versions: Sequence[int]) -> str:
    """An OSPF sidecar has a table for its one family."""
    return f"inet frr_flexalgo_{protocol}" + (f"_ipv{versions[0]}" if len(versions) == 1 else "")


def class_of_counter(name: str) -> tuple[int, int] | None:
    """The algorithm and the DSCP whose packets a counter counts, if it is of that kind."""
    found = _CLASS_COUNTER.fullmatch(name)
    return (int(found[1]), int(found[2])) if found else None


@lru_cache(maxsize=1)
def frame(wanted: Classifier) -> str:
    """The table, less what depends on the neighbours."""
    parts = _declarations, _foreign_marks, _before_routing, _after_routing, _catching, _counting
    return "\n".join(line for part in parts for line in part(wanted))


def _declarations(wanted: Classifier) -> Iterator[str]:
    lease = ", ".join(f"ipv{version} timeout {wanted.lease_s}s" for version in wanted.versions)
    yield f"set {LEASE} {{ type nf_proto; flags timeout; elements = {{ {lease} }}; }}"
    yield passing_set(ALARM, "type nf_proto", 16)
    yield passing_set("calm", "type nf_proto", 256, "100ms")
    yield passing_set("overflowed", "typeof @nh,0,16", 1024)
    yield passing_set("foreign", "type mark", _MOST_ELEMENTS)
    yield passing_set("crowded", "type nf_proto", 16)
    yield passing_set("own", "type ipv4_addr", _MOST_ELEMENTS)
    yield "set links { typeof oif; }"
    yield "set pairs { typeof iif . oif; }"
    for version in wanted.versions:
        key = f"typeof {HEADERS[version]} daddr . @nh,0,16"
        yield passing_set(f"returned{version}", key, _MOST_ELEMENTS)
        flow = f"typeof {HEADERS[version]} saddr . {HEADERS[version]} daddr"
        yield passing_set(f"aging{version}", flow, _MOST_ELEMENTS)
        for bit in _TURN_BITS:
            key = f"{flow} . @nh,0,16"
            yield passing_set(f"turned{version}_{bit}", key, _MOST_ELEMENTS)
        yield f"set gateways{version} {{ type ipv{version}_addr; }}"
    yield from (f"counter {name} {{ }}" for name in (CLASHES, NO_SOURCE, CIRCLED))
    yield from (f"counter {name} {{ }}" for _, name in _counters(wanted))
    for name in ("forwarded", "returning", "own_returning", "own_fences"):
        yield from chain(name)


def _foreign_marks(wanted: Classifier) -> Iterator[str]:
    """While the set `foreign` is full, `crowded` makes all other programs' marks count as in it."""
    spared = [
        f"meta mark & {mask:#x} == {value:#x} accept" for value, mask in sorted(wanted.spared)
    ]
    yield from chain("clash", *spared, f"counter name {CLASHES} accept")
    yield from chain(
        "remember",
        "update @foreign { meta mark } goto clash",
        "update @crowded { meta nfproto }",
        "goto clash",
    )
    yield from chain("spare", *spared, "meta nfproto @crowded accept")
    yield from chain("unmark", *_unmarking(wanted))


def _unmarking(wanted: Classifier) -> list[str]:
    others = ~wanted.mask & 0xFFFFFFFF
    return [
        f"meta mark & {others:#x} != 0 meta nfproto @crowded accept",
        "meta mark @foreign accept",
        f"meta mark set meta mark & {others:#x}",
    ]


def _before_routing(wanted: Classifier) -> Iterator[str]:
    leased = _classes_of(group for group in wanted.groups if group.falls_back)
    if wanted.by_mark:
        yield from chain("skip", "accept")
    else:
        yield from chain("skip", "meta mark != 0 jump spare", _marking(wanted.mask), "accept")
    yield from chain("expired", *_for(wanted, leased, "goto skip"))
    yield from chain(
        "alarmed",
        *(f"{_destination(v)} @returned{v} goto skip" for v in wanted.versions),
        *(f"meta nfproto ipv{v} {_class_key(v)} @overflowed goto skip" for v in wanted.versions),
    )
    yield from chain(
        "check",
        f"meta nfproto != @{LEASE} goto expired",
        f"meta nfproto @{ALARM} goto alarmed",
        *_noting_own_source(wanted),
        "add @calm { meta nfproto }",
    )
    yield from chain("classify", *_classifying(wanted))
    yield from chain("exempt", *exempting(wanted.versions, wanted.stamp_port))
    yield from chain("classify_own", "jump exempt", *_toggling(wanted), "goto classify")
    yield from chain("before_prerouting", hook("filter", "prerouting", LAST))
    yield from chain(
        "before_output",
        hook("route", "output", LAST),
        *_watching(wanted),
        *_for(wanted, wanted.classes, "goto classify_own"),
    )


def prerouting_rules(wanted: Classifier, loose: Collection[int]) -> Iterator[str]:
    """The chain `before_prerouting`. `loose` has the links with a loose reverse-path filter."""
    if loose and wanted.classes:
        lacks_source = f"iif {listed(sorted(loose))} fib saddr oif missing"
        yield f"{of_classes(4, wanted.classes)} {lacks_source} counter name {NO_SOURCE}"
    yield from _watching(wanted)
    yield from _for(wanted, wanted.classes, "goto classify")


def _watching(wanted: Classifier) -> list[str]:
    """Notices our bits in the marks that `classify` does not look at."""
    if wanted.by_mark:
        return [f"{_has_our_bits(wanted)} {_own_family(wanted)}goto remember"]
    return _for(wanted, _classes_of(wanted.idle), f"{_has_our_bits(wanted)} goto remember")


def _has_our_bits(wanted: Classifier) -> str:
    return f"meta mark & {wanted.mask:#x} != 0"


def _classifying(wanted: Classifier) -> Iterator[str]:
    if not wanted.by_mark:
        yield f"{_has_our_bits(wanted)} goto remember"
    if any(group.falls_back for group in wanted.groups):
        yield "meta nfproto != @calm jump check"
    if 4 in wanted.versions:
        # Linux drops an IPv4 packet from one of its own addresses before the guard could see it.
        yield "ip saddr @own jump own_returning"
    if wanted.by_mark and wanted.groups:
        yield "meta mark != 0 jump spare"
        *others, largest = sorted(wanted.groups, key=lambda group: len(group.classes))
        for group in others:
            yield from _for(wanted, group.classes, _marking(group.mark))
            yield from _for(wanted, group.classes, "accept")
        yield _marking(largest.mark)


def _noting_own_source(wanted: Classifier) -> Iterator[str]:
    """Fills `own`, since to ask `fib` about every forwarded packet would cost three lookups.

    Every packet that the router sends is asked about, and so are a few that arrive, for those to
    which its NAT has given such an address.
    """
    if 4 in wanted.versions:
        yield "meta nfproto ipv4 fib saddr type local update @own { ip saddr }"


def _marking(bits: int) -> str:
    return f"meta mark | {bits:#x} != @foreign meta mark set meta mark | {bits:#x}"


def exempting(versions: Sequence[int], stamp_port: int | None) -> Iterator[str]:
    """The router's link-local protocols. A second route lookup would forget their interface."""
    yield "meta oiftype loopback accept"
    yield f"meta l4proto {OSPF} accept"
    yield f"udp dport {listed(BFD_PORTS)} accept"
    if stamp_port:
        yield from (f"udp {port} {stamp_port} accept" for port in ("sport", "dport"))
    yield from map(accepting_unrouted, versions)
    if 4 in versions:
        yield "meta nfproto ipv4 fib daddr type broadcast accept"
    if 6 in versions:
        yield "icmpv6 type 133-137 accept"  # Neighbor Discovery


def accepting_unrouted(version: int) -> str:
    blocks = (block for block in UNROUTED if block.version == version)
    return f"{HEADERS[version]} daddr {listed(blocks)} accept"


def _toggling(wanted: Classifier) -> Iterator[str]:
    """Flips a bit of the hop limit, for the `route` chain to see, and then flips it back.

    TCP over IPv6 leaves the class out of its route lookup. A changed hop limit causes another.
    """
    has_one_rule = any(group.classes == ALL_CLASSES for group in wanted.groups)
    if 6 in wanted.versions and not (wanted.by_mark or has_one_rule):
        yield "ip6 hoplimit set ip6 hoplimit ^ 1"


def forwarding_rules(wanted: Classifier, ways_back: Mapping[int, Collection[int]]) -> Iterator[str]:
    """The chain `forwarded`. Each of the IGP's links is given with those to the same neighbours."""
    if wanted.by_mark:
        yield from _unmarking(wanted)
    else:
        yield f"{_has_our_bits(wanted)} goto unmark"
    for version in wanted.versions:
        yield f"{_HOP_LIMITS[version]} {_AGED[0]}-{_AGING[1]} jump circling"
    counters = _counters(wanted)
    counting = f"counter name {counters[0][1]} accept" if len(counters) == 1 else "goto count"
    if len(ways_back) <= _FEW_LINKS:
        for link, arrivals in sorted(ways_back.items()):
            yield f"oif {link} iif != {listed(sorted({link, *arrivals}))} {counting}"
    yield "oif != @links accept"
    yield "iif . oif @pairs jump returning"
    yield counting


def first_turns(versions: Sequence[int]) -> Iterator[str]:
    """The start of the chain `returning`, which lets a packet turn back once.

    A packet does that for good reason if this router has changed its address or decrypted it. In a
    loop its flow turns again, two hops older. While the sets are full, every turn counts.
    """
    for version, (bit, other) in product(versions, permutations(_TURN_BITS)):
        flow = f"{HEADERS[version]} saddr . {_destination(version)}"
        is_first = f"{_HOP_LIMITS[version]} & 2 == {bit} {flow} != @turned{version}_{other}"
        yield f"{is_first} update @turned{version}_{bit} {{ {flow} }} return"


def _after_routing(wanted: Classifier) -> Iterator[str]:
    has_our_bits = _has_our_bits(wanted)
    if wanted.by_mark:
        own = ["jump unmark"]
    else:
        own = ["jump exempt", *_toggling(wanted), f"{has_our_bits} goto unmark"]
    # In this hook `oif` is still that of the first route lookup.
    to_neighbors = (f"rt {HEADERS[v]} nexthop @gateways{v} goto count" for v in wanted.versions)
    yield from chain("sent", *own, *_noting_own_source(wanted), *to_neighbors)
    yield from chain("delivered", f"{has_our_bits} goto unmark")
    yield from chain("after_forward", hook("filter", "forward", -LAST))
    yield from chain("after_input", hook("filter", "input", -LAST), *entering(wanted, "delivered"))
    yield from chain(
        "after_output",
        hook("filter", "output", LAST + 1),
        *_redirects(wanted),
        "jump own_fences",
        *entering(wanted, "sent"),
    )


def entering(wanted: Classifier, name: str) -> list[str]:
    """The rules that send a packet which may have been steered to this chain, after routing."""
    if wanted.by_mark:
        return [f"{_has_our_bits(wanted)} {_own_family(wanted)}goto {name}"]
    return _for(wanted, wanted.classes, f"goto {name}")


def _redirects(wanted: Classifier) -> Iterator[str]:
    """Drops a redirect about a steered packet, which would move the sender's other packets too."""
    if not wanted.classes:
        return
    if 4 in wanted.versions:
        yield f"icmp type redirect {_quoted(wanted, 4, 8)} drop"
    if 6 in wanted.versions:
        # Option 4 quotes the packet. The target's link-layer address may come before it.
        for option in (40, 48):
            quoted = _quoted(wanted, 6, option + 8)
            yield f"icmpv6 type nd-redirect @th,{option * 8},8 4 {quoted} drop"


def _quoted(wanted: Classifier, version: int, offset: int) -> str:
    """Matches an IP header of a steered class, this many bytes into an ICMP message."""
    keys = listed(_key_of(version, dscp) for dscp in sorted(wanted.classes))
    return f"@th,{offset * 8},16 | {_other_bits(version):#x} == {keys}"


def _catching(wanted: Classifier) -> Iterator[str]:
    refused = _classes_of(group for group in wanted.groups if not group.falls_back)
    yield from chain(
        "caught",
        *_for(wanted, refused, "drop"),
        f"update @{ALARM} {{ meta nfproto }}",
        "delete @calm { meta nfproto }",
        *(f"update @returned{v} {{ {_destination(v)} }} accept" for v in wanted.versions),
        *(
            f"meta nfproto ipv{v} update @overflowed {{ {_class_key(v)} }} accept"
            for v in wanted.versions
        ),
        "accept",
    )
    yield from chain(
        "refuse_caught",
        *(f"{_destination(v)} @returned{v} drop" for v in wanted.versions),
        *(f"meta nfproto ipv{v} {_class_key(v)} @overflowed drop" for v in wanted.versions),
    )
    yield from chain("circling", *(rule for v in wanted.versions for rule in _circling(v)))


def _circling(version: int) -> Iterator[str]:
    flow, limit = f"{HEADERS[version]} saddr . {HEADERS[version]} daddr", _HOP_LIMITS[version]
    yield f"{limit} >= {_AGING[0]} update @aging{version} {{ {flow} }} return"
    yield f"{limit} <= {_AGED[1]} {flow} @aging{version} counter name {CIRCLED} goto caught"


def _counting(wanted: Classifier) -> Iterator[str]:
    counters = _counters(wanted)
    yield "chain count {"
    for version in wanted.versions if counters else ():
        names = ", ".join(f'{_key_of(version, dscp)} : "{name}"' for dscp, name in counters)
        yield f"meta nfproto ipv{version} counter name {_class_key(version)} map {{ {names} }}"
    yield "}"


def _counters(wanted: Classifier) -> list[tuple[int, str]]:
    """Each class, with the name of its counter."""
    return sorted(
        (dscp, f"algorithm_{group.algorithm}_dscp_{dscp}")
        for group in wanted.groups
        for dscp in group.classes
    )


def _class_key(version: int) -> str:
    """A packet's IP version and DSCP, as the key of a set.

    nft 1.0.6 loses bits of `ip6 dscp` in a key. And it lists a key that is masked with `&` in a
    form that it cannot read back, which would break a saved ruleset. So the other bits are set.
    """
    return f"@nh,0,16 | {_other_bits(version):#x}"


def _other_bits(version: int) -> int:
    return 0x0FFF & ~(0x3F << _DSCP_SHIFT[version])


def _key_of(version: int, dscp: int) -> str:
    return hex(version << 12 | dscp << _DSCP_SHIFT[version] | _other_bits(version))


def _destination(version: int) -> str:
    return f"{HEADERS[version]} daddr . {_class_key(version)}"


def _classes_of(groups: Iterable[Group]) -> frozenset[int]:
    return frozenset().union(*(group.classes for group in groups))


def _for(wanted: Classifier, classes: Collection[int], action: str) -> list[str]:
    """The rules that do this to packets of these classes."""
    return [f"{of_classes(version, classes)} {action}" for version in wanted.versions if classes]


def of_classes(version: int, classes: Collection[int]) -> str:
    if len(classes) == len(ALL_CLASSES):
        return f"meta nfproto ipv{version}"
    return f"{HEADERS[version]} dscp {listed(sorted(classes))}"


def _own_family(wanted: Classifier) -> str:
    """The other family may be another sidecar's."""
    return f"meta nfproto ipv{wanted.versions[0]} " if len(wanted.versions) == 1 else ""
