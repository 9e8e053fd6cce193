"""Identifiers of routers and broadcast segments."""

import re
from ipaddress import IPv4Address
from typing import TypeAlias

RouterId: TypeAlias = int
"""An IS-IS system ID or an OSPF router ID, as the number that elections compare."""

NodeId: TypeAlias = int
"""A `RouterId`, or a negative number that stands for a broadcast segment."""

FLEX_ALGORITHMS = range(128, 256)

_SYSTEM_ID = re.compile(r"[0-9a-f]{4}\.[0-9a-f]{4}\.[0-9a-f]{4}", re.IGNORECASE)
_NET = re.compile(
    rf"[0-9a-f]{{2}}(?:\.(?:[0-9a-f]{{2}}){{1,2}}){{0,12}}\.({_SYSTEM_ID.pattern})\.00",
    re.IGNORECASE,
)
"""An IS-IS Network Entity Title: an area address, a system ID, and a selector of zero."""


def format_system_id(router: RouterId) -> str:
    digits = f"{router:012x}"
    return f"{digits[:4]}.{digits[4:8]}.{digits[8:]}"


def format_router_id(router: RouterId) -> str:
    """The dotted form of an OSPF router ID or area ID."""
    return str(IPv4Address(router))


def without_area(text: str) -> str:
    """The system ID in a NET such as 49.0001.0000.0000.0001.00. Other text stays as it is."""
    net = _NET.fullmatch(text)
    return net[1] if net else text


def parse_router_id(text: str) -> RouterId:
    """Read a system ID, a NET or a dotted router ID; raise ValueError for anything else."""
    text = without_area(text)
    if _SYSTEM_ID.fullmatch(text):
        return int(text.replace(".", ""), 16)
    try:
        return int(IPv4Address(text))
    except ValueError:
        raise ValueError(
            f'"{text}" is neither a system ID like 0000.0000.0001 nor a router ID like 10.0.0.1'
        ) from None
