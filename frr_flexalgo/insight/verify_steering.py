"""`verify`'s checks of steering: the routers, prefixes and packets that it leaves out."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import numpy as np

from frr_flexalgo.compute.routing.classes import (
    left_out,
    left_out_text,
    mixed_exits_text,
    own_steering,
)
from frr_flexalgo.compute.routing.destinations import MAX_EXIT_SETS, Destinations
from frr_flexalgo.compute.routing.exit_routes import ExitRoutes
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.insight.finding import Finding, from_and_to
from frr_flexalgo.insight.network import Network
from frr_flexalgo.insight.steered_table import SteeredTable, has_excluded_links
from frr_flexalgo.model.dscp import classes_text
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import TableId
from frr_flexalgo.model.text import some_of

_ByRouter = dict[tuple[int, RouterId], list[Prefix]]
_FALLS_BACK, _DROPPED = "follows the IGP", "is dropped"
_REFUSED = "is refused, since the IGP would take an excluded link"


def steering_findings(network: Network) -> Iterator[Finding]:
    views, names = network.analysis.all_views(), network.analysis.names.of
    for group in network.class_groups:
        if missing := left_out(views, group.algorithm, group.dscp):
            text = left_out_text(group, (names[router] for router in missing))
            yield Finding("not_steered", group.algorithm, text)
        if mixed := mixed_exits_text(views, group.algorithm, names):
            yield Finding("exits", group.algorithm, mixed)
        yield from _without_routes(network, group)
        yield from _over_excluded_links(network, group)
    for router in (r for view in views for r in view.routers) if network.class_groups else ():
        if router.exceptions:
            text = (
                f"{names[router.id]} has another route than the IGP's, or none, so no router "
                f"steers {some_of(router.exceptions, 5)}"
            )
            yield Finding("exception", None, text)


def _without_routes(network: Network, group: TableId) -> Iterator[Finding]:
    """The routers that have no path to some prefix, and the prefixes beyond the cap."""
    analysis, algorithm, by_router = network.analysis, group.algorithm, cache(_by_router)
    pathless: dict[tuple[str, bool], dict[str, Prefix]] = defaultdict(dict)
    seen: dict[Destinations, None] = {}
    for router in network.routers:
        if (algorithm, group.dscp) not in own_steering(analysis.views(router), router):
            continue
        table, name = SteeredTable(analysis, router, group), analysis.names.of[router]
        seen[table.destinations] = None
        refused = table.refused()
        cut_off = _unreached(table.rib, algorithm, by_router(table.destinations))
        for prefix, by_exit in (
            *((p, False) for p in cut_off),
            *_without_exit(table.rib, table.exits, algorithm),
            *((p, False) for p in refused if p not in table.destinations),
        ):
            fate = _DROPPED if table.drops else _REFUSED if prefix in refused else _FALLS_BACK
            found = pathless[fate, by_exit]
            found[name] = min(prefix, found.get(name, prefix))
    for (fate, by_exit), routers in sorted(pathless.items()):
        text = f"DSCP {classes_text(group.classes)} has no path {from_and_to(routers)}, and {fate}"
        if by_exit:
            text += '; there is one by way of another exit, which exit = "nearest" may allow'
        yield Finding("falls_back" if fate == _FALLS_BACK else "dropped", algorithm, text)
    for destinations in seen:
        if capped := sorted(p for p, exception in destinations.withheld.items() if not exception):
            text = f"with over {MAX_EXIT_SETS} sets of exits, no router steers {some_of(capped, 5)}"
            yield Finding("exits", algorithm, text)


def _over_excluded_links(network: Network, group: TableId) -> Iterator[Finding]:
    """The routers that leave a class to the IGP where that takes an excluded link."""
    analysis, crossing = network.analysis, {}
    for router in network.routers:
        if has_excluded_links(analysis, router, group.algorithm) and (
            prefixes := SteeredTable(analysis, router, group).crossing()
        ):
            crossing[analysis.names.of[router]] = min(prefixes)
    if crossing:
        text = (
            f"DSCP {classes_text(group.classes)} can cross an excluded link, by the IGP's route "
            f"{from_and_to(crossing)}"
        )
        yield Finding("crosses_excluded", group.algorithm, text)


def _by_router(destinations: Destinations) -> _ByRouter:
    found: _ByRouter = defaultdict(list)
    for prefix, origins in destinations.origins.items():
        for area, router, _ in origins:
            found[area, router].append(prefix)
    return found


def _unreached(rib: Rib, algorithm: int, by_router: _ByRouter) -> list[Prefix]:
    """The prefixes of one place to which a steered RIB has no route.

    Only a prefix of a router that SPF does not reach can be one.
    """
    doubtful: set[Prefix] = set()
    for area, view in enumerate(rib.views):
        spf, ids = rib.spf.get((area, algorithm)), view.graph.nodes.ids
        unreached = np.isinf(spf.paths.distance) if spf else view.graph.is_router
        for node in np.flatnonzero(unreached).tolist():
            doubtful.update(by_router.get((area, ids[node]), ()))
    return [
        p for p in doubtful if not rib.select(rib.origins[p]) and not rib.is_own(rib.origins[p])
    ]


def _without_exit(rib: Rib, exits: ExitRoutes, algorithm: int) -> Iterator[tuple[Prefix, bool]]:
    """The prefixes of several exits that have no route, and whether the class reaches an exit."""
    destinations = exits.destinations
    for key, members in destinations.members.items():
        routers = [router for router, _ in key.exits]
        steered = [prefix for prefix in members if destinations.exits.get(prefix) == key]
        if steered and rib.root not in routers and exits.route(key) is None:
            spf = rib.spf.get((key.area, algorithm))
            yield min(steered), any(spf and spf.cost(router) < np.inf for router in routers)
