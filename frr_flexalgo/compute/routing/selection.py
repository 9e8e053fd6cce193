"""The routes that one router selects (RFC 9502 sections 7 and 8, RFC 2328 section 16)."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.algorithm.next_hops import NextHops
from frr_flexalgo.compute.algorithm.spf import shortest_paths
from frr_flexalgo.compute.graph.columns import Costs, Mask
from frr_flexalgo.compute.routing.prefixes import DOMAIN_WIDE, Origin
from frr_flexalgo.model.ids import NodeId, RouterId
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
_INTRA_AREA, _INTRA_AREA_RANK = RouteType.INTRA_AREA, _TYPE_RANK[RouteType.INTRA_AREA]
"""For loops over every route, since looking up an enum's member is slow."""
_UNREACHABLE: tuple[float, ...] = (len(RouteType),)
"""A rank that every route beats."""
_ANY_PREFIX = Prefix(4, 0, 0)
"""A placeholder, with which a route to an ASBR is selected like a route to a prefix."""


class RouteCandidate(NamedTuple):
    """A possible route to a prefix or an ASBR. The lowest rank wins; equal ranks give ECMP."""

    rank: tuple[float, ...]
    cost: float
    area: int
    routers: tuple[RouterId, ...]
    """The routers in `area` that the route leads to. Empty for a connected forwarding address."""
    origin: Origin


def _best(candidates: Iterable[RouteCandidate | None]) -> RouteCandidate | None:
    """The candidate of lowest rank, with the routers of all that tie with it."""
    best = None
    for candidate in candidates:
        if candidate is None:
            continue
        if best is None or candidate.rank < best.rank:
            best = candidate
        elif candidate.rank == best.rank:
            best = best._replace(routers=best.routers + candidate.routers)
    return best


class Rib:
    """Route selection for one root, among the prefixes in `origins`.

    `views` are the root's areas, and an area is known by its position among them. Making a RIB runs
    SPF for each area and algorithm that the root participates in, unless the result in `earlier`
    still holds. With `dscp`, the paths keep to the routers that steer that class. If every
    router steers it, the SPF result is that of `unsteered`, the root's RIB for algorithm prefixes.
    """

    def __init__(
        self,
        root: RouterId,
        views: Sequence[AreaView],
        origins: Mapping[Prefix, Sequence[Origin]],
        names: Mapping[RouterId, str],
        dataplane: Dataplane = Dataplane.IP,
        algorithm: int | None = None,
        earlier: "Rib | None" = None,
        dscp: int | None = None,
        unsteered: "Rib | None" = None,
    ) -> None:
        self.root = root
        self.views = views
        self.origins = origins
        self.names = names
        self.kinds = [view.graph.area.kind for view in views]
        self._is_level_2 = [kind is AreaKind.LEVEL_2 for kind in self.kinds]
        self._dataplane = dataplane
        own = [view.graph.area.routers[root] for view in views]
        self.own_ids = {root, *(alias for router in own for alias in router.aliases)}
        self.is_border = len(views) > 1 and any(router.border for router in own)
        self._on_backbone = self.is_border and any(
            kind is AreaKind.BACKBONE and view.reached.sum() > 1
            for kind, view in zip(self.kinds, views, strict=True)
        )
        self._selected: dict[Prefix, RouteCandidate] | None = None
        self._reusable: tuple[dict[Prefix, RouteCandidate], Collection[Prefix]] | None = None
        self._longest_matches: dict[tuple[Address, int], list[Origin]] = {}
        self.spf: dict[tuple[int, int], NextHops] = {}
        """The SPF result for each area and algorithm."""
        for area, view in enumerate(views):
            for plane, joined in view.joined(root):
                if plane != dataplane or algorithm not in (None, joined):
                    continue
                topology = view.algorithm_topology(joined, plane, dscp)
                spf = unsteered.spf.get((area, joined)) if unsteered else None
                if spf is None or spf.paths.topology is not topology:
                    old = earlier.spf.get((area, joined)) if earlier else None
                    node = view.graph.index[root]
                    paths = shortest_paths(topology, node, old.paths if old else None)
                    spf = NextHops(paths, names, old)
                self.spf[area, joined] = spf

    def next_hops(self, prefix: Prefix, candidate: RouteCandidate) -> tuple[NextHop, ...]:
        advertised = candidate.origin.advertised
        if candidate.routers:
            return self.spf[candidate.area, advertised.algorithm].towards(
                candidate.routers, prefix.version
            )
        return (NextHop(str(advertised.forwarding_address), None, advertised.forwarding_address),)

    def route(
        self,
        prefix: Prefix,
        candidate: RouteCandidate,
        backups: tuple[NextHop, ...] = (),
        protection: str | None = None,
    ) -> Route:
        advertised, cost = candidate.origin.advertised, min(int(candidate.cost), MAX_COST)
        hops, router = self.next_hops(prefix, candidate), self.names[self.root]
        return Route(
            router, advertised.algorithm, prefix, cost, hops, backups, advertised.type, protection
        )

    @property
    def selected(self) -> dict[Prefix, RouteCandidate]:
        """The best candidate for each reachable prefix, computed on first use."""
        if self._reusable:
            (earlier, changed), self._reusable = self._reusable, None
            changed = set(changed)
            self._selected = patched(earlier, changed, self._select_each(changed))
        elif self._selected is None:
            self._selected = self._select_each(self.origins)
        return self._selected

    @property
    def has_selection(self) -> bool:
        """Whether `selected` has been computed."""
        return self._selected is not None

    def reuse_selection(self, earlier: "Rib", changed: Collection[Prefix]) -> None:
        """Have `selected` start from that of `earlier`, and select only `changed` again."""
        self._reusable = earlier.selected, changed

    def _select_each(self, prefixes: Iterable[Prefix]) -> dict[Prefix, RouteCandidate]:
        origins_of = self.origins.get
        return {p: candidate for p in prefixes if (candidate := self.select(origins_of(p, ())))}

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
        """The facts about the root that route selection uses, as one value to compare.

        While it stays equal, an internal route changes only with its prefix's origins or the paths
        to them.
        """
        return self.own_ids, self.is_border, self._on_backbone, self.spf.keys()

    def select(self, origins: Sequence[Origin]) -> RouteCandidate | None:
        """The best route to a prefix with these origins. None if unreachable or the root's own."""
        if len(origins) == 1 and origins[0].advertised.type is RouteType.INTRA_AREA:
            return None if origins[0].router in self.own_ids else self._internal(origins[0])
        if self.is_own(origins):
            return None
        return _best(
            self._external(origin) if origin.advertised.type in EXTERNAL else self._internal(origin)
            for origin in origins
        )

    def to_asbr(self, router: RouterId, algorithm: int) -> RouteCandidate | None:
        """The best route to an ASBR (RFC 2328 section 16.4, step 3)."""
        origins = [
            Origin(area, inside.id, AlgorithmPrefix(_ANY_PREFIX, algorithm))
            for area, view in enumerate(self.views)
            if self.kinds[area].gets_domain_wide and (inside := view.by_wire_id.get(router))
        ]
        candidates = (self._internal(o) for o in origins + self._asbr_origins[router, algorithm])
        return _best(
            candidate
            and candidate._replace(rank=(self._is_less_preferred(candidate), *candidate.rank))
            for candidate in candidates
        )

    def is_own(self, origins: Sequence[Origin]) -> bool:
        """Whether the root itself originates the prefix with these origins."""
        return any(
            origin.router in self.own_ids
            and origin.advertised.type is not RouteType.INTER_AREA
            and not origin.advertised.readvertised
            for origin in origins
        )

    def _rank(self, type_rank: int, area: int, cost: float) -> tuple[float, ...]:
        """The order of internal routes: by type, then level 1 before level 2, by cost and by area.

        A route leaked down into level 1 is inter-area, and so comes last (RFC 5302 section 3.3).
        The next three methods select in this order. `_internal` is the general form, and the
        others are quicker forms for intra-area routes.
        """
        return type_rank, self._is_level_2[area], cost, area

    def _internal(self, origin: Origin) -> RouteCandidate | None:
        """The intra-area or inter-area route to one origin, if that is usable."""
        area, router, advertised = origin
        spf, kind = self.spf.get((area, advertised.algorithm)), self.kinds[area]
        if spf is None or router == self.root:
            return None
        if advertised.type is RouteType.INTER_AREA and kind is not AreaKind.LEVEL_1:
            # RFC 2328 section 16.2: inter-area routes come from ABRs only, and an ABR on the
            # backbone accepts only the backbone's. That keeps them from looping.
            from_abr = self.views[area].graph.area.routers[router].border
            if not from_abr or (self._on_backbone and kind is not AreaKind.BACKBONE):
                return None
        if (cost := spf.cost(router) + advertised.metric) == inf:
            return None
        rank = self._rank(_TYPE_RANK[advertised.type], area, cost)
        return RouteCandidate(rank, cost, area, (router,), origin)

    def best_intra_area(self, origins: Sequence[Origin]) -> Origin | None:
        """The origin that `select` would choose, found without making a candidate for each.

        None unless all are other routers' intra-area origins, and exactly one is the best.
        """
        best, lowest = None, _UNREACHABLE
        for origin in origins:
            area, router, advertised = origin
            if advertised.type is not _INTRA_AREA or router in self.own_ids:
                return None
            spf = self.spf.get((area, advertised.algorithm))
            if spf and (cost := spf.cost(router) + advertised.metric) < inf:
                rank = self._rank(_INTRA_AREA_RANK, area, cost)
                if rank <= lowest:
                    best, lowest = None if rank == lowest else origin, rank
        return best

    @staticmethod
    def intra_area_costs(
        distance: Costs, node_of: Mapping[NodeId, int], prefixes: Sequence[Sequence[Origin]]
    ) -> tuple[Costs, Mask]:
        """For every root in one area, its lowest cost to each prefix, and a mask of its own.

        `distance` is between all nodes. With one type of route in one area, only the cost ranks.
        """
        nodes = [node_of[origin.router] for origins in prefixes for origin in origins]
        metrics = [origin.advertised.metric for origins in prefixes for origin in origins]
        counts = np.array(list(map(len, prefixes)))
        costs = np.minimum.reduceat(distance[:, nodes] + metrics, counts.cumsum() - counts, axis=1)
        is_own = np.zeros(costs.shape, dtype=bool)
        is_own[nodes, np.repeat(np.arange(len(prefixes)), counts)] = True
        return costs, is_own

    def _external(self, origin: Origin) -> RouteCandidate | None:
        """The AS-external or NSSA route to one origin (RFC 2328 section 16.4)."""
        advertised = origin.advertised
        if origin.router in self.own_ids:
            return None
        if advertised.forwarding_address is not None:
            candidate = self._to_forwarding_address(origin, advertised.forwarding_address)
        elif origin.area == DOMAIN_WIDE:
            candidate = self.to_asbr(origin.router, advertised.algorithm)
        else:
            candidate = self._internal(
                origin._replace(advertised=AlgorithmPrefix(_ANY_PREFIX, advertised.algorithm))
            )
        if candidate is None:
            return None
        # RFC 3101 section 2.5: an NSSA's prefix is reached inside that NSSA or not at all.
        if origin.area != DOMAIN_WIDE and (
            self.kinds[origin.area] is not AreaKind.NSSA
            or (candidate.area, candidate.origin.advertised.type)
            != (origin.area, RouteType.INTRA_AREA)
        ):
            return None
        cost = candidate.cost + advertised.metric
        type_2_cost = advertised.metric if advertised.type is RouteType.EXTERNAL_2 else 0
        translated = origin.area == DOMAIN_WIDE
        rank = (
            _TYPE_RANK[advertised.type],
            type_2_cost,
            self._is_less_preferred(candidate),
            cost,
            translated,
            candidate.area,
        )
        return RouteCandidate(rank, cost, candidate.area, candidate.routers, origin)

    def _is_less_preferred(self, candidate: RouteCandidate) -> bool:
        """Whether a path to an ASBR is of the less preferred kind (RFC 2328 section 16.4.1).

        Intra-area paths through an area other than the backbone are preferred to all others.
        """
        inside = candidate.origin.advertised.type is RouteType.INTRA_AREA
        return not inside or self.kinds[candidate.area] is AreaKind.BACKBONE

    def _to_forwarding_address(self, external: Origin, address: Address) -> RouteCandidate | None:
        """The route to a forwarding address, in the prefix's algorithm (RFC 9350 section 13.1)."""
        algorithm = external.advertised.algorithm
        origins = self._longest_match(address, algorithm)
        if not self.is_own(origins):
            return _best(map(self._internal, origins))
        own = [o for o in origins if o.router == self.root and (o.area, algorithm) in self.spf]
        connected = max(own, key=lambda origin: origin.area == external.area, default=None)
        return connected and RouteCandidate((), 0, connected.area, (), connected)

    def _longest_match(self, address: Address, algorithm: int) -> list[Origin]:
        """The origins of the longest internal prefix that holds the address; empty if none does.

        Only a prefix that is reachable, or is the root's own, counts.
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
    def _asbr_origins(self) -> dict[tuple[RouterId, int], list[Origin]]:
        """For each ASBR and algorithm, the ABRs' metrics to it, as inter-area origins."""
        origins = defaultdict(list)
        for area, view in enumerate(self.views):
            if not self.kinds[area].gets_domain_wide:
                continue
            for abr in view.abrs:
                for router, algorithm, metric in self._asbr_metrics(abr, view):
                    if metric != MAX_COST:
                        as_prefix = AlgorithmPrefix(
                            _ANY_PREFIX, algorithm, metric, RouteType.INTER_AREA
                        )
                        origins[router, algorithm].append(Origin(area, abr.id, as_prefix))
        return origins

    def _asbr_metrics(self, abr: Router, view: AreaView) -> Iterable[BoundaryMetric]:
        """An ABR's metrics to ASBRs, for this dataplane.

        Segment Routing uses the Flexible Algorithm ASBR Metric (FAAM) if the FAD has the M-flag,
        and else the base IGP's cost (RFC 9350 section 10.2).
        """
        if self._dataplane == Dataplane.IP:
            return abr.boundary_metrics
        flagged = {a for a, winner in view.winning_fads.items() if winner.definition.prefix_metric}
        base = (
            BoundaryMetric(r, a, cost)
            for r, cost in abr.boundary_routers
            for a in view.winning_fads.keys() - flagged
        )
        return [
            *base,
            *(entry for entry in abr.sr_boundary_metrics if entry.algorithm in flagged),
        ]
