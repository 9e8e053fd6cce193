"""What the kernel needs to know of the router's IGP neighbours."""

from collections.abc import Iterator, Mapping
from itertools import islice
from operator import is_

from frr_flexalgo.compute.decision import Decision
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import Router
from frr_flexalgo.rib.state import Adjacency

_PROBES_IN_A_FAMILY, _PREFIXES_READ = 2, 64


class Neighbors:
    """The values stay the same objects while the routers do, and without a database."""

    def __init__(self) -> None:
        self.adjacencies: tuple[Adjacency, ...] = ()
        self.source_probes: tuple[Prefix, ...] = ()
        self._made_from: list[object] = []

    def follow(self, decision: Decision, interfaces: Mapping[int, Interface]) -> None:
        if (rib := decision.algorithm_routes.rib) is None:
            return
        areas = [view.graph.area.routers for view in rib.views]
        own = [routers[rib.root] for routers in areas]
        neighbors = [
            routers[gateway.neighbor]
            for routers, router in zip(areas, own, strict=True)
            for link in router.links
            for gateway in link.gateways
            if gateway.neighbor in routers
        ]
        made_from: list[object] = [interfaces, rib.names, *own, *neighbors]
        if len(made_from) == len(self._made_from) and all(map(is_, made_from, self._made_from)):
            return
        self._made_from = made_from
        index_of = {interface.name: interface.index for interface in interfaces.values()}
        found = (
            Adjacency(
                name, index_of[link.interface], tuple(filter(None, gateway[1:])), link.to >= 0
            )
            for router in own
            for link in router.links
            if link.interface in index_of
            for gateway in link.gateways
            if (name := rib.names.get(gateway.neighbor))
        )
        self.adjacencies = tuple(dict.fromkeys(found))
        self.source_probes = tuple(_probes(neighbors))


def _probes(neighbors: list[Router]) -> Iterator[Prefix]:
    """The neighbours' longest prefixes, which as a rule are their loopbacks."""
    listed = (p for router in neighbors for p in islice(router.ordinary_prefixes, _PREFIXES_READ))
    longest = sorted({p for p in listed if not p.is_link_local}, key=lambda p: (-p.length, p))
    for version in (4, 6):
        yield from islice((p for p in longest if p.version == version), _PROBES_IN_A_FAMILY)
