"""The local router's network interfaces."""

from dataclasses import dataclass

from frr_flexalgo.model.prefix import Address, Prefix


@dataclass(frozen=True, slots=True)
class Interface:
    index: int
    name: str
    up: bool
    """Enabled, and with carrier."""
    mac: bytes = b""
    addresses: tuple[Address, ...] = ()
    subnets: tuple[Prefix, ...] = ()
    """The subnet of each address, in the same order. With a peer address it is the peer's."""
    mtu: int = 1500
    vrf: int = 0
    """The index of the VRF device that the interface belongs to, or is; 0 in the default VRF."""

    def on_link(self, address: Address) -> bool:
        return any(subnet.covers(address) for subnet in self.subnets)
