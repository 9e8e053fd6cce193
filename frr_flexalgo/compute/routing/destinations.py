"""Which prefixes a class is steered to, and through which exits."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, filterfalse, groupby
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.exits import Exits
from frr_flexalgo.compute.routing.advertisers import OFFERED, Advertiser
from frr_flexalgo.compute.routing.known_prefixes import KnownPrefixes
from frr_flexalgo.compute.routing.prefixes import Origin
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix, patched
from frr_flexalgo.model.topology import AlgorithmPrefix, SteeringException

MAX_EXIT_SETS = 256
"""In one area. Each costs two SPF runs for each steered table."""


class ExitSet(NamedTuple):
    """The exits of all prefixes that the IGP routes alike in one area."""

    area: int
    exits: Exits


def is_one_place(starts: Sequence[Advertiser]) -> bool:
    """Whether any of these advertisers will do: they are one router, or the ends of one link.

    On a LAN they must have one cost, since a higher one marks the standby gateway of its hosts.
    """
    routers = {one.router for one in starts}
    if len(routers) == 1:
        return True
    if len(routers) == 2 and any(not routers.isdisjoint(one.links) for one in starts):
        return True
    on_one_lan = any(node < 0 for node in frozenset.intersection(*(one.links for one in starts)))
    return on_one_lan and len({one.metric for one in starts}) == 1


def is_diverted(known: KnownPrefixes, prefix: Prefix, area: int) -> bool:
    """Whether the root may take a prefix of this area to other exits, through another area.

    The area's routers cannot see that, so the root must make the prefix an exception there.
    """
    here, chosen = known.starts(prefix, area), known.starts(prefix)
    elsewhere = [one for one in chosen if one.area != area]
    if not chosen:
        return True
    if not elsewhere or is_one_place(here + elsewhere):
        return False
    if [one[1:3] for one in here] != [one[1:3] for one in elsewhere]:
        return True
    # Where every router is in both levels, none routes by level 2.
    routers, theirs = (known.views[a].graph.area.routers for a in (area, elsewhere[0].area))
    return not routers.keys() <= theirs.keys()


class Destinations:
    """The steered prefixes of one algorithm, and those that are withheld from steering."""

    def __init__(
        self, known: KnownPrefixes, algorithm: int, earlier: "Destinations | None" = None
    ) -> None:
        """`earlier` is for the prefixes that `known` was made from."""
        self.known = known
        self._algorithm = algorithm
        changed = known.changed if earlier else None
        groups = known.alike(known.advertisers) if changed is None else known.changed_alike
        concerned: set[Prefix] = set()
        self.excepted_by: dict[tuple[int, SteeringException], list[RouterId]] = defaultdict(list)
        """The routers that advertise each exception, into each area."""
        if earlier and earlier.known.exceptions is known.exceptions:
            self.excepted_by = earlier.excepted_by
        else:
            for (area, router), exceptions in known.exceptions.items():
                for exception in exceptions:
                    self.excepted_by[area, exception].append(router)
            for _, exception in self.excepted_by.keys() ^ (earlier.excepted_by if earlier else ()):
                concerned.add(exception.prefix)
                concerned.update(known.inside(exception.prefix) if exception.with_longer else ())
        self._block_lengths = {e.prefix.length for _, e in self.excepted_by if e.with_longer}

        self.members: dict[ExitSet, frozenset[Prefix]] = self._members_after(earlier, groups)
        """The prefixes of each set of exits, steered or not."""
        self._over_cap: set[ExitSet] = self._sets_over_cap()
        for flipped in self._over_cap ^ earlier._over_cap if earlier else ():
            concerned.update(self.members.get(flipped, ()))

        touched = concerned.union(known.advertisers if changed is None else changed)
        if changed is not None:
            groups = [*groups, *known.alike(concerned - changed)]
        origins, exits, withheld = self._classify(groups)
        self.origins: dict[Prefix, list[Origin]] = patched(
            earlier.origins if earlier else {}, touched, origins
        )
        """The steered prefixes that are in one place, as if advertised in the algorithm."""
        self.exits: dict[Prefix, ExitSet] = patched(
            earlier.exits if earlier else {}, touched, exits
        )
        """The other steered prefixes."""
        self.withheld: dict[Prefix, tuple[int, SteeringException] | None] = patched(
            earlier.withheld if earlier else {}, touched, withheld
        )
        """The exception that keeps each of these prefixes unsteered, or None if the cap does."""
        self.holes: set[Prefix] = (
            earlier.holes if earlier and not touched else set(self._unadvertised_exceptions())
        )
        """The exceptions that no router advertises as a prefix."""
        self.changed = touched if earlier else None
        self.multi_origin: set[Prefix] = earlier.multi_origin if earlier else set()
        several = {prefix for prefix, found in origins.items() if len(found) > 1}
        if several or not self.multi_origin.isdisjoint(touched):
            self.multi_origin = self.multi_origin.difference(touched) | several
        self.external: set[Prefix] = set()

    def __contains__(self, prefix: Prefix) -> bool:
        return prefix in self.origins or prefix in self.exits

    def without_route(
        self, routed: Mapping[Prefix, object], root: RouterId, among: Iterable[Prefix] | None = None
    ) -> set[Prefix]:
        """The steered prefixes of other routers that a table lacks, of these or of all."""
        among = chain(self.origins, self.exits) if among is None else among
        lacking = [prefix for prefix in filterfalse(routed.__contains__, among) if prefix in self]
        return {
            prefix
            for group in self.known.alike(lacking)
            if all(one.router != root for one in self.known.starts(group[0]))
            for prefix in group
        }

    def exception_for(
        self, prefix: Prefix, areas: Iterable[int]
    ) -> tuple[int, SteeringException] | None:
        """An exception in one of these areas that applies to the prefix."""
        if not self.excepted_by:
            return None
        lengths = (length for length in self._block_lengths if length <= prefix.length)
        blocks = (Prefix.masked(prefix.version, prefix.network, length) for length in lengths)
        possible = [SteeringException(prefix), *(SteeringException(p, True) for p in blocks)]
        keys = ((area, exception) for area in areas for exception in possible)
        return next(filter(self.excepted_by.__contains__, keys), None)

    def _classify(
        self, groups: Iterable[list[Prefix]]
    ) -> tuple[
        dict[Prefix, list[Origin]],
        dict[Prefix, ExitSet],
        dict[Prefix, tuple[int, SteeringException] | None],
    ]:
        """Each group has prefixes with the same advertisers."""
        origins: dict[Prefix, list[Origin]] = {}
        exits: dict[Prefix, ExitSet] = {}
        withheld: dict[Prefix, tuple[int, SteeringException] | None] = {}
        for group in groups:
            if not (starts := self.known.starts(group[0])):
                continue
            if starts[0].rank == OFFERED and any(
                self._algorithm not in o.algorithms for o in starts
            ):
                continue
            areas = dict.fromkeys(one.area for one in starts)
            for prefix in group if self.excepted_by else ():
                if exception := self.exception_for(prefix, areas):
                    withheld[prefix] = exception
            rest = filterfalse(withheld.__contains__, group)
            if len(starts) == 1 or is_one_place(starts):
                for prefix in rest:
                    advertised = AlgorithmPrefix(prefix, self._algorithm)
                    origins[prefix] = [Origin(one.area, one.router, advertised) for one in starts]
            elif len(areas) > 1:
                # Only the host knows which area wins, and the root is about to say so in both.
                withheld |= {p: (starts[0].area, SteeringException(p)) for p in rest}
            elif (found := exit_set(starts)) in self._over_cap:
                withheld |= dict.fromkeys(rest)
            else:
                exits |= dict.fromkeys(rest, found)
        return origins, exits, withheld

    def _members_after(
        self, earlier: "Destinations | None", groups: Sequence[list[Prefix]]
    ) -> dict[ExitSet, frozenset[Prefix]]:
        before, after = (
            _by_exits(earlier.known, groups) if earlier else {},
            _by_exits(self.known, groups),
        )
        members = earlier.members if earlier else {}
        if before == after:
            return members
        members = members.copy()
        for key in before.keys() | after.keys():
            members[key] = (
                members.get(key, frozenset())
                .difference(before.get(key, ()))
                .union(after.get(key, ()))
            )
        return {key: prefixes for key, prefixes in members.items() if prefixes}

    def _sets_over_cap(self) -> set[ExitSet]:
        """Every router of an area must leave out the same sets. Those of few prefixes go first."""
        if len(self.members) <= MAX_EXIT_SETS:
            return set()
        ranked = sorted(self.members, key=lambda key: (key.area, -len(self.members[key]), key))
        by_area = groupby(ranked, key=lambda key: key.area)
        return {key for _, keys in by_area for key in list(keys)[MAX_EXIT_SETS:]}

    def _unadvertised_exceptions(self) -> Iterator[Prefix]:
        """Only an exception of the area that its covering prefix is steered in counts. The routers
        of another area know nothing of it, and would send its packets back.
        """
        known = self.known
        for area, (prefix, _) in self.excepted_by:
            if prefix.length and prefix not in known.advertisers:
                cover = next(known.covering(prefix), None)
                areas = {one.area for one in known.starts(cover)} if cover else set()
                if area in areas or not areas:
                    yield prefix


def exit_set(starts: Sequence[Advertiser]) -> ExitSet:
    """Only the differences between the metrics choose an exit."""
    lowest = min(one.metric for one in starts)
    return ExitSet(starts[0].area, tuple((one.router, one.metric - lowest) for one in starts))


def _by_exits(known: KnownPrefixes, groups: Iterable[list[Prefix]]) -> dict[ExitSet, set[Prefix]]:
    """Of groups with the same advertisers, those with several exits in an area, under each set."""
    found: dict[ExitSet, set[Prefix]] = defaultdict(set)
    for group in groups:
        if len(known.advertisers.get(group[0], ())) < 2:
            continue
        for area in range(len(known.views)):
            if len(starts := known.starts(group[0], area)) > 1 and not is_one_place(starts):
                found[exit_set(starts)].update(group)
    return found
