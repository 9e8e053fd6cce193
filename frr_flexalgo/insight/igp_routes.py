"""The routes that the IGP alone gives one router, from the exits that steering is computed with."""

from collections.abc import Iterable
from functools import cache
from math import inf
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.algorithm.igp_paths import IgpPaths
from frr_flexalgo.compute.algorithm.spf import FirstHop
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.routing.advertisers import Advertiser, externals_of
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix


class IgpRoute(NamedTuple):
    cost: int
    """The lowest over all exits."""
    exit: Advertiser
    """The nearest. A router that is an exit itself takes no other."""


def own_externals(views: Iterable[AreaView], root: RouterId) -> set[Prefix]:
    """The prefixes that a router redistributes, and so has a route of its own to."""
    areas = (view.graph.area for view in views)
    each = (externals_of(area.routers[root], area.domain_wide.get(root)) for area in areas)
    return {entry.prefix for externals in each for entry in externals}


class IgpRoutes:
    def __init__(self, analysis: Analysis, root: RouterId) -> None:
        self.root, self.views = root, analysis.views(root)
        self.known = analysis.known_prefixes(self.views)
        self._paths = cache(lambda area: IgpPaths(self.views[area].graph, root))

    def cost(self, area: int, router: RouterId) -> float:
        """The cost to a router inside one of the root's areas. Infinite without such a path."""
        is_inside = router in self.views[area].graph.area.routers
        return self._paths(area).cost(router) if is_inside else inf

    def route(self, prefix: Prefix) -> IgpRoute | None:
        each = ((self.cost(o.area, o.router) + o.metric, o) for o in self.known.starts(prefix))
        if not (found := [(cost, one) for cost, one in each if cost < inf]):
            return None
        cost, nearest = min(found)
        return IgpRoute(int(cost), next((o for _, o in found if o.router == self.root), nearest))

    def first_hop(self, route: IgpRoute) -> FirstHop:
        """The first of the next hops of a route whose exit is another router."""
        return self._paths(route.exit.area).first_hops([(route.exit.router, 0)])[0]
