"""The next hops between a map's routers, in its node and link numbers."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from frr_flexalgo.cli.draw.model import Choice, Next
from frr_flexalgo.cli.draw.survey import Survey
from frr_flexalgo.config.definition_keys import Object
from frr_flexalgo.insight.pairs import Addresses, ByAlgorithm, ByClass, ByIgp, Lookup
from frr_flexalgo.insight.walk import Hop
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.text import printable


class RouterWays:
    """What each router does with one kind of packet for each other router, found on demand."""

    def __init__(self, survey: Survey, lookup: Lookup) -> None:
        self._survey, self._lookup = survey, lookup
        self._next: dict[tuple[int, RouterId, int], tuple[Hop, Next]] = {}

    def choice(self, at: int, end: int) -> Choice:
        router = self._survey.routers[at]
        verdict, cut = self._lookup(router, self._survey.routers[end])
        hops = (verdict.hop, *verdict.equal_hops) if verdict.hop else ()
        return Choice(
            tuple(self._numbered(router, hop) for hop in hops),
            printable(verdict.because),
            verdict.algorithm,
            verdict.delivered,
            verdict.known,
            tuple(printable(f"{x.source} → {x.to}, by {x.rule}: {x.detail}") for x in cut),
        )

    def _numbered(self, router: RouterId, hop: Hop) -> Next:
        # A link is slow to hash. The hop is kept so that no other link can get the same identity.
        key = id(hop.link), hop.neighbor, hop.cost
        if key not in self._next:
            self._next[key] = hop, self._survey.next_hop(router, hop)
        return self._next[key][1]

    def path(self, start: int, end: int) -> list[tuple[int, Choice]]:
        """The routers of the path that `explain` shows, which takes each one's first next hop."""
        visited: dict[int, Choice] = {}
        at = start
        while at not in visited:
            visited[at] = choice = self.choice(at, end)
            if not choice.hops:
                return list(visited.items())
            at = choice.hops[0].to
        return [*visited.items(), (at, Choice((), "the packet has looped"))]

    def data(self, starts: Iterable[int], ends: Iterable[int]) -> Object:
        """For the page: the choice of every router that a packet between these can pass."""
        starts = list(starts)
        choices: dict[Choice, int] = {}
        table: dict[int, dict[int, int]] = defaultdict(dict)
        for end in ends:
            waiting = starts.copy()
            while waiting:
                if (at := waiting.pop()) not in table[end]:
                    choice = self.choice(at, end)
                    table[end][at] = choices.setdefault(choice, len(choices))
                    waiting += (hop.to for hop in choice.hops)
        listed = [c._asdict() | {"hops": [hop._asdict() for hop in c.hops]} for c in choices]
        return {"choices": listed, "table": table}


class Kind(NamedTuple):
    """A kind of packet: of an algorithm, of a class, or with neither of the IGP."""

    algorithm: int | None = None
    dscp: int | None = None
    ordinary: bool = False
    """It goes to an ordinary address of a router, as a class's packets do."""


class AllWays:
    """The ways of each kind of packet in one network."""

    def __init__(self, survey: Survey) -> None:
        self._survey, network = survey, survey.network
        self._igp = cache(lambda: ByIgp(network))
        self.addresses = cache(lambda: Addresses(network))
        self.of = cache(self._ways)

    def _ways(self, kind: Kind) -> RouterWays:
        survey = self._survey
        if kind.ordinary:
            return RouterWays(survey, ByClass(self.addresses(), kind.dscp))
        if kind.algorithm is None:
            return RouterWays(survey, self._igp())
        return RouterWays(
            survey, ByAlgorithm(survey.network, kind.algorithm, survey.dataplane, self._igp())
        )
