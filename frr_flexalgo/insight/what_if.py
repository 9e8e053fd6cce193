"""Changes to a network that is only imagined, and what they do to its routes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from frr_flexalgo.compute.graph.graph import opposites
from frr_flexalgo.insight.network import Network
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import NotFoundError, Route
from frr_flexalgo.model.text import did_you_mean
from frr_flexalgo.model.topology import Area, Candidate, Definition, Link, Router

Routes = dict[tuple[str, Prefix, int], Route]
Chosen = Callable[[Area, Router, Link], bool]
"""Picks one direction of some links."""


class Change(NamedTuple):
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
    """Other routers' interfaces are not advertised, so those go by the far end: b, b-2, ..."""
    names: list[str] = []
    for link in router.links:
        known = link.to in area.routers or link.to < 0
        stem = link.interface or (area.label(link.to, network.analysis.names.of) if known else "?")
        name, number = stem, 1
        while name in names:
            name = f"{stem}-{(number := number + 1)}"
        names.append(name)
    return names


def named_link(network: Network, router: RouterId, name: str) -> Chosen:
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


def in_srlg(network: Network, srlg: int) -> Chosen:
    links = (x for area in network.topology.areas for r in area.routers.values() for x in r.links)
    if not any(srlg in (link.attributes.srlgs or ()) for link in links):
        raise NotFoundError(f"no link is in SRLG {srlg}")
    return lambda _, __, link: srlg in (link.attributes.srlgs or ())


def partner(area: Area, router: Router, link: Link) -> Link | None:
    """The way back. Parallel links that nothing tells apart pair up in their order."""
    if link.to not in area.routers:
        return None
    backs = opposites(link, router.id, area.routers[link.to])
    if len(backs) <= 1:
        return next(iter(backs), None)
    alike = [
        x
        for x in router.links
        if x.to == link.to and opposites(x, router.id, area.routers[x.to]) == backs
    ]
    return next((back for x, back in zip(alike, backs, strict=False) if x is link), None)


def without(network: Network, routers: Sequence[RouterId], links: Sequence[Chosen]) -> Network:
    """A link fails in both directions."""
    failing = {
        id(one)
        for area in network.topology.areas
        for router in area.routers.values()
        for link in router.links
        if any(chosen(area, router, link) for chosen in links)
        for one in (link, partner(area, router, link))
    }

    def edit(_: Area, router: Router) -> Router:
        if router.id in routers:
            return Router(router.id, router.id_text, router.hostname)
        return replace(router, links=tuple(x for x in router.links if id(x) not in failing))

    return network.edited(edit)


def with_links(network: Network, chosen: Chosen, edit: Callable[[Link], Link]) -> Network:
    return network.edited(
        lambda area, r: replace(
            r, links=tuple(edit(x) if chosen(area, r, x) else x for x in r.links)
        )
    )


def with_definition(
    network: Network, algorithm: int, edit: Callable[[Definition], Definition]
) -> Network:
    """Every router that defines the algorithm is changed alike."""
    if not any(algorithm in view.winners for view in network.analysis.overview()):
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
    router: RouterId
    link: str | None
    """None for the whole router."""


def single_failures(network: Network) -> Iterator[Failure]:
    """Each router, and each link once."""
    seen: set[Failure] = set()
    for router in network.routers:
        yield Failure(router, None)
        for area in (area for area in network.topology.areas if router in area.routers):
            own = area.routers[router]
            for name, link in zip(link_names(network, area, own), own.links, strict=True):
                back = partner(area, own, link)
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
    """The routes lost and moved, leaving out those of a failed router and to its own prefixes."""
    own: set[Prefix] = set()
    gone = None
    if failure.link is None:
        after, gone = (
            without(network, [failure.router], []),
            network.analysis.names.of[failure.router],
        )
        routing = network.analysis.routing(failure.router)
        own = {
            p
            for p, origins in routing.origins.items()
            if routing.is_own(origins)
            and len({o.router for o in origins if not o.advertised.readvertised}) == 1
        }
    else:
        after = without(network, [], [named_link(network, failure.router, failure.link)])
    found = changes(before, routes_of(after, routers, algorithm))
    counted = [c for c in found if c.before and c.router != gone and c.prefix not in own]
    lost = sum(change.after is None for change in counted)
    return lost, len(counted) - lost
