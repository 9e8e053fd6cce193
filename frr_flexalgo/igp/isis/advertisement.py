"""The local settings as the TLVs of a companion's LSP (RFC 5311, RFC 9502)."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from ipaddress import IPv6Address

from frr_flexalgo.igp.isis.ports import Port
from frr_flexalgo.igp.own_links import OwnLink, global_ipv6, own_attributes
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.measurement import Measurements
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import (
    MAX_LINK_METRIC,
    AlgorithmPrefix,
    Definition,
    HostNote,
)
from frr_flexalgo.wire.isis import capability, content, links, prefixes, tlv
from frr_flexalgo.wire.isis.links import LinkEnd, NeighborEntry
from frr_flexalgo.wire.isis.pdu import Hello
from frr_flexalgo.wire.values import in_order

Items = dict[Hashable, bytes]
"""Groups of TLVs that go into one fragment, each under a key that stays when the TLVs change."""


_UNIQUE_LOCAL = 0xFD << 120


def identity(
    host: Hello, hostname: str | None, topologies: Sequence[int], lsp_buffer_size: int | None
) -> bytes:
    """The TLVs of fragment 0. The link to the host has the highest usable metric."""
    back = (NeighborEntry(host.source << 8, MAX_LINK_METRIC - 1, topology=t) for t in topologies)
    return (
        tlv.encode_areas(host.areas)
        + (tlv.tlv(tlv.PROTOCOLS, host.protocols) if host.protocols else b"")
        + content.encode_alias(host.source)
        + (content.encode_lsp_buffer_size(lsp_buffer_size) if lsp_buffer_size else b"")
        + (tlv.encode_topologies(topologies) if any(topologies) else b"")
        + b"".join(links.encode_neighbor(links.NEIGHBORS, entry) for entry in back)
        + (content.encode_hostname(f"{hostname[:40]}-flexalgo") if hostname else b"")
    )


def router_id_of(host: RouterId, advertised: content.Content) -> Address:
    """The router ID for our Router Capability TLVs, from what the host's LSP advertises.

    As in RFC 7981 section 3, IPv4 comes before IPv6, and the TE Router ID before an interface
    address. A host with neither is named by its nearest host route, or else by a unique local
    address made from its system ID.
    """
    addresses = [*advertised.te_router_ids, *advertised.interface_addresses]
    if usable := [address for address in addresses if not address.is_unspecified]:
        return min(usable, key=lambda address: address.version)
    host_routes = [
        (entry.metric, entry.prefix)
        for entry in advertised.prefixes
        if entry.prefix.is_host and entry.prefix.network and not (entry.down or entry.foreign)
    ]
    return min(host_routes)[1].address if host_routes else IPv6Address(_UNIQUE_LOCAL | host)


def definition_items(definitions: Mapping[int, Definition], router_id: Address, room: int) -> Items:
    """One item for each FAD that fits a fragment, so that it never arrives in part."""
    items: Items = {}
    for algorithm, definition in sorted(definitions.items()):
        whole = capability.encode_definition(algorithm, definition, router_id)
        fits = len(whole) <= room
        parts = [whole] if fits else [tlv.tlv(*part) for part in tlv.split(whole)]
        items |= {("definition", algorithm, number): part for number, part in enumerate(parts)}
    return items


def prefix_items(entries: Iterable[AlgorithmPrefix], ipv6_topology: int, tag_base: int) -> Items:
    return {
        item: item for item in prefixes.encode_algorithm_prefixes(entries, ipv6_topology, tag_base)
    }


def single_prefix_items(
    entries: Iterable[AlgorithmPrefix], ipv6_topology: int, tag_base: int
) -> Items:
    """One TLV for each prefix, so that a change to one never moves another."""
    return {
        e.prefix: next(prefixes.encode_algorithm_prefixes([e], ipv6_topology, tag_base))
        for e in entries
    }


def exception_items(exceptions: Iterable[HostNote], tag_base: int) -> Items:
    """One TLV for each exception, so that a change floods one fragment."""
    return {
        exception: prefixes.encode_exception(exception, tag_base)
        for exception in in_order(exceptions)
    }


def near_end(entry: NeighborEntry, port: Port) -> LinkEnd:
    """The identifiers that the companion advertises for the local end of a link.

    They repeat the host's, so that receivers can pair the two entries, and always include a link
    ID.
    """
    ipv4 = next((a.packed for a in port.interface.addresses if a.version == 4), None)
    ipv6 = entry.near.ipv6 or global_ipv6(port.interface)
    return LinkEnd(entry.near.id or port.near_id, entry.near.ipv4 or ipv4, ipv6)


def link_items(
    matched: Iterable[tuple[NeighborEntry, Port]],
    settings: Settings,
    measurements: Measurements,
    *,
    drained: bool,
) -> Items:
    """An IS Neighbor Attribute TLV with the attributes of each of the host's links."""
    items: Items = {}
    matched = sorted(matched, key=lambda pair: pair[1].interface.index)
    own_links = [OwnLink(port.interface, port.gateways, e.attributes) for e, port in matched]
    each = own_attributes(own_links, settings, measurements, MAX_LINK_METRIC, drained=drained)
    for (entry, port), attributes in zip(matched, each, strict=True):
        own = NeighborEntry(
            entry.neighbor,
            entry.metric,
            near_end(entry, port),
            port.far,
            attributes,
            topology=entry.topology,
        )
        key = ("link", port.interface.index, entry.neighbor, entry.topology)
        items[key] = links.encode_neighbor(links.NEIGHBOR_ATTRIBUTES, own)
    return items
