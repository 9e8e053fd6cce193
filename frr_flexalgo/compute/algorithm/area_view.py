"""One area as one router sees it."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress

from frr_flexalgo.compute.algorithm.election import Winner, elect
from frr_flexalgo.compute.algorithm.pruning import AlgorithmTopology
from frr_flexalgo.compute.algorithm.trees import SourceTree
from frr_flexalgo.compute.graph.columns import Mask
from frr_flexalgo.compute.graph.graph import Graph
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.results import Algorithm, NoAlgorithmError, TopologyLink, TopologyRouter
from frr_flexalgo.model.topology import Candidate, Dataplane, DomainWide, Participation, Router

_KEPT_TREES = 8


class AreaView:
    """Only the routers that the base IGP reaches have a say.

    A dead router's advertisements stay in the database for many minutes. They must not keep a
    definition in force or a prefix in conflict.
    """

    def __init__(
        self,
        graph: Graph,
        reached: Mask,
        names: Mapping[RouterId, str],
        voters: Sequence[Router] = (),
        earlier: "AreaView | None" = None,
    ) -> None:
        """`voters` are reached in the level's other topologies, and a definition holds in all.

        `earlier` is the same router's view of the graph that this one follows.
        """
        self._voters = voters
        self.graph = graph
        self.reached = reached
        self.changes = self._changes_since(earlier) if earlier else {}
        """The routers that say something new, or have gained or lost their say: then and now."""
        self.borders = self._reached_among(graph.nodes.borders)
        self.domain_wide = self._alive(graph.area.domain_wide)
        self.winners: dict[int, Winner] = (
            earlier.winners if earlier and self._same_vote(earlier) else elect(self.standing())
        )
        self._names = names
        self._pruned: dict[tuple[int, Dataplane], AlgorithmTopology] = {}
        self._trees: dict[tuple[int, Dataplane, RouterId], SourceTree] = {}

    def reached_router(self, router: RouterId) -> Router | None:
        found = self.graph.area.routers.get(router)
        return found if found and self.reached.item(self.graph.index[router]) else None

    def _reached_among(self, nodes: list[int]) -> list[Router]:
        return [self.graph.router(node) for node in nodes if self.reached.item(node)]

    def _changes_since(
        self, earlier: "AreaView"
    ) -> dict[RouterId, tuple[Router | None, Router | None]]:
        graph, before = self.graph, earlier.graph.nodes.widened(earlier.reached)
        turned = graph.renumbered(before, False)[: len(self.reached)] != self.reached
        routers = [*graph.changed, *(graph.nodes.ids[n] for n in turned.nonzero()[0].tolist())]
        return {r: (earlier.reached_router(r), self.reached_router(r)) for r in routers if r >= 0}

    def _same_vote(self, earlier: "AreaView") -> bool:
        def ballots(view: AreaView) -> object:
            others: list[Router | DomainWide] = [*view._voters, *view.domain_wide]
            return [(other.id, other.definitions) for other in others]

        return ballots(self) == ballots(earlier) and all(
            (old.definitions if old else ()) == (new.definitions if new else ())
            for old, new in self.changes.values()
        )

    @cached_property
    def routers(self) -> list[Router]:
        return list(compress(self.graph.routers, self.reached.tolist()))

    @cached_property
    def by_wire_id(self) -> dict[RouterId, Router]:
        return {wire_id: r for r in self.routers for wire_id in (r.id, *r.aliases)}

    def _alive(self, originators: Mapping[RouterId, DomainWide]) -> list[DomainWide]:
        beyond = {entry.router for border in self.borders for entry in border.boundary_metrics}
        beyond.update(router for border in self.borders for router, _ in border.boundary_routers)
        return [
            far for far in originators.values() if far.id in beyond or far.id in self.by_wire_id
        ]

    def standing(self) -> Iterator[tuple[RouterId, Candidate]]:
        """RFC 9350 section 5.2: a router's definition for this area hides its domain-wide one."""
        here = [
            (router.id, candidate)
            for router in (*self._reached_among(self.graph.nodes.definers), *self._voters)
            for candidate in router.definitions
        ]
        yield from here
        hidden = {(candidate.originator, candidate.algorithm) for _, candidate in here}
        for far in self.domain_wide:
            yield from ((far.id, c) for c in far.definitions if (far.id, c.algorithm) not in hidden)

    def problem(self, algorithm: int) -> str | None:
        """Why a sidecar must not take part (RFC 9350 section 5.3), or None if it may."""
        winner = self.winners.get(algorithm)
        if winner is None:
            return "no reachable router advertises a definition"
        if unsupported := winner.definition.unsupported:
            name = self._names[winner.router]
            return f"the winning definition, from {name}, has unsupported {', '.join(unsupported)}"
        return None

    def joined(self, router: RouterId) -> Participation:
        """What a router takes part in, of all that it is set up for."""
        wanted = self.graph.area.routers[router].participation
        return frozenset(entry for entry in wanted if self.problem(entry[1]) is None)

    def pruned(self, algorithm: int, dataplane: Dataplane) -> AlgorithmTopology:
        key = (algorithm, dataplane)
        if key not in self._pruned:
            definition = self.winners[algorithm].definition
            self._pruned[key] = AlgorithmTopology(self.graph, algorithm, dataplane, definition)
        return self._pruned[key]

    def tree(self, algorithm: int, dataplane: Dataplane, root: RouterId) -> SourceTree:
        key = (algorithm, dataplane, root)
        tree = self._trees.get(key) or SourceTree(
            self.pruned(algorithm, dataplane), *key, self._names
        )
        if len(self._trees) < _KEPT_TREES:
            self._trees[key] = tree
        return tree

    def topology(self, algorithm: int, dataplane: Dataplane) -> list[TopologyRouter]:
        graph, pruned = self.graph, self.pruned(algorithm, dataplane)
        leaving: list[list[tuple[int, int]]] = [[] for _ in range(graph.size)]
        for edge in pruned.kept.nonzero()[0].tolist():
            leaving[graph.source[edge]].append((edge, int(graph.target[edge])))

        def links(near: int) -> Iterator[TopologyLink]:
            for edge, node in leaving[near]:
                link = graph.links[edge]
                segment = None if link.to >= 0 else f"{-link.to:x}"
                for far in [member for _, member in leaving[node]] if segment else [node]:
                    if far != near:
                        to, metric = self._names[graph.routers[far].id], int(pruned.weights[edge])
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
        """Every algorithm that a router defines, is set up for, or has a prefix in."""
        mentioned = set(self.winners)
        for router in self.routers:
            mentioned.update(algorithm for _, algorithm in router.participation)
            mentioned.update(prefix.algorithm for prefix in router.algorithm_prefixes)
        return [self._describe(algorithm) for algorithm in sorted(mentioned)]

    def _describe(self, algorithm: int) -> Algorithm:
        winner = self.winners.get(algorithm)
        problem = self.problem(algorithm)
        # A native router may support a definition that no sidecar does.
        able = [r for r in self.routers if not problem or (winner and not r.follows_aliases)]
        participants = {}
        for dataplane in Dataplane:
            names = [self._names[r.id] for r in able if (dataplane, algorithm) in r.participation]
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


def defining(views: Sequence[AreaView], algorithm: int) -> list[AreaView]:
    """The views in which the algorithm can be computed; an error if there is none."""
    if usable := [view for view in views if view.problem(algorithm) is None]:
        return usable
    raise NoAlgorithmError(
        f"no router takes part in algorithm {algorithm}: {refusal(views, algorithm)}"
    )


def refusal(views: Sequence[AreaView], algorithm: int) -> str | None:
    """Why the algorithm can be computed in none of these views."""
    if not all(view.problem(algorithm) for view in views):
        return None
    # An unsupported definition in one area says more than none in another.
    return max(views, key=lambda view: algorithm in view.winners).problem(algorithm)
