"""The TLVs in the body of one LSP, decoded."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from ipaddress import ip_address
from itertools import chain
from typing import Any, NamedTuple

from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.settings import DEFAULT_TAG_BASE
from frr_flexalgo.model.topology import OfferedExit, SteeringException
from frr_flexalgo.wire.cursor import Cursor, chunks, exactly
from frr_flexalgo.wire.definition import DefinitionPart
from frr_flexalgo.wire.isis import capability, links, prefixes, tlv
from frr_flexalgo.wire.isis.prefixes import PrefixEntry

_LSP_BUFFER_SIZE = 14
_ALIAS = 24
_HOSTNAME = 137
_FIELD_OF = {PrefixEntry: "prefixes", SteeringException: "exceptions", OfferedExit: "offered_exits"}


class Content(NamedTuple):
    """An LSP's decoded TLVs. Each field is in wire order, since the first of two often counts."""

    hostnames: tuple[str, ...] = ()
    aliases: tuple[RouterId, ...] = ()
    neighbors: tuple[links.NeighborEntry, ...] = ()
    narrow_neighbors: tuple[links.NeighborEntry, ...] = ()
    neighbor_attributes: tuple[links.NeighborEntry, ...] = ()
    srlgs: tuple[links.SrlgEntry, ...] = ()
    capabilities: tuple[capability.Capability, ...] = ()
    prefixes: tuple[PrefixEntry, ...] = ()
    algorithm_prefixes: tuple[PrefixEntry, ...] = ()
    locators: tuple[PrefixEntry, ...] = ()
    exceptions: tuple[SteeringException, ...] = ()
    offered_exits: tuple[OfferedExit, ...] = ()
    te_router_ids: tuple[Address, ...] = ()
    interface_addresses: tuple[Address, ...] = ()
    topologies: tuple[tuple[int, bool], ...] = ()
    lsp_buffer_sizes: tuple[int, ...] = ()
    problems: tuple[str, ...] = ()

    @property
    def definitions(self) -> tuple[DefinitionPart, ...]:
        return tuple(part for found in self.capabilities for part in found.definitions)

    @property
    def participation(self) -> tuple[capability.Joined, ...]:
        return tuple(joined for found in self.capabilities for joined in found.participation)

    @property
    def srgbs(self) -> tuple[list[range], ...]:
        return tuple(srgb for found in self.capabilities for srgb in found.srgbs)

    @property
    def node_tags(self) -> tuple[int, ...]:
        return tuple(tag for found in self.capabilities for tag in found.node_tags)

    def without_unidentified(self) -> Content:
        """The content less the Router Capability TLVs that have no router ID (RFC 7981)."""
        if not self.capabilities:
            return self
        usable = tuple(found for found in self.capabilities if found.identified)
        return self if usable == self.capabilities else self._replace(capabilities=usable)

    @classmethod
    def joined(cls, parts: Iterable[Content]) -> Content:
        """The content of several fragments as one, in the order given."""
        listed = list(parts)
        if len(listed) == 1:
            return listed[0]
        return cls(*(tuple(chain(*field)) for field in zip(*listed, strict=True)))


class _Found:
    def __init__(self, soft_codepoint: int, tag_base: int) -> None:
        self.soft_codepoint = soft_codepoint
        self.tag_base = tag_base
        self.fields: dict[str, list[Any]] = defaultdict(list)
        self.problems: list[str] = self.fields["problems"]


_Reader = Callable[[_Found, bytes], object]


def _into(field: str, decode: Callable[[bytes], Iterable[object]]) -> _Reader:
    """A reader that adds a TLV's entries to a `Content` field, up to the first malformed one."""
    return lambda found, value: found.fields[field].extend(decode(value))


def _neighbors_into(field: str, *, multi_topology: bool = False) -> _Reader:
    decode = partial(links.decode_neighbors, multi_topology=multi_topology)
    return lambda found, value: found.fields[field].extend(decode(value, found.problems))


def _ordinary(version: int, *, multi_topology: bool) -> _Reader:
    def read(found: _Found, value: bytes) -> None:
        for entry in prefixes.decode_ordinary(
            value, version, found.tag_base, multi_topology=multi_topology
        ):
            found.fields[_FIELD_OF[type(entry)]].append(entry)

    return read


def _algorithm_prefixes(version: int) -> _Reader:
    return lambda found, value: found.fields["algorithm_prefixes"].extend(
        prefixes.decode_algorithm_prefixes(value, version, found.tag_base)
    )


def _te_router_id(size: int) -> _Reader:
    return _into("te_router_ids", lambda value: [ip_address(exactly(value, size))])


def _interface_addresses(size: int) -> _Reader:
    return _into("interface_addresses", lambda value: map(ip_address, chunks(value, size)))


def _read_capability(found: _Found, value: bytes) -> None:
    decoded = capability.decode_capability(
        value, found.soft_codepoint, found.problems, found.tag_base
    )
    found.fields["capabilities"].append(decoded)
    if not decoded.identified:
        found.problems.append(
            "TLV 242 is ignored: it has router ID 0.0.0.0 and no IPv6 TE Router ID"
        )


_READERS: dict[int, _Reader] = {
    links.NARROW_NEIGHBORS: _into("narrow_neighbors", links.decode_narrow_neighbors),
    _LSP_BUFFER_SIZE: _into("lsp_buffer_sizes", lambda value: [int.from_bytes(exactly(value, 2))]),
    links.NEIGHBORS: _neighbors_into("neighbors"),
    links.NEIGHBOR_ATTRIBUTES: _neighbors_into("neighbor_attributes"),
    # Whether a pseudonode byte follows the system ID differs between RFC 3786 and RFC 5311.
    _ALIAS: _into("aliases", lambda value: [Cursor(value).number(6)]),
    27: _into("locators", partial(prefixes.decode_with_algorithm, version=6)),
    126: _algorithm_prefixes(4),
    127: _algorithm_prefixes(6),
    128: _into("prefixes", prefixes.decode_narrow),
    130: _into("prefixes", prefixes.decode_narrow),
    132: _interface_addresses(4),
    134: _te_router_id(4),
    135: _ordinary(4, multi_topology=False),
    _HOSTNAME: _into("hostnames", lambda value: [value.decode(errors="backslashreplace")]),
    links.IPV4_SRLGS: _into("srlgs", lambda value: [links.decode_ipv4_srlgs(value)]),
    links.IPV6_SRLGS: _into("srlgs", lambda value: [links.decode_ipv6_srlgs(value)]),
    140: _te_router_id(16),
    222: _neighbors_into("neighbors", multi_topology=True),
    223: _neighbors_into("neighbor_attributes", multi_topology=True),
    tlv.TOPOLOGIES: _into("topologies", tlv.decode_topologies),
    232: _interface_addresses(16),
    235: _ordinary(4, multi_topology=True),
    236: _ordinary(6, multi_topology=False),
    237: _ordinary(6, multi_topology=True),
    links.APPLICATION_SRLGS: _into("srlgs", links.decode_application_srlgs),
    capability.ROUTER_CAPABILITY: _read_capability,
}


def decode_content(body: bytes, soft_codepoint: int, tag_base: int = DEFAULT_TAG_BASE) -> Content:
    """Decode an LSP's body. Malformed TLVs go into `problems`, and the rest is used."""
    found = _Found(soft_codepoint, tag_base)
    tlv.read_each(body, _READERS, found, found.problems, "TLV")
    return Content(**{name: tuple(entries) for name, entries in found.fields.items()})


def encode_alias(host: RouterId) -> bytes:
    return tlv.tlv(_ALIAS, host.to_bytes(6) + b"\0")


def encode_hostname(name: str) -> bytes:
    return tlv.tlv(_HOSTNAME, name.encode()[: tlv.MAX_VALUE])


def encode_lsp_buffer_size(size: int) -> bytes:
    """The originatingLSPBufferSize TLV: the size of the largest LSP that a system sends."""
    return tlv.tlv(_LSP_BUFFER_SIZE, size.to_bytes(2))
