"""Faults that the running sidecar reports, with codes for programs and text for people."""

from dataclasses import dataclass
from enum import StrEnum


class Code(StrEnum):
    """The kinds of problem. The values are public: one may be added, but never renamed."""

    COMPANION_LINK = "companion-link"
    NO_HOST_HELLO = "no-host-hello"
    IGP_IN_VRF = "igp-in-vrf"
    NOT_POINT_TO_POINT = "not-point-to-point"
    LINK_AUTHENTICATION = "link-authentication"
    ADDRESS_FAMILY = "address-family"
    HELLO_REFUSED = "hello-refused"
    NO_DATABASE_EXCHANGE = "no-database-exchange"
    SPARE_COMPANION_LINK = "spare-companion-link"
    TOO_FEW_COMPANION_LINKS = "too-few-companion-links"
    ID_CLASH = "id-clash"
    OSPF_API = "ospf-api"

    AUTHENTICATION = "authentication"
    DATABASE_INCOMPLETE = "database-incomplete"
    DATABASE_TOO_LARGE = "database-too-large"
    COMPANION_NOT_LISTED = "companion-not-listed"
    NO_OPAQUE_LSAS = "no-opaque-lsas"
    NO_DOMAIN_WIDE_LSAS = "no-domain-wide-lsas"
    LSPS_FULL = "lsps-full"
    STRAY_SRLG = "stray-srlg"

    NO_NEIGHBOR_HELLO = "no-neighbor-hello"
    AMBIGUOUS_LINKS = "ambiguous-links"
    UNKNOWN_INTERFACE = "unknown-interface"
    DRAINED = "drained"
    NO_REFLECTOR = "no-reflector"
    STAMP_PORT = "stamp-port"
    LINK_LOSSY = "link-lossy"
    LINK_DAMPED = "link-damped"

    NOT_PARTICIPATING = "not-participating"
    PREFIX_IGNORED = "prefix-ignored"
    PREFIX_DAMPED = "prefix-damped"
    COMPUTATION_FAILED = "computation-failed"

    NO_NEXT_HOP = "no-next-hop"
    ROUTE_REFUSED = "route-refused"
    ROUTE_OUTRANKED = "route-outranked"
    ADDRESS_NOT_HELD = "address-not-held"
    SOURCE_NOT_HELD = "source-not-held"
    FIB_UNAVAILABLE = "fib-unavailable"
    FIB_SLOW = "fib-slow"
    NO_BACKUPS = "no-backups"
    NO_TUNNELS = "no-tunnels"
    JOURNAL = "journal"
    STEERING = "steering"
    NO_PATH = "no-path"
    SLOW_PATH = "slow-path"
    MULTICAST = "multicast"

    RELOAD_REFUSED = "reload-refused"
    HISTORY = "history"
    NORTHBOUND = "northbound"
    MORE = "more"


@dataclass(frozen=True, slots=True)
class Problem:
    """A fault that lasts until its cause is gone."""

    code: str
    """The kind of fault, such as `no-host-hello`. Later releases add codes."""
    subject: str
    """The interface, router, prefix, algorithm or daemon that it concerns; else empty."""
    text: str
    """The cause, and the remedy where one is known. The wording may change between releases."""
