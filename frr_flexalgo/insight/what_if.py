"""Hypothetical failures and edits of a network, and what they do to its routes and paths."""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from frr_flexalgo.compute.graph.graph import reverse_links
from frr_flexalgo.insight.between_areas import with_summaries_following
from frr_flexalgo.insight.network import ROUTED_DATAPLANES, Network, prefixes_in
from frr_flexalgo.insight.steered_table import SteeredTable, has_excluded_links
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import NotFoundError, Route, Tree
from frr_flexalgo.model.text import did_you_mean
from frr_flexalgo.model.topology import Area, Candidate, Dataplane, Definition, Link, Router

_Key = tuple[str, Prefix, int, Dataplane, tuple[int, ...]]
"""A route's router, prefix, algorithm, dataplane and steered classes."""
Routes = dict[_Key, Route]
Refusals = set[_Key]
LinkSelector = Callable[[Area, Router, Link], bool]
"""A test that selects directions of links."""


class Change(NamedTuple):
    """One route before and after an edit. None stands for no route."""

    router: str
    prefix: Prefix
    algorithm: int
    dataplane: Dataplane
    dscp: tuple[int, ...]
    before: Route | None
    after: Route | None


class NamedPath(NamedTuple):
    """A path of an algorithm, with the names of its routers from first to last."""

    cost: int
    routers: tuple[str, ...]


Paths = dict[tuple[str, str, int], NamedPath]
"""Paths by the names of their ends and by algorithm."""


class PathChange(NamedTuple):
    """One path before and after an edit. None stands for no path."""

    router: str
    to: str
    algorithm: int
    before: NamedPath | None
    after: NamedPath | None


def routes_of(network: Network, routers: Sequence[RouterId], algorithm: int | None) -> Routes:
    """These routers' routes in every dataplane.

    Steered ones come once for each of the network's class groups, which no failure changes.
    """
    found: Routes = {}
    groups = [(group.algorithm, tuple(sorted(group.classes))) for group in network.class_groups]
    for dataplane in network.dataplanes.intersection(ROUTED_DATAPLANES):
        analysis = network.analysis.for_dataplane(dataplane)
        for route in (
            r for root in routers for r in analysis.routes_of(root, dataplane, algorithm)
        ):
            key = route.router, route.prefix, route.algorithm, dataplane
            if not route.dscp:
                found[*key, ()] = route
            for steered_into, dscp in groups:
                if steered_into == route.algorithm and dscp[0] in route.dscp:
                    found[*key, dscp] = replace(route, dscp=dscp)
    return found


def refusals_of(network: Network, routers: Sequence[RouterId], algorithm: int | None) -> Refusals:
    """The steered routes that these routers lack, and where the IGP would take an excluded link."""
    analysis = network.analysis
    return {
        (analysis.names.of[router], prefix, group.algorithm, Dataplane.IP, classes)
        for group in network.class_groups
        if algorithm in (None, group.algorithm)
        for classes in [tuple(sorted(group.classes))]
        for router in routers
        if has_excluded_links(analysis, router, group.algorithm)
        for prefix in SteeredTable(analysis, router, group).refused()
    }


def falls_back(network: Network, change: Change, refusals: Refusals) -> bool:
    """Whether packets without this route follow the IGP, and so are not lost."""
    if not change.dscp or change[:5] in refusals:
        return False
    policy = network.analysis.policy(network.analysis.names.find(change.router))
    return change.algorithm not in policy.drop


def routed_algorithms(network: Network) -> set[int]:
    """The algorithms that have a prefix, a SID, a locator or a steered class."""
    found = {group.algorithm for group in network.class_groups}
    for area in network.topology.areas:
        for router in area.routers.values():
            found.update(e.algorithm for d in ROUTED_DATAPLANES for e in prefixes_in(router, d))
        found.update(
            e.algorithm for one in area.domain_wide.values() for e in one.algorithm_prefixes
        )
    return found


def _trees(
    network: Network, root: RouterId, algorithm: int | None, only_soft: Container[int]
) -> Iterator[Tree]:
    """The root's tree in each algorithm and area, in the first dataplane in which it takes part."""
    seen = set()
    for dataplane in (Dataplane.SOFT, *ROUTED_DATAPLANES):
        if dataplane not in network.dataplanes:
            continue
        for area, view in enumerate(network.analysis.for_dataplane(dataplane).views(root)):
            for number in sorted(n for joined, n in view.joined(root) if joined is dataplane):
                is_wanted = dataplane is Dataplane.SOFT or number not in only_soft
                if is_wanted and algorithm in (None, number) and (area, number) not in seen:
                    seen.add((area, number))
                    yield view.tree(number, dataplane, root).to_receivers(None, (), None)


def paths_of(
    network: Network,
    routers: Sequence[RouterId],
    algorithm: int | None,
    only_soft: Container[int] = (),
) -> Paths:
    """The paths from these routers. The algorithms in `only_soft` count in that dataplane alone.

    As in the `path` query, a destination in two areas is reached in that of the larger tree.
    """
    found: Paths = {}
    for root in routers:
        trees = _trees(network, root, algorithm, only_soft)
        for tree in sorted(trees, key=lambda tree: len(tree.nodes), reverse=True):
            branches: dict[str, tuple[str, ...]] = {tree.root: (tree.root,)}
            for node in tree.nodes:
                if node.parent is not None:
                    branches[node.router] = (*branches[node.parent], node.router)
                    path = NamedPath(node.cost, branches[node.router])
                    found.setdefault((tree.root, node.router, tree.algorithm), path)
    return found


def path_changes(before: Paths, after: Paths) -> list[PathChange]:
    keys = (key for key in before.keys() | after.keys() if before.get(key) != after.get(key))
    return [PathChange(*key, before.get(key), after.get(key)) for key in sorted(keys)]


def changes(before: Routes, after: Routes, refused: Iterable[_Key] = ()) -> list[Change]:
    """`refused` has the routes whose refusal begins or ends. They count though they are absent."""
    keys = {key for key in before.keys() | after.keys() if before.get(key) != after.get(key)}
    return [Change(*key, before.get(key), after.get(key)) for key in sorted(keys.union(refused))]


def links_by_name(network: Network, area: Area, router: Router) -> dict[str, Link]:
    """A router's links by name: the interface, or else the far end (b, b-2, ...).

    Interface names are not advertised, so an LSDB has them only for the local router.
    """
    links: dict[str, Link] = {}
    for link in router.links:
        known = link.to in area.routers or link.to < 0
        stem = link.interface or (area.label(link.to, network.analysis.names.of) if known else "?")
        name, number = stem, 1
        while name in links:
            name = f"{stem}-{(number := number + 1)}"
        links[name] = link
    return links


def named_link(network: Network, router: RouterId, name: str) -> LinkSelector:
    """Select one of a router's `links_by_name`. Raises NotFoundError if there is none."""
    named = [
        pair
        for area in network.topology.areas
        if (own := area.routers.get(router))
        for pair in links_by_name(network, area, own).items()
    ]
    found = [link for label, link in named if label == name]
    if not found:
        labels = list(dict.fromkeys(label for label, _ in named))
        hint = did_you_mean(name, labels) or f"; it has {', '.join(labels) or 'none'}"
        raise NotFoundError(f'{network.analysis.names.of[router]} has no link "{name}"{hint}')
    return lambda _, __, link: any(link is one for one in found)


def in_srlg(network: Network, srlg: int) -> LinkSelector:
    """Select the links in an SRLG. Raises NotFoundError if there are none."""
    links = (x for area in network.topology.areas for r in area.routers.values() for x in r.links)
    if not any(srlg in (link.attributes.srlgs or ()) for link in links):
        raise NotFoundError(f"no link is in SRLG {srlg}")
    return lambda _, __, link: srlg in (link.attributes.srlgs or ())


def reverse_link(area: Area, router: Router, link: Link) -> Link | None:
    """The reverse direction of a link. Parallel links that nothing tells apart pair up in order."""
    if link.to not in area.routers:
        return None
    reverse = reverse_links(link, router.id, area.routers[link.to])
    if len(reverse) <= 1:
        return next(iter(reverse), None)
    parallel = [
        x
        for x in router.links
        if x.to == link.to and reverse_links(x, router.id, area.routers[x.to]) == reverse
    ]
    return next((back for x, back in zip(parallel, reverse, strict=False) if x is link), None)


def without(
    network: Network, routers: Sequence[RouterId], links: Sequence[LinkSelector]
) -> Network:
    """The network after these routers and links fail. A link fails in both directions."""
    failing = {
        id(one)
        for area in network.topology.areas
        for router in area.routers.values()
        for link in router.links
        if any(selects(area, router, link) for selects in links)
        for one in (link, reverse_link(area, router, link))
    }

    def edit(_: Area, router: Router) -> Router:
        if router.id in routers:
            return Router(router.id, router.id_text, router.hostname, steering=router.steering)
        if failing.isdisjoint(map(id, router.links)):
            return router
        return replace(router, links=tuple(x for x in router.links if id(x) not in failing))

    return _followed(network, network.edited(edit))


def with_links(network: Network, selects: LinkSelector, edit: Callable[[Link], Link]) -> Network:
    """The network with `edit` applied to the selected links."""
    edited = network.edited(
        lambda area, r: replace(
            r, links=tuple(edit(x) if selects(area, r, x) else x for x in r.links)
        )
    )
    return _followed(network, edited)


def _followed(before: Network, after: Network) -> Network:
    """`after`, where the ABRs of one router's view have followed the change in their summaries."""
    if not (before.is_view and before.class_groups and len(before.topology.areas) > 1):
        return after
    return replace(after, topology=with_summaries_following(before.topology, after.topology))


def with_definition(
    network: Network, algorithm: int, edit: Callable[[Definition], Definition]
) -> Network:
    """The network with `edit` applied to every FAD of the algorithm."""
    if not any(algorithm in view.winning_fads for view in network.analysis.all_views()):
        raise NotFoundError(f"no router defines algorithm {algorithm}")

    def edited(candidates: Iterable[Candidate]) -> tuple[Candidate, ...]:
        return tuple(
            c._replace(definition=edit(c.definition)) if c.algorithm == algorithm else c
            for c in candidates
        )

    topology = network.edited(lambda _, r: replace(r, definitions=edited(r.definitions))).topology
    areas = (
        replace(
            area,
            domain_wide={
                i: replace(far, definitions=edited(far.definitions))
                for i, far in area.domain_wide.items()
            },
        )
        for area in topology.areas
    )
    return Network(replace(topology, areas=tuple(areas)), network.whole)
