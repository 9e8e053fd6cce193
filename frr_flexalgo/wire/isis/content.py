"""The TLVs in the body of one LSP, decoded."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import lru_cache, partial
from typing import Any

from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.topology import Dataplane
from frr_flexalgo.wire.cursor import Cursor
from frr_flexalgo.wire.definition import DefinitionPart
from frr_flexalgo.wire.isis import capability, links, prefixes, tlv
from frr_flexalgo.wire.isis.prefixes import PrefixEntry

_ALIAS = 24
_HOSTNAME = 137


@dataclass(frozen=True, slots=True)
class Content:
    """An LSP's decoded TLVs. Each field is in wire order, since the first of two often counts."""

    hostnames: tuple[str, ...] = ()
    aliases: tuple[RouterId, ...] = ()
    neighbors: tuple[links.NeighborEntry, ...] = ()
    narrow_neighbors: tuple[links.NeighborEntry, ...] = ()
    neighbor_attributes: tuple[links.NeighborEntry, ...] = ()
    srlgs: tuple[links.SrlgEntry, ...] = ()
    definitions: tuple[DefinitionPart, ...] = ()
    participation: tuple[tuple[Dataplane, frozenset[int]], ...] = ()
    prefixes: tuple[PrefixEntry, ...] = ()
    algorithm_prefixes: tuple[PrefixEntry, ...] = ()
    locators: tuple[PrefixEntry, ...] = ()
    srgbs: tuple[list[range], ...] = ()
    topologies: tuple[tuple[int, bool], ...] = ()
    problems: tuple[str, ...] = ()

    @classmethod
    def joined(cls, parts: Iterable[Content]) -> Content:
        """The content of several fragments as one, in the order given."""
        listed = list(parts)
        if len(listed) == 1:
            return listed[0]
        return cls(
            *(tuple(v for part in listed for v in getattr(part, f.name)) for f in fields(cls))
        )


class _Found:
    def __init__(self, soft_codepoint: int) -> None:
        self.soft_codepoint = soft_codepoint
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
    decode = partial(prefixes.decode_ordinary, version=version, multi_topology=multi_topology)
    return _into("prefixes", decode)


def _read_capability(found: _Found, value: bytes) -> None:
    for item in capability.decode_capability(value, found.soft_codepoint, found.problems):
        if isinstance(item, DefinitionPart):
            found.fields["definitions"].append(item)
        elif isinstance(item, list):
            found.fields["srgbs"].append(item)
        else:
            found.fields["participation"].append(_interned(item))


@lru_cache(maxsize=256)
def _interned(participation: tuple[Dataplane, frozenset[int]]) -> object:
    """One shared object for equal participation, which most routers have, to save memory."""
    return participation


_READERS: dict[int, _Reader] = {
    links.NARROW_NEIGHBORS: _into("narrow_neighbors", links.decode_narrow_neighbors),
    links.NEIGHBORS: _neighbors_into("neighbors"),
    links.NEIGHBOR_ATTRIBUTES: _neighbors_into("neighbor_attributes"),
    # Whether a pseudonode byte follows the system ID differs between RFC 3786 and RFC 5311.
    _ALIAS: _into("aliases", lambda value: [Cursor(value).number(6)]),
    27: _into("locators", partial(prefixes.decode_with_algorithm, version=6)),
    126: _into("algorithm_prefixes", partial(prefixes.decode_algorithm_prefixes, version=4)),
    127: _into("algorithm_prefixes", partial(prefixes.decode_algorithm_prefixes, version=6)),
    128: _into("prefixes", prefixes.decode_narrow),
    130: _into("prefixes", prefixes.decode_narrow),
    135: _ordinary(4, multi_topology=False),
    _HOSTNAME: _into("hostnames", lambda value: [value.decode(errors="backslashreplace")]),
    links.IPV4_SRLGS: _into("srlgs", lambda value: [links.decode_ipv4_srlgs(value)]),
    links.IPV6_SRLGS: _into("srlgs", lambda value: [links.decode_ipv6_srlgs(value)]),
    222: _neighbors_into("neighbors", multi_topology=True),
    223: _neighbors_into("neighbor_attributes", multi_topology=True),
    tlv.TOPOLOGIES: _into("topologies", tlv.decode_topologies),
    235: _ordinary(4, multi_topology=True),
    236: _ordinary(6, multi_topology=False),
    237: _ordinary(6, multi_topology=True),
    links.APPLICATION_SRLGS: _into("srlgs", links.decode_application_srlgs),
    capability.ROUTER_CAPABILITY: _read_capability,
}


def decode_content(body: bytes, soft_codepoint: int) -> Content:
    """Decode an LSP's body. Malformed TLVs go into `problems`, and the rest is used."""
    found = _Found(soft_codepoint)
    tlv.read_each(body, _READERS, found, found.problems, "TLV")
    return Content(**{name: tuple(entries) for name, entries in found.fields.items()})


def encode_alias(host: RouterId) -> bytes:
    return tlv.tlv(_ALIAS, host.to_bytes(6) + b"\0")


def encode_hostname(name: str) -> bytes:
    return tlv.tlv(_HOSTNAME, name.encode()[: tlv.MAX_VALUE])
