"""A topology file says what each router is configured with. This adds what its borders carry."""

from collections.abc import Mapping
from dataclasses import replace

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.topology import Announcement, Area, Candidate, DomainWide, Topology

_MAX_ROUNDS = 16
"""A prefix crosses at most two borders, and its forwarding address two more."""

_Announced = Mapping[RouterId, Mapping[str | None, Announcement]]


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
