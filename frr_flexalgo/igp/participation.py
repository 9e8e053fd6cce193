"""Rules for advertisements that IS-IS and OSPF share."""

from collections.abc import Sequence

from frr_flexalgo.model.settings import Advertised
from frr_flexalgo.model.topology import (
    AlgorithmPrefix,
    Announcement,
    Dataplane,
    Participation,
    TunnelEnd,
)


def first_participation(advertised: Sequence[tuple[Dataplane, frozenset[int]]]) -> Participation:
    """The algorithms in the first TLV of each dataplane (RFC 9502 section 5)."""
    first = dict(reversed(advertised))
    return frozenset((dataplane, a) for dataplane, algorithms in first.items() for a in algorithms)


def tunnel_ends(advertised: Advertised, announcement: Announcement) -> list[AlgorithmPrefix]:
    """The prefixes that can end remote LFA tunnels, with ACCEPTS on those that now do."""
    return [
        entry._replace(tunnel=entry.tunnel | TunnelEnd.ACCEPTS)
        if entry.prefix in announcement.tunnel_ends
        else entry
        for entry in advertised.tunnel_ends
    ]
