"""Keeps a steered algorithm's only definition in force for a while after its sidecar has gone.

That router's kernel steers on until its lease ends. If the others fell back to the IGP before it,
they could send its packets back. So they first move around it, and fall back only afterwards.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import NamedTuple

from frr_flexalgo.compute.decision import Decision
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.topology import Area, Candidate, DomainWide, Router, Topology

_LEASE_LEFT_S = 7.0
"""Besides the handover, a lease outlasts the hold time by up to one hello and one renewal."""


class _Held(NamedTuple):
    area: str | None
    router: RouterId
    name: str
    fad: Candidate
    until: float


class LostDefinitions:
    def __init__(self) -> None:
        self._held: list[_Held] = []

    @property
    def deadline(self) -> float:
        """When to compute again."""
        return min((held.until for held in self._held), default=inf)

    def added_to(
        self, topology: Topology, before: Decision, handover_s: float, now: float
    ) -> Topology:
        """The topology with the definitions that still hold. `before` is the last decision."""
        areas = {area.name: area for area in topology.areas}
        known = {(held.area, held.fad.algorithm) for held in self._held}
        new = _advertised_by_sidecars(before, now + handover_s + _LEASE_LEFT_S)
        candidates = [*self._held, *(h for h in new if (h.area, h.fad.algorithm) not in known)]
        self._held = [
            held
            for held in candidates
            if now < held.until and held.area in areas and _is_lost(areas[held.area], held)
        ]
        for held in self._held:
            area = areas[held.area]
            router = area.routers[held.router]
            router = replace(router, definitions=(*router.definitions, held.fad))
            areas[held.area] = replace(area, routers={**area.routers, router.id: router})
        return replace(topology, areas=tuple(areas.values())) if self._held else topology

    def problems(self) -> Iterator[Problem]:
        for algorithm, name in sorted({(held.fad.algorithm, held.name) for held in self._held}):
            text = (
                f"algorithm {algorithm} is about to end, since only {name} defines it and has "
                "lost its sidecar; let a second router advertise the definition"
            )
            yield Problem(Code.NOT_PARTICIPATING, str(algorithm), text)


def _advertised_by_sidecars(decision: Decision, until: float) -> Iterator[_Held]:
    """The winning definitions of the algorithms that their own router steers into."""
    rib = decision.algorithm_routes.rib
    for view in rib.views if rib else ():
        area = view.graph.area
        for algorithm, (definer, _) in view.winning_fads.items():
            router = area.routers.get(definer)
            if rib and router and any(into == algorithm for into, _ in router.steering):
                for fad in (one for one in router.definitions if one.algorithm == algorithm):
                    yield _Held(area.name, definer, rib.names[definer], fad, until)


def _is_lost(area: Area, held: _Held) -> bool:
    """Whether the router is there without its sidecar, and no other defines the algorithm."""
    router = area.routers.get(held.router)
    if router is None or router.steering:
        return False
    definers: list[Router | DomainWide] = [*area.routers.values(), *area.domain_wide.values()]
    return all(fad.algorithm != held.fad.algorithm for one in definers for fad in one.definitions)
