"""A network to ask "why" and "what if" of."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.routing.prefixes import Origin
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.insight.settling import converged
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.results import NotFoundError
from frr_flexalgo.model.topology import Area, Router, Topology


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
