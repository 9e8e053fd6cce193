"""Routes to Prefix-SIDs, each with its outgoing label (RFC 9350 sections 13.1 and 14.1)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.routing.prefixes import DOMAIN_WIDE, Origin
from frr_flexalgo.compute.routing.selection import Rib, RouteCandidate
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Route
from frr_flexalgo.model.topology import (
    MAX_COST,
    AlgorithmPrefix,
    Dataplane,
    Link,
    Router,
    RouteType,
    Topology,
)

IMPLICIT_NULL = 3
_EXPLICIT_NULL = {4: 0, 6: 2}


def as_hosts_see(topology: Topology) -> Topology:
    def link_of(link: Link) -> Link:
        attributes = link.attributes if link.host_attributes is None else link.host_attributes
        return replace(link, attributes=attributes, listed=True, host_attributes=None)

    def router_of(router: Router) -> Router:
        return replace(router, links=tuple(map(link_of, router.links)))

    areas = (
        replace(a, routers={r.id: router_of(r) for r in a.routers.values()}) for a in topology.areas
    )
    return replace(topology, areas=tuple(areas))


def labelled_routes(
    root: RouterId, views: Sequence[AreaView], names: Mapping[RouterId, str], only: int | None
) -> Iterator[Route]:
    by_name = {name: router for router, name in names.items()}
    for algorithm, origins in _origins(views).items():
        if only not in (None, algorithm):
            continue
        routing = Rib(root, views, origins, names, Dataplane.SR_MPLS, algorithm)
        for prefix, way in routing.ways.items():
            route, routers = routing.route(prefix, way), views[way.area].graph.area.routers
            hops = tuple(
                replace(hop, label=label)
                for hop in route.next_hops
                if hop.neighbor in by_name
                and (label := _label(way, origins[prefix], routers[by_name[hop.neighbor]]))
                is not None
            )
            if hops:
                yield replace(route, next_hops=hops)


def _origins(views: Sequence[AreaView]) -> dict[int, dict[Prefix, list[Origin]]]:
    found: dict[int, dict[Prefix, list[Origin]]] = defaultdict(lambda: defaultdict(list))
    far = {far.id: (view, far) for view in reversed(views) for far in view.domain_wide}
    advertised = [
        (area, view, r.id, r.sid_prefixes) for area, view in enumerate(views) for r in view.routers
    ]
    advertised += [(DOMAIN_WIDE, view, one.id, one.sid_prefixes) for view, one in far.values()]
    # RFC 8660 section 2.5.1: of the prefixes that claim one index, the lowest keeps it.
    owners: dict[int, tuple[int, int, Prefix, int]] = {}
    for entry in (entry for *_, entries in advertised for entry in entries):
        if entry.sid and not entry.sid.is_label:
            owners[entry.sid.value] = min(owners.get(entry.sid.value, _claim(entry)), _claim(entry))
    for area, view, router, entries in advertised:
        for entry in entries:
            if entry.sid and not entry.sid.is_label and owners[entry.sid.value] != _claim(entry):
                continue
            winner = view.winners.get(entry.algorithm)
            if winner and (usable := _with_metric(entry, winner.definition.prefix_metric)):
                found[entry.algorithm][entry.prefix].append(Origin(area, router, usable))
    return found


def _claim(entry: AlgorithmPrefix) -> tuple[int, int, Prefix, int]:
    return entry.prefix.version, entry.prefix.length, entry.prefix, entry.algorithm


def _with_metric(entry: AlgorithmPrefix, m_flag: bool) -> AlgorithmPrefix | None:
    """With the M flag, a prefix from elsewhere needs the algorithm's own metric; else never."""
    if m_flag and (entry.readvertised or entry.type is not RouteType.INTRA_AREA):
        if entry.flex_metric is None:
            return None
        entry = entry._replace(metric=entry.flex_metric[0], type=entry.flex_metric[1])
    return entry if entry.metric != MAX_COST else None


def _label(way: RouteCandidate, origins: Sequence[Origin], neighbor: Router) -> int | None:
    """RFC 8660 section 2.10. None if the neighbour has no label for the SID."""
    last = next(
        (o for o in origins if o.router == neighbor.id and neighbor.id in way.routers), None
    )
    advertised = (last or way.origin).advertised
    assert advertised.sid is not None
    sid = advertised.sid
    if last and not sid.no_php:
        return IMPLICIT_NULL
    if last and sid.explicit_null:
        return _EXPLICIT_NULL[advertised.prefix.version]
    if sid.is_label:
        return sid.value if last else None
    index = sid.value
    for block in neighbor.srgb:
        if index < len(block):
            return block[index]
        index -= len(block)
    return None
