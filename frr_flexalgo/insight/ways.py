"""All equal-cost ways of a packet with some address and DSCP, of which `journey` follows one."""

from collections.abc import Iterator, Mapping
from functools import cache, partial
from math import inf
from typing import NamedTuple

from frr_flexalgo.insight.journey import decide
from frr_flexalgo.insight.network import Network
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.topology import Link, Topology

_LONGEST = 64


class Span(NamedTuple):
    """The least and the most delay of some ways. A link without a delay may have any."""

    least_us: float = 0
    most_us: float = 0

    def plus(self, other: "Span") -> "Span":
        return Span(self.least_us + other.least_us, self.most_us + other.most_us)

    def joined(self, other: "Span | None") -> "Span":
        other = other or self
        return Span(min(self.least_us, other.least_us), max(self.most_us, other.most_us))


UNKNOWN = Span(0, inf)
Front = Mapping[RouterId, Span]
"""The routers at which a packet can be after some number of hops, with its delay to each."""


def span_of(link: Link) -> Span:
    delay_us = link.attributes.delay_us
    return UNKNOWN if delay_us is None else Span(delay_us, delay_us)


def neighbors(topology: Topology, at: RouterId) -> Iterator[tuple[RouterId, Link]]:
    """Each router that a link of this one leads to, whether or not any path takes it."""
    for area in topology.areas:
        for link in area.routers[at].links if at in area.routers else ():
            ends = area.segments.get(link.to, (link.to,))
            yield from ((end, link) for end in ends if end != at and end in area.routers)


class Ways:
    """`owners` have the address on a link. A route to its subnet may end at another router."""

    def __init__(self, network: Network, address: Address, dscp: int, owners: set[RouterId]):
        self.verdict = cache(partial(decide, network, address, dscp))
        self._topology, self._owners = network.topology, owners

    def hops(self, at: RouterId) -> list[tuple[RouterId, Link]]:
        """A router's next hops. There are none where the computed way ends."""
        if at in self._owners:
            return []
        verdict = self.verdict(at)
        if verdict.hop:
            return [(hop.neighbor, hop.link) for hop in (verdict.hop, *verdict.equal_hops)]
        on_subnet = neighbors(self._topology, at) if verdict.delivered else ()
        return [(router, link) for router, link in on_subnet if router in self._owners]

    def after(self, front: Front) -> Front:
        onward: dict[RouterId, Span] = {}
        for at, so_far in front.items():
            for router, link in self.hops(at):
                onward[router] = so_far.plus(span_of(link)).joined(onward.get(router))
        return onward

    def fronts(self, start: RouterId) -> Iterator[Front]:
        """The start, and the front after each hop."""
        front: Front = {start: Span()}
        for _ in range(_LONGEST):
            yield front
            if not (front := self.after(front)):
                return

    def delay(self, start: RouterId, end: RouterId) -> Span:
        """The delay from a router, if all its ways end at `end`."""
        ends = [
            (router, span)
            for front in self.fronts(start)
            for router, span in front.items()
            if not self.hops(router)
        ]
        if {router for router, _ in ends} != {end}:
            return UNKNOWN
        return Span(min(s.least_us for _, s in ends), max(s.most_us for _, s in ends))
