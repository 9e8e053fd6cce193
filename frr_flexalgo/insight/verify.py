"""What is wrong with a network's algorithms, and what looks like a mistake."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.algorithm.pruning import AlgorithmTopology
from frr_flexalgo.compute.algorithm.spf import shortest_paths
from frr_flexalgo.compute.graph.columns import Indices
from frr_flexalgo.compute.graph.graph import reverse_links
from frr_flexalgo.insight.downstream import proven_prefixes
from frr_flexalgo.insight.finding import Finding, from_and_to
from frr_flexalgo.insight.network import ROUTED_DATAPLANES, SEGMENT_ROUTING, Network, prefixes_in
from frr_flexalgo.insight.verify_steering import steering_findings
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.text import some_of
from frr_flexalgo.model.topology import EXTERNAL, MAX_COST, AreaKind, Dataplane, Link

_NextRouters = dict[str, list[str]]
"""Where each router sends a prefix's traffic, by name. One that delivers it sends it nowhere."""

_WARNINGS = {
    "single_definer",
    "one_sided",
    "not_joined",
    "default_route",
    "not_steered",
    "falls_back",
    "crosses_excluded",
    "exception",
    "exits",
}


def findings(network: Network) -> tuple[list[Finding], list[Finding]]:
    """A network's errors, and its warnings."""
    if not network.routers:
        return [Finding("empty", None, "the input holds no router, so nothing was verified")], []
    found: list[Finding] = []
    for area in range(len(network.analysis.all_views())):
        found += _area_findings(network, area)
    found += _forwarding_findings(network)
    found += steering_findings(network)
    for dataplane in SEGMENT_ROUTING:
        if dataplane in network.dataplanes:
            found += _segment_routing_findings(network, dataplane)
    found = list(dict.fromkeys([*found, *_likely_mistakes(network)]))
    errors = [finding for finding in found if finding.check not in _WARNINGS]
    return errors, [finding for finding in found if finding.check in _WARNINGS]


def _likely_mistakes(network: Network) -> list[Finding]:
    """Warnings: a FAD with one advertiser, a prefix of a non-participant, a one-sided attribute."""
    names = network.analysis.names.of
    found = []
    for view in network.analysis.all_views():
        for algorithm, winner in sorted(view.winning_fads.items()):
            if (
                len({router for router, c in view.advertised_fads() if c.algorithm == algorithm})
                == 1
            ):
                text = f"only {names[winner.router]} defines it{_within(view)}; two are safer"
                found.append(Finding("single_definer", algorithm, text))
        for router in view.routers:
            for dataplane in ROUTED_DATAPLANES:
                for entry in prefixes_in(router, dataplane):
                    if (dataplane, entry.algorithm) not in router.participation:
                        text = f"{names[router.id]} advertises {entry.prefix} but takes no part"
                        found.append(Finding("not_joined", entry.algorithm, text))
            for link in router.links:
                far = view.graph.area.routers.get(link.to)
                if not far or not (reverse := reverse_links(link, router.id, far)):
                    continue
                for key in set.intersection(*(_one_sided(link, back) for back in reverse)):
                    where = f"{link.interface or 'its link'} to {names[link.to]}"
                    text = f"{names[router.id]} has {key} on {where} that the way back lacks"
                    found.append(Finding("one_sided", None, text))
    return sorted(set(found), key=str)


def _one_sided(link: Link, back: Link) -> set[str]:
    """The attributes that a link has and its reverse link lacks."""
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


def _area_findings(network: Network, area: int) -> Iterator[Finding]:
    """An area's missing or unsupported FADs and its partitions. `area` indexes `all_views`."""
    view = network.analysis.all_views()[area]
    graph, names = view.graph, network.analysis.names.of
    alive = graph.nodes.per_node(np.ones_like(view.reached) if network.whole else view.reached)
    routers = graph.routers if network.whole else view.routers
    joined = sorted({entry for router in routers for entry in router.participation})
    used = {algorithm for _, algorithm in joined}
    for dataplane in ROUTED_DATAPLANES:
        used.update(entry.algorithm for r in routers for entry in prefixes_in(r, dataplane))
    for algorithm in sorted(used | view.winning_fads.keys()):
        if problem := view.problem(algorithm):
            yield Finding("definition", algorithm, problem + _within(view))
    for dataplane, algorithm in joined:
        if view.problem(algorithm):
            continue
        views = network.analysis.for_dataplane(dataplane).all_views()
        topology = views[area].algorithm_topology(algorithm, dataplane)
        members = np.flatnonzero(topology.participating & alive)
        if _strongly_connected(topology, members):
            continue
        roots_missing = defaultdict(list)
        for root in members.tolist():
            missed = members[np.isinf(shortest_paths(topology, root).distance[members])]
            roots_missing[tuple(missed.tolist())].append(root)
        for unreached, roots in roots_missing.items():
            if unreached:
                near, far = (
                    some_of([names[graph.routers[n].id] for n in s]) for s in (roots, unreached)
                )
                text = f"it is partitioned{_within(view)} ({dataplane}): {near} cannot reach {far}"
                yield Finding("partition", algorithm, text)


def _strongly_connected(topology: AlgorithmTopology, members: Indices) -> bool:
    """Whether these nodes all reach each other, by a test that needs no SPF. False if in doubt."""
    graph = topology.graph
    labels = graph.edges.components(topology.kept & ~graph.overloaded[graph.source], "strong")
    return not topology.is_mixed and len(np.unique(labels[members])) <= 1


def _forwarding_findings(network: Network) -> Iterator[Finding]:
    """Prefix conflicts, black holes and loops, found by following every router's next hops.

    Only the prefixes that `proven_prefixes` leaves in doubt are followed one by one.
    """
    analysis, names = network.analysis, network.analysis.names.of
    next_routers: dict[Prefix, _NextRouters] = defaultdict(dict)
    algorithms: dict[Prefix, int] = {}
    joined: dict[int, dict[str, list[AreaKind]]] = defaultdict(dict)
    ribs = [analysis.rib(router) for router in network.routers]
    proven = proven_prefixes(analysis, ribs)
    for router, rib in zip(network.routers, ribs, strict=True):
        for _, algorithm in rib.spf:
            joined[algorithm][names[router]] = rib.kinds
        for prefix, origins in rib.origins.items():
            if prefix in proven:
                continue
            if network.delivers(rib, origins):
                next_routers[prefix][names[router]] = []
                if names[router] in joined[origins[0].advertised.algorithm]:
                    algorithms[prefix] = origins[0].advertised.algorithm
            elif selected := rib.select(origins):
                route = rib.route(prefix, selected)
                next_routers[prefix][names[router]] = [
                    h.neighbor for h in route.next_hops if selected.routers
                ]
                algorithms[prefix] = route.algorithm
        table = analysis.table(tuple(rib.views))
        for ignored in (*table.ignored, *rib.unresolved(table.external)):
            yield Finding("conflict", None, str(ignored))
    if network.whole and len(network.topology.areas) > 1:
        yield from _inter_area_findings(next_routers, algorithms, joined)
    for prefix, algorithm in sorted(algorithms.items()):
        yield from _black_holes(prefix, algorithm, next_routers[prefix])
        yield from _loops(prefix, algorithm, next_routers[prefix])


def _black_holes(prefix: Prefix, algorithm: int, hops: _NextRouters) -> Iterator[Finding]:
    for hole in sorted({name for nexts in hops.values() for name in nexts} - hops.keys()):
        text = f"{hole} is sent traffic for {prefix} but has no route"
        yield Finding("black_hole", algorithm, text)


def _loops(prefix: Prefix, algorithm: int, hops: _NextRouters) -> Iterator[Finding]:
    try:
        TopologicalSorter(hops).prepare()
    except CycleError as error:
        text = f"traffic for {prefix} loops: {' > '.join(reversed(error.args[1]))}"
        yield Finding("loop", algorithm, text)


def _segment_routing_findings(network: Network, dataplane: Dataplane) -> Iterator[Finding]:
    """The conflicts, black holes, loops and missing routes of Prefix-SIDs or locators."""
    analysis, names = network.analysis.for_dataplane(dataplane), network.analysis.names.of
    next_routers: dict[tuple[Prefix, int], _NextRouters] = defaultdict(dict)
    external: set[Prefix] = set()
    for router in network.routers:
        views = analysis.views(router)
        for view in views:
            for entry in prefixes_in(view.graph.area.routers[router], dataplane):
                next_routers[entry.prefix, entry.algorithm][names[router]] = []
        for route in analysis.routes_of(router, dataplane):
            neighbors = [hop.neighbor for hop in route.next_hops]
            next_routers[route.prefix, route.algorithm][route.router] = neighbors
            if route.type in EXTERNAL:
                external.add(route.prefix)
        if dataplane is Dataplane.SRV6:
            for ignored in analysis.table(views, locators=True).ignored:
                yield Finding("conflict", None, str(ignored))
    for (prefix, algorithm), hops in sorted(next_routers.items()):
        # An external route may end at a forwarding address, which no router advertises.
        if prefix not in external:
            yield from _black_holes(prefix, algorithm, hops)
        yield from _loops(prefix, algorithm, hops)
    for view in analysis.all_views():
        yield from _missing_routes(view, dataplane, next_routers, names)


def _missing_routes(
    view: AreaView,
    dataplane: Dataplane,
    next_routers: Mapping[tuple[Prefix, int], _NextRouters],
    names: Mapping[RouterId, str],
) -> Iterator[Finding]:
    """An area's participants that have no route to another's Prefix-SID or locator."""
    for algorithm in sorted(view.winning_fads):
        if view.problem(algorithm):
            continue
        joined = [r for r in view.routers if (dataplane, algorithm) in r.participation]
        expected = {names[router.id] for router in joined}
        missing: dict[str, Prefix] = {}
        for entry in (entry for router in joined for entry in prefixes_in(router, dataplane)):
            if entry.algorithm == algorithm and entry.is_first_hand and entry.metric != MAX_COST:
                for name in expected - next_routers[entry.prefix, algorithm].keys():
                    missing.setdefault(name, entry.prefix)
        if missing:
            yield Finding("no_route", algorithm, f"no {dataplane} route {from_and_to(missing)}")


def _inter_area_findings(
    next_routers: Mapping[Prefix, Mapping[str, object]],
    algorithms: Mapping[Prefix, int],
    joined: Mapping[int, Mapping[str, list[AreaKind]]],
) -> Iterator[Finding]:
    """The routers that lack a route that others have.

    That is only a warning in level 1, stub areas and NSSAs, which rely on a default route by
    design.
    """
    missing: dict[tuple[str, int], dict[str, Prefix]] = defaultdict(dict)
    for prefix, algorithm in algorithms.items():
        for name in joined[algorithm].keys() - next_routers[prefix].keys():
            by_design = {*joined[algorithm][name]} <= {
                AreaKind.LEVEL_1,
                AreaKind.STUB,
                AreaKind.NSSA,
            }
            missing["default_route" if by_design else "partition", algorithm].setdefault(
                name, prefix
            )
    for (check, algorithm), routers in sorted(missing.items()):
        yield Finding(check, algorithm, f"no route {from_and_to(routers)}")
