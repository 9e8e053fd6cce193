"""What each router does with a packet for each other router, by the lookups of `explain`.

`explain` makes a copy of the network for its one destination. Here one copy serves them all.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import Protocol

from frr_flexalgo.compute.routing.advertisers import link_subnets, originated
from frr_flexalgo.insight import causes
from frr_flexalgo.insight.explain import PrunedLink
from frr_flexalgo.insight.journey import decide
from frr_flexalgo.insight.network import Network
from frr_flexalgo.insight.walk import Verdict, as_igp, by_algorithm, cut_off, with_probes
from frr_flexalgo.model.ids import FLEX_ALGORITHMS, RouterId
from frr_flexalgo.model.prefix import ADDRESS_BITS, Prefix
from frr_flexalgo.model.topology import MAX_COST, Area, AreaKind, Dataplane, Router

_PROBES = Prefix.parse("240.0.0.0/4")
"""Reserved addresses, which stand for routers."""

Decision = tuple[Verdict, list[PrunedLink]]
"""What a router does, and the pruned links that cut the destination off, if any do."""


class Lookup(Protocol):
    def __call__(self, at: RouterId, end: RouterId) -> Decision: ...


def _probes(network: Network) -> dict[RouterId, Prefix]:
    first, routers = int(_PROBES.address) + 1, network.analysis.names.routers
    return {router: Prefix.masked(4, first + n, 32) for n, router in enumerate(routers)}


class ByIgp:
    """The IGP's side of `explain --algorithm N --to ROUTER`."""

    def __init__(self, network: Network) -> None:
        self._probes, self._algorithm = _probes(network), FLEX_ALGORITHMS[0]
        self._network = as_igp(network, self._algorithm, self._probes)

    def __call__(self, at: RouterId, end: RouterId) -> Decision:
        verdict = by_algorithm(self._network, self._algorithm, self._probes[end], at)
        if verdict.hop or verdict.delivered:
            return verdict, []
        return Verdict("the IGP has no path"), []


class ByAlgorithm:
    """The algorithm's side of `explain --algorithm N --to ROUTER`."""

    def __init__(self, network: Network, algorithm: int, dataplane: Dataplane, igp: ByIgp) -> None:
        self._probes, self._algorithm, self._igp = _probes(network), algorithm, igp
        self._network = with_probes(network, algorithm, dataplane, self._probes)
        self._refusals: dict[object, Decision] = {}

    def __call__(self, at: RouterId, end: RouterId) -> Decision:
        verdict = self._verdict(at, end)
        if verdict.hop or verdict.delivered or not verdict.known:
            return verdict._replace(algorithm=self._algorithm), []
        # Finding a cut is slow, and routers that reach the same routers are behind the same one.
        by_igp = self._igp(at, end)[0].hop is not None
        key = *(self._network.once(self._reached, router) for router in (at, end)), by_igp
        if key not in self._refusals:
            asked = self._network, self._algorithm, at
            cause = causes.misconfiguration(*asked, self._probes[end], [end])
            cause, cut = (cause, []) if cause else cut_off(*asked, [end], by_igp)
            self._refusals[key] = Verdict(cause), cut
        return self._refusals[key]

    def _verdict(self, at: RouterId, end: RouterId) -> Verdict:
        return by_algorithm(self._network, self._algorithm, self._probes[end], at)

    def _reached(self, at: RouterId) -> frozenset[RouterId]:
        return frozenset(end for end in self._probes if end == at or self._verdict(at, end).hop)


class Addresses:
    """An ordinary address of each router, and a network that has them all."""

    def __init__(self, network: Network) -> None:
        self._given = network
        self.real = _own_prefixes(network)
        """A router that is not here gets a made-up address."""
        self.of = _probes(network) | self.real

    @cached_property
    def network(self) -> Network:
        areas = self._given.topology.areas

        def edit(area: Area, router: Router) -> Router:
            is_first = area is next(one for one in areas if router.id in one.routers)
            is_level = area.kind in (AreaKind.LEVEL_1, AreaKind.LEVEL_2)
            if router.id in self.real or router.id not in self.of or not (is_first or is_level):
                return router
            return replace(
                router,
                ordinary_prefixes=(self.of[router.id], *router.ordinary_prefixes),
                ordinary_metrics=(0, *router.ordinary_metrics),
            )

        return self._given if self.real.keys() >= self.of.keys() else self._given.edited(edit)


def _own_prefixes(network: Network) -> dict[RouterId, Prefix]:
    """For each router, the most specific prefix that no other advertises at as low a metric."""
    offers: dict[Prefix, set[tuple[int, RouterId]]] = defaultdict(set)
    alive = set(network.routers)
    for area in network.topology.areas:
        for router in (router for router in area.routers.values() if router.id in alive):
            subnets = link_subnets(area, router)
            for prefix, metric in originated(area, router).items():
                if prefix.length and prefix not in subnets and metric < MAX_COST:
                    offers[prefix].add((metric, router.id))
    ranked = []
    for prefix, found in offers.items():
        (metric, owner), *others = sorted(found)
        if not others or others[0][0] > metric:
            ranked.append((ADDRESS_BITS[prefix.version] - prefix.length, metric, prefix, owner))
    return {owner: prefix for *_, prefix, owner in sorted(ranked, reverse=True)}


class ByClass:
    """`explain --dscp CLASS --to ADDRESS`. None stands for a class that nobody steers."""

    def __init__(self, addresses: Addresses, dscp: int | None) -> None:
        self._network, self._dscp = addresses.network, dscp
        self._addresses = {router: prefix.address for router, prefix in addresses.of.items()}
        self._made_up = {r: p for r, p in addresses.of.items() if r not in addresses.real}

    def __call__(self, at: RouterId, end: RouterId) -> Decision:
        verdict = decide(self._network, self._addresses[end], self._dscp, at)
        if end in self._made_up:
            name = self._network.analysis.names.of[end]
            because = verdict.because.replace(str(self._made_up[end]), f"an address of {name}")
            verdict = verdict._replace(because=because)
        return verdict, []
