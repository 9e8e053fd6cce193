"""The local settings and an announcement as the bodies of LSAs."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from frr_flexalgo.igp.ospf.ports import Port
from frr_flexalgo.igp.own_links import OwnLink, global_ipv6, own_attributes
from frr_flexalgo.igp.participation import own_node_tags, tunnel_ends
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.measurement import Measurements
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import (
    EXTERNAL,
    MAX_COST,
    AlgorithmPrefix,
    Announcement,
    AreaKind,
    BoundaryMetric,
    HostNote,
    RouteType,
    area_scoped,
)
from frr_flexalgo.wire.ospf import information, links, prefixes
from frr_flexalgo.wire.ospf.information import Codepoints
from frr_flexalgo.wire.ospf.links import POINT_TO_POINT, RouterLink
from frr_flexalgo.wire.ospf.lsa import Key, Role, key_for
from frr_flexalgo.wire.values import concatenated, in_order

Bodies = dict[Key, bytes]

_MAX_BODY_SIZE = 1200
"""An LSA of this size crosses any link in one packet, and FRR's API takes it."""


def version_of(settings: Settings) -> int:
    return 2 if settings.igp.protocol == "ospfv2" else 3


def codepoints_of(settings: Settings) -> Codepoints:
    igp = settings.igp
    return Codepoints(igp.soft_dataplane_codepoint, igp.alias_codepoint, igp.tag_base)


class Advertisement:
    """The LSAs to originate into one area.

    Each link, each exception and each inter-area or external prefix has an LSA of its own, so that
    a change floods little, and a new one never waits for MinLSArrival.
    """

    def __init__(self, settings: Settings, host: RouterId, own_id: RouterId) -> None:
        self.bodies: Bodies = {}
        self._settings = settings
        self._version = version_of(settings)
        self._tag_base = settings.igp.tag_base
        self._host = host
        self._own_id = own_id
        # An E-Intra-Area-Prefix LSA names the E-Router LSA that its prefixes belong to.
        self._reference = (
            b"\0\0\xa0\x21" + bytes(4) + own_id.to_bytes(4) if self._version == 3 else b""
        )

    def add_own(self, announcement: Announcement, kind: AreaKind, *, reaches_domain: bool) -> None:
        advertised = self._settings.advertised
        identity = information.encode_identity(
            self._host,
            self._settings.igp.hostname,
            announcement.participation,
            codepoints_of(self._settings),
            own_node_tags(self._settings, announcement),
        )
        self._add_numbered(Role.INFORMATION, [identity, *self._definitions(advertised.definitions)])
        own = area_scoped(advertised.prefixes, kind, reaches_domain)
        internal = (entry for entry in own if entry.type is RouteType.INTRA_AREA)
        role = Role.ALGORITHM_PREFIXES
        self._add_numbered(
            role,
            (prefixes.encode_prefix_tlv(self._version, e, role, self._tag_base) for e in internal),
            self._reference,
        )
        self._add_prefixes(role, tunnel_ends(advertised, announcement), self._reference)
        self._add_prefixes(Role.ALGORITHM_NSSA, (entry for entry in own if entry.type in EXTERNAL))
        self._add_prefixes(Role.ALGORITHM_SUMMARY, announcement.prefixes)
        by_router: dict[RouterId, list[BoundaryMetric]] = defaultdict(list)
        for metric in announcement.boundary_metrics:
            by_router[metric.router].append(metric)
        for router, metrics in by_router.items():
            self._add(
                Role.BOUNDARY_METRICS,
                router,
                prefixes.encode_boundary(self._version, router, metrics),
            )

    def add_exceptions(self, exceptions: Iterable[HostNote]) -> None:
        for exception in in_order(exceptions):
            body = self._reference + prefixes.encode_exception(
                self._version, exception, self._tag_base
            )
            self._add(Role.ALGORITHM_PREFIXES, (*exception.prefix, *exception[1:]), body)

    def add_domain_wide(self, announcement: Announcement) -> None:
        advertised = self._settings.advertised
        self._add_numbered(
            Role.DOMAIN_INFORMATION, self._definitions(advertised.domain_wide_definitions)
        )
        own = (entry for entry in advertised.prefixes if entry.type in EXTERNAL)
        self._add_prefixes(Role.ALGORITHM_EXTERNAL, [*own, *announcement.translated])

    def add_links(
        self,
        matched: Sequence[tuple[RouterLink, Port]],
        measurements: Measurements,
        *,
        drained: bool,
    ) -> None:
        own_links = [OwnLink(*port) for _, port in matched]
        each = own_attributes(own_links, self._settings, measurements, MAX_COST, drained=drained)
        for (link, port), attributes in zip(matched, each, strict=True):
            own = replace(link, attributes=attributes)
            if link.kind == POINT_TO_POINT and (far := port.gateways[0].ipv4):
                own = replace(own, far=int(far))
            if self._version == 3 and (address := global_ipv6(port.interface)):
                own = replace(own, ipv6_addresses=(address,))
            head = bytes(4 if self._version == 3 else 0)
            name = (port.interface.index, link.identity)
            self._add(Role.LINK_ATTRIBUTES, name, head + links.encode_link_tlv(self._version, own))

    def _definitions(self, algorithms: Iterable[int]) -> list[bytes]:
        definitions = self._settings.advertised.definitions
        return [information.encode_definition(a, definitions[a]) for a in sorted(algorithms)]

    def _add_prefixes(
        self, role: Role, entries: Iterable[AlgorithmPrefix], head: bytes = b""
    ) -> None:
        for entry in entries:
            self._add(
                role,
                tuple(entry.prefix),
                head + prefixes.encode_prefix_tlv(self._version, entry, role, self._tag_base),
            )

    def _add_numbered(self, role: Role, tlvs: Iterable[bytes], head: bytes = b"") -> None:
        for number, body in enumerate(concatenated(tlvs, _MAX_BODY_SIZE)):
            self.bodies[key_for(self._version, role, self._own_id, number)] = head + body

    def _add(self, role: Role, name: object, body: bytes) -> None:
        """Add an LSA whose Link State ID is a hash of `name`, and so survives a restart."""
        number = zlib.crc32(repr(name).encode()) & 0xFFFFFF
        while (key := key_for(self._version, role, self._own_id, number)) in self.bodies:
            number = number + 1 & 0xFFFFFF
        self.bodies[key] = body
