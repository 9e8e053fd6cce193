"""Each single failure of a network, and how many routes and paths it loses and moves."""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.insight.network import SEGMENT_ROUTING, Network, prefixes_in
from frr_flexalgo.insight.route_arrays import Layout, RouteArrays, fits_arrays
from frr_flexalgo.insight.what_if import (
    changes,
    falls_back,
    links_by_name,
    named_link,
    path_changes,
    paths_of,
    refusals_of,
    reverse_link,
    routed_algorithms,
    routes_of,
    without,
)
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import Dataplane

_Exempt = Container[tuple[Prefix, Dataplane]]
"""The prefixes whose routes do not count, as only the failed router originates them."""


class Failure(NamedTuple):
    """The failure of a router or of one of its links."""

    router: RouterId
    link: str | None
    """The link's name, or None if the whole router fails."""


def single_failures(network: Network) -> Iterator[Failure]:
    """The failure of each router, and of each link once for both directions."""
    seen: set[Failure] = set()
    for router in network.routers:
        yield Failure(router, None)
        for area in (area for area in network.topology.areas if router in area.routers):
            own = area.routers[router]
            for name, link in links_by_name(network, area, own).items():
                back = reverse_link(area, own, link)
                if Failure(router, name) not in seen and (back or link.to < 0):
                    yield Failure(router, name)
                seen.add(Failure(router, name))
                if back:
                    far = links_by_name(network, area, area.routers[link.to])
                    seen.update(Failure(link.to, label) for label, x in far.items() if x is back)


class Harm(NamedTuple):
    """The numbers of routes, and of paths, that a failure loses and moves."""

    lost: int
    moved: int
    paths_lost: int
    paths_moved: int


class Sweep:
    """Tells what failures do to the routes and paths from `routers`, in one algorithm or all.

    Routes are compared as arrays where those can hold them, and else one by one.
    """

    def __init__(
        self, network: Network, routers: Sequence[RouterId], algorithm: int | None
    ) -> None:
        self._network = network
        self._routers = routers
        self._algorithm = algorithm
        self._routes_before = cache(lambda router: routes_of(network, [router], algorithm))
        # Comparing paths is slow, so where an algorithm has routes, those stand for its paths.
        self._routed = routed_algorithms(network)
        self._paths_before = paths_of(network, routers, algorithm, self._routed)
        self.has_paths = bool(self._paths_before)
        # Arrays take an SPF from every router, which one router's routes are not worth.
        as_arrays = len(routers) > 1 and fits_arrays(network)
        self._arrays = _ArrayComparison(network, algorithm) if as_arrays else None

    def harm(self, failure: Failure) -> Harm:
        """The harm of one failure.

        Routes and paths from a failed router, to it, or to prefixes that only it originates do not
        count.
        """
        network = self._network
        if failure.link is None:
            after, gone = without(network, [failure.router], []), failure.router
            exempt = _originated_only_by(network, failure.router)
        else:
            after = without(network, [], [named_link(network, failure.router, failure.link)])
            gone, exempt = None, set()
        routers = [router for router in self._routers if router != gone]
        return Harm(*self._route_harm(after, routers, exempt), *self._path_harm(after, gone))

    def _route_harm(
        self, after: Network, routers: Sequence[RouterId], exempt: _Exempt
    ) -> tuple[int, int]:
        """The numbers of these routers' routes that are lost, and that move."""
        lost = moved = 0
        if self._arrays:
            lost, moved, routers = self._arrays.harm(after, routers, exempt)
        for router in routers:
            now = routes_of(after, [router], self._algorithm)
            refusals = refusals_of(after, [router], self._algorithm)
            for change in changes(self._routes_before(router), now):
                if not change.before or (change.prefix, change.dataplane) in exempt:
                    continue
                if change.after or falls_back(self._network, change, refusals):
                    moved += 1
                else:
                    lost += 1
        return lost, moved

    def _path_harm(self, after: Network, gone: RouterId | None) -> tuple[int, int]:
        """The numbers of paths that are lost, and that move."""
        if not self._paths_before:
            return 0, 0
        name = None if gone is None else self._network.analysis.names.of[gone]
        now = paths_of(after, self._routers, self._algorithm, self._routed)
        paths = [
            change.after
            for change in path_changes(self._paths_before, now)
            if change.before and name not in (change.router, change.to)
        ]
        lost = paths.count(None)
        return lost, len(paths) - lost


class _ArrayComparison:
    """A network's routes as arrays, to compare with those after each failure."""

    def __init__(self, network: Network, algorithm: int | None) -> None:
        self._analysis = network.analysis
        self._layout = layout = Layout(network, algorithm)
        self._before = RouteArrays(network.analysis, layout)
        self._falls_back = np.zeros(self._before.cost.shape, dtype=bool)
        for node, router in enumerate(layout.graph.routers):
            drop = network.analysis.policy(router.id).drop
            self._falls_back[node] = [
                one.dscp is not None and one.algorithm not in drop for one in layout.columns
            ]

    def harm(
        self, after: Network, routers: Sequence[RouterId], exempt: _Exempt
    ) -> tuple[int, int, list[RouterId]]:
        """The numbers of routes lost and moved, and the routers whose routes are not counted."""
        layout, before = self._layout, self._before
        # A single area has no ABRs to converge, so its analysis can follow from the earlier one.
        now = RouteArrays(Analysis(after.topology, self._analysis), layout)
        left_out = before.left_out | now.left_out
        nodes = [layout.graph.index[router] for router in routers if router not in left_out]
        columns = [(one.prefix, Dataplane.IP) not in exempt for one in layout.columns]
        changed = (
            now.differs_from(before) & np.isfinite(before.cost) & np.array(columns, dtype=bool)
        )
        lost = int((changed & np.isinf(now.cost) & ~self._falls_back)[nodes].sum())
        return lost, int(changed[nodes].sum()) - lost, [r for r in routers if r in left_out]


def _originated_only_by(network: Network, router: RouterId) -> set[tuple[Prefix, Dataplane]]:
    rib = network.analysis.rib(router)
    own = {
        (prefix, Dataplane.IP)
        for prefix, origins in rib.origins.items()
        if rib.is_own(origins)
        and len({o.router for o in origins if not o.advertised.readvertised}) == 1
    }
    if network.class_groups:
        known = network.analysis.known_prefixes(tuple(rib.views))
        only_here = (
            p for p in known.advertisers if {o.router for o in known.starts(p)} == {router}
        )
        own.update((prefix, Dataplane.IP) for prefix in only_here)
    for dataplane in network.dataplanes.intersection(SEGMENT_ROUTING):
        originators: dict[Prefix, set[RouterId]] = defaultdict(set)
        for one in (one for view in rib.views for one in view.routers):
            for entry in prefixes_in(one, dataplane):
                if not entry.readvertised:
                    originators[entry.prefix].add(one.id)
        own.update((prefix, dataplane) for prefix, ids in originators.items() if ids == {router})
    return own
