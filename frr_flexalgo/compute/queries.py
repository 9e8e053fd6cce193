"""The queries that the API and the offline commands answer, with routers by name."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

from frr_flexalgo.compute.algorithm.area_view import usable_views
from frr_flexalgo.compute.algorithm.trees import SourceTree
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.names import check_ends
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.results import (
    Algorithm,
    BadRequestError,
    IgnoredPrefix,
    NoPathError,
    NotParticipatingError,
    Path,
    Route,
    TopologyRouter,
    Tree,
    check_algorithm,
    route_order,
)
from frr_flexalgo.model.topology import (
    Dataplane,
    Protection,
)


class Queries:
    """Answers from one analysis. The methods match those of the API's clients."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis

    def routes(
        self,
        *,
        router: str | None = None,
        all_routers: bool = False,
        algorithm: int | None = None,
        dataplane: Dataplane = Dataplane.IP,
        protection: str | None = None,
        abandoned: Callable[[], bool] = bool,
    ) -> Iterator[Route]:
        """The routes of a router, by default the local one.

        With `all_routers`, the iteration stops at the next router once `abandoned()` is true.
        """
        if algorithm is not None:
            check_algorithm(algorithm)
        if all_routers and router is not None:
            raise BadRequestError("ask for one router's routes or for all routers', not both")
        if dataplane == Dataplane.SOFT:
            raise BadRequestError("the soft dataplane has no routes; ask for a tree or a path")
        if protection not in (None, *Protection):
            raise BadRequestError(f"protection must be one of {', '.join(Protection)}")
        names, analysis = self.analysis.names, self.analysis.for_dataplane(dataplane)
        assumed = Protection(protection) if protection else None
        roots = (
            sorted(names.routers, key=names.of.__getitem__)
            if all_routers
            else [self.analysis.find_root(router)]
        )
        return (
            route
            for root in takewhile(lambda _: not abandoned(), roots)
            for route in sorted(
                analysis.routes_of(root, dataplane, algorithm, assumed), key=route_order
            )
        )

    def ignored_prefixes(self, router: str | None = None) -> list[IgnoredPrefix]:
        """The algorithm prefixes that a router ignores because of a conflict."""
        return (
            self.analysis.table(self.analysis.views(self.analysis.find_root(router))).ignored
            if self.analysis.names.of
            else []
        )

    def algorithms(self, *, router: str | None = None, area: str | None = None) -> list[Algorithm]:
        """Each algorithm once, as it is in the area where most routers participate."""

        def size(algorithm: Algorithm) -> tuple[int, bool]:
            return sum(map(len, algorithm.participants.values())), algorithm.definition is not None

        if router is None and not self.analysis.names.of:
            return []
        largest: dict[int, Algorithm] = {}
        for view in self.analysis.views(self.analysis.find_root(router), area):
            for algorithm in view.algorithms():
                largest[algorithm.id] = max(
                    largest.get(algorithm.id, algorithm), algorithm, key=size
                )
        names = self.analysis.source.affinity_names
        return [replace(largest[number], affinity_names=names) for number in sorted(largest)]

    def topology(
        self, algorithm: int, *, dataplane: Dataplane = Dataplane.SOFT, area: str | None = None
    ) -> list[TopologyRouter]:
        """An algorithm's pruned topology, in the area where most routers participate."""
        check_algorithm(algorithm)
        views = usable_views(
            self.analysis.for_dataplane(dataplane).views(self.analysis.find_root(None), area),
            algorithm,
        )
        largest = max(
            views, key=lambda v: v.algorithm_topology(algorithm, dataplane).participating.sum()
        )
        return largest.topology(algorithm, dataplane)

    def tree(
        self,
        algorithm: int,
        root: str,
        *,
        dataplane: Dataplane = Dataplane.SOFT,
        receivers: Sequence[str] = (),
        router: str | None = None,
        area: str | None = None,
    ) -> Tree:
        """The tree of `root`, in the area where it reaches most receivers and then most routers."""
        check_algorithm(algorithm)
        check_ends(root, *receivers)
        trees = self._trees(algorithm, dataplane, root, area)
        endpoints = self.analysis.endpoints(trees[0].root)
        candidates = {word: endpoints.candidates(word) for word in receivers}
        best_tree = max(
            trees,
            key=lambda t: (sum(t.nearest(c) is not None for c in candidates.values()), len(t)),
        )
        nearest = {word: best_tree.nearest(routers) for word, routers in candidates.items()}
        return best_tree.to_receivers(
            [end for end in nearest.values() if end is not None] if receivers else None,
            unreached=[word for word, end in nearest.items() if end is None],
            router=self.analysis.source.local
            if router is None
            else self.analysis.names.find(router),
        )

    def path(
        self,
        algorithm: int,
        destination: str,
        *,
        source: str | None = None,
        dataplane: Dataplane = Dataplane.SOFT,
        area: str | None = None,
    ) -> Path:
        """The path from `source`, by default the local router, to the nearest `destination`."""
        check_algorithm(algorithm)
        check_ends(destination, *([] if source is None else [source]))
        if source is None:
            if self.analysis.source.local is None:
                raise BadRequestError("a path in a topology file needs a source: --from ROUTER")
            source = self.analysis.names.of[self.analysis.source.local]
        trees = sorted(self._trees(algorithm, dataplane, source, area), key=len, reverse=True)
        destinations = self.analysis.endpoints(trees[0].root).find(destination)
        for tree in trees:
            if (end := tree.nearest(destinations)) is not None:
                return tree.path_to(end)
        self._participant(destinations, algorithm, dataplane)
        names = self.analysis.names.of
        raise NoPathError(
            f"algorithm {algorithm} has no path from {names[trees[0].root]} "
            f"to {names[max(destinations)]}"
        )

    def _trees(
        self, algorithm: int, dataplane: Dataplane, word: str, area: str | None
    ) -> list[SourceTree]:
        """The root's tree in each area where it participates."""
        root = self._participant(
            self.analysis.endpoints(self.analysis.source.local).find(word), algorithm, dataplane
        )
        views = [
            v
            for v in self.analysis.for_dataplane(dataplane).views(root, area)
            if (dataplane, algorithm) in v.joined(root)
        ]
        if not views:
            raise NotParticipatingError(
                f"{self.analysis.names.of[root]} takes no part in algorithm {algorithm} in {area}"
            )
        return [view.tree(algorithm, dataplane, root) for view in views]

    def _participant(
        self, routers: list[RouterId], algorithm: int, dataplane: Dataplane
    ) -> RouterId:
        """The participating router of highest ID. Raises an error with the reason if none."""
        for router in sorted(routers, reverse=True):
            if any(
                (dataplane, algorithm) in view.joined(router)
                for view in self.analysis.views(router)
            ):
                return router
        name = self.analysis.names.of[max(routers)]
        usable_views(self.analysis.views(max(routers)), algorithm)
        raise NotParticipatingError(
            f"{name} takes no part in algorithm {algorithm} in the {dataplane} dataplane"
        )
