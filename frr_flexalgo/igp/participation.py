"""Rules for advertisements that IS-IS and OSPF share."""

from collections.abc import Sequence
from functools import lru_cache

from frr_flexalgo.model.settings import Advertised, Settings
from frr_flexalgo.model.topology import (
    AlgorithmPrefix,
    Announcement,
    Dataplane,
    Participation,
    TunnelEnd,
)
from frr_flexalgo.wire.values import NodeTags

ParticipationTlvs = tuple[tuple[Dataplane, frozenset[int]], ...]
"""One system's algorithms for each dataplane, in the order in which the TLVs count."""


@lru_cache(maxsize=256)
def joint_participation(
    host: ParticipationTlvs, *companions: ParticipationTlvs
) -> tuple[Participation, Participation]:
    """A router's whole participation, and the part that only its companions advertise.

    Most routers advertise the same, so the cache lets them share the sets.
    """
    own = first_participation(host)
    added = frozenset().union(*map(first_participation, companions)) - own
    return own | added, added


def first_participation(advertised: Sequence[tuple[Dataplane, frozenset[int]]]) -> Participation:
    """The algorithms in the first TLV of each dataplane (RFC 9502 section 5)."""
    first = dict(reversed(advertised))
    return frozenset((dataplane, a) for dataplane, algorithms in first.items() for a in algorithms)


def as_configured(settings: Settings) -> Announcement:
    """The announcement of a router that does all that it is configured for."""
    advertised = settings.advertised
    return Announcement(
        advertised.participation, steering=advertised.steering, multicast=settings.multicast
    )


def own_node_tags(settings: Settings, announcement: Announcement) -> NodeTags:
    """A router of the soft dataplane always says which trees it follows, even if none."""
    multicast = None
    if soft := {a for dataplane, a in announcement.participation if dataplane is Dataplane.SOFT}:
        multicast = announcement.multicast if announcement.multicast in soft else 0
    return NodeTags(
        settings.fib.advertised_step_ms,
        announcement.steering,
        settings.advertised.nearest_exit,
        multicast,
        avoids_unfit_links=True,
    )


def tunnel_ends(advertised: Advertised, announcement: Announcement) -> list[AlgorithmPrefix]:
    """The prefixes that can end remote LFA tunnels, with ACCEPTS on those that now do."""
    return [
        entry._replace(tunnel=entry.tunnel | TunnelEnd.ACCEPTS)
        if entry.prefix in announcement.tunnel_ends
        else entry
        for entry in advertised.tunnel_ends
    ]
