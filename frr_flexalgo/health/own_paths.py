"""The local router's paths to all others, in each algorithm and area."""

from collections import defaultdict
from collections.abc import Container, Iterator
from functools import cached_property

import numpy as np

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.algorithm.delays import downstream, forwarding_edges, slowest_delays_us
from frr_flexalgo.compute.algorithm.spf import ShortestPaths, shortest_paths
from frr_flexalgo.compute.graph.columns import Costs
from frr_flexalgo.compute.routing.classes import own_steering, steered_tables
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.topology import Dataplane

Step = tuple[RouterId, RouterId]
"""A router, and the next one on a path."""


class OwnPaths:
    """The paths of one group of steered classes, or with no `classes` the algorithm's own."""

    def __init__(
        self,
        view: AreaView,
        root: RouterId,
        algorithm: int,
        dataplane: Dataplane,
        classes: tuple[int, ...],
    ) -> None:
        self.view, self.root, self.algorithm, self.classes = view, root, algorithm, classes
        self._topology = view.algorithm_topology(algorithm, dataplane, min(classes, default=None))

    def take_over(self, earlier: "OwnPaths") -> None:
        """Spare the work if the paths must be the same, as when only a prefix has changed."""
        old, new = earlier._topology, self._topology
        is_same = new.graph.has_links_of(old.graph) and new.definition == old.definition
        is_same_kind = (earlier.algorithm, earlier.classes) == (self.algorithm, self.classes)
        if is_same and is_same_kind and np.array_equal(new.kept, old.kept):
            self.delays_us, self.steps = earlier.delays_us, earlier.steps

    @cached_property
    def _paths(self) -> ShortestPaths:
        return shortest_paths(self._topology, self.view.graph.index[self.root])

    @cached_property
    def delays_us(self) -> Costs:
        """For each router, the delay of its slowest equal-cost path, or NaN."""
        return slowest_delays_us(self._paths)[: self.view.graph.nodes.router_count]

    @cached_property
    def steps(self) -> set[Step]:
        steps, ids = self.view.graph.edges.steps, self.view.graph.nodes.ids
        edges = forwarding_edges(self._paths)
        taken = edges[steps.edge] & edges[steps.onward]
        ends = (map(ids.__getitem__, end[taken].tolist()) for end in (steps.sender, steps.receiver))
        return set(zip(*ends, strict=True))

    def takes_part(self, router: RouterId) -> bool:
        node = self.view.graph.index.get(router)
        return node is not None and self._topology.participating.item(node)

    def through(self, routers: set[RouterId]) -> set[RouterId]:
        """These routers, and all to which a path leads through one of them."""
        nodes = self.view.graph.nodes
        starts = [nodes.index[router] for router in routers if router in nodes.index]
        found = downstream(self._paths, starts)[: nodes.router_count] if starts else None
        return routers.union(() if found is None else (nodes.ids[n] for n in found.nonzero()[0]))

    def path_to(self, router: RouterId, preferred: Container[Step] = ()) -> list[RouterId]:
        """One of the equal-cost paths, through a `preferred` step if it can be. Empty if none."""
        onward, queue = {router: router}, [router]
        for receiver in queue:
            for sender in self._senders.get(receiver, ()):
                if (sender, receiver) in preferred:
                    path = [*self.path_to(sender), receiver]
                    while path[-1] != router:
                        path.append(onward[path[-1]])
                    return path
                if sender not in onward:
                    onward[sender] = receiver
                    queue.append(sender)
        path = [self.root] if self.root in onward else []
        while path and path[-1] != router:
            path.append(onward[path[-1]])
        return path

    @cached_property
    def _senders(self) -> dict[RouterId, list[RouterId]]:
        found = defaultdict(list)
        for sender, receiver in sorted(self.steps):
            found[receiver].append(sender)
        return found


def own_paths(view: AreaView, root: RouterId) -> Iterator[OwnPaths]:
    joined = view.joined(root)
    tables = list(steered_tables([view], own_steering([view], root)))
    for algorithm in sorted({algorithm for _, algorithm in joined}):
        if (Dataplane.IP, algorithm) in joined:
            groups = [tuple(sorted(t.classes)) for t in tables if t.algorithm == algorithm]
            for classes in groups or [()]:
                yield OwnPaths(view, root, algorithm, Dataplane.IP, classes)
        elif (Dataplane.SOFT, algorithm) in joined:
            yield OwnPaths(view, root, algorithm, Dataplane.SOFT, ())
