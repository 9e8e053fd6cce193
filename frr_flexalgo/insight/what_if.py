"""Hypothetical failures and edits of a network, and what they do to its routes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from frr_flexalgo.compute.graph.graph import reverse_links
from frr_flexalgo.insight.network import Network
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import NotFoundError, Route
from frr_flexalgo.model.text import did_you_mean
from frr_flexalgo.model.topology import Area, Candidate, Definition, Link, Router

Routes = dict[tuple[str, Prefix, int], Route]
"""Routes by router name, prefix and algorithm."""
LinkSelector = Callable[[Area, Router, Link], bool]
"""A test that selects directions of links."""


class Change(NamedTuple):
    """One route before and after an edit. None stands for no route."""

    router: str
    prefix: Prefix
    algorithm: int
    before: Route | None
    after: Route | None


def routes_of(network: Network, routers: Iterable[RouterId], algorithm: int | None) -> Routes:
    routes = (r for root in routers for r in network.analysis.routes_of(root, algorithm=algorithm))
    return {(route.router, route.prefix, route.algorithm): route for route in routes}


def changes(before: Routes, after: Routes) -> list[Change]:
    keys = (key for key in before.keys() | after.keys() if before.get(key) != after.get(key))
    return [Change(*key, before.get(key), after.get(key)) for key in sorted(keys)]


def link_names(network: Network, area: Area, router: Router) -> list[str]:
    """A name for each of a router's links: its interface, or else its far end (b, b-2, ...).

    Interface names are not advertised, so an LSDB has them only for the local router.
    """
    names: list[str] = []
    for link in router.links:
        known = link.to in area.routers or link.to < 0
        stem = link.interface or (area.label(link.to, network.analysis.names.of) if known else "?")
        name, number = stem, 1
        while name in names:
            name = f"{stem}-{(number := number + 1)}"
        names.append(name)
    return names


def named_link(network: Network, router: RouterId, name: str) -> LinkSelector:
    """Select a router's link by its name in `link_names`. Raises NotFoundError if there is none."""
    named = [
        pair
        for area in network.topology.areas
        if (own := area.routers.get(router))
        for pair in zip(link_names(network, area, own), own.links, strict=True)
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
            return Router(router.id, router.id_text, router.hostname)
        return replace(router, links=tuple(x for x in router.links if id(x) not in failing))

    return network.edited(edit)


def with_links(network: Network, selects: LinkSelector, edit: Callable[[Link], Link]) -> Network:
    """The network with `edit` applied to the selected links."""
    return network.edited(
        lambda area, r: replace(
            r, links=tuple(edit(x) if selects(area, r, x) else x for x in r.links)
        )
    )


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


class Failure(NamedTuple):
    """The failure of a router or of one of its links."""

    router: RouterId
    link: str | None
    """The link's name, or None if the whole router fails."""


def single_failures(network: Network) -> Iterator[Failure]:
    """The failure of each router, and of each link once for both directions."""
    seen: set[Failure] = set()
    for router in network.routers:
        yield Failure(router, None)
        for area in (area for area in network.topology.areas if router in area.routers):
            own = area.routers[router]
            for name, link in zip(link_names(network, area, own), own.links, strict=True):
                back = reverse_link(area, own, link)
                if Failure(router, name) not in seen and (back or link.to < 0):
                    yield Failure(router, name)
                seen.add(Failure(router, name))
                if back:
                    far = area.routers[link.to]
                    labelled = zip(link_names(network, area, far), far.links, strict=True)
                    seen.update(Failure(far.id, label) for label, x in labelled if x is back)


def harm(
    network: Network,
    before: Routes,
    failure: Failure,
    routers: Sequence[RouterId],
    algorithm: int | None,
) -> tuple[int, int]:
    """The numbers of routes that a failure loses and moves.

    A failed router's own routes, and the routes to prefixes that only it originates, do not count.
    """
    own: set[Prefix] = set()
    gone = None
    if failure.link is None:
        after, gone = (
            without(network, [failure.router], []),
            network.analysis.names.of[failure.router],
        )
        rib = network.analysis.rib(failure.router)
        own = {
            p
            for p, origins in rib.origins.items()
            if rib.is_own(origins)
            and len({o.router for o in origins if not o.advertised.readvertised}) == 1
        }
    else:
        after = without(network, [], [named_link(network, failure.router, failure.link)])
    found = changes(before, routes_of(after, routers, algorithm))
    counted = [c for c in found if c.before and c.router != gone and c.prefix not in own]
    lost = sum(change.after is None for change in counted)
    return lost, len(counted) - lost
