"""A captured packet as a JSON object.

The object is built from decoded fields, never from the packet's bytes, so it holds no password.
"""

from dataclasses import MISSING, fields, is_dataclass
from enum import Enum, Flag
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any

from frr_flexalgo.capture.load import ISIS_SOFT_CODEPOINT, OSPF_CODEPOINTS
from frr_flexalgo.config.definition_keys import Object, definition_keys
from frr_flexalgo.model.ids import format_router_id, format_system_id
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import BoundaryMetric, LinkAttributes, steered_classes
from frr_flexalgo.wire.applications import Scoped
from frr_flexalgo.wire.captured import Captured
from frr_flexalgo.wire.definition import DefinitionPart, assemble
from frr_flexalgo.wire.isis import content as isis_content
from frr_flexalgo.wire.isis import pdu as isis
from frr_flexalgo.wire.isis.links import LinkEnd, NeighborEntry, SrlgEntry
from frr_flexalgo.wire.isis.prefixes import PrefixEntry
from frr_flexalgo.wire.ospf import content as ospf_content
from frr_flexalgo.wire.ospf import packet as ospf
from frr_flexalgo.wire.ospf.families import Family
from frr_flexalgo.wire.ospf.links import POINT_TO_POINT, TRANSIT, RouterLink
from frr_flexalgo.wire.ospf.lsa import Header, Key, Lsa, checksum_holds, role_of
from frr_flexalgo.wire.values import read_node_tags

_WRONG_CHECKSUM = "the checksum is wrong"
_LINK_KINDS = {POINT_TO_POINT: "point-to-point", TRANSIT: "transit", 3: "stub", 4: "virtual"}


def describe(captured: Captured) -> Object:
    packet, found = captured.packet, dict[str, Any]()
    if isinstance(packet, ospf.Packet):
        found = _ospf(packet, captured.family)
    elif packet:
        found = _isis(packet)
    if captured.wrong_checksum:
        found["problems"] = [*found.get("problems", ()), _WRONG_CHECKSUM]
    return _present(
        frame=captured.frame,
        time=round(captured.time_s, 6),
        protocol=captured.protocol,
        type=found.pop("type", "hello" if captured.is_hello else "unreadable"),
        sender=captured.sender,
        **found,
        error=captured.error,
    )


def _present(**given: Any) -> Object:
    """An object of these fields, less those that are None, false or empty. Zero is kept."""
    plain = ((key, _plain(value)) for key, value in given.items())
    return {key: v for key, v in plain if v is not False and v not in (None, [], {})}


def _plain(value: Any) -> Any:
    """A value in JSON's types. A record keeps its metric and the fields not at their default."""
    match value:
        case Prefix() | IPv4Address() | IPv6Address():
            return str(value)
        case range():
            return f"{value.start}-{value.stop - 1}"
        case Flag():
            return [_plain_name(member) for member in value]
        case Enum():
            return value.value if isinstance(value, str) else _plain_name(value)
        case frozenset():
            return sorted(value)
        case dict():
            return {key: _plain(item) for key, item in value.items()}
        case str() | int() | float() | None:
            return value
    if is_dataclass(value):
        defaults = {field.name: field.default for field in fields(value)}
    elif hasattr(value, "_fields"):
        defaults = dict.fromkeys(value._fields, MISSING) | value._field_defaults
    else:
        return [_plain(item) for item in value]
    items = ((name, getattr(value, name)) for name in defaults)
    return {name: _plain(v) for name, v in items if v != defaults[name] or name == "metric"}


def _plain_name(member: Enum) -> str:
    return member.name.lower().replace("_", "-")


def _definition(part: DefinitionPart) -> Object:
    found = assemble([part])
    shown = definition_keys(found) if found else {"ignored": True}
    return {"algorithm": part.algorithm, **shown}


def _algorithms(content: isis_content.Content | ospf_content.Content) -> Object:
    """The algorithms that a router defines, takes part in and steers into, and its host's notes."""
    said = read_node_tags(content.node_tags)
    classes = steered_classes(said.steering)
    return {
        "definitions": map(_definition, content.definitions),
        "participation": [{"dataplane": d, "algorithms": a} for d, a in content.participation if a],
        "steering": [{"algorithm": a, "dscp": sorted(dscp)} for a, dscp in classes.items()],
        "nearest_exit": said.nearest_exit,
        "multicast": said.multicast or None,
        "exceptions": content.exceptions,
        "offered_exits": content.offered_exits,
    }


def _attributes(attributes: LinkAttributes) -> Object:
    shown: Object = _plain(attributes)
    if attributes.generic_metrics:
        shown["generic_metrics"] = {f"type-{t}": value for t, value in attributes.generic_metrics}
    return shown


def _isis(pdu: isis.Pdu) -> Object:
    if isinstance(pdu, isis.Lsp):
        return {"type": "lsp", "level": pdu.level, **_entry(pdu.entry), **_lsp_body(pdu)}
    source = format_system_id(pdu.source)
    if isinstance(pdu, isis.Snp):
        return _present(
            type="csnp" if pdu.range else "psnp",
            level=pdu.level,
            source=source,
            range=map(isis.format_lsp_id, pdu.range or ()),
            entries=map(_entry, pdu.entries),
        )
    return _present(
        type="hello",
        source=source,
        levels=[pdu.lan.level] if pdu.lan else pdu.levels,
        hold_time_s=pdu.hold_time_s,
        lan=pdu.lan and isis.format_source_id(pdu.lan.id),
        state=pdu.three_way and pdu.three_way.state,
        areas=[f"{area[:1].hex()}.{area[1:].hex('.', -2)}".rstrip(".") for area in pdu.areas],
        addresses=pdu.ipv4 + pdu.ipv6,
        topologies=pdu.topologies,
        authenticated=pdu.authenticated,
    )


def _entry(entry: isis.LspEntry) -> Object:
    return {
        "id": isis.format_lsp_id(entry.id),
        "sequence": entry.sequence,
        "lifetime_s": entry.lifetime_s,
    }


def _lsp_body(lsp: isis.Lsp) -> Object:
    content = isis_content.decode_content(lsp.body, ISIS_SOFT_CODEPOINT)
    return _present(
        purge=not lsp.entry.lifetime_s,
        overload=bool(lsp.flags & isis.OVERLOAD),
        topologies=[topology for topology, _ in content.topologies],
        srgb=[block for srgb in content.srgbs for block in srgb],
        hostnames=content.hostnames,
        aliases=map(format_system_id, content.aliases),
        **_algorithms(content),
        links=map(_neighbor, content.neighbors + content.narrow_neighbors),
        link_attributes=map(_neighbor, content.neighbor_attributes),
        link_srlgs=map(_srlgs, content.srlgs),
        algorithm_prefixes=map(_isis_prefix, content.algorithm_prefixes),
        locators=map(_isis_prefix, content.locators),
        prefixes=map(_isis_prefix, content.prefixes),
        problems=content.problems,
    )


def _end(end: LinkEnd) -> list[object]:
    return [ip_address(label) if isinstance(label, bytes) else label for label in end.labels]


def _neighbor(entry: NeighborEntry) -> Object:
    return _present(
        to=isis.format_source_id(entry.neighbor),
        metric=entry.metric,
        topology=entry.topology or None,
        local=_end(entry.near),
        remote=_end(entry.far),
        legacy=entry.uses_legacy,
    ) | _attributes(entry.attributes)


def _srlgs(entry: SrlgEntry) -> Object:
    srlgs = entry.srlgs
    return _present(
        to=isis.format_source_id(entry.neighbor),
        local=_end(entry.near),
        remote=_end(entry.far),
        srlgs=srlgs.value if isinstance(srlgs, Scoped) else srlgs,
        legacy=srlgs.legacy if isinstance(srlgs, Scoped) else True,
    )


def _isis_prefix(entry: PrefixEntry) -> Object:
    shown: Object = _plain(entry._replace(sids=(), flex_metrics=()))
    return shown | _present(
        sids=[{"algorithm": algorithm, **_plain(sid)} for algorithm, sid in entry.sids],
        flex_metrics=[{"algorithm": a, "metric": metric} for a, metric in entry.flex_metrics],
    )


def _ospf(packet: ospf.Packet, family: Family | None) -> Object:
    body, version = packet.body, packet.version
    shown = _present(
        type=type(body).__name__.lower(),
        router=format_router_id(packet.router),
        area=format_router_id(packet.area),
        instance=packet.instance or None,
        family=family,
        authenticated=packet.authenticated,
    )
    match body:
        case ospf.Hello():
            return shown | _present(
                hello_s=body.hello_s,
                dead_s=body.dead_s,
                designated_router=IPv4Address(dr) if (dr := body.designated_router) else None,
                neighbors=map(format_router_id, sorted(body.neighbors)),
            )
        case ospf.Request():
            return shown | {"requests": [_key(version, key) for key in body.keys]}
        case ospf.Update():
            return shown | {"lsas": [_lsa(version, lsa, family) for lsa in body.lsas]}
        case ospf.Description():
            names = {ospf.INITIAL: "initial", ospf.MORE: "more", ospf.MASTER: "master"}
            flags = [name for bit, name in names.items() if body.flags & bit]
            shown |= {"mtu": body.mtu, "sequence": body.sequence, "flags": flags}
    return shown | {"headers": [_header(version, header) for header in body.headers]}


def _key(version: int, key: Key) -> Object:
    return _present(
        id=format_router_id(key.id),
        type=key.type,
        role=role_of(version, key),
        router=format_router_id(key.router),
    )


def _header(version: int, header: Header) -> Object:
    return _key(version, header.key) | _present(
        sequence=f"{header.sequence % 2**32:#010x}", age_s=header.age_s, flushed=header.flushed
    )


def _lsa(version: int, lsa: Lsa, family: Family | None) -> Object:
    content = ospf_content.decode_content(version, lsa, OSPF_CODEPOINTS, family)
    return _header(version, lsa.header) | _present(
        border=bool(content.flags & ospf_content.BORDER),
        boundary=bool(content.flags & ospf_content.BOUNDARY),
        members=map(format_router_id, content.members),
        srgb=content.srgb,
        hostnames=content.hostnames,
        aliases=map(format_router_id, content.aliases),
        **_algorithms(content),
        links=[_link(version, link) | {"metric": link.metric} for link in content.links],
        link_attributes=[_link(version, link) for link in content.link_attributes],
        algorithm_prefixes=content.algorithm_prefixes,
        locators=content.locators,
        sids=content.sids,
        prefixes=content.prefixes,
        boundary_routers=[
            {"router": format_router_id(router), "metric": metric}
            for router, metric in content.boundary_routers
        ],
        boundary_metrics=map(_boundary_metric, content.boundary_metrics),
        sr_boundary_metrics=map(_boundary_metric, content.sr_boundary_metrics),
        problems=content.problems + (() if checksum_holds(lsa) else (_WRONG_CHECKSUM,)),
    )


def _link(version: int, link: RouterLink) -> Object:
    end = format_router_id if version == 2 else int
    return _present(
        to=format_router_id(link.neighbor),
        kind=_LINK_KINDS.get(link.kind, str(link.kind)),
        local=end(link.near),
        remote=end(link.far) if link.far else None,
        local_id=link.near_id or None,
        remote_id=link.far_id or None,
        addresses=map(ip_address, link.ipv6_addresses),
    ) | _attributes(link.attributes)


def _boundary_metric(entry: BoundaryMetric) -> Object:
    return entry._asdict() | {"router": format_router_id(entry.router)}
