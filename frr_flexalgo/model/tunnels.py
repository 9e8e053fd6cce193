"""The tunnels of remote LFA (RFC 7490)."""

from dataclasses import dataclass
from typing import NamedTuple

from frr_flexalgo.model.prefix import Address, Prefix

TUNNEL_DEVICE = "flexalgo-tun"


class Tunnel(NamedTuple):
    """The outer addresses of a remote LFA tunnel."""

    source: Address
    destination: Address


@dataclass(frozen=True, slots=True)
class TunnelPlan:
    """The remote LFA tunnels that this router must send into and accept."""

    sends: bool = False
    """Whether any of this router's backups is a tunnel."""
    accepted: frozenset[Tunnel] = frozenset()
    """The tunnels that may end at this router."""
    inner: frozenset[Prefix] = frozenset()
    """The destinations allowed for packets that arrive through a tunnel."""

    def __bool__(self) -> bool:
        """Whether the router needs the tunnel device."""
        return self.sends or bool(self.accepted)
