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
    Topology,
)

IMPLICIT_NULL = 3
_EXPLICIT_NULL = {4: 0, 6: 2}


def without_companion_attributes(topology: Topology) -> Topology:
    """The topology with only the link attributes that the hosts themselves advertise."""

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
    """The SR-MPLS routes of `root`, in every algorithm or `only` in one."""
    by_name = {name: router for router, name in names.items()}
    for algorithm, origins in _origins(views).items():
        if only not in (None, algorithm):
            continue
        rib = Rib(root, views, origins, names, Dataplane.SR_MPLS, algorithm)
        for prefix, selected in rib.selected.items():
            route, routers = rib.route(prefix, selected), views[selected.area].graph.area.routers
            hops = tuple(
                replace(hop, label=label)
                for hop in route.next_hops
                if hop.neighbor in by_name
                and (label := _label(selected, origins[prefix], routers[by_name[hop.neighbor]]))
                is not None
            )
            if hops:
                yield replace(route, next_hops=hops)


def _origins(views: Sequence[AreaView]) -> dict[int, dict[Prefix, list[Origin]]]:
    """The usable Prefix-SID advertisements, by algorithm and prefix."""
    found: dict[int, dict[Prefix, list[Origin]]] = defaultdict(lambda: defaultdict(list))
    domain_wide = {one.id: (view, one) for view in reversed(views) for one in view.domain_wide}
    advertised = [
        (area, view, r.id, r.sid_prefixes) for area, view in enumerate(views) for r in view.routers
    ]
    advertised += [
        (DOMAIN_WIDE, view, one.id, one.sid_prefixes) for view, one in domain_wide.values()
    ]
    # RFC 8660 section 2.5.1: of the prefixes that claim one index, the lowest keeps it.
    owners: dict[int, tuple[int, int, Prefix, int]] = {}
    for entry in (entry for *_, entries in advertised for entry in entries):
        if entry.sid and not entry.sid.is_label:
            owners[entry.sid.value] = min(owners.get(entry.sid.value, _claim(entry)), _claim(entry))
    for area, view, router, entries in advertised:
        for entry in entries:
            if entry.sid and not entry.sid.is_label and owners[entry.sid.value] != _claim(entry):
                continue
            winner = view.winning_fads.get(entry.algorithm)
            if winner and (usable := _with_metric(entry, winner.definition.prefix_metric)):
                found[entry.algorithm][entry.prefix].append(Origin(area, router, usable))
    return found


def _claim(entry: AlgorithmPrefix) -> tuple[int, int, Prefix, int]:
    """A prefix's rank in a label collision. The lowest keeps the SID."""
    return entry.prefix.version, entry.prefix.length, entry.prefix, entry.algorithm


def _with_metric(entry: AlgorithmPrefix, m_flag: bool) -> AlgorithmPrefix | None:
    """A prefix with the metric that its route uses, or None if it is unreachable.

    With the FAD's M-flag, an inter-area or external prefix needs a Flexible Algorithm Prefix Metric
    (FAPM). Without the flag the FAPM is ignored (RFC 9350 section 13.1).
    """
    if m_flag and not entry.is_first_hand:
        if entry.flex_metric is None:
            return None
        entry = entry._replace(metric=entry.flex_metric[0], type=entry.flex_metric[1])
    return entry if entry.metric != MAX_COST else None


def _label(selected: RouteCandidate, origins: Sequence[Origin], neighbor: Router) -> int | None:
    """The outgoing label towards a neighbour, or None if it has none (RFC 8660 section 2.10)."""
    egress = next(
        (o for o in origins if o.router == neighbor.id and neighbor.id in selected.routers), None
    )
    advertised = (egress or selected.origin).advertised
    assert advertised.sid is not None
    sid = advertised.sid
    if egress and not sid.no_php:
        return IMPLICIT_NULL
    if egress and sid.explicit_null:
        return _EXPLICIT_NULL[advertised.prefix.version]
    if sid.is_label:
        return sid.value if egress else None
    index = sid.value
    for block in neighbor.srgb:
        if index < len(block):
            return block[index]
        index -= len(block)
    return None
