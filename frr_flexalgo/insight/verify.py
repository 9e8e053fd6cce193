"""What is wrong with a network's algorithms, and what looks like a mistake."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.algorithm.spf import ShortestPaths
from frr_flexalgo.compute.graph.graph import opposites
from frr_flexalgo.insight.network import Network
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.text import some_of
from frr_flexalgo.model.topology import AreaKind, Dataplane, Link


class Finding(NamedTuple):
    check: str
    algorithm: int | None
    message: str


_WARNINGS = {"single_definer", "one_sided", "not_joined", "default_route"}


def findings(network: Network) -> tuple[list[Finding], list[Finding]]:
    """The errors and the warnings."""
    found = [finding for view in network.analysis.overview() for finding in _of_area(network, view)]
    found = list(dict.fromkeys([*found, *_of_forwarding(network), *_oddities(network)]))
    return [f for f in found if f.check not in _WARNINGS], [
        f for f in found if f.check in _WARNINGS
    ]


def _oddities(network: Network) -> list[Finding]:
    names = network.analysis.names.of
    found = []
    for view in network.analysis.overview():
        for algorithm, winner in sorted(view.winners.items()):
            if len({router for router, c in view.standing() if c.algorithm == algorithm}) == 1:
                text = f"only {names[winner.router]} defines it{_within(view)}; two are safer"
                found.append(Finding("single_definer", algorithm, text))
        for router in view.routers:
            for entry in router.algorithm_prefixes:
                if (Dataplane.IP, entry.algorithm) not in router.participation:
                    text = f"{names[router.id]} advertises {entry.prefix} but takes no part"
                    found.append(Finding("not_joined", entry.algorithm, text))
            for link in router.links:
                far = view.graph.area.routers.get(link.to)
                backs = opposites(link, router.id, far) if far else []
                for key in set.intersection(*(_one_sided(link, b) for b in backs)) if backs else ():
                    where = f"{link.interface or 'its link'} to {names[link.to]}"
                    text = f"{names[router.id]} has {key} on {where} that the way back lacks"
                    found.append(Finding("one_sided", None, text))
    return sorted(set(found), key=str)


def _one_sided(link: Link, back: Link) -> set[str]:
    ours, theirs = link.attributes, back.attributes
    sets = {
        k
        for k in ("affinity", "srlgs")
        if set(getattr(ours, k) or ()) - set(getattr(theirs, k) or ())
    }
    keys = ("delay_us", "te_metric", "bandwidth_bps", "generic_metrics")
    return sets | {k for k in keys if getattr(ours, k) is not None and getattr(theirs, k) is None}


def _within(view: AreaView) -> str:
    return f" in {view.graph.area.name}" if view.graph.area.name else ""


def _of_area(network: Network, view: AreaView) -> Iterator[Finding]:
    graph, names = view.graph, network.analysis.names.of
    alive = graph.nodes.widened(np.ones_like(view.reached) if network.whole else view.reached)
    routers = graph.routers if network.whole else view.routers
    joined = sorted({entry for router in routers for entry in router.participation})
    used = {a for _, a in joined} | {p.algorithm for r in routers for p in r.algorithm_prefixes}
    for algorithm in sorted(used | view.winners.keys()):
        if problem := view.problem(algorithm):
            yield Finding("definition", algorithm, problem + _within(view))
    for dataplane, algorithm in joined:
        if view.problem(algorithm):
            continue
        pruned = view.pruned(algorithm, dataplane)
        members = np.flatnonzero(pruned.takes_part & alive)
        unresolved = defaultdict(list)
        for root in members.tolist():
            missed = members[np.isinf(ShortestPaths(pruned, root).distance[members])]
            unresolved[tuple(missed.tolist())].append(root)
        for ends, roots in unresolved.items():
            if ends:
                near, far = (
                    some_of([names[graph.routers[n].id] for n in s]) for s in (roots, ends)
                )
                text = f"it is partitioned{_within(view)} ({dataplane}): {near} cannot reach {far}"
                yield Finding("partition", algorithm, text)


def _of_forwarding(network: Network) -> Iterator[Finding]:
    """Follows every next hop of every router's own routes."""
    analysis, names = network.analysis, network.analysis.names.of
    onward: dict[Prefix, dict[str, list[str]]] = defaultdict(dict)
    algorithms: dict[Prefix, int] = {}
    joined: dict[int, dict[str, list[AreaKind]]] = defaultdict(dict)
    for router in network.routers:
        routing = analysis.routing(router)
        for _, algorithm in routing.reaches:
            joined[algorithm][names[router]] = routing.kinds
        for prefix, origins in routing.origins.items():
            if network.delivers(routing, origins):
                onward[prefix][names[router]] = []
                if names[router] in joined[origins[0].advertised.algorithm]:
                    algorithms[prefix] = origins[0].advertised.algorithm
            elif way := routing.ways.get(prefix):
                route = routing.route(prefix, way)
                onward[prefix][names[router]] = [h.neighbor for h in route.next_hops if way.routers]
                algorithms[prefix] = route.algorithm
        table = analysis.table(tuple(routing.views))
        for ignored in (*table.ignored, *routing.unresolved(table.external)):
            yield Finding("conflict", None, str(ignored))
    if network.whole and len(network.topology.areas) > 1:
        yield from _between_areas(onward, algorithms, joined)
    for prefix, algorithm in sorted(algorithms.items()):
        hops = onward[prefix]
        for hole in sorted({name for nexts in hops.values() for name in nexts} - hops.keys()):
            yield Finding(
                "black_hole", algorithm, f"{hole} is sent traffic for {prefix} but has no route"
            )
        try:
            TopologicalSorter(hops).prepare()
        except CycleError as error:
            yield Finding(
                "loop",
                algorithm,
                f"traffic for {prefix} loops: {' > '.join(reversed(error.args[1]))}",
            )


def _between_areas(
    onward: Mapping[Prefix, Mapping[str, object]],
    algorithms: Mapping[Prefix, int],
    joined: Mapping[int, Mapping[str, list[AreaKind]]],
) -> Iterator[Finding]:
    """Routers without a route that others have. Some kinds of area rely on a default by design."""
    missing: dict[tuple[str, int], dict[str, Prefix]] = defaultdict(dict)
    for prefix, algorithm in algorithms.items():
        for name in joined[algorithm].keys() - onward[prefix].keys():
            by_design = {*joined[algorithm][name]} <= {
                AreaKind.LEVEL_1,
                AreaKind.STUB,
                AreaKind.NSSA,
            }
            missing["default_route" if by_design else "partition", algorithm].setdefault(
                name, prefix
            )
    for (check, algorithm), routers in sorted(missing.items()):
        text = (
            f"no route from {some_of(sorted(routers))} to prefixes such as {routers[min(routers)]}"
        )
        yield Finding(check, algorithm, text)
