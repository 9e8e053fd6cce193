"""Compares the answers to `trace`'s probes with the computed ways.

After each hop the packets are at one of a front of routers on the computed ways, or at a *stray*:
a router that they would have reached by another way, and that no answer has ruled out. So a silent
hop leaves no doubt if only the computed router fits between the answers, by its links or its delay.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from math import inf
from typing import NamedTuple

from frr_flexalgo.insight.network import Network
from frr_flexalgo.insight.owners import Owners
from frr_flexalgo.insight.ways import UNKNOWN, Front, Span, Ways, neighbors, span_of
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.probes import MOST_HOPS, Answer, Fate, Probing
from frr_flexalgo.model.text import some_of

_TOLERANCE_US = 1000
"""By how much a round trip may differ from a prediction that it fits, besides a twentieth of it."""


class TracedHop(NamedTuple):
    answer: Answer | None
    router: str | None
    computed: list[str]
    """The routers that the packets should reach with this hop."""
    delay: Span = UNKNOWN
    round_trip: Span = UNKNOWN


@dataclass
class Comparison:
    hops: list[TracedHop] = field(default_factory=list)
    as_computed: bool = False
    known: bool = True
    """False if the answers do not tell whether the packets took a computed way."""
    parted_at: str | None = None
    """The last router of the computed way that the packets are known to have reached."""
    outcome: str = ""


class Tracing:
    def __init__(self, network: Network, root: RouterId, to: Address, dscp: int) -> None:
        self._network, self._root, self._names = network, root, network.analysis.names.of
        self._owners = Owners(network.topology, set(network.routers))
        self._ways = Ways(network, to, dscp, self._owners.stating(to))
        self._ways_back = cache(lambda source, dscp: Ways(network, source, dscp, {root}))

    @property
    def most_hops(self) -> int:
        return len(list(self._ways.fronts(self._root))) - 1

    def compare(self, probing: Probing) -> Comparison:
        found = Comparison()
        answers = self._of_new_hops(probing)
        front: Front = {self._root: Span()}
        strays: dict[RouterId, float] = {}
        last, is_heard = self._names[self._root], True
        for answer in answers:
            expected, ends = self._ways.after(front), self._ends(front)
            onward = self._strays_after(front, strays)
            owners = self._answering(answer, expected, onward)
            if ends and not (expected and (owners is None or owners & expected.keys())):
                break
            strays = onward
            if answer is None or owners is None:
                front, is_heard = expected, False
                found.hops.append(self._hop(answer, None, expected, UNKNOWN))
                continue
            front = {router: span for router, span in expected.items() if router in owners}
            if not front:
                reached = self._listed(owners & strays.keys() or owners) or str(answer.address)
                found.parted_at = last
                found.outcome = (
                    f"The packets left the computed path after {last}: "
                    f"they reached {reached} instead of {self._listed(expected)}."
                )
                break
            round_trip, strays = self._round_trip(probing.source, answer, front, strays, owners)
            router = self._only({*front, *strays})
            found.hops.append(self._hop(answer, router, expected, round_trip, front))
            last, is_heard = router or last, True
        if found.parted_at is None:
            self._conclude(found, probing, front, last, is_certain=is_heard and not strays)
        self._add_the_rest(found, answers, front if found.parted_at is None else None)
        return found

    def _of_new_hops(self, probing: Probing) -> list[Answer | None]:
        """The answers, less the silence past the end, and a last one that is from no new hop.

        That is this router's own, or the refusal of a router that has answered for its hop before.
        """
        answers = list(probing.answers)
        while answers and answers[-1] is None and len(answers) > self.most_hops:
            answers.pop()
        if answers and (final := answers[-1]) and final.fate is not Fate.EXPIRED:
            senders = [probing.source]
            if final.fate is Fate.REFUSED:
                senders += (answer.address for answer in answers[:-1] if answer)
            owners = self._owners.of(final.address)
            named = (self._owners.of(sender) for sender in senders[1:] if sender)
            if final.address in senders or (len(owners) == 1 and owners in named):
                answers.pop()
        return answers

    def _ends(self, front: Iterable[RouterId]) -> list[RouterId]:
        return [router for router in front if not self._ways.hops(router)]

    def _answering(
        self, answer: Answer | None, expected: Front, strays: Iterable[RouterId]
    ) -> set[RouterId] | None:
        """The routers that an answer may be from, or None if it could be any."""
        if answer is None:
            return None
        owners = self._owners.of(answer.address)
        if answer.fate is Fate.ARRIVED:  # Its prefix may be redistributed.
            return owners or set(self._ends(expected))
        if self._owners.is_guessed(answer.address):
            owners = owners & {*expected, *strays}
        return owners or None

    def _strays_after(self, front: Front, strays: dict[RouterId, float]) -> dict[RouterId, float]:
        """The routers that the next hop can reach off the computed ways, with the least delay."""
        starts = [(at, so_far_us, set[RouterId]()) for at, so_far_us in strays.items()]
        starts += ((at, s.least_us, {r for r, _ in self._ways.hops(at)}) for at, s in front.items())
        onward: dict[RouterId, float] = {}
        for at, so_far_us, computed in starts:
            for router, link in neighbors(self._network.topology, at):
                if router not in computed and router != self._root:
                    delay_us = so_far_us + span_of(link).least_us
                    onward[router] = min(delay_us, onward.get(router, inf))
        return onward

    def _round_trip(
        self,
        source: Address | None,
        answer: Answer,
        front: Front,
        strays: dict[RouterId, float],
        owners: set[RouterId],
    ) -> tuple[Span, dict[RouterId, float]]:
        """The predicted round trip, and the strays that may have given the answer."""

        def back(router: RouterId) -> Span:
            if source is None:
                return UNKNOWN
            return self._ways_back(source, answer.own_dscp).delay(router, self._root)

        predicted = _joined(span.plus(back(router)) for router, span in front.items())
        tolerance_us = _TOLERANCE_US + answer.rtt_us / 20
        # An answer that is quicker than predicted shows that the delays are no lower bounds.
        is_bounded = predicted.least_us - tolerance_us <= answer.rtt_us and predicted.most_us < inf
        most_us = answer.rtt_us + tolerance_us if is_bounded else inf
        return predicted, {
            router: delay_us
            for router, delay_us in strays.items()
            if router in owners and delay_us + back(router).least_us <= most_us
        }

    def _conclude(
        self, found: Comparison, probing: Probing, front: Front, last: str, *, is_certain: bool
    ) -> None:
        """Judge packets that no answer has shown off the computed ways."""
        ends = self._ends(front)
        final = probing.answers[-1] if probing.answers else None
        is_refused = bool(probing.refusal or (final and final.fate is Fate.REFUSED))
        verdict = self._ways.verdict(ends[0]) if ends else None
        if verdict is None and is_refused and is_certain:
            found.parted_at = last
            onward = self._listed(self._ways.after(front))
            found.outcome = f"The packets ended at {last}, which should send them to {onward}."
        elif verdict is None or not is_certain:
            found.known = False
            found.outcome = (
                f"Whether the packets took the computed path is not known: {_doubt(found, last)}."
            )
        elif verdict.delivered or verdict.hop:
            found.as_computed, found.outcome = True, "The packets took the computed path."
        elif verdict.known:
            found.outcome = f"No path is computed beyond {last}: {verdict.because}."
        elif ends == [self._root]:
            found.known, found.outcome = False, f"No path is known from {last}: {verdict.because}."
        else:
            found.as_computed = True
            found.outcome = (
                f"The packets took the computed path as far as that is known, to {last}: "
                f"{verdict.because}."
            )

    def _add_the_rest(
        self, found: Comparison, answers: list[Answer | None], front: Front | None
    ) -> None:
        """List the hops past the computed ways' end at `front`, or without one those off them."""
        fronts = [] if front else list(self._ways.fronts(self._root))[1:]
        for number, answer in list(enumerate(answers))[len(found.hops) :]:
            owners = self._owners.of(answer.address) if answer else set()
            # An exit also advertises the addresses of what lies behind it.
            router = self._only(owners) if owners.isdisjoint(front or ()) else None
            expected = fronts[number] if number < len(fronts) else {}
            found.hops.append(self._hop(answer, router, expected, UNKNOWN))

    def _hop(
        self,
        answer: Answer | None,
        router: str | None,
        expected: Front,
        round_trip: Span,
        reached: Front | None = None,
    ) -> TracedHop:
        computed = sorted(self._names[one] for one in expected)
        delay = _joined((reached or expected).values())
        return TracedHop(answer, router, computed, delay, round_trip)

    def _only(self, routers: set[RouterId]) -> str | None:
        return self._listed(routers) if len(routers) == 1 else None

    def _listed(self, routers: Iterable[RouterId]) -> str:
        return " or ".join(sorted(self._names[router] for router in routers))


def _doubt(found: Comparison, last: str) -> str:
    if len(found.hops) == MOST_HOPS and found.hops[-1].router:
        return f"they are followed for only {MOST_HOPS} hops"
    numbered = list(enumerate(found.hops, start=1))
    silent = [number for number, hop in numbered if not hop.answer]
    nameless = [hop.answer.address for _, hop in numbered if hop.answer and not hop.router]
    causes = []
    if silent:
        causes.append(f"nobody answered at hop {some_of(silent)}")
    if nameless:
        causes.append(f"the database does not tell which router has {some_of(nameless)}")
    return ", and ".join(causes) or f"they were not seen after {last}"


def _joined(spans: Iterable[Span]) -> Span:
    found = None
    for span in spans:
        found = span.joined(found)
    return found or UNKNOWN
