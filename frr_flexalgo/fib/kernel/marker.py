"""The text of the table in nftables that sets DSCPs for `steer.match`, the marker. No I/O.

It runs just before the classifier, and so after any NAT has restored a packet's inside address. A
packet is marked only where it enters the network. If a link erased the DSCP and the next router set
it again, the two could send the packet to each other.

Only the first fragment of a datagram has its ports. The others must take the same path, or a
firewall on the way would wait for them, so the set `fragments` remembers the datagram.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product

from frr_flexalgo.fib.kernel.classifier import (
    LAST,
    Classifier,
    accepting_unrouted,
    classifier_name,
    exempting,
)
from frr_flexalgo.fib.kernel.guard import Surroundings, senders
from frr_flexalgo.fib.kernel.rulesets import HEADERS, Ruleset, chain, hook, listed, passing_set
from frr_flexalgo.model.marking import Marking, Match

_ENTERING = "entering"
_MOST_DATAGRAMS = 4096
_DATAGRAM = {4: "ip saddr . ip daddr . ip id", 6: "ip6 saddr . ip6 daddr . frag id"}
_FIRST_FRAGMENT = {4: "ip frag-off & 0x3fff == 0x2000", 6: "frag frag-off 0"}
_LATER_FRAGMENT = {4: "ip frag-off & 0x1fff != 0", 6: "frag frag-off != 0"}


def marker_name(protocol: int, versions: Sequence[int]) -> str:
    return f"{classifier_name(protocol, versions)}_match"


def marker(wanted: Classifier, markings: tuple[Marking, ...], around: Surroundings) -> Ruleset:
    """The whole table. On an interface where a neighbour cannot be told apart, nothing enters."""
    known = senders(around)
    tests = (known.get(one, f"iif {one.ifindex}") for one in around.adjacencies)
    rules = (*(f"{test} accept" for test in dict.fromkeys(tests)), "goto arriving")
    return Ruleset(_frame(wanted.versions, wanted.stamp_port, markings), {_ENTERING: rules})


@lru_cache(maxsize=1)
def _frame(versions: tuple[int, ...], stamp_port: int | None, markings: tuple[Marking, ...]) -> str:
    lines: list[str] = []
    arriving, own = [], []
    for marking in markings:
        lines += _setting(marking.dscp, versions)
        for number, match in enumerate(marking.matches):
            name = f"match_{marking.dscp}_{number}"
            lines += chain(name, *_matching(match, marking.dscp, versions))
            arriving += [f"{test}jump {name}" for test in _arrivals(match)]
            own += [] if match.interfaces else [f"jump {name}"]
    following = [
        f"{_LATER_FRAGMENT[v]} {_DATAGRAM[v]} @fragments{v}_{one.dscp} goto set_{one.dscp}"
        for v, one in product(versions, markings)
    ]
    lines += chain(
        "arriving",
        *map(accepting_unrouted, versions),
        *following,
        *arriving,
    )
    lines += chain(_ENTERING)
    family = f"meta nfproto {listed(f'ipv{version}' for version in versions)}"
    lines += chain(
        "before_prerouting",
        hook("filter", "prerouting", LAST - 1),
        "meta iiftype loopback accept",
        'iifname "flexalgo*" accept',
        f"{family} goto {_ENTERING}",
    )
    lines += chain(
        "sending",
        *(f"{HEADERS[version]} dscp {{ cs6, cs7 }} accept" for version in versions),
        *exempting(versions, stamp_port),
        *own,
    )
    lines += chain("before_output", hook("route", "output", LAST - 1), f"{family} goto sending")
    return "\n".join(lines)


def _setting(dscp: int, versions: Sequence[int]) -> Iterator[str]:
    for v in versions:
        yield passing_set(f"fragments{v}_{dscp}", f"typeof {_DATAGRAM[v]}", _MOST_DATAGRAMS)
    yield from chain(
        f"set_{dscp}",
        *(
            f"{_FIRST_FRAGMENT[v]} update @fragments{v}_{dscp} {{ {_DATAGRAM[v]} }}"
            for v in versions
        ),
        *(f"{HEADERS[version]} dscp set {dscp}" for version in versions),
        "accept",
    )


def _arrivals(match: Match) -> list[str]:
    if not match.interfaces or "*" in match.interfaces:
        return [""]
    return [f'iifname "{name}" ' for name in match.interfaces]


def _matching(match: Match, dscp: int, versions: Sequence[int]) -> Iterator[str]:
    protocols = [f"meta l4proto {listed(match.protocols)} "] if match.protocols else [""]
    ranges = [f"{first}-{last}" if first < last else first for first, last in match.ports]
    ports = [f"th {end} {listed(ranges)} " for end in ("dport", "sport")] if ranges else [""]
    addresses = [] if match.addresses else [""]
    for version, end in product(versions, ("daddr", "saddr")):
        if of_family := [prefix for prefix in match.addresses if prefix.version == version]:
            addresses.append(f"{HEADERS[version]} {end} {listed(of_family)} ")
    for tests in product(protocols, ports, addresses):
        yield f"{''.join(tests)}goto set_{dscp}"
