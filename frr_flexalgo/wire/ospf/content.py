"""The body of one LSA, decoded into the same fields for OSPFv2 and OSPFv3."""

import struct
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Any

from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import (
    EXTERNAL,
    AlgorithmPrefix,
    BoundaryMetric,
    Dataplane,
    OfferedExit,
    RouteType,
    SteeringException,
)
from frr_flexalgo.wire import definition as fad
from frr_flexalgo.wire.cursor import Cursor, chunks, exactly, skipped_if_malformed
from frr_flexalgo.wire.ospf import information, links, prefixes, tlv
from frr_flexalgo.wire.ospf.families import Family
from frr_flexalgo.wire.ospf.information import Codepoints
from frr_flexalgo.wire.ospf.links import RouterLink
from frr_flexalgo.wire.ospf.lsa import Lsa, Role, role_of
from frr_flexalgo.wire.ospf.packet import OPTION_V6
from frr_flexalgo.wire.values import decode_label_block, node_tags, rebased

BORDER, BOUNDARY = 0x01, 0x02
"""A router LSA's B and E bits: the router is an ABR, or an ASBR."""
_V3_NETWORK_LSA = 0x2002
_TYPE_2 = {2: 0x80, 3: 0x04}
_V3_HAS_FORWARDING_ADDRESS = 0x02


@dataclass(frozen=True, slots=True)
class Content:
    """An LSA's decoded body. Each field is in wire order, since the first of two often counts."""

    role: Role | None = None
    flags: int = 0
    options: int = 0
    links: tuple[RouterLink, ...] = ()
    members: tuple[RouterId, ...] = ()
    prefixes: tuple[AlgorithmPrefix, ...] = ()
    """The ordinary prefixes, which belong to no Flexible Algorithm."""
    boundary_routers: tuple[tuple[RouterId, int], ...] = ()
    hostnames: tuple[str, ...] = ()
    aliases: tuple[RouterId, ...] = ()
    definitions: tuple[fad.DefinitionPart, ...] = ()
    participation: tuple[tuple[Dataplane, frozenset[int]], ...] = ()
    link_attributes: tuple[RouterLink, ...] = ()
    algorithm_prefixes: tuple[AlgorithmPrefix, ...] = ()
    boundary_metrics: tuple[BoundaryMetric, ...] = ()
    sr_boundary_metrics: tuple[BoundaryMetric, ...] = ()
    sids: tuple[AlgorithmPrefix, ...] = ()
    srgb: tuple[range, ...] = ()
    locators: tuple[AlgorithmPrefix, ...] = ()
    node_tags: tuple[int, ...] = ()
    exceptions: tuple[SteeringException, ...] = ()
    offered_exits: tuple[OfferedExit, ...] = ()
    networks: tuple[int, ...] = ()
    """If `prefixes` are those of a transit network, the Link State ID of its network LSA."""
    problems: tuple[str, ...] = ()


_Fields = dict[str, list[Any]]
_TlvReader = Callable[[_Fields, bytes], object]


def _into(field: str, decode: Callable[[bytes], Iterable[object]]) -> _TlvReader:
    """A reader that adds a TLV's entries to a `Content` field."""
    return lambda fields, value: fields[field].extend(decode(value))


class _Reader:
    """Collects the fields of one LSA's `Content`. `_READERS` names the method for each role."""

    def __init__(
        self, version: int, lsa: Lsa, role: Role, codepoints: Codepoints, ip_version: int
    ) -> None:
        self.ip_version = ip_version
        """The version of the prefixes in OSPFv3."""
        self.version, self.lsa, self.role, self.codepoints = version, lsa, role, codepoints
        self.cursor = Cursor(lsa.body)
        self.flags, self.options = 0, lsa.header.options
        self.fields: _Fields = defaultdict(list)
        self.problems: list[str] = self.fields["problems"]

    def _ordinary(self, prefix: Prefix, metric: int) -> None:
        self.fields["prefixes"].append(prefixes.base_prefix(prefix, metric, self.role))

    def _tlvs(self, readers: dict[int, _TlvReader]) -> None:
        tlv.read_each(self.cursor.rest(), readers, self.fields, self.problems, "TLV")

    def _own_prefix(self) -> Prefix:
        """The prefix made of an OSPFv2 LSA's Link State ID and the mask that comes next."""
        return Prefix.masked(4, self.lsa.header.key.id, self.cursor.number(4).bit_count())

    def router(self) -> None:
        self.flags = self.cursor.number(1)
        if self.version == 2:
            self.cursor.take(1)
            for entry in links.decode_v2_router_links(self.cursor):
                if isinstance(entry, RouterLink):
                    self.fields["links"].append(entry)
                else:
                    self._ordinary(*entry)
        else:
            self.options = self.cursor.number(3)
            if self.ip_version == 4:  # RFC 5838 section 2.2: a clear V6 bit means nothing here.
                self.options |= OPTION_V6
            self.fields["links"] += links.decode_v3_router_links(self.cursor)

    def network(self) -> None:
        if self.version == 2:
            self._ordinary(self._own_prefix(), 0)
            self.fields["networks"].append(self.lsa.header.key.id)
        else:
            self.cursor.take(4)
        self.fields["members"] += map(int.from_bytes, chunks(self.cursor.rest(), 4))

    def ordinary_prefix(self) -> None:
        """Read a summary, an AS-external or an NSSA LSA."""
        if self.version == 2:
            prefix, options, metric = self._own_prefix(), 0, self.cursor.number(4)
        else:
            metric = self.cursor.number(4)
            prefix, options = prefixes.read_v3_prefix(self.cursor, self.ip_version)
        flags, metric = metric >> 24, metric & prefixes.LS_INFINITY
        if metric == prefixes.LS_INFINITY or options & prefixes.NO_UNICAST:
            return
        entry = prefixes.base_prefix(prefix, metric, self.role, flags & _TYPE_2[self.version])
        self.fields["prefixes"].append(entry)
        has_address = self.version == 2 or flags & _V3_HAS_FORWARDING_ADDRESS
        if self.role is not Role.SUMMARY and has_address:
            # RFC 5838 section 2.6 puts an IPv4 address into the first word of OSPFv3's field.
            address = self.cursor.take(4 if prefix.version == 4 else 16)
            if any(address):
                self.fields["prefixes"][-1] = entry._replace(forwarding_address=ip_address(address))

    def intra_area_prefixes(self) -> None:
        count, referenced_type, referenced_id = struct.unpack("!HHI4x", self.cursor.take(12))
        if referenced_type == _V3_NETWORK_LSA:
            self.fields["networks"].append(referenced_id)
        for _ in range(count):
            length, options, metric = struct.unpack("!BBH", self.cursor.take(4))
            prefix = prefixes.read_padded_prefix(self.cursor, self.ip_version, length)
            if not options & prefixes.NO_UNICAST:
                self._ordinary(prefix, metric)

    def boundary(self) -> None:
        """Read an ASBR-summary LSA, which OSPFv3 calls an Inter-Area-Router LSA."""
        metric = int.from_bytes(self.cursor.take(8)[5:])
        router = self.lsa.header.key.id if self.version == 2 else self.cursor.number(4)
        if metric != prefixes.LS_INFINITY:
            self.fields["boundary_routers"].append((router, metric))

    def information(self) -> None:
        def hostname(value: bytes) -> list[str]:
            return [value[:255].rstrip(b"\0").decode(errors="backslashreplace")]

        def definition(value: bytes) -> list[fad.DefinitionPart]:
            return [fad.decode_part(value, tlv.FRAMING, self.problems)]

        def participation(plane: Dataplane) -> _TlvReader:
            return _into(
                "participation", lambda v: [(plane, fad.decode_algorithms(v, self.problems))]
            )

        readers = {
            information.HOSTNAME: _into("hostnames", hostname),
            information.DEFINITION: _into("definitions", definition),
            information.SR_ALGORITHM: _into("participation", fad.decode_sr_algorithms),
            information.LABEL_RANGE: _into("srgb", lambda v: [decode_label_block(v[:3], v[8:11])]),
            information.NODE_ADMIN_TAG: _into(
                "node_tags", lambda v: node_tags(rebased(v, self.codepoints.tag_base))
            ),
            self.codepoints.alias: _into("aliases", lambda v: [int.from_bytes(exactly(v, 4))]),
            **{kind: participation(plane) for kind, plane in self.codepoints.dataplanes.items()},
        }
        self._tlvs(readers)

    def link_attributes(self) -> None:
        self.cursor.take(0 if self.version == 2 else 4)
        found = self.fields["link_attributes"]

        def read(_: _Fields, value: bytes) -> None:
            found.append(links.decode_link_tlv(self.version, value, self.problems))

        self._tlvs({links.LINK_TLV: read})
        if self.version == 2 and len(found) > 1:  # RFC 7684 section 3.1
            self.problems.append("every Extended Link TLV after the first is ignored")
            del found[1:]

    def algorithm_prefixes(self) -> None:
        tag_base = self.codepoints.tag_base

        def read(fields: _Fields, value: bytes) -> None:
            if self.version == 2:
                domain_wide = self.role is Role.ALGORITHM_EXTERNAL
                found = prefixes.decode_v2_prefix(value, tag_base, domain_wide=domain_wide)
            else:
                found = prefixes.decode_v3_prefix(value, self.role, self.ip_version, tag_base)
            for entry in found:
                if isinstance(entry, SteeringException):
                    fields["exceptions"].append(entry)
                elif isinstance(entry, OfferedExit):
                    fields["offered_exits"].append(entry)
                elif entry.sid:
                    fields["sids"].append(entry)
                else:
                    fields["algorithm_prefixes" if entry.algorithm else "prefixes"].append(entry)

        if self.version == 3 and self.role is Role.ALGORITHM_PREFIXES:
            self.cursor.take(12)
        kind = prefixes.V2_PREFIX_TLV if self.version == 2 else prefixes.V3_PREFIX_TLVS[self.role]
        self._tlvs({kind: read})

    def boundary_metrics(self) -> None:
        """Read FAAM and IPFAAM from the first ASBR TLV only (RFC 9350 section 10.1.1)."""
        found = [
            v
            for kind, v in tlv.split(self.cursor.rest())
            if kind == prefixes.BOUNDARY_TLV[self.version]
        ]
        for value in found[:1]:
            for field, codes in (
                ("boundary_metrics", prefixes.IPFAAM),
                ("sr_boundary_metrics", prefixes.FAAM),
            ):
                self.fields[field] += prefixes.decode_boundary(
                    self.version, value, codes[self.version], self.problems
                )

    def locators(self) -> None:
        """Read SRv6 locators (RFC 9513 section 7.1). Route type 1 is intra-area, 2 inter-area."""

        def read(fields: _Fields, value: bytes) -> None:
            cursor = Cursor(value)
            route_type, algorithm, length, _, metric = struct.unpack("!BBBBI", cursor.take(8))
            kind = {1: RouteType.INTRA_AREA, 2: RouteType.INTER_AREA}.get(
                route_type, EXTERNAL[route_type % 2 == 0]
            )
            prefix = prefixes.read_padded_prefix(cursor, 6, length)
            fields["locators"].append(AlgorithmPrefix(prefix, algorithm, metric, kind))

        self._tlvs({1: read})


_READERS: dict[Role, Callable[[_Reader], None]] = {
    Role.ROUTER: _Reader.router,
    Role.NETWORK: _Reader.network,
    Role.SUMMARY: _Reader.ordinary_prefix,
    Role.EXTERNAL: _Reader.ordinary_prefix,
    Role.NSSA: _Reader.ordinary_prefix,
    Role.PREFIXES: _Reader.intra_area_prefixes,
    Role.BOUNDARY: _Reader.boundary,
    Role.INFORMATION: _Reader.information,
    Role.DOMAIN_INFORMATION: _Reader.information,
    Role.LINK_ATTRIBUTES: _Reader.link_attributes,
    Role.BOUNDARY_METRICS: _Reader.boundary_metrics,
    Role.LOCATORS: _Reader.locators,
    **dict.fromkeys(prefixes.V3_PREFIX_TLVS, _Reader.algorithm_prefixes),
}


def decode_content(
    version: int, lsa: Lsa, codepoints: Codepoints, family: Family | None = None
) -> Content:
    """Decode an LSA's body. What is malformed goes into `problems`, and the rest is used."""
    role = role_of(version, lsa.header.key)
    if role is None or role not in _READERS:
        return Content(role)
    reader = _Reader(version, lsa, role, codepoints, family.ip_version if family else 6)
    with skipped_if_malformed(reader.problems, "the rest"):
        _READERS[role](reader)
    found = {name: tuple(entries) for name, entries in reader.fields.items()}
    return Content(role, reader.flags, reader.options, **found)
