"""A network as the content of a topology file."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain

from frr_flexalgo.config.definition_keys import Object, definition_keys
from frr_flexalgo.insight.export_prefixes import (
    LEVELS,
    asbr_summaries,
    carried_into,
    exceptions,
    is_attached,
    offered_exits,
    ordinary_prefixes,
    place,
    prefix_keys,
    present,
    remote_asbrs,
)
from frr_flexalgo.insight.network import Network, originators
from frr_flexalgo.insight.what_if import links_by_name, reverse_link
from frr_flexalgo.model.dscp import ALL_CLASSES
from frr_flexalgo.model.ids import RouterId, format_router_id, format_system_id
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import (
    BANDWIDTH_METRIC_TYPE,
    EXTERNAL,
    USER_METRIC_TYPES,
    AlgorithmPrefix,
    Area,
    AreaKind,
    Dataplane,
    Link,
    OwnRoute,
    Performance,
    Policy,
    Router,
    RouteType,
    steered_classes,
)


def document_of(network: Network) -> Object:
    """The network as a topology file's content, ready for JSON."""
    writer, areas = _Writer(network), network.topology.areas
    stubs = [
        {"id": a.name, "type": a.kind} | ({} if a.takes_summaries else {"summaries": False})
        for a in areas
        if a.kind in (AreaKind.STUB, AreaKind.NSSA)
    ]
    return present(
        affinities=dict(network.topology.affinity_names),
        areas=stubs,
        partial=network.is_view and _may_derive(areas),
        asbrs=list(remote_asbrs(areas, set(network.routers))),
    ) | {"routers": [writer.router(router) for router in network.routers]}


def _may_derive(areas: Sequence[Area]) -> bool:
    """Whether a file that is not partial could get advertisements that the areas do not have."""
    return len(areas) > 1 or any(
        router.imported or router.boundary_routers or router.id in area.domain_wide
        for area in areas
        for router in area.routers.values()
    )


def measured_keys(found: Performance) -> Object:
    """A link's `measured` table."""
    return present(
        max_delay_us=found.max_delay_us,
        average_delay_us=found.average_delay_us,
        variation_us=found.variation_us,
        loss_percent=found.loss_percent,
        lossy=found.anomalous_loss,
    )


def _distinct(entries: Iterator[Object]) -> list[Object]:
    return list({str(entry): entry for entry in entries}.values())


class _Writer:
    """Writes each router's entry, merging what it advertises in all its areas."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._areas = network.topology.areas
        self._alive = set(network.routers)
        self._originated = {
            entry.prefix
            for area in self._areas
            for router in area.routers.values()
            for entry in router.algorithm_prefixes
            if not _is_inter_area(entry)
        }

    def router(self, number: RouterId) -> Object:
        per_topology = [(a, a.routers[number]) for a in self._areas if number in a.routers]
        per_area = [(area, router) for area, router in per_topology if not area.multi_topology]
        first = per_topology[0][1]
        levels = sorted(LEVELS[area.kind] for area, _ in per_area if area.kind in LEVELS)
        level_1 = [
            area
            for area in self._areas
            if area.kind is AreaKind.LEVEL_1 and not area.multi_topology
        ]
        links = [
            [
                self._link(area, r, x)
                for x in r.links
                if x.to < 0 or (x.to in self._alive and x.to in area.routers)
            ]
            for area, r in per_area
        ]
        if len(levels) == 2 and links[0] == links[1]:
            placed = links[0]
        else:
            placed = [
                link | place(area)
                for (area, _), own in zip(per_area, links, strict=True)
                for link in own
            ]
        write_id = format_router_id if first.id_text.count(".") == 3 else format_system_id
        return present(
            name=self._name(number),
            id=first.id_text,
            companion_id=write_id(first.aliases[0]) if first.aliases else None,
            native=not first.follows_aliases,
            overload=first.overload,
            level="-".join(levels) or None,
            area=next(
                (str(n) for n, a in enumerate(level_1) if number in a.routers and len(level_1) > 1),
                None,
            ),
            srgb=first.srgb[0].start if first.srgb and first.srgb[0].start != 16000 else None,
            algorithms=list(self._algorithms(per_topology)),
            multicast=self._multicast(per_area),
            links=placed,
            prefixes=_distinct(self._prefixes(per_topology, len(per_area))),
            exceptions=list(exceptions(per_topology, self._own_routes(number), self._name)),
            exits=list(offered_exits(per_topology)),
            asbr_summaries=list(asbr_summaries(per_area)),
            attached=is_attached(per_topology),
            loss_affinity=self._network.analysis.policy(number).loss_affinity,
            uses_unfit_links=any(router.uses_unfit_links for _, router in per_area),
        )

    def _own_routes(self, router: RouterId) -> list[OwnRoute]:
        topology, policy = self._network.topology, self._network.analysis.policy(router)
        routes = topology.own_routes if router == topology.local else policy.own_routes
        return [r for r in routes if r.neighbor is None or r.neighbor in self._alive]

    def _name(self, router: RouterId) -> str:
        name = self._network.analysis.names.of[router]
        return name if name.strip() else format_system_id(router)

    def _multicast(self, per_area: list[tuple[Area, Router]]) -> Object | None:
        """A sidecar that does not say which trees it follows is written as the others see it."""
        for _, router in per_area:
            for algorithm in self._multicast_algorithms:
                follows = router.multicast == algorithm or (
                    router.multicast is None and router.follows_aliases
                )
                if follows and (Dataplane.SOFT, algorithm) in router.participation:
                    return {"algorithm": algorithm}
        return None

    @cached_property
    def _multicast_algorithms(self) -> list[int]:
        areas = self._network.analysis.source.areas
        return sorted({r.multicast for area in areas for r in area.routers.values() if r.multicast})

    def _algorithms(self, per_area: list[tuple[Area, Router]]) -> Iterator[Object]:
        first = per_area[0][1]
        domain_wide = [
            c for area, r in per_area for wide in originators(area, r)[1:] for c in wide.definitions
        ]
        candidates = sorted(
            chain(domain_wide, *(r.definitions for _, r in per_area)),
            key=lambda c: (c.definition.priority, c.originator),
        )
        defined = {c.algorithm: c for c in candidates}
        joined = frozenset().union(*(router.participation for _, router in per_area))
        policy = self._network.analysis.policy(first.id)
        steering = frozenset().union(*(router.steering for _, router in per_area))
        steered = steered_classes(frozenset(s for s in steering if (Dataplane.IP, s[0]) in joined))
        nearest = frozenset().union(*(router.nearest_exit for _, router in per_area))
        for number in sorted(defined.keys() | {algorithm for _, algorithm in joined}):
            definition = None
            if candidate := defined.get(number):
                definition = definition_keys(candidate.definition)
                definition.pop("unsupported", None)
                definition |= present(scope="domain" if candidate in domain_wide else None)
            leaks = {"prefixes": policy.leak_prefixes, "definition": policy.leak_definitions}
            yield {
                "id": number,
                "dataplanes": sorted(d for d, a in joined if a == number),
            } | present(
                definition=definition,
                steer=_steer(
                    steered[number],
                    policy.steered_blocks.get(number, ()),
                    nearest=number in nearest,
                )
                if number in steered
                else None,
                no_path=_no_path(policy, number),
                protection=policy.protection.get(number),
                leak_down=[name for name, numbers in leaks.items() if number in numbers],
            )

    def _link(self, area: Area, router: Router, link: Link) -> Object:
        def label(owner: Router, wanted: Link) -> str:
            pairs = links_by_name(self._network, area, owner).items()
            return next(name for name, one in pairs if one is wanted)

        back, values = reverse_link(area, router, link), link.attributes
        parallel = sum(other.to == link.to for other in router.links) > 1
        metrics = {
            "bandwidth" if kind == BANDWIDTH_METRIC_TYPE else f"type-{kind}": value
            for kind, value in values.generic_metrics or ()
            if kind == BANDWIDTH_METRIC_TYPE or kind in USER_METRIC_TYPES
        }
        return present(
            to=self._name(link.to) if link.to >= 0 else None,
            lan=area.label(link.to, {}) if link.to < 0 else None,
            interface=label(router, link),
            to_interface=label(area.routers[link.to], back) if back and parallel else None,
            metric=link.metric,
            delay_us=values.delay_us,
            te_metric=values.te_metric,
            affinity=sorted(values.affinity or ()),
            srlgs=sorted(values.srlgs or ()),
            bandwidth=values.bandwidth_bps,
            metrics=metrics,
            measured=measured_keys(values.performance) if values.performance else None,
            unlisted=not link.listed,
        )

    def _prefixes(self, per_area: list[tuple[Area, Router]], areas: int) -> Iterator[Object]:
        for area, router in per_area:
            for entry in chain(*(one.algorithm_prefixes for one in originators(area, router))):
                if not _is_inter_area(entry):
                    yield prefix_keys(entry)
                # An ABR between two exported areas derives their inter-area prefixes offline.
                elif (
                    areas == 1
                    or entry.prefix not in self._originated
                    or area.kind is AreaKind.LEVEL_1
                ):
                    yield prefix_keys(entry) | carried_into(area)
            for entry in router.locators:
                yield prefix_keys(entry) | {"dataplane": Dataplane.SRV6}
            for entry in router.sid_prefixes:
                if entry.sid and not entry.sid.is_label:
                    yield prefix_keys(entry) | {
                        "dataplane": Dataplane.SR_MPLS,
                        "sid": entry.sid.value,
                    }
        yield from ordinary_prefixes(per_area)


def _steer(classes: frozenset[int], blocks: Sequence[Prefix], *, nearest: bool) -> Object:
    dscp = "all" if classes == ALL_CLASSES else sorted(classes)
    return present(dscp=dscp, exit="nearest" if nearest else None, to=list(map(str, blocks)))


def _no_path(policy: Policy, algorithm: int) -> str | None:
    """The `no_path` key; None for the default."""
    if algorithm in policy.drop:
        return "drop"
    return "fall-back" if algorithm in policy.fall_back else None


def _is_inter_area(entry: AlgorithmPrefix) -> bool:
    """Whether an ABR advertises the prefix from another area."""
    return entry.type is RouteType.INTER_AREA or (entry.readvertised and entry.type not in EXTERNAL)
