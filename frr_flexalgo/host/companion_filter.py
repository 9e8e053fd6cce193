"""The filters that keep all but the IGP's own packets off a companion link. No I/O.

The link has no password, so a packet that was forwarded into it would pass by the IGP's
authentication. A packet that these filters pass cannot have been forwarded, nor can it be
forwarded further: it is no IP packet, or its source is an address of the link.
"""

from ipaddress import IPv4Address

from frr_flexalgo.model.companion_link import companion_ipv4, host_ipv4
from frr_flexalgo.traffic_control import DROP, PASS, Direction, Instruction
from frr_flexalgo.wire.isis.frame import JUMBO_LLC
from frr_flexalgo.wire.ospf.frame import ETHERTYPES, PROTOCOL

_LOAD_WORD, _LOAD_HALF, _LOAD_BYTE, _IF_EQUAL, _IF_AT_LEAST = 0x20, 0x28, 0x30, 0x15, 0x35
_ETHERTYPE_AT, _IP_AT = 12, 14
_LOWEST_ETHERTYPE = 0x600
_IPV6_FRAGMENT = 44

_ISIS = (
    (_LOAD_HALF, 0, 0, _ETHERTYPE_AT),
    (_IF_AT_LEAST, 0, 1, _LOWEST_ETHERTYPE),  # A lower value is the length of an LLC frame.
    (_IF_EQUAL, 0, 1, JUMBO_LLC),
    PASS,
    DROP,
)

_OSPFV3 = (
    (_LOAD_HALF, 0, 0, _ETHERTYPE_AT),
    (_IF_EQUAL, 0, 6, ETHERTYPES[3]),
    (_LOAD_HALF, 0, 0, _IP_AT + 8),  # the start of the source address
    (_IF_EQUAL, 0, 4, 0xFE80),
    (_LOAD_BYTE, 0, 0, _IP_AT + 6),  # the next header
    (_IF_EQUAL, 1, 0, PROTOCOL),
    (_IF_EQUAL, 0, 1, _IPV6_FRAGMENT),
    PASS,
    DROP,
)


def _ospfv2(source: IPv4Address) -> tuple[Instruction, ...]:
    return (
        (_LOAD_HALF, 0, 0, _ETHERTYPE_AT),
        (_IF_EQUAL, 0, 5, ETHERTYPES[2]),
        (_LOAD_WORD, 0, 0, _IP_AT + 12),  # the source address
        (_IF_EQUAL, 0, 3, int(source)),
        (_LOAD_BYTE, 0, 0, _IP_AT + 9),  # the protocol
        (_IF_EQUAL, 0, 1, PROTOCOL),
        PASS,
        DROP,
    )


def filters(protocol: str, link_number: int) -> dict[Direction, tuple[Instruction, ...]]:
    """The program for each direction of the host's end."""
    if protocol == "ospfv2":
        return {
            Direction.EGRESS: _ospfv2(host_ipv4(link_number)),
            Direction.INGRESS: _ospfv2(companion_ipv4(link_number)),
        }
    return dict.fromkeys(Direction, _ISIS if protocol == "isis" else _OSPFV3)
