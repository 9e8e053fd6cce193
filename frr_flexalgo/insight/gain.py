"""What an algorithm saves: the delay of its paths beside that of the IGP's."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.algorithm.delays import slowest_delays_us
from frr_flexalgo.compute.algorithm.igp_paths import paths_of_all
from frr_flexalgo.compute.algorithm.spf import shortest_paths
from frr_flexalgo.compute.graph.columns import Costs, Indices
from frr_flexalgo.insight.network import Network
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.results import NoAlgorithmError
from frr_flexalgo.model.topology import AreaKind, Dataplane, Metric


class Gains(NamedTuple):
    """Pairs of routers, the largest saving first. A delay that is not known is NaN."""

    names: list[str]
    near: Indices
    far: Indices
    """Each pair's routers, as positions in `names`."""
    igp_delay_us: Costs
    delay_us: Costs


def usual_algorithm(network: Network) -> int | None:
    """The first algorithm of lowest delay, or else the first. None if none is defined."""
    views = network.analysis.all_views()
    defined = (fad for view in views for fad in view.winning_fads.items())
    ranked = sorted((fad.definition.metric != Metric.DELAY, number) for number, fad in defined)
    return ranked[0][1] if ranked else None


def gains(network: Network, algorithm: int | None, roots: Sequence[RouterId]) -> Gains:
    """From each root to the other routers of its areas.

    Without an algorithm, the paths are those of lowest delay through all routers.
    """
    analysis = network.analysis
    if algorithm is not None:
        network.check_known(algorithm)
    routers = np.array(network.routers, dtype=np.int64)
    order, rows = routers.argsort(), [np.empty((4, 0))]
    for root in roots:
        row = np.concatenate(list(_from(network, algorithm, root)), axis=1)
        _, first = np.unique(row[1], return_index=True)
        row = row[:, first]
        rows.append(row[:, np.isin(row[1], routers) & (row[1] != root)])
    near, far, igp_us, delay_us = np.concatenate(rows, axis=1)
    if algorithm is not None and np.isnan(delay_us).all():
        problems = [view.problem(algorithm) for root in roots for view in analysis.views(root)]
        if problems and all(problems):
            raise NoAlgorithmError(f"algorithm {algorithm} has no paths: {problems[0]}")
    near, far = (order[routers.searchsorted(end, sorter=order)] for end in (near, far))
    ranked = np.lexsort((far, near, delay_us - igp_us))
    names = [analysis.names.of[router] for router in network.routers]
    return Gains(names, near[ranked], far[ranked], igp_us[ranked], delay_us[ranked])


def _from(network: Network, algorithm: int | None, root: RouterId) -> Iterator[Costs]:
    """For each area, rows of the two routers' IDs and the two delays. IS-IS prefers level 1."""
    views = (v for v in network.analysis.views(root) if not v.graph.area.multi_topology)
    for view in sorted(views, key=lambda view: view.graph.area.kind is AreaKind.LEVEL_2):
        graph, count = view.graph, view.graph.nodes.router_count
        by_igp = slowest_delays_us(paths_of_all(graph, Metric.IGP, graph.index[root]))
        by_algorithm = _delays_us(view, algorithm, graph.index[root])
        ids = graph.nodes.ids[:count]
        yield np.array([np.full(count, root), ids, by_igp[:count], by_algorithm[:count]])


def _delays_us(view: AreaView, algorithm: int | None, root: int) -> Costs:
    graph = view.graph
    if algorithm is None:
        return slowest_delays_us(paths_of_all(graph, Metric.DELAY, root))
    for dataplane in Dataplane if not view.problem(algorithm) else ():
        if graph.nodes.participants(dataplane, algorithm)[0][root]:
            topology = view.algorithm_topology(algorithm, dataplane)
            return slowest_delays_us(shortest_paths(topology, root))
    return np.full(graph.size, np.nan)
