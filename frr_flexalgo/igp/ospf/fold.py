"""One router's LSAs and its companions' as a single `Router`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from operator import attrgetter
from typing import Any

from frr_flexalgo.igp.ospf.ports import Port
from frr_flexalgo.igp.participation import ParticipationTlvs, joint_participation
from frr_flexalgo.model.ids import NodeId, RouterId, format_router_id
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import (
    MAX_COST,
    AlgorithmPrefix,
    Candidate,
    DomainWide,
    Link,
    Router,
    RouteType,
)
from frr_flexalgo.wire.definition import assemble
from frr_flexalgo.wire.ospf.content import BORDER, BOUNDARY, Content
from frr_flexalgo.wire.ospf.links import POINT_TO_POINT, TRANSIT, RouterLink
from frr_flexalgo.wire.ospf.lsa import Role
from frr_flexalgo.wire.ospf.packet import OPTION_ROUTER, OPTION_V6
from frr_flexalgo.wire.values import read_node_tags

Ports = Mapping[tuple[int, int, int], Sequence[Port]]
"""The local router's interfaces for the links of each identity."""

_DOMAIN_WIDE = (Role.EXTERNAL, Role.ALGORITHM_EXTERNAL, Role.DOMAIN_INFORMATION)
_LOWEST_ADDRESS = 1 << 24
"""Below this, an OSPFv2 link's data is the index of an unnumbered interface."""


class System:
    """All the LSAs of one advertising router, given in order of type and instance."""

    def __init__(self, router: RouterId, contents: Sequence[Content]) -> None:
        self.id = router
        self.area_scope = [content for content in contents if content.role not in _DOMAIN_WIDE]
        self._as_scope = [content for content in contents if content.role in _DOMAIN_WIDE]
        self.router_lsa = next((c for c in contents if c.role is Role.ROUTER), None)
        self.links: tuple[RouterLink, ...] = tuple(
            link for link in self.all("links") if link.kind in (POINT_TO_POINT, TRANSIT)
        )
        self.alias: RouterId | None = next(iter(self.all("aliases")), None)

    @property
    def is_asbr(self) -> bool:
        """Whether the router LSA in this area has the E bit."""
        return self.router_lsa is not None and bool(self.router_lsa.flags & BOUNDARY)

    def all(self, field: str) -> tuple[Any, ...]:
        """The values of one `Content` field in all the LSAs of area scope."""
        return _gather(self.area_scope, field)

    def segment_prefixes(self, version: int) -> dict[NodeId, tuple[Prefix, ...]]:
        """The subnets of the transit networks whose designated router this is."""
        found: dict[NodeId, tuple[Prefix, ...]] = defaultdict(tuple)
        for content in self.area_scope:
            for network in content.networks:
                segment = segment_id(version, network if version == 2 else self.id, network)
                found[segment] += tuple(entry.prefix for entry in content.prefixes)
        return found

    def lists(self, router: RouterId) -> bool:
        return any(link.kind == POINT_TO_POINT and link.neighbor == router for link in self.links)

    def lists_only(self, router: RouterId) -> bool:
        return all(link.kind == POINT_TO_POINT and link.neighbor == router for link in self.links)

    @property
    def participation_tlvs(self) -> ParticipationTlvs:
        """The TLVs in the order in which they count: area scope first, then the lowest instance.

        See RFC 9502 section 5.2.
        """
        contents = self.area_scope + self._as_scope if self.is_asbr else self.area_scope
        return _gather(contents, "participation")

    @property
    def definitions(self) -> tuple[Candidate, ...]:
        return self._candidates(self.area_scope)

    @cached_property
    def domain_wide(self) -> DomainWide | None:
        if not self._as_scope:
            return None
        return DomainWide(
            id=self.id,
            id_text=format_router_id(self.id),
            definitions=self._candidates(self._as_scope),
            algorithm_prefixes=_gather(self._as_scope, "algorithm_prefixes"),
            ordinary_prefixes=tuple(entry.prefix for entry in _gather(self._as_scope, "prefixes")),
            sid_prefixes=_sid_prefixes(self._as_scope),
            imported=_gather(self._as_scope, "prefixes"),
        )

    def _candidates(self, contents: Sequence[Content]) -> tuple[Candidate, ...]:
        """The first FAD of each algorithm in these LSAs (RFC 9350 section 5.2)."""
        first = {part.algorithm: part for part in reversed(_gather(contents, "definitions"))}
        return tuple(
            Candidate(a, found, self.id) for a in sorted(first) if (found := assemble([first[a]]))
        )


def _gather(contents: Sequence[Content], field: str) -> tuple[Any, ...]:
    return tuple(chain.from_iterable(map(attrgetter(field), contents)))


def _sid_prefixes(contents: Sequence[Content]) -> tuple[AlgorithmPrefix, ...]:
    """The prefixes with a SID, each with the metric and type of its ordinary advertisement."""
    if not (sids := _gather(contents, "sids")):
        return ()
    base = {entry.prefix: entry for entry in _gather(contents, "prefixes")}
    return tuple(
        base[entry.prefix]._replace(
            algorithm=entry.algorithm, sid=entry.sid, flex_metric=entry.flex_metric
        )
        for entry in sids
        if entry.prefix in base
    )


def segment_id(version: int, router_or_address: int, interface: int) -> NodeId:
    """A transit network's node ID: from its DR's address, or in OSPFv3 its ID and interface."""
    return -1 - (router_or_address if version == 2 else router_or_address << 32 | interface)


def far_node(version: int, link: RouterLink) -> NodeId:
    return segment_id(version, link.neighbor, link.far) if link.kind == TRANSIT else link.neighbor


def fold(version: int, host: System, companions: Sequence[System], ports: Ports) -> Router:
    """A router as it is in one area, with what its companions advertise added."""

    def combined(field: str) -> tuple[Any, ...]:
        return _gather(contents, field)

    assert host.router_lsa is not None
    systems = [host, *companions]
    contents = [content for system in systems for content in system.area_scope]
    participation, added = joint_participation(*(system.participation_tlvs for system in systems))
    has_sidecar = bool(companions) or host.alias is not None
    forwards = OPTION_ROUTER | OPTION_V6
    said = read_node_tags(combined("node_tags") if has_sidecar else ())
    return Router(
        id=host.id,
        id_text=format_router_id(host.id),
        hostname=next(iter(combined("hostnames")), None),
        overload=version == 3 and host.router_lsa.options & forwards != forwards,
        links=tuple(_links(version, host, companions, ports, bool(added) or host.alias == host.id)),
        definitions=tuple(candidate for system in systems for candidate in system.definitions),
        participation=participation,
        through_companion=added,
        follows_aliases=has_sidecar,
        algorithm_prefixes=combined("algorithm_prefixes"),
        ordinary_prefixes=tuple(entry.prefix for entry in combined("prefixes")),
        ordinary_metrics=tuple(
            MAX_COST if content.networks or entry.type is not RouteType.INTRA_AREA else entry.metric
            for content in contents
            for entry in content.prefixes
        ),
        sid_prefixes=_sid_prefixes(host.area_scope),
        srgb=host.all("srgb"),
        sr_boundary_metrics=host.all("sr_boundary_metrics"),
        locators=combined("locators"),
        addresses=_addresses(version, host, contents),
        aliases=tuple(companion.id for companion in companions),
        border=bool(host.router_lsa.flags & BORDER),
        boundary_routers=host.all("boundary_routers"),
        boundary_metrics=combined("boundary_metrics"),
        ordered_step_ms=said.ordered_step_ms,
        steering=said.steering,
        nearest_exit=said.nearest_exit,
        uses_unfit_links=has_sidecar and not said.avoids_unfit_links,
        multicast=said.multicast,
        exceptions=tuple(sorted(set(combined("exceptions")))) if has_sidecar else (),
        imported=tuple(e for e in combined("prefixes") if e.type is not RouteType.INTRA_AREA),
        offered_exits=tuple(sorted(combined("offered_exits"))) if has_sidecar else (),
    )


def _addresses(version: int, host: System, contents: Sequence[Content]) -> tuple[bytes, ...]:
    """The router's packed addresses on its links. OSPFv3's router LSA has none."""
    if version == 2:
        return tuple(link.near.to_bytes(4) for link in host.links if link.near >= _LOWEST_ADDRESS)
    return tuple(a for link in _gather(contents, "link_attributes") for a in link.ipv6_addresses)


def _by_identity(links: Sequence[RouterLink]) -> dict[object, list[RouterLink]]:
    found: dict[object, list[RouterLink]] = defaultdict(list)
    for link in links:
        found[link.identity].append(link)
    return found


def _links(
    version: int, host: System, companions: Sequence[System], ports: Ports, has_sidecar: bool
) -> Iterator[Link]:
    """The router's links with their attributes. Links of equal identity are paired in order."""
    own = _by_identity(host.all("link_attributes"))
    added = _by_identity([link for c in companions for link in c.all("link_attributes")])
    interfaces = {identity: list(listed) for identity, listed in ports.items()}
    skipped = {companion.id for companion in companions}
    for link in host.links:
        if link.kind == POINT_TO_POINT and link.neighbor in skipped:
            continue
        by_host = own[link.identity][0].attributes if own[link.identity] else link.attributes
        described = [found[link.identity].pop(0) for found in (own, added) if found[link.identity]]
        attributes, far = link.attributes, link.far
        for description in described:
            attributes, far = attributes.over(description.attributes), far or description.far
        port = interfaces[link.identity].pop(0) if interfaces.get(link.identity) else None
        yield Link(
            to=far_node(version, link),
            metric=link.metric,
            attributes=attributes,
            listed=bool(described) or not has_sidecar,
            near_end=(link.near, *(d.near_id for d in described if d.near_id)),
            far_end=tuple(filter(None, (far, *(d.far_id for d in described)))),
            interface=port.interface.name if port else None,
            gateways=port.gateways if port else (),
            host_attributes=by_host if companions else None,
        )
