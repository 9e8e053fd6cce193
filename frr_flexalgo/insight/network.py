"""A network to ask "why" and "what if" of."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.routing.prefixes import Origin
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.results import NotFoundError
from frr_flexalgo.model.topology import Announcement, Area, Candidate, DomainWide, Router, Topology

_MAX_ROUNDS = 16
"""A prefix crosses at most two borders, and its forwarding address two more."""

_Announced = Mapping[RouterId, Mapping[str | None, Announcement]]


@dataclass(frozen=True)
class Network:
    topology: Topology
    whole: bool
    """It comes from a file, and so has every area. A database has only some areas, with what their
    border routers carry in, and the remains of routers that are gone."""

    @cached_property
    def analysis(self) -> Analysis:
        return converged(self.topology) if self.whole else Analysis(self.topology)

    @cached_property
    def routers(self) -> list[RouterId]:
        """Those that are alive, in order of name."""
        analysis = self.analysis
        alive = {router.id for view in analysis.overview() for router in view.routers}
        return sorted(
            analysis.names.routers if self.whole else alive, key=analysis.names.of.__getitem__
        )

    def edited(self, edit: Callable[[Area, Router], Router]) -> Network:
        areas = (
            replace(area, routers={r.id: edit(area, r) for r in area.routers.values()})
            for area in self.topology.areas
        )
        return Network(replace(self.topology, areas=tuple(areas)), self.whole)

    def delivers(self, routing: Rib, origins: Sequence[Origin]) -> bool:
        """Whether a packet for this prefix has arrived at the root, or leaves the known areas."""
        if routing.is_own(origins):
            return True
        return not self.whole and any(origin.router == routing.root for origin in origins)

    def check_known(self, algorithm: int) -> None:
        if not any(
            a.id == algorithm for view in self.analysis.overview() for a in view.algorithms()
        ):
            raise NotFoundError(
                f"no router defines, joins or has a prefix in algorithm {algorithm}"
            )


def converged(topology: Topology) -> Analysis:
    """Let every border router advertise, round after round, until nothing changes."""
    analysis = Analysis(topology)
    borders = {r.id for area in topology.areas for r in area.routers.values() if r.border}
    announced: _Announced = {}
    for _ in range(_MAX_ROUNDS):
        before, announced = (
            announced,
            {b: analysis.announcements(b) for b in sorted(borders)},
        )
        if announced == before:
            break
        areas = tuple(_with(area, topology, announced) for area in topology.areas)
        analysis = Analysis(replace(topology, areas=areas))
    return analysis


def _with(area: Area, topology: Topology, announced: _Announced) -> Area:
    routers, domain_wide = dict(area.routers), dict(area.domain_wide)
    translators = frozenset(
        b for b, by_area in announced.items() if any(a.translated for a in by_area.values())
    )
    for border, by_area in announced.items():
        if border in routers and (here := by_area.get(area.name)):
            own = routers[border]
            stated = {entry.prefix for entry in own.algorithm_prefixes if entry.readvertised}
            routers[border] = replace(
                own,
                algorithm_prefixes=own.algorithm_prefixes
                + tuple(p for p in here.prefixes if p.prefix not in stated),
                boundary_metrics=here.boundary_metrics,
                boundary_routers=(*own.boundary_routers, *((router, 0) for router in translators)),
                definitions=(
                    *(c for c in own.definitions if c.algorithm not in here.definitions),
                    *(Candidate(*entry, border) for entry in here.definitions.items()),
                ),
            )
        if border in translators and area.kind.gets_domain_wide:
            translated = next(found.translated for found in by_area.values() if found.translated)
            far = domain_wide.get(
                border, DomainWide(border, topology.areas[0].routers[border].id_text)
            )
            domain_wide[border] = replace(
                far, algorithm_prefixes=far.algorithm_prefixes + translated
            )
    return replace(area, routers=routers, domain_wide=domain_wide)
