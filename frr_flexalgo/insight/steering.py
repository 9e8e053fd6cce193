"""The path of a packet with some address and DSCP, and why each router sends it that way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.area_view import refusal
from frr_flexalgo.compute.routing.classes import left_out, own_steering
from frr_flexalgo.compute.routing.destinations import originated
from frr_flexalgo.compute.routing.prefixes import Origin
from frr_flexalgo.insight.network import Network
from frr_flexalgo.insight.trace import Hop, added_delay, first_hop, igp_hop
from frr_flexalgo.model.dscp import dscp_name
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.results import NotFoundError
from frr_flexalgo.model.text import some_of
from frr_flexalgo.model.topology import Area, Dataplane, DomainWide, Router


class Leg(NamedTuple):
    """What one router does with the packet."""

    router: str
    delay_us: int | None
    """From the start to this router."""
    algorithm: int | None
    """The algorithm whose route it takes; None for the IGP's, or for none."""
    interface: str | None
    next: str | None
    because: str


@dataclass(frozen=True)
class Journey:
    prefix: Prefix
    """The longest advertised prefix that holds the address."""
    legs: list[Leg]
    """Along one of the equal-cost paths."""
    delivered: bool
    left_out: list[str]
    """The routers of the algorithms met on the way that do not steer the class into them."""


def journey(network: Network, start: RouterId, address: Address, dscp: int) -> Journey:
    prefix, owners = _destination(network, address)
    analysis, names = network.analysis, network.analysis.names.of
    by_igp = igp_hop(network, owners)
    legs: list[Leg] = []
    missing: set[RouterId] = set()
    at: RouterId = start
    delay_us: int | None = 0
    while not (delivered := at in owners):
        if any(leg.router == names[at] for leg in legs):
            legs.append(Leg(names[at], delay_us, None, None, None, "the packet has looped"))
            break
        views = analysis.views(at)
        into = next((a for a, steered in own_steering(views, at) if steered == dscp), None)
        if into is not None:
            missing |= left_out(views, into, dscp)
        algorithm, hop, why, falls_back = _decide(network, at, prefix, dscp, into)
        if falls_back and not (hop := by_igp(at)):
            why += ", and the IGP has no path"
        if hop is None:
            legs.append(Leg(names[at], delay_us, None, None, None, why))
            break
        link, beyond, _ = hop
        legs.append(Leg(names[at], delay_us, algorithm, link.interface, names[beyond], why))
        at, delay_us = beyond, added_delay(delay_us, link)
    if delivered:
        legs.append(Leg(names[at], delay_us, None, None, None, f"it advertises {prefix}"))
    return Journey(prefix, legs, delivered, sorted(names[router] for router in missing))


class _Verdict(NamedTuple):
    algorithm: int | None
    hop: Hop | None
    because: str
    falls_back: bool = False


def _decide(
    network: Network, at: RouterId, prefix: Prefix, dscp: int, into: int | None
) -> _Verdict:
    """What a router does with the packet. `into` is the algorithm that it steers the class into."""
    analysis, name = network.analysis, dscp_name(dscp)
    rib = analysis.rib(at)
    if origins := rib.origins.get(prefix):
        algorithm = origins[0].advertised.algorithm
        if (selected := rib.select(origins)) and selected.routers:
            why = "an algorithm prefix is routed alike in every class"
            return _Verdict(algorithm, first_hop(rib, selected), why)
        return _Verdict(None, None, f"algorithm {algorithm} has no path to its prefix")
    if into is None:
        return _Verdict(None, None, f"it does not steer {name}", falls_back=True)
    rib = analysis.steered_rib(at, into, dscp)
    if not (origins := rib.origins.get(prefix)):
        why = "only prefixes that start in its own areas are steered, and no default route"
        return _Verdict(None, None, why, falls_back=True)
    if selected := rib.select(origins):
        return _Verdict(into, first_hop(rib, selected), f"it steers {name}")
    why = refusal(rib.views, into) or _why_no_path(network, at, origins, into, dscp)
    if into in analysis.policy(at).drop:
        return _Verdict(None, None, f'{why}; no_path = "drop"')
    return _Verdict(None, None, why, falls_back=True)


def _why_no_path(
    network: Network, at: RouterId, origins: Sequence[Origin], algorithm: int, dscp: int
) -> str:
    analysis, name = network.analysis, dscp_name(dscp)
    views, names = analysis.views(at), analysis.names.of
    owners = [views[origin.area].graph.area.routers[origin.router] for origin in origins]
    if not any((algorithm, dscp) in owner.steering for owner in owners):
        ends = some_of(sorted({names[owner.id] for owner in owners}))
        return f"the prefix is at {ends}, where {name} is not steered into algorithm {algorithm}"
    whole = analysis.rib(at).spf
    if any((spf := whole.get((o.area, algorithm))) and spf.cost(o.router) < inf for o in origins):
        return f"every path of algorithm {algorithm} crosses a router that does not steer {name}"
    return f"algorithm {algorithm} has no path to {names[owners[0].id]}"


def _destination(network: Network, address: Address) -> tuple[Prefix, list[RouterId]]:
    """The longest prefix that holds the address, and the routers at which its packets end.

    Those are the routers where it starts, or else those that bring it in from elsewhere.
    """
    alive = set(network.routers)
    found = [
        (prefix.length, first_hand, prefix, router.id)
        for area in network.topology.areas
        for router in area.routers.values()
        if router.id in alive
        for prefix, first_hand in _advertised(area, router)
        if prefix.covers(address)
    ]
    if not found:
        raise NotFoundError(f"no router advertises a prefix that holds {address}")
    best = max(found)
    return best[2], sorted({one[3] for one in found if one[:2] == best[:2]})


def _advertised(area: Area, router: Router) -> Iterator[tuple[Prefix, bool]]:
    """Each prefix that a router advertises, and whether it starts there."""
    yield from ((prefix, True) for prefix in originated(area, router))
    wide = [area.domain_wide[i] for i in (router.id, *router.aliases) if i in area.domain_wide]
    originators: list[Router | DomainWide] = [router, *wide]
    for one in originators:
        yield from ((prefix, False) for prefix in one.ordinary_prefixes)
        yield from ((entry.prefix, not entry.readvertised) for entry in one.algorithm_prefixes)


def as_class_sees(network: Network, dscp: int) -> Network:
    """The network in which a router takes part only in the algorithm that it steers a class to."""
    if not any(dscp in group.classes for group in network.class_groups):
        raise NotFoundError(f"no router steers DSCP {dscp_name(dscp)}")

    def edit(_: Area, router: Router) -> Router:
        joined = {(Dataplane.IP, algorithm) for algorithm, one in router.steering if one == dscp}
        return replace(router, participation=router.participation & joined)

    return network.edited(edit)
