"""The routes that one router selects (RFC 9502 sections 7 and 8, RFC 2328 section 16)."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from math import inf
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.algorithm.next_hops import NextHops
from frr_flexalgo.compute.algorithm.spf import ShortestPaths
from frr_flexalgo.compute.routing.prefixes import DOMAIN_WIDE, Origin
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Address, Prefix, patched
from frr_flexalgo.model.results import IgnoredPrefix, NextHop, Route
from frr_flexalgo.model.topology import (
    EXTERNAL,
    MAX_COST,
    AlgorithmPrefix,
    AreaKind,
    BoundaryMetric,
    Dataplane,
    Router,
    RouteType,
)

_TYPE_RANK = {kind: rank for rank, kind in enumerate(RouteType)}
_ANY_PREFIX = Prefix(4, 0, 0)


class RouteCandidate(NamedTuple):
    """How to get to something. The lowest rank is the best; equal ranks share the traffic."""

    rank: tuple[float, ...]
    cost: float
    area: int
    routers: tuple[RouterId, ...]
    """Where it leaves the area. Empty if it leads straight to a forwarding address."""
    origin: Origin


def _best(ways: Iterable[RouteCandidate | None]) -> RouteCandidate | None:
    best = None
    for way in ways:
        if way is None:
            continue
        if best is None or way.rank < best.rank:
            best = way
        elif way.rank == best.rank:
            best = best._replace(routers=best.routers + way.routers)
    return best


class Rib:
    """The ways to the prefixes in `origins`. `views` are those of the areas that `root` is in."""

    def __init__(
        self,
        root: RouterId,
        views: Sequence[AreaView],
        origins: Mapping[Prefix, Sequence[Origin]],
        names: Mapping[RouterId, str],
        dataplane: Dataplane = Dataplane.IP,
        algorithm: int | None = None,
        earlier: "Rib | None" = None,
    ) -> None:
        self.root = root
        self.views = views
        self.origins = origins
        self.names = names
        self.kinds = [view.graph.area.kind for view in views]
        self._dataplane = dataplane
        own = [view.graph.area.routers[root] for view in views]
        self.own_ids = {root, *(alias for router in own for alias in router.aliases)}
        self.is_border = len(views) > 1 and any(router.border for router in own)
        self._on_backbone = self.is_border and any(
            kind is AreaKind.BACKBONE and view.reached.sum() > 1
            for kind, view in zip(self.kinds, views, strict=True)
        )
        self._ways: dict[Prefix, RouteCandidate] | None = None
        self._longest_matches: dict[tuple[Address, int], list[Origin]] = {}
        self.reaches: dict[tuple[int, int], NextHops] = {}
        for area, view in enumerate(views):
            for plane, joined in view.joined(root):
                if plane == dataplane and algorithm in (None, joined):
                    old = earlier.reaches.get((area, joined)) if earlier else None
                    pruned, node = view.pruned(joined, plane), view.graph.index[root]
                    paths = ShortestPaths(pruned, node, old.paths if old else None)
                    self.reaches[area, joined] = NextHops(paths, names, old)

    def next_hops(self, prefix: Prefix, way: RouteCandidate) -> tuple[NextHop, ...]:
        advertised = way.origin.advertised
        if way.routers:
            return self.reaches[way.area, advertised.algorithm].next_hops(
                way.routers, prefix.version
            )
        return (NextHop(str(advertised.forwarding_address), None, advertised.forwarding_address),)

    def route(
        self,
        prefix: Prefix,
        way: RouteCandidate,
        backups: tuple[NextHop, ...] = (),
        protection: str | None = None,
    ) -> Route:
        advertised, cost = way.origin.advertised, min(int(way.cost), MAX_COST)
        hops, router = self.next_hops(prefix, way), self.names[self.root]
        return Route(
            router, advertised.algorithm, prefix, cost, hops, backups, advertised.type, protection
        )

    @property
    def ways(self) -> dict[Prefix, RouteCandidate]:
        """The best candidate for each reachable prefix, computed on first use."""
        if self._ways is None:
            self._ways = self._select_each(self.origins)
        return self._ways

    def reuse_selection(self, earlier: "Rib", changed: Collection[Prefix]) -> None:
        """Take `selected` from `earlier`, if that has computed it, and select `changed` again."""
        if earlier._ways is not None:
            self._ways = patched(earlier._ways, changed, self._select_each(changed))

    def _select_each(self, prefixes: Iterable[Prefix]) -> dict[Prefix, RouteCandidate]:
        origins_of = self.origins.get
        return {p: way for p in prefixes if (way := self.select(origins_of(p, ())))}

    def unresolved(self, prefixes: Iterable[Prefix]) -> list[IgnoredPrefix]:
        """The external prefixes among these whose forwarding address is unreachable, in order."""
        found = set()
        for prefix in prefixes:
            origins = self.origins.get(prefix, ())
            for _, router, advertised in origins:
                address, algorithm = advertised.forwarding_address, advertised.algorithm
                if address is None or advertised.type not in EXTERNAL or router in self.own_ids:
                    continue
                if not self._longest_match(address, algorithm) and not self.is_own(origins):
                    reason = (
                        f"its forwarding address {address} is in no reachable prefix of "
                        f"algorithm {algorithm}"
                    )
                    found.add(IgnoredPrefix(prefix, reason))
        return sorted(found)

    @property
    def role(self) -> object:
        """While this stays, a way changes only with its prefix's origins or the paths to them."""
        return self.own_ids, self.is_border, self._on_backbone, self.reaches.keys()

    def select(self, origins: Sequence[Origin]) -> RouteCandidate | None:
        """None if there is no way, or if the prefix is the root's own."""
        if len(origins) == 1 and origins[0].advertised.type is RouteType.INTRA_AREA:
            return None if origins[0].router in self.own_ids else self._internal(origins[0])
        if self.is_own(origins):
            return None
        return _best(
            self._external(origin) if origin.advertised.type in EXTERNAL else self._internal(origin)
            for origin in origins
        )

    def to_boundary_router(self, router: RouterId, algorithm: int) -> RouteCandidate | None:
        """The way to the advertiser of domain-wide prefixes (RFC 2328 section 16.4, step 3)."""
        origins = [
            Origin(area, inside.id, AlgorithmPrefix(_ANY_PREFIX, algorithm))
            for area, view in enumerate(self.views)
            if self.kinds[area].gets_domain_wide and (inside := view.by_wire_id.get(router))
        ]
        ways = (self._internal(o) for o in origins + self._boundary_metrics[router, algorithm])
        return _best(way and way._replace(rank=(self._detour(way), *way.rank)) for way in ways)

    def is_own(self, origins: Sequence[Origin]) -> bool:
        return any(
            origin.router in self.own_ids
            and origin.advertised.type is not RouteType.INTER_AREA
            and not origin.advertised.readvertised
            for origin in origins
        )

    def _internal(self, origin: Origin) -> RouteCandidate | None:
        area, router, advertised = origin
        reach, kind = self.reaches.get((area, advertised.algorithm)), self.kinds[area]
        if reach is None or router == self.root:
            return None
        if advertised.type is RouteType.INTER_AREA and kind is not AreaKind.LEVEL_1:
            # RFC 2328 section 16.2: from border routers only, and one on the backbone listens
            # only there. That is what keeps routes between areas from looping.
            from_border = self.views[area].graph.area.routers[router].border
            if not from_border or (self._on_backbone and kind is not AreaKind.BACKBONE):
                return None
        if (cost := reach.cost(router) + advertised.metric) == inf:
            return None
        # RFC 5302 section 3.3: level 1, then level 2, then what was leaked down into level 1.
        rank = (_TYPE_RANK[advertised.type], kind is AreaKind.LEVEL_2, cost, area)
        return RouteCandidate(rank, cost, area, (router,), origin)

    def _external(self, origin: Origin) -> RouteCandidate | None:
        advertised = origin.advertised
        if origin.router in self.own_ids:
            return None
        if advertised.forwarding_address is not None:
            way = self._to_forwarding_address(origin, advertised.forwarding_address)
        elif origin.area == DOMAIN_WIDE:
            way = self.to_boundary_router(origin.router, advertised.algorithm)
        else:
            way = self._internal(
                origin._replace(advertised=AlgorithmPrefix(_ANY_PREFIX, advertised.algorithm))
            )
        if way is None:
            return None
        # RFC 3101 section 2.5: an NSSA's prefix is reached inside that NSSA or not at all.
        if origin.area != DOMAIN_WIDE and (
            self.kinds[origin.area] is not AreaKind.NSSA
            or (way.area, way.origin.advertised.type) != (origin.area, RouteType.INTRA_AREA)
        ):
            return None
        cost = way.cost + advertised.metric
        outer = advertised.metric if advertised.type is RouteType.EXTERNAL_2 else 0
        translated = origin.area == DOMAIN_WIDE
        rank = (_TYPE_RANK[advertised.type], outer, self._detour(way), cost, translated, way.area)
        return RouteCandidate(rank, cost, way.area, way.routers, origin)

    def _detour(self, way: RouteCandidate) -> bool:
        """RFC 2328 section 16.4.1: a way inside an area that is not the backbone is preferred."""
        inside = way.origin.advertised.type is RouteType.INTRA_AREA
        return not inside or self.kinds[way.area] is AreaKind.BACKBONE

    def _to_forwarding_address(self, external: Origin, address: Address) -> RouteCandidate | None:
        """RFC 9350 section 13.1: the address itself must be reachable in the algorithm."""
        algorithm = external.advertised.algorithm
        origins = self._longest_match(address, algorithm)
        if not self.is_own(origins):
            return _best(map(self._internal, origins))
        own = [o for o in origins if o.router == self.root and (o.area, algorithm) in self.reaches]
        connected = max(own, key=lambda origin: origin.area == external.area, default=None)
        return connected and RouteCandidate((), 0, connected.area, (), connected)

    def _longest_match(self, address: Address, algorithm: int) -> list[Origin]:
        """The origins of the longest internal prefix that holds the address and is reachable or
        the root's own. Empty if there is none.
        """
        key = (address, algorithm)
        if key not in self._longest_matches:
            self._longest_matches[key] = []
            for length in range(address.max_prefixlen, -1, -1):
                prefix = Prefix.masked(address.version, int(address), length)
                origins = [
                    origin
                    for origin in self.origins.get(prefix, ())
                    if origin.advertised.algorithm == algorithm
                    and origin.advertised.type not in EXTERNAL
                ]
                if self.is_own(origins) or any(map(self._internal, origins)):
                    self._longest_matches[key] = origins
                    break
        return self._longest_matches[key]

    @cached_property
    def _boundary_metrics(self) -> dict[tuple[RouterId, int], list[Origin]]:
        origins = defaultdict(list)
        for area, view in enumerate(self.views):
            for border in view.borders if self.kinds[area].gets_domain_wide else ():
                for router, algorithm, metric in self._metrics_of(border, view):
                    if metric != MAX_COST:
                        as_prefix = AlgorithmPrefix(
                            _ANY_PREFIX, algorithm, metric, RouteType.INTER_AREA
                        )
                        origins[router, algorithm].append(Origin(area, border.id, as_prefix))
        return origins

    def _metrics_of(self, border: Router, view: AreaView) -> Iterable[BoundaryMetric]:
        """RFC 9350 section 10.2: Segment Routing has FAAM with the M flag, else the base cost."""
        if self._dataplane == Dataplane.IP:
            return border.boundary_metrics
        flagged = {a for a, winner in view.winners.items() if winner.definition.prefix_metric}
        base = (
            BoundaryMetric(r, a, cost)
            for r, cost in border.boundary_routers
            for a in view.winners.keys() - flagged
        )
        return [
            *base,
            *(entry for entry in border.sr_boundary_metrics if entry.algorithm in flagged),
        ]
