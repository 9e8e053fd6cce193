"""The guard against steered packets that go back to the router they came from. No I/O.

A neighbour that does not steer what it advertised sends packets back by the IGP. The classifier
looks up each steered packet's two interfaces in the set `pairs`, and only then tests the sender and
the next hop in the chain `returning`. The router's own IPv4 packets are caught as they arrive, in
`own_returning`. All these are made here, from the adjacencies.

A longer loop needs no knowledge of the neighbours: the classifier sees the hop limit run down.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from hashlib import blake2s
from itertools import product
from typing import NamedTuple

from frr_flexalgo.fib.kernel.classifier import (
    Classifier,
    entering,
    first_turns,
    forwarding_rules,
    frame,
    of_classes,
    prerouting_rules,
)
from frr_flexalgo.fib.kernel.rulesets import HEADERS, Ruleset, listed
from frr_flexalgo.rib.state import Adjacency

REPORTED_S = 60
_RECONVERGENCE_S = 1.0
ANY_LOOP = ""
"""Among the names of neighbours, stands for the packets that were caught by their hop limit."""


class Surroundings(NamedTuple):
    """What the classifier needs to know of the router's links."""

    adjacencies: tuple[Adjacency, ...] = ()
    macs: frozenset[tuple[Adjacency, str]] = frozenset()
    """The MAC address of each neighbour whose address is known."""
    loose: frozenset[int] = frozenset()
    """The IGP's interfaces that have a loose reverse-path filter."""


class Fence(NamedTuple):
    """The links that a constraint closes to some classes, even when the IGP carries them."""

    classes: frozenset[int]
    interfaces: frozenset[int]


def counter_of(neighbor: str) -> str:
    """The name of a neighbour's counter. Its own name may hold any character."""
    return f"returned_to_{blake2s(neighbor.encode(errors='replace'), digest_size=6).hexdigest()}"


@lru_cache(maxsize=1)
def guarded(wanted: Classifier, around: Surroundings, fences: tuple[Fence, ...] = ()) -> Ruleset:
    """The whole classifier."""
    adjacencies = around.adjacencies
    ways_back: dict[int, set[int]] = {adjacency.ifindex: set() for adjacency in adjacencies}
    rules = []
    for arrival, departure, rule in _returns(wanted.versions, around):
        ways_back[departure.ifindex].add(arrival.ifindex)
        rules.append(rule)
    pairs = (f"{back} . {link}" for link, arrivals in ways_back.items() for back in arrivals)
    sets = {"pairs": frozenset(pairs), "links": frozenset(map(str, ways_back))}
    for version in wanted.versions:
        gateways = (gateway for one in adjacencies for gateway in _gateways(one, version))
        sets[f"gateways{version}"] = frozenset(gateways)
    chains = {
        "forwarded": tuple(forwarding_rules(wanted, ways_back)),
        "returning": (*first_turns(wanted.versions), *dict.fromkeys(rules)),
        "own_returning": tuple(dict.fromkeys(_own_returns(around))),
        "before_prerouting": tuple(prerouting_rules(wanted, around.loose)),
        "after_forward": (*_fencing(wanted, fences), *entering(wanted, "forwarded")),
        "own_fences": tuple(_own_fencing(wanted, fences, adjacencies)),
    }
    counters = frozenset(counter_of(adjacency.neighbor) for adjacency in adjacencies)
    return Ruleset(frame(wanted), chains, sets, counters)


def _fencing(wanted: Classifier, fences: Iterable[Fence]) -> Iterator[str]:
    for (classes, interfaces), version in product(fences, wanted.versions):
        yield f"oif {listed(sorted(interfaces))} {of_classes(version, classes)} jump refuse_caught"


def _own_fencing(
    wanted: Classifier, fences: Iterable[Fence], adjacencies: Sequence[Adjacency]
) -> Iterator[str]:
    """In the output hook `oif` is still that of the first route lookup, but the next hop is new."""
    for (classes, interfaces), version in product(fences, wanted.versions):
        beyond = {g for a in adjacencies if a.ifindex in interfaces for g in _gateways(a, version)}
        beyond -= {
            g for a in adjacencies if a.ifindex not in interfaces for g in _gateways(a, version)
        }
        if beyond:
            next_hop = f"rt {HEADERS[version]} nexthop {listed(sorted(beyond))}"
            yield f"{of_classes(version, classes)} {next_hop} jump refuse_caught"


def _returns(
    versions: Sequence[int], around: Surroundings
) -> Iterator[tuple[Adjacency, Adjacency, str]]:
    """Each way in and out by links to one neighbour, with a rule that catches its packets."""
    alone, by_neighbor = sole_neighbors(around.adjacencies), defaultdict(list)
    tests_for = senders(around)
    for adjacency in around.adjacencies:
        by_neighbor[adjacency.neighbor].append(adjacency)
    for links in by_neighbor.values():
        for arrival, departure, version in product(links, links, versions):
            if gateways := _gateways(departure, version):
                next_hop = f"rt {HEADERS[version]} nexthop {listed(gateways)}"
            elif departure in alone:
                next_hop = f"meta nfproto ipv{version}"
            else:
                continue
            if arrival in tests_for:
                tests = f"{tests_for[arrival]} oif {departure.ifindex} {next_hop}"
                yield arrival, departure, f"{tests} {_catch(arrival)}"


def _own_returns(around: Surroundings) -> Iterator[str]:
    for adjacency, sender in senders(around).items():
        yield f"{sender} meta pkttype host fib saddr type local {_catch(adjacency)}"


def senders(around: Surroundings) -> dict[Adjacency, str]:
    """For each adjacency whose packets can be told from all others, the test that does."""
    macs, alone, found = dict(around.macs), sole_neighbors(around.adjacencies), {}
    for adjacency in around.adjacencies:
        if adjacency in macs:
            found[adjacency] = f"iif {adjacency.ifindex} ether saddr {macs[adjacency]}"
        elif adjacency in alone:
            found[adjacency] = f"iif {adjacency.ifindex}"
    return found


def sole_neighbors(adjacencies: Sequence[Adjacency]) -> set[Adjacency]:
    """Those on a point-to-point interface that has no other neighbour."""
    sharing = Counter(index for index, _ in {(one.ifindex, one.neighbor) for one in adjacencies})
    return {one for one in adjacencies if one.point_to_point and sharing[one.ifindex] == 1}


def _catch(adjacency: Adjacency) -> str:
    return f"counter name {counter_of(adjacency.neighbor)} goto caught"


def _gateways(adjacency: Adjacency, version: int) -> list[str]:
    return [str(gateway) for gateway in adjacency.gateways if gateway.version == version]


class Catches:
    """Tells the catches that show a fault from those that any reconvergence causes."""

    def __init__(self) -> None:
        self.reported: dict[str, float] = {}
        """The neighbours to report, each with the time of its last catch."""
        self._changes: deque[float] = deque()
        self._undecided: list[tuple[str, float, float]] = []

    def routes_changed(self, now: float) -> None:
        self._changes.append(now)

    def note(self, caught: Iterable[str], since: float, now: float) -> None:
        """Take the neighbours with catches between two times, and judge those of a second ago."""
        waiting = self._undecided + [(name, since, now) for name in caught]
        self._undecided = []
        for neighbor, first, last in waiting:
            earliest, latest = first - _RECONVERGENCE_S, last + _RECONVERGENCE_S
            if any(earliest <= change <= latest for change in self._changes):
                continue
            if now < latest:
                self._undecided.append((neighbor, first, last))
            else:
                self.reported[neighbor] = last
        self.reported = {name: at for name, at in self.reported.items() if now - at < REPORTED_S}
        while self._changes and self._changes[0] < now - _RECONVERGENCE_S:
            self._changes.popleft()
