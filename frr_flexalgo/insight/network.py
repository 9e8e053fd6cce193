"""The network that the `explain`, `verify`, `what-if` and `export` commands examine."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.routing.prefixes import Origin
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.insight.between_areas import with_notes, with_summaries
from frr_flexalgo.model.dscp import dscp_name
from frr_flexalgo.model.ids import FLEX_ALGORITHMS, RouterId
from frr_flexalgo.model.results import NotFoundError
from frr_flexalgo.model.tables import TableId, TableKind
from frr_flexalgo.model.topology import (
    AlgorithmPrefix,
    Announcement,
    Area,
    Candidate,
    Dataplane,
    DomainWide,
    Policy,
    Router,
    Topology,
)

SEGMENT_ROUTING = (Dataplane.SR_MPLS, Dataplane.SRV6)
ROUTED_DATAPLANES = (Dataplane.IP, *SEGMENT_ROUTING)
"""The dataplanes that have prefixes and routes. The soft dataplane has only paths."""

_MAX_ROUNDS = 16
"""Ample for convergence: a prefix crosses at most two ABRs, and its forwarding address two more."""

T = TypeVar("T")
_Announced = Mapping[RouterId, Mapping[str | None, Announcement]]


@dataclass(frozen=True)
class Network:
    """A topology, with its analysis."""

    topology: Topology
    whole: bool
    """True for a topology file, which has every area.

    An LSDB has only some areas, with what ABRs advertise into them and the remains of dead routers.
    """
    _made: dict[Hashable, Any] = field(default_factory=dict, init=False, compare=False, repr=False)

    def once(self, make: Callable[..., T], *arguments: Hashable) -> T:
        """`make(*arguments)`, kept for the next packet that needs it, such as a router's RIB."""
        if (make, arguments) not in self._made:
            self._made[make, arguments] = make(*arguments)
        made: T = self._made[make, arguments]
        return made

    @cached_property
    def analysis(self) -> Analysis:
        if self.whole:
            return converged(self.topology)
        return Analysis(_with_assumed_policies(self.topology))

    @cached_property
    def igp_analysis(self) -> Analysis:
        """The analysis with the IGP's summaries, even if no router steers."""
        if self.is_view or self.class_groups or len(self.topology.areas) == 1:
            return self.analysis
        return converged(with_summaries(self.topology))

    @property
    def is_view(self) -> bool:
        """Whether this is what one router knows, so that there may be further areas."""
        return not self.whole or self.topology.partial

    @cached_property
    def routers(self) -> list[RouterId]:
        """The live routers, in order of name."""
        analysis = self.analysis
        alive = {router.id for view in analysis.all_views() for router in view.routers}
        return sorted(
            analysis.names.routers if self.whole else alive, key=analysis.names.of.__getitem__
        )

    @cached_property
    def dataplanes(self) -> set[Dataplane]:
        """The dataplanes in which some router participates."""
        joined = {r.participation for area in self.topology.areas for r in area.routers.values()}
        return {dataplane for participation in joined for dataplane, _ in participation}

    @cached_property
    def class_groups(self) -> list[TableId]:
        """The steered classes, grouped so that each router steers all of a group or none of it."""
        kinds = {r.steering for area in self.topology.areas for r in area.routers.values()}
        groups = defaultdict(set)
        for algorithm, dscp in sorted(frozenset().union(*kinds)):
            groups[algorithm, tuple((algorithm, dscp) in kind for kind in kinds)].add(dscp)
        return [
            TableId(TableKind.STEERED, algorithm, frozenset(found))
            for (algorithm, _), found in groups.items()
        ]

    def edited(self, edit: Callable[[Area, Router], Router]) -> Network:
        """A copy of the network with `edit` applied to every router in every area."""
        areas = (
            replace(area, routers={r.id: edit(area, r) for r in area.routers.values()})
            for area in self.topology.areas
        )
        return Network(replace(self.topology, areas=tuple(areas)), self.whole)

    def as_class_sees(self, dscp: int) -> Network:
        """A copy in which a router takes part only in the algorithm that it steers a class to."""
        if not any(dscp in group.classes for group in self.class_groups):
            raise NotFoundError(f"no router steers DSCP {dscp_name(dscp)}")

        def edit(_: Area, router: Router) -> Router:
            joined = {(Dataplane.IP, into) for into, steered in router.steering if steered == dscp}
            return replace(router, participation=router.participation & joined)

        return self.edited(edit)

    def steering_into(self, algorithm: int) -> tuple[Network, int]:
        """The network and a class that it steers into an algorithm.

        If there is no such class, a copy in which the algorithm's routers steer one, and no other.
        """
        if groups := [group for group in self.class_groups if group.algorithm == algorithm]:
            return self, min(group.dscp for group in groups)
        steering = frozenset([(algorithm, 0)])

        def edit(_: Area, router: Router) -> Router:
            joins = router.follows_aliases and (Dataplane.IP, algorithm) in router.participation
            return replace(router, steering=steering if joins else frozenset())

        return self.edited(edit), 0

    def delivers(self, rib: Rib, origins: Sequence[Origin]) -> bool:
        """Whether a packet for a prefix with these origins ends at the RIB's root.

        It does if the root originates the prefix, or advertises it from an area that is not known.
        """
        if rib.is_own(origins):
            return True
        return self.is_view and any(origin.router == rib.root for origin in origins)

    def check_known(self, algorithm: int) -> None:
        """Raise NotFoundError if no router mentions the algorithm."""
        if not any(
            a.id == algorithm for view in self.analysis.all_views() for a in view.algorithms()
        ):
            raise NotFoundError(
                f"no router defines, joins or has a prefix in algorithm {algorithm}"
            )


def originators(area: Area, router: Router) -> list[Router | DomainWide]:
    """A router, followed by what it and its companions flood through the whole domain."""
    ids = (router.id, *router.aliases)
    return [router, *(area.domain_wide[i] for i in ids if i in area.domain_wide)]


def prefixes_in(router: Router, dataplane: Dataplane) -> list[AlgorithmPrefix]:
    """The prefixes, Prefix-SIDs or locators that a router has in Flexible Algorithms."""
    entries = {
        Dataplane.IP: router.algorithm_prefixes,
        Dataplane.SR_MPLS: router.sid_prefixes,
        Dataplane.SRV6: router.locators,
    }
    return [entry for entry in entries[dataplane] if entry.algorithm in FLEX_ALGORITHMS]


def converged(topology: Topology) -> Analysis:
    """The analysis of a topology file, once its ABRs have advertised between their areas.

    A file has only what each router is configured with. So every ABR computes and advertises, round
    after round, until nothing changes. Ordinary prefixes matter only if some router steers.
    """
    if not topology.partial and _any_steers(topology):
        topology = with_notes(with_summaries(topology))
    elif not topology.partial and _has_externals_of_both_kinds(topology):
        topology = with_summaries(topology)
    analysis = Analysis(topology)
    abrs = {r.id for area in topology.areas for r in area.routers.values() if r.border}
    announced: _Announced = {}
    for _ in range(_MAX_ROUNDS):
        before, announced = (
            announced,
            {abr: analysis.announcements(abr) for abr in sorted(abrs)},
        )
        if announced == before:
            break
        areas = tuple(_with_announcements(area, topology, announced) for area in topology.areas)
        analysis = Analysis(replace(topology, areas=areas))
    return analysis


def _any_steers(topology: Topology) -> bool:
    return any(router.steering for area in topology.areas for router in area.routers.values())


def _has_externals_of_both_kinds(topology: Topology) -> bool:
    """Whether what an ASBR floods for an algorithm depends on its summaries for the IGP."""
    wide = (one for area in topology.areas for one in area.domain_wide.values())
    return any(one.imported and (one.algorithm_prefixes or one.definitions) for one in wide)


def _with_assumed_policies(topology: Topology) -> Topology:
    """An LSDB in which every router treats a packet without a path as the local one does."""
    if topology.local is None or (own := topology.policies.get(topology.local)) is None:
        return topology
    alike = Policy(drop=own.drop, fall_back=own.fall_back, loss_affinity=own.loss_affinity)
    others = {router: alike for area in topology.areas for router in area.routers}
    return replace(topology, policies=others | dict(topology.policies))


def _with_announcements(area: Area, topology: Topology, announced: _Announced) -> Area:
    """An area with the ABRs' announcements added to what the file gives them."""
    routers, domain_wide = dict(area.routers), dict(area.domain_wide)
    translators = frozenset(
        abr for abr, by_area in announced.items() if any(a.translated for a in by_area.values())
    )
    without_summary = [r for r in translators if not (r in domain_wide and domain_wide[r].imported)]
    for abr, by_area in announced.items():
        if abr in routers and (announcement := by_area.get(area.name)):
            own = routers[abr]
            stated = {entry.prefix for entry in own.algorithm_prefixes if entry.readvertised}
            routers[abr] = replace(
                own,
                algorithm_prefixes=own.algorithm_prefixes
                + tuple(p for p in announcement.prefixes if p.prefix not in stated),
                boundary_metrics=announcement.boundary_metrics,
                boundary_routers=(*own.boundary_routers, *((r, 0) for r in without_summary)),
                definitions=(
                    *(c for c in own.definitions if c.algorithm not in announcement.definitions),
                    *(Candidate(*entry, abr) for entry in announcement.definitions.items()),
                ),
            )
        if abr in translators and area.kind.gets_domain_wide:
            translated = next(found.translated for found in by_area.values() if found.translated)
            originator = domain_wide.get(
                abr, DomainWide(abr, topology.areas[0].routers[abr].id_text)
            )
            domain_wide[abr] = replace(
                originator, algorithm_prefixes=originator.algorithm_prefixes + translated
            )
    return replace(area, routers=routers, domain_wide=domain_wide)
