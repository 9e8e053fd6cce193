"""`steer.match`: which packets get a DSCP where they enter the network."""

from typing import NamedTuple

from frr_flexalgo.model.prefix import Prefix

PROTOCOLS_WITH_PORTS = {"tcp": 6, "udp": 17, "dccp": 33, "sctp": 132, "udplite": 136}


class Match(NamedTuple):
    """The packets that fit all of these. An empty tuple fits any packet."""

    protocols: tuple[int, ...] = ()
    ports: tuple[tuple[int, int], ...] = ()
    """The first and last of each range, for the source or the destination. None overlap."""
    addresses: tuple[Prefix, ...] = ()
    """For the source or the destination. None overlap."""
    interfaces: tuple[str, ...] = ()
    """The names of incoming interfaces. One that ends in `*` stands for all that begin so."""


class Marking(NamedTuple):
    dscp: int
    matches: tuple[Match, ...]
