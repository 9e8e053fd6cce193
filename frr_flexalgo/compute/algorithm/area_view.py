"""One area as one router sees it: the reachable routers, and the winning FADs among theirs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from frr_flexalgo.compute.algorithm.election import WinningFad, elect
from frr_flexalgo.compute.algorithm.exits import ExitPaths, Exits
from frr_flexalgo.compute.algorithm.pruning import AlgorithmTopology
from frr_flexalgo.compute.algorithm.trees import SourceTree
from frr_flexalgo.compute.graph.columns import Mask
from frr_flexalgo.compute.graph.graph import Graph, Reach
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.results import Algorithm, NoAlgorithmError, TopologyLink, TopologyRouter
from frr_flexalgo.model.topology import (
    Candidate,
    Dataplane,
    Definition,
    DomainWide,
    Metric,
    Participation,
    Router,
)

_KEPT_TREES = 8


class AreaView:
    """An area, restricted to the routers that a root reaches.

    A dead router's advertisements stay in the LSDB for many minutes. They must not keep a FAD in
    force or a prefix in conflict. A router beyond a link of maximum IGP metric is not dead, since
    an algorithm with another metric uses that link.
    """

    def __init__(
        self,
        graph: Graph,
        reach: Reach,
        names: Mapping[RouterId, str],
        other_definers: Sequence[Router] = (),
        earlier: "AreaView | None" = None,
    ) -> None:
        """`other_definers` advertise FADs in the IS-IS level's other topologies (RFC 5120).

        They join the election, since a FAD holds for the whole level. `earlier` is the same root's
        view of the previous graph.
        """
        self._other_definers = other_definers
        self.graph = graph
        self.reached = reach.by_any_link
        self._beyond_igp = frozenset(
            graph.nodes.ids[node] for node in (self.reached != reach.by_igp).nonzero()[0].tolist()
        ).difference(router.id for router in other_definers)
        """The routers that are reached only over links of maximum IGP metric."""
        self.changes = self._changes_since(earlier) if earlier else {}
        """The old and new state of each router that changed, or whose reachability did.

        None stands for a router that is absent or unreachable.
        """
        self.abrs = self._reached_among(graph.nodes.abrs)
        self.domain_wide = self._reachable_originators(graph.area.domain_wide)
        """The reachable originators of AS-scoped LSAs."""
        self.unseen_fads = self._unseen_by_native_routers()
        """The originator and algorithm of each FAD that native routers cannot see, and its host."""
        self.winning_fads: dict[int, WinningFad] = (
            earlier.winning_fads
            if earlier and self._same_fads(earlier)
            else elect(self.advertised_fads())
        )
        self._names = names
        self._topologies: dict[tuple[int, Dataplane, int | None], AlgorithmTopology] = {}
        self._trees: dict[tuple[int, Dataplane, RouterId], SourceTree] = {}
        self._exit_paths: dict[tuple[AlgorithmTopology, Exits], ExitPaths] = {}

    def reached_router(self, router: RouterId) -> Router | None:
        found = self.graph.area.routers.get(router)
        return found if found and self.reached.item(self.graph.index[router]) else None

    def _reached_among(self, nodes: list[int]) -> list[Router]:
        return [self.graph.router(node) for node in nodes if self.reached.item(node)]

    def _changes_since(
        self, earlier: "AreaView"
    ) -> dict[RouterId, tuple[Router | None, Router | None]]:
        graph, before = self.graph, earlier.graph.nodes.per_node(earlier.reached)
        flipped = graph.renumbered(before, False)[: len(self.reached)] != self.reached
        routers = [*graph.changed, *(graph.nodes.ids[n] for n in flipped.nonzero()[0].tolist())]
        return {r: (earlier.reached_router(r), self.reached_router(r)) for r in routers if r >= 0}

    def _same_fads(self, earlier: "AreaView") -> bool:
        """Whether the same FADs stand for election as in `earlier`."""

        def fads(view: AreaView) -> object:
            others: list[Router | DomainWide] = [*view._other_definers, *view.domain_wide]
            return (
                [(other.id, other.definitions) for other in others],
                view._beyond_igp,
                view.unseen_fads,
            )

        return fads(self) == fads(earlier) and all(
            (old.definitions if old else ()) == (new.definitions if new else ())
            for old, new in self.changes.values()
        )

    @cached_property
    def routers(self) -> list[Router]:
        """The reachable routers, in order of ID."""
        return list(compress(self.graph.routers, self.reached.tolist()))

    @cached_property
    def by_wire_id(self) -> dict[RouterId, Router]:
        """The reachable routers, by their own IDs and by their companions'."""
        return {wire_id: r for r in self.routers for wire_id in (r.id, *r.aliases)}

    def _reachable_originators(
        self, originators: Mapping[RouterId, DomainWide]
    ) -> list[DomainWide]:
        """The originators that are reachable in this area, or that an ABR advertises as ASBRs."""
        asbrs = {entry.router for abr in self.abrs for entry in abr.boundary_metrics}
        asbrs.update(router for abr in self.abrs for router, _ in abr.boundary_routers)
        return [one for one in originators.values() if one.id in asbrs or one.id in self.by_wire_id]

    def _unseen_by_native_routers(self) -> dict[tuple[RouterId, int], RouterId]:
        """The FADs of overloaded hosts' companions, in algorithms that a native router is in.

        To a native router a companion lies behind its host, which carries no transit (RFC 5311
        section 6.3). It elects without those FADs, so every sidecar must too.
        """
        nodes = self.graph.nodes
        if nodes.all_follow_aliases:
            return {}
        hosts = list(self._other_definers)
        if nodes.any_overloaded:
            hosts += self._reached_among(nodes.overloaded.nonzero()[0].tolist())
        host_of = {alias: host.id for host in hosts if host.overload for alias in host.aliases}
        if not host_of:
            return {}
        native = self.reached & ~nodes.follows_aliases[: nodes.router_count]

        def has_native_router(algorithm: int) -> bool:
            joined = (nodes.participants(dataplane, algorithm)[0] for dataplane in Dataplane)
            return any((mask[: nodes.router_count] & native).any() for mask in joined)

        return {
            (fad.originator, fad.algorithm): host_of[fad.originator]
            for _, fad in self._reachable_fads()
            if fad.originator in host_of and has_native_router(fad.algorithm)
        }

    def advertised_fads(self) -> list[tuple[RouterId, Candidate]]:
        """The FADs that stand for election, each with its router.

        Those are the ones that the base IGP reaches. If an algorithm has none, a FAD from beyond a
        link of maximum IGP metric stands too, provided that its own metric can cross that link.
        """
        fads = [
            (router, fad)
            for router, fad in self._reachable_fads()
            if (fad.originator, fad.algorithm) not in self.unseen_fads
        ]
        defined = {fad.algorithm for router, fad in fads if router not in self._beyond_igp}
        return [
            (router, fad)
            for router, fad in fads
            if router not in self._beyond_igp
            or (fad.algorithm not in defined and fad.definition.metric != Metric.IGP)
        ]

    def _reachable_fads(self) -> Iterator[tuple[RouterId, Candidate]]:
        """The FADs of reachable routers.

        A router's area-scoped FAD hides its AS-scoped one (RFC 9350 section 5.2).
        """
        area_scoped = [
            (router.id, candidate)
            for router in (*self._reached_among(self.graph.nodes.definers), *self._other_definers)
            for candidate in router.definitions
        ]
        yield from area_scoped
        hidden = {(candidate.originator, candidate.algorithm) for _, candidate in area_scoped}
        for originator in self.domain_wide:
            for candidate in originator.definitions:
                if (originator.id, candidate.algorithm) not in hidden:
                    yield originator.id, candidate

    def problem(self, algorithm: int) -> str | None:
        """Why a sidecar must not participate (RFC 9350 section 5.3), or None if it may."""
        winner = self.winning_fads.get(algorithm)
        if winner is None:
            for (_, defined), host in self.unseen_fads.items():
                if defined == algorithm:
                    return (
                        f"{self._names[host]} is overloaded, so native routers do not reach the "
                        "definition that its companion advertises"
                    )
            return "no reachable router advertises a definition"
        if unsupported := winner.definition.unsupported:
            name = self._names[winner.router]
            return f"the winning definition, from {name}, has unsupported {', '.join(unsupported)}"
        return None

    def joined(self, router: RouterId) -> Participation:
        """The algorithms that a router is configured for and whose winning FAD is supported."""
        configured = self.graph.area.routers[router].participation
        return frozenset(entry for entry in configured if self.problem(entry[1]) is None)

    def algorithm_topology(
        self, algorithm: int, dataplane: Dataplane, dscp: int | None = None
    ) -> AlgorithmTopology:
        """The area as pruned by the algorithm's winning FAD, which must exist.

        With `dscp` it is the topology of that class: that of the routers which steer it. If they
        all do, that is as a rule the algorithm's own.
        """
        graph = self.graph
        if dscp is not None and graph.nodes.all_steer(algorithm, dscp) and graph.all_igp_usable:
            dscp = None
        key = (algorithm, dataplane, dscp)
        if key not in self._topologies:
            definition = self.winning_fads[algorithm].definition
            self._topologies[key] = AlgorithmTopology(
                graph, algorithm, dataplane, definition, self._disagreeing(algorithm), dscp
            )
        return self._topologies[key]

    def exit_paths(self, algorithm: int, dscp: int, exits: Exits) -> ExitPaths:
        """Every router's paths for a class to a prefix with several exits."""
        key = self.algorithm_topology(algorithm, Dataplane.IP, dscp), exits
        if key not in self._exit_paths:
            nearest = not self.steering_routers(algorithm, nearest_exit=False).any()
            self._exit_paths[key] = ExitPaths(*key, nearest=nearest)
        return self._exit_paths[key]

    def steering_routers(self, algorithm: int, *, nearest_exit: bool) -> Mask:
        """A mask of the reached routers that steer into an algorithm with this choice of exit.

        Routers that chose exits differently could loop, so `"nearest"` holds only if all have it.
        """
        chosen: Mask = self.reached & self.graph.nodes.traits.where(
            lambda t: (
                (algorithm in t.nearest_exit) == nearest_exit
                and any(into == algorithm for into, _ in t.steering)
            )
        )
        return chosen

    def _disagreeing(self, algorithm: int) -> Mask | None:
        """A mask of the ends of links of maximum IGP metric that elect a FAD with other contents.

        A pseudonode stands for the routers on its segment. None if no end can disagree.
        """
        graph, winner = self.graph, self.winning_fads[algorithm].definition
        if graph.all_igp_usable or winner.metric == Metric.IGP:
            return None

        def differs(definition: Definition) -> bool:
            return replace(definition, priority=winner.priority) != winner

        def disagrees(node: int) -> bool:
            if not graph.is_router[node]:
                return any(disagrees(graph.target.item(edge)) for edge in graph.edges_from(node))
            view = AreaView(graph, graph.reach(node), self._names)
            theirs = view.winning_fads.get(algorithm)
            return theirs is not None and differs(theirs.definition)

        definers: list[Router | DomainWide] = [
            *map(graph.router, graph.nodes.definers),
            *self._other_definers,
            *graph.area.domain_wide.values(),
        ]
        fads = (fad for one in definers for fad in one.definitions if fad.algorithm == algorithm)
        if not any(differs(fad.definition) for fad in fads):
            return None
        ends = np.union1d(graph.source[~graph.igp_usable], graph.target[~graph.igp_usable])
        disagreeing = np.zeros(graph.size, dtype=bool)
        # What an end reaches in the level's other topology is not known here, so it may disagree.
        disagreeing[ends] = True if self._other_definers else list(map(disagrees, ends.tolist()))
        return disagreeing

    def tree(self, algorithm: int, dataplane: Dataplane, root: RouterId) -> SourceTree:
        key = (algorithm, dataplane, root)
        tree = self._trees.get(key) or SourceTree(
            self.algorithm_topology(algorithm, dataplane), *key, self._names
        )
        if len(self._trees) < _KEPT_TREES:
            self._trees[key] = tree
        return tree

    def topology(self, algorithm: int, dataplane: Dataplane) -> list[TopologyRouter]:
        """The participating routers and their unpruned links, as the API returns them."""
        graph, topology = self.graph, self.algorithm_topology(algorithm, dataplane)
        leaving: list[list[tuple[int, int]]] = [[] for _ in range(graph.size)]
        for edge in topology.kept.nonzero()[0].tolist():
            leaving[graph.source[edge]].append((edge, int(graph.target[edge])))

        def links(near: int) -> Iterator[TopologyLink]:
            for edge, node in leaving[near]:
                link = graph.links[edge]
                segment = None if link.to >= 0 else f"{-link.to:x}"
                for far in [member for _, member in leaving[node]] if segment else [node]:
                    if far != near:
                        to, metric = self._names[graph.routers[far].id], int(topology.weights[edge])
                        yield TopologyLink(
                            to, metric, link.attributes.delay_us, link.interface, segment
                        )

        routers = (
            TopologyRouter(
                self._names[r.id], r.id_text, r.overload, tuple(links(graph.index[r.id]))
            )
            for r in self.routers
            if (dataplane, algorithm) in r.participation
        )
        return sorted(routers, key=lambda router: router.name)

    def algorithms(self) -> list[Algorithm]:
        """Every algorithm that a router defines, is configured for, or has a prefix in."""
        mentioned = set(self.winning_fads)
        for router in self.routers:
            mentioned.update(algorithm for _, algorithm in router.participation)
            mentioned.update(prefix.algorithm for prefix in router.algorithm_prefixes)
        return [self._describe(algorithm) for algorithm in sorted(mentioned)]

    def _describe(self, algorithm: int) -> Algorithm:
        winner = self.winning_fads.get(algorithm)
        problem = self.problem(algorithm)
        # A native router may support a definition that no sidecar does.
        capable = [r for r in self.routers if not problem or (winner and not r.follows_aliases)]
        participants = {}
        for dataplane in Dataplane:
            names = [
                self._names[r.id] for r in capable if (dataplane, algorithm) in r.participation
            ]
            if names or dataplane in (Dataplane.IP, Dataplane.SOFT):
                participants[dataplane] = tuple(sorted(names))
        return Algorithm(
            id=algorithm,
            defined_by=self._names[winner.router] if winner else None,
            definition=winner.definition if winner else None,
            participants=participants,
            problem=problem,
            area=self.graph.area.name,
        )


def usable_views(views: Sequence[AreaView], algorithm: int) -> list[AreaView]:
    """The views in which the algorithm can be computed. Raises NoAlgorithmError if none."""
    if usable := [view for view in views if view.problem(algorithm) is None]:
        return usable
    raise NoAlgorithmError(
        f"no router takes part in algorithm {algorithm}: {refusal(views, algorithm)}"
    )


def refusal(views: Sequence[AreaView], algorithm: int) -> str | None:
    """Why the algorithm can be computed in none of these views, or None if it can in one."""
    if not all(view.problem(algorithm) for view in views):
        return None
    # Prefer the reason of an area that has a FAD: "unsupported" helps more than "undefined".
    return max(views, key=lambda view: algorithm in view.winning_fads).problem(algorithm)
