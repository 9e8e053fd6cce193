"""The ordinary prefixes that start in a router's own areas, as destinations of an algorithm.

Steering and multicast both route to these. Default routes, and prefixes from other areas or from
outside OSPF, are left to the host.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.graph.columns import Mask
from frr_flexalgo.compute.routing.prefixes import Origin
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix, patched
from frr_flexalgo.model.topology import MAX_COST, AlgorithmPrefix, Area, AreaKind, Router

_LINK_LOCAL = {4: Prefix.parse("169.254.0.0/16"), 6: Prefix.parse("fe80::/10")}


def originated(area: Area, router: Router) -> dict[Prefix, int]:
    """The ordinary prefixes that start at a router, each with its metric."""
    own = zip(router.ordinary_prefixes, router.ordinary_metrics, strict=False)
    links = router.links if area.segment_prefixes else ()
    shared = (
        (prefix, link.metric)
        for link in links
        for prefix in area.segment_prefixes.get(link.to, ())
        if router.id in area.segments.get(link.to, ())
    )
    found: dict[Prefix, int] = {}
    for prefix, metric in chain(own, shared):
        if metric < found.get(prefix, MAX_COST) and prefix.length and not _is_link_local(prefix):
            found[prefix] = metric
    return found


def _is_link_local(prefix: Prefix) -> bool:
    block = _LINK_LOCAL[prefix.version]
    return Prefix.masked(prefix.version, prefix.network, block.length) == block


class Destinations:
    """The reachable ones in these views, each as if its routers advertised it in the algorithm."""

    def __init__(
        self, views: Sequence[AreaView], algorithm: int, earlier: "Destinations | None" = None
    ) -> None:
        """`earlier` is from the views that these were made from."""
        self._views = views
        self._algorithm = algorithm
        self._by_router: list[dict[RouterId, dict[Prefix, int]]] = (
            [known.copy() for known in earlier._by_router] if earlier else [{} for _ in views]
        )
        before: dict[Prefix, list[Origin]] = earlier._in_any_level if earlier else {}
        touched: dict[Prefix, list[Origin]] = {}
        for area, view in enumerate(views):
            routers = _changed(earlier._views[area], view) if earlier else view.graph.area.routers
            for router in routers:
                self._read(area, router, before, touched)
        found = {prefix: sorted(origins) for prefix, origins in touched.items() if origins}
        self._in_any_level: dict[Prefix, list[Origin]] = patched(before, touched, found)
        preferred = {prefix: self._preferred(origins) for prefix, origins in found.items()}
        self.origins: dict[Prefix, list[Origin]] = patched(
            earlier.origins if earlier else {}, touched, preferred
        )
        self.changed = set(touched) if earlier else None
        self.multi_origin: set[Prefix] = earlier.multi_origin if earlier else set()
        if touched:
            several = {prefix for prefix, origins in preferred.items() if len(origins) > 1}
            self.multi_origin = self.multi_origin.difference(touched) | several
        self.external: set[Prefix] = set()

    def advertised_by(self, area: int, nodes: Mask) -> list[Prefix]:
        ids, known = self._views[area].graph.nodes.ids, self._by_router[area]
        return [p for node in nodes.nonzero()[0].tolist() for p in known.get(ids[node], ())]

    def _read(
        self,
        area: int,
        router: RouterId,
        before: Mapping[Prefix, list[Origin]],
        touched: dict[Prefix, list[Origin]],
    ) -> None:
        """Put into `touched` the new origins of each prefix that this router has changed."""
        view, known = self._views[area], self._by_router[area]
        reached = view.reached_router(router)
        old, new = known.pop(router, {}), originated(view.graph.area, reached) if reached else {}
        if new:
            known[router] = new
        for prefix in {prefix for prefix, _ in old.items() ^ new.items()}:
            origins = touched[prefix] if prefix in touched else before.get(prefix, ())
            touched[prefix] = [origin for origin in origins if origin[:2] != (area, router)]
            if prefix in new:
                advertised = AlgorithmPrefix(prefix, self._algorithm, new[prefix])
                touched[prefix].append(Origin(area, router, advertised))

    def _preferred(self, origins: list[Origin]) -> list[Origin]:
        """The origins in level 1, if there are any.

        A packet that falls back to IS-IS follows level 1. If a router on its way sent it up into
        level 2 again, it could loop.
        """
        if len(origins) == 1:
            return origins
        level_1 = [o for o in origins if self._views[o.area].graph.area.kind is AreaKind.LEVEL_1]
        return level_1 or origins


def _changed(earlier: AreaView, view: AreaView) -> Iterator[RouterId]:
    """The routers whose prefixes may differ: those that changed, and those on a changed segment."""
    yield from view.changes
    before, after = earlier.graph.area, view.graph.area
    segments = {node for node in view.graph.changed if node < 0}
    if before.segment_prefixes != after.segment_prefixes:
        differing = before.segment_prefixes.items() ^ after.segment_prefixes.items()
        segments.update(segment for segment, _ in differing)
    for segment in segments:
        yield from (*before.segments.get(segment, ()), *after.segments.get(segment, ()))
