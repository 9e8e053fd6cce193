"""OSPFv3's address families (RFC 5838). Each runs in instances of its own, with their own LSDB."""

from enum import StrEnum

from frr_flexalgo.wire.ospf.packet import Description, Hello, Packet

_OPTION_AF = 0x100
_INSTANCES_PER_FAMILY = 32


class Family(StrEnum):
    """The address families, in the order of their ranges of Instance IDs (section 2.1)."""

    IPV6_UNICAST = "ipv6-unicast"
    IPV6_MULTICAST = "ipv6-multicast"
    IPV4_UNICAST = "ipv4-unicast"
    IPV4_MULTICAST = "ipv4-multicast"

    @property
    def ip_version(self) -> int:
        return 4 if self in (Family.IPV4_UNICAST, Family.IPV4_MULTICAST) else 6


_BY_RANGE = dict(enumerate(Family))


class Families:
    """Tells the address family of each packet in a stream.

    The Instance ID decides. But a router without RFC 5838 may use any ID for IPv6 unicast, which
    shows only in the AF bit of its hellos and database descriptions (section 2.2).
    """

    def __init__(self) -> None:
        self._has_af_bit: dict[int, bool] = {}

    def classify(self, packet: Packet) -> Family | None:
        """The packet's family; None for the usual one, which is IPv6 unicast in OSPFv3."""
        if packet.version != 3:
            return None
        if isinstance(packet.body, Hello | Description):
            self._has_af_bit[packet.instance] = bool(packet.body.options & _OPTION_AF)
        family = _BY_RANGE.get(packet.instance // _INSTANCES_PER_FAMILY)
        if family is Family.IPV6_UNICAST or not self._has_af_bit.get(packet.instance, True):
            return None
        return family
