"""The routes that the IGP alone gives one router, from the exits that steering is computed with."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache, cached_property
from math import inf
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.algorithm.igp_paths import IgpPaths
from frr_flexalgo.compute.algorithm.spf import FirstHop
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.routing.advertisers import INTER_AREA, Advertiser, externals_of
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Address, Prefix


class IgpRoute(NamedTuple):
    cost: int
    cheapest: Advertiser
    exit: Advertiser
    """The cheapest, unless the router is an exit itself, at whatever metric."""
    tied: tuple[Advertiser, ...] = ()
    """Those that are as cheap as the cheapest."""


def own_externals(views: Iterable[AreaView], root: RouterId) -> set[Prefix]:
    """The prefixes that a router redistributes, and so has a route of its own to."""
    areas = (view.graph.area for view in views)
    each = (externals_of(area, area.routers[root], area.domain_wide.get(root)) for area in areas)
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
        cost, cheapest = min(found)
        own = (one for _, one in found if one.router == self.root)
        tied = tuple(one for its_cost, one in found if its_cost == cost and one is not cheapest)
        return IgpRoute(int(cost), cheapest, next(own, cheapest), tied)

    def is_forwarded_elsewhere(self, prefix: Prefix) -> bool:
        """Whether the root reaches a forwarding address of an external prefix in another area.

        Exits are found within one area, so they do not tell such a route.
        """
        for area, address in self._forwarded.get(prefix, ()):
            host = Prefix.of(address)
            routes = filter(None, map(self.route, (host, *self.known.covering(host))))
            internal = next((one for one in routes if one.cheapest.rank <= INTER_AREA), None)
            is_chosen = any(one.area == area for one in self.known.starts(prefix))
            if is_chosen and internal and internal.cheapest.area != area:
                return True
        return False

    @cached_property
    def _forwarded(self) -> dict[Prefix, list[tuple[int, Address]]]:
        """For an ABR, each external prefix's forwarding addresses, with the area that has it."""
        found = defaultdict(list)
        for area, view in enumerate(self.views) if len(self.views) > 1 else ():
            for entry in (entry for one in view.domain_wide for entry in one.imported):
                if entry.forwarding_address:
                    found[entry.prefix].append((area, entry.forwarding_address))
        return found

    def first_hops(self, exit_: Advertiser) -> list[FirstHop]:
        """The next hops to an exit that is another router."""
        return self._paths(exit_.area).first_hops([(exit_.router, 0)])
