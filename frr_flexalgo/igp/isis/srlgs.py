"""The link that each SRLG TLV describes (RFC 9479 section 4.3).

IS-IS advertises a link's SRLGs apart from the link, under its neighbour and identifiers.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from frr_flexalgo.wire.applications import Scoped, applicable
from frr_flexalgo.wire.isis.links import LinkEnd, NeighborEntry, SrlgEntry


def links_of(srlg: SrlgEntry, links: Sequence[NeighborEntry]) -> list[int]:
    """The positions of the links that fit an SRLG TLV best; none if it contradicts them all.

    If parallel links fit equally well it counts for each, to be safe.
    """
    fits = {at: _fit(srlg, link) for at, link in enumerate(links) if link.neighbor == srlg.neighbor}
    best = max(fits.values(), default=())
    return [at for at, fit in fits.items() if fit == best and any(fit)]


def _fit(srlg: SrlgEntry, link: NeighborEntry) -> tuple[bool, ...]:
    """The signs that an SRLG TLV describes this link, strongest first.

    Addresses come before link IDs, which some routers number differently in the two TLVs.
    """
    return (
        _share_address(srlg.near, link.near),
        _share_address(srlg.far, link.far),
        srlg.near.id is not None and srlg.near.id == link.near.id,
        False not in (srlg.near.same_as(link.near), srlg.far.same_as(link.far)),
    )


def _share_address(one: LinkEnd, other: LinkEnd) -> bool:
    return bool((one.ipv4 and one.ipv4 == other.ipv4) or (one.ipv6 and one.ipv6 == other.ipv6))


def with_srlgs(
    links: Sequence[NeighborEntry], srlgs: Sequence[SrlgEntry]
) -> Sequence[NeighborEntry]:
    """One topology's links, each with its SRLGs among its attributes."""
    if not srlgs:
        return links
    found: dict[int, list[SrlgEntry]] = defaultdict(list)
    for srlg in srlgs:
        for at in links_of(srlg, links):
            found[at].append(srlg)
    return [_with(link, found[at]) if at in found else link for at, link in enumerate(links)]


def _with(link: NeighborEntry, found: Sequence[SrlgEntry]) -> NeighborEntry:
    """A link with the SRLGs of TLV 238, or under the L flag those of the legacy TLVs."""
    scoped = applicable([entry.srlgs for entry in found if isinstance(entry.srlgs, Scoped)])
    if any(s.legacy for s in scoped) if scoped else link.uses_legacy:
        sets = [entry.srlgs for entry in found if isinstance(entry.srlgs, frozenset)]
    else:
        sets = [s.value for s in scoped]
    srlgs = frozenset[int]().union(*sets) if sets else None
    return link._replace(attributes=replace(link.attributes, srlgs=srlgs))
