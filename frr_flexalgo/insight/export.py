"""A network as the content of a topology file."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, TypeVar

from frr_flexalgo.compute.routing.advertisers import link_subnets, originated
from frr_flexalgo.config.definition_keys import Object, definition_keys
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
    Performance,
    Policy,
    Router,
    RouteType,
    steered_classes,
)

_Entry = TypeVar("_Entry", bound=tuple[Any, ...])

_LEVELS = {AreaKind.LEVEL_1: "1", AreaKind.LEVEL_2: "2"}


def document_of(network: Network) -> Object:
    """The network as a topology file's content, ready for JSON."""
    writer, areas = _Writer(network), network.topology.areas
    stubs = [
        {"id": a.name, "type": a.kind} for a in areas if a.kind in (AreaKind.STUB, AreaKind.NSSA)
    ]
    routers = [writer.router(router) for router in network.routers]
    return _present(affinities=dict(network.topology.affinity_names), areas=stubs) | {
        "routers": routers
    }


def _present(**keys: object) -> Object:
    """The keys that have a value: not None, False or empty."""
    return {k: v for k, v in keys.items() if v is not None and v is not False and v not in ([], {})}


def measured_keys(found: Performance) -> Object:
    """A link's `measured` table."""
    return _present(
        max_delay_us=found.max_delay_us,
        average_delay_us=found.average_delay_us,
        variation_us=found.variation_us,
        loss_percent=found.loss_percent,
        lossy=found.anomalous_loss,
    )


def _place(area: Area) -> Object:
    """The `level` or `area` key that puts a link, a prefix or an exception into this area."""
    return _present(level=_LEVELS.get(area.kind), area=None if area.kind in _LEVELS else area.name)


def _carried_into(area: Area) -> Object:
    return {"carried_into": _LEVELS.get(area.kind, area.name or "0.0.0.0")}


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
        levels = sorted(_LEVELS[area.kind] for area, _ in per_area if area.kind in _LEVELS)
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
                link | _place(area)
                for (area, _), own in zip(per_area, links, strict=True)
                for link in own
            ]
        write_id = format_router_id if first.id_text.count(".") == 3 else format_system_id
        return _present(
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
            exceptions=list(_exceptions(per_area)),
            uses_unfit_links=any(router.uses_unfit_links for _, router in per_area),
        )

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
                definition |= _present(scope="domain" if candidate in domain_wide else None)
            leaks = {"prefixes": policy.leak_prefixes, "definition": policy.leak_definitions}
            yield {
                "id": number,
                "dataplanes": sorted(d for d, a in joined if a == number),
            } | _present(
                definition=definition,
                steer=_steer(steered[number], nearest=number in nearest)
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
        return _present(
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
                    yield _prefix(entry)
                # An ABR between two exported areas derives their inter-area prefixes offline.
                elif (
                    areas == 1
                    or entry.prefix not in self._originated
                    or area.kind is AreaKind.LEVEL_1
                ):
                    yield _prefix(entry) | _carried_into(area)
            for entry in router.locators:
                yield _prefix(entry) | {"dataplane": Dataplane.SRV6}
            for entry in router.sid_prefixes:
                if entry.sid and not entry.sid.is_label:
                    yield _prefix(entry) | {"dataplane": Dataplane.SR_MPLS, "sid": entry.sid.value}
        if self._network.class_groups:
            yield from _originated_prefixes(per_area)
            yield from chain.from_iterable(_carried_prefixes(*pair) for pair in per_area)
        else:  # Where an ordinary prefix starts, and at what metric, matters only to steering.
            for area, router in per_area:
                for one in originators(area, router):
                    yield from map(_ordinary, one.ordinary_prefixes)


def _ordinary(prefix: Prefix) -> Object:
    return {"prefix": str(prefix), "algorithm": 0}


def _originated_prefixes(per_topology: list[tuple[Area, Router]]) -> Iterator[Object]:
    """The ordinary prefixes that start at a router. A file has a level's topologies as one."""
    areas: dict[str, Area] = {}
    each: dict[str, set[tuple[Prefix, int, bool]]] = defaultdict(set)
    for area, router in per_topology:
        name, subnets = str(_place(area)), link_subnets(area, router)
        areas[name] = area
        each[name].update(
            (p, metric, p in subnets) for p, metric in originated(area, router).items()
        )
    for (prefix, metric, is_subnet), place in _placed([(areas[n], each[n]) for n in areas]):
        yield _ordinary(prefix) | _present(metric=metric or None, link_subnet=is_subnet) | place


def _carried_prefixes(area: Area, router: Router) -> Iterator[Object]:
    """The ordinary prefixes that a router brings into an area. Each wins over a steered one.

    The external ones of an ASBR in another area go to the ABRs that announce it.
    """
    remote = (
        area.domain_wide[asbr]
        for asbr, _ in router.boundary_routers
        if asbr in area.domain_wide and asbr not in area.routers
    )
    own = originated(area, router)
    for one in (*originators(area, router), *remote):
        for prefix in one.ordinary_prefixes:
            if prefix not in own:
                yield _ordinary(prefix) | _carried_into(area)


def _placed(each: Sequence[tuple[Area, set[_Entry]]]) -> Iterator[tuple[_Entry, Object]]:
    """A router's entries, each with its area's key. One that is in all comes once, with no key."""
    for entry in sorted(set().union(*(entries for _, entries in each))):
        areas = [area for area, entries in each if entry in entries]
        if len(areas) == len(each):
            yield entry, {}
        else:
            yield from ((entry, _place(area)) for area in areas)


def _steer(classes: frozenset[int], *, nearest: bool) -> Object:
    dscp = "all" if classes == ALL_CLASSES else sorted(classes)
    return _present(dscp=dscp, exit="nearest" if nearest else None)


def _no_path(policy: Policy, algorithm: int) -> str | None:
    """The `no_path` key; None for the default."""
    if algorithm in policy.drop:
        return "drop"
    return "fall-back" if algorithm in policy.fall_back else None


def _exceptions(per_area: list[tuple[Area, Router]]) -> Iterator[Object]:
    for exception, place in _placed([(area, set(r.exceptions)) for area, r in per_area]):
        yield _present(prefix=str(exception.prefix), longer=exception.with_longer) | place


def _is_inter_area(entry: AlgorithmPrefix) -> bool:
    """Whether an ABR advertises the prefix from another area."""
    return entry.type is RouteType.INTER_AREA or (entry.readvertised and entry.type not in EXTERNAL)


def _prefix(entry: AlgorithmPrefix) -> Object:
    return _present(
        prefix=str(entry.prefix),
        algorithm=entry.algorithm,
        metric=entry.metric or None,
        external=EXTERNAL.index(entry.type) + 1 if entry.type in EXTERNAL else None,
        forwarding_address=entry.forwarding_address and str(entry.forwarding_address),
    )
