"""The tables and keys of a sidecar's configuration file."""

import codecs
import re
import socket
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from frr_flexalgo.config.advertised import (
    AffinityNames,
    AlgorithmTable,
    AttributesTable,
    Delay,
    MulticastTable,
    PrefixTable,
    parse_address,
)
from frr_flexalgo.config.document import MistakeError, Place
from frr_flexalgo.config.measure import MeasureTable
from frr_flexalgo.config.schema import (
    ListOf,
    Name,
    Table,
    between,
    fraction_between,
    one_of,
    parsed_by,
    shown,
)
from frr_flexalgo.model.endpoint import Endpoint
from frr_flexalgo.model.ids import RouterId, parse_router_id
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.settings import (
    DEFAULT_API,
    DEFAULT_COMPANION_LINK,
    DEFAULT_LSP_MTU,
    DEFAULT_ORDERED_STEP_MS,
    DEFAULT_TAG_BASE,
    ZEBRA_INSTANCE,
    FibSettings,
    HistorySettings,
    Password,
    SpfDelay,
)

# Every route with the configured protocol number is taken for the sidecar's own, and removed
# unless it is wanted, so the numbers of the kernel and of other daemons are refused.
_FOREIGN_PROTOCOLS = {
    **dict.fromkeys([*range(5), 9], "the kernel and static routes"),
    **dict.fromkeys([11, *range(186, 199)], "FRR"),
    12: "BIRD",
    16: "DHCP clients",
    18: "keepalived",
    42: "Babel",
}
_ASSIGNED_CAPABILITIES = {2, 19, 26, 29}
"""Sub-TLV types that already have a meaning in the IS-IS Router Capability TLV."""


def _without_parent(name: str) -> str:
    """`ip link` shows a VLAN or a veth as NAME@PARENT, which is taken for NAME."""
    name = name.strip()
    if "@" in name and name not in (known for _, known in socket.if_nameindex()):
        return name.rpartition("@")[0] or name
    return name


def _interface_name(name: str) -> str:
    if not re.fullmatch(r"[^\s/:]+", name) or not name.isprintable() or len(name.encode()) > 15:
        raise ValueError(
            f"{shown(name)} is not an interface name: 1 to 15 bytes, without spaces, / or :"
        )
    return name


def _own_protocol(number: int) -> int:
    if number in _FOREIGN_PROTOCOLS:
        raise ValueError(f"{number} marks the routes of {_FOREIGN_PROTOCOLS[number]}; try 200")
    return number


def _unassigned(codepoint: int) -> int:
    if codepoint in _ASSIGNED_CAPABILITIES:
        raise ValueError(f"{codepoint} is another Flexible Algorithm sub-TLV's code point")
    return codepoint


_InterfaceName = Annotated[str, AfterValidator(str.strip), AfterValidator(_interface_name)]


class _AuthenticationTable(Table):
    type: Annotated[str, one_of("hmac-md5", "cleartext")]
    key_file: Name | None = None
    area_key_file: Name | None = None
    domain_key_file: Name | None = None

    def passwords(self, directory: Path) -> dict[int, Password]:
        """The password of each IS-IS level, from that level's key file or else from `key_file`."""
        place = ("igp", "authentication")
        keys = {
            level: next(k for k in (own, "key_file") if k == "key_file" or getattr(self, k))
            for level, own in ((1, "area_key_file"), (2, "domain_key_file"))
        }
        found = {
            level: Password(self.type == "hmac-md5", _read_key(directory / name, (*place, key)))
            for level, key in keys.items()
            if (name := getattr(self, key))
        }
        if not found:
            raise MistakeError((*place, "key_file"), "this key is required")
        return found


def _read_key(path: Path, place: Place) -> bytes:
    """The password in a key file. No error message shows the file's content."""
    try:
        with path.open("rb") as file:
            key = file.read(1024).removeprefix(codecs.BOM_UTF8).strip()
    except (OSError, ValueError) as error:
        raise MistakeError(
            place, f"cannot read {path}: {getattr(error, 'strerror', error)}"
        ) from None
    if not 1 <= len(key) <= 254 or len(key.split()) != 1:
        raise MistakeError(place, f"{path} must hold one word of up to 254 bytes")
    return key


class _IgpTable(Table):
    protocol: Annotated[str, one_of("isis", "ospfv2", "ospfv3")]
    attach: Annotated[str, one_of("auto", "companion", "ospf-api")] = "companion"
    """Files of earlier releases may say `auto`, which is read as `companion`."""
    companion_links: ListOf[_InterfaceName] = [DEFAULT_COMPANION_LINK]
    companion_id: Annotated[RouterId, parsed_by(parse_router_id)] | None = None
    hostname: Name | None = None
    domain_wide_lsas: bool = False
    hold_time_s: Annotated[int, between(3, 65535)] = 30
    max_database_mb: Annotated[int, between(1, 65535)] = 128
    lsp_mtu: Annotated[int, between(576, 4352)] = DEFAULT_LSP_MTU
    authentication: _AuthenticationTable | None = None


class _TlsTable(Table):
    certificate: Name
    key: Name
    client_ca: Name | None = None


class ApiTable(Table):
    """The `[api]` table."""

    group: Name | None = None
    tls: _TlsTable | None = None
    insecure: bool = False
    listen: Annotated[Endpoint, parsed_by(Endpoint.parse)] = Endpoint.parse(DEFAULT_API)


def _source_address(text: str) -> Address:
    address = parse_address(text)
    if address is None or address.is_multicast or address.is_link_local or "%" in text:
        raise ValueError(f"{shown(text)} cannot be the source of routed packets")
    return address


class _FibTable(Table):
    backend: Annotated[str, one_of("netlink", "zebra", "none")] = "netlink"
    table: Annotated[int, between(1, 2**32 - 1)] = 254
    protocol: Annotated[int, between(0, 255), AfterValidator(_own_protocol)] = 200
    srv6_locators: bool = False
    accept_tunnels: bool = True
    tunnel_port: Annotated[int, between(1, 65535)] = 47891
    drain_s: Annotated[int, between(0, 60)] = 1
    zebra_socket: Name | None = None
    multicast_algorithm: Annotated[int, between(128, 255)] | None = None
    source_addresses: ListOf[Annotated[Address, parsed_by(_source_address)]] = []
    ordered_updates: bool = True
    ordered_step_ms: Annotated[int, between(10, 5000)] = DEFAULT_ORDERED_STEP_MS
    cost_as_metric: bool = False
    zebra_instance: Annotated[int, between(1, 255)] = ZEBRA_INSTANCE
    steer_by_mark: bool = False
    mark_shift: Annotated[int, between(0, 25)] = 24

    def value(self) -> FibSettings:
        keys = {key: value for key, value in self if key != "multicast_algorithm"}
        return replace(FibSettings(**keys), source_addresses=tuple(self.source_addresses))


def _tcp(text: str) -> Endpoint:
    endpoint = Endpoint.parse(text)
    if endpoint.path is not None:
        raise ValueError("this takes HOST:PORT, not a unix socket")
    return endpoint


_Tcp = Annotated[Endpoint, parsed_by(_tcp)]


class _NorthboundTable(Table):
    isisd: _Tcp | None = None
    zebra: _Tcp | None = None


class _MetricsTable(Table):
    listen: _Tcp | None = None


class _LogTable(Table):
    format: Annotated[str, one_of("text", "json")] = "text"


class _HistoryTable(Table):
    days: Annotated[float, fraction_between(0, 36_500)] = 14
    max_mb: Annotated[int, between(1, 1_000_000)] = 100
    path: Name | None = None

    def value(self, directory: Path) -> HistorySettings:
        if self.path and not self.path.isprintable():
            raise MistakeError(("history", "path"), "a path cannot have control characters")
        return HistorySettings(self.days, self.max_mb, self.path and str(directory / self.path))


_Delay = Annotated[int, between(0, 60_000)]


class _SpfDelayTable(Table):
    """The SPF back-off timers. The defaults are those of RFC 8405 section 6."""

    initial_ms: _Delay = 50
    short_ms: _Delay = 200
    long_ms: _Delay = 5000
    time_to_learn_ms: _Delay = 500
    holddown_ms: _Delay = 10_000

    def value(self) -> SpfDelay:
        if self.holddown_ms <= self.time_to_learn_ms:
            raise MistakeError(
                ("spf_delay", "holddown_ms"),
                f"this must be longer than time_to_learn_ms, which is {self.time_to_learn_ms}",
            )
        return SpfDelay(**dict(self))


def _tag_base(number: int) -> int:
    """0 is refused too, since an operator's own small tags would then be taken for ours."""
    if number & 0xFFFFFF or not 0 < number < 2**32:
        raise ValueError("give a multiple of 0x01000000, from that to 0xFF000000")
    return number


class CodepointsTable(Table):
    """The `[codepoints]` table: the TLV types and the tags that no standard assigns."""

    isis_soft_dataplane: Annotated[int, between(1, 255), AfterValidator(_unassigned)] = 251
    ospf_soft_dataplane: Annotated[int, between(1, 65535)] = 32768
    ospf_alias: Annotated[int, between(1, 65535)] = 32769
    tag_base: Annotated[int, between(0, 2**32), AfterValidator(_tag_base)] = DEFAULT_TAG_BASE


class _LinkTable(AttributesTable):
    interface: Annotated[str, AfterValidator(_without_parent), AfterValidator(_interface_name)]
    delay_offset_us: Delay = 0


class SettingsTable(Table):
    """A whole configuration file."""

    igp: _IgpTable = Field(default={}, validate_default=True)
    api: ApiTable = Field(default_factory=ApiTable)
    fib: _FibTable = Field(default_factory=_FibTable)
    codepoints: CodepointsTable = Field(default_factory=CodepointsTable)
    northbound: _NorthboundTable = Field(default_factory=_NorthboundTable)
    metrics: _MetricsTable = Field(default_factory=_MetricsTable)
    log: _LogTable = Field(default_factory=_LogTable)
    history: _HistoryTable = Field(default_factory=_HistoryTable)
    spf_delay: _SpfDelayTable | None = None
    measure: MeasureTable | None = None
    multicast: MulticastTable | None = None
    affinities: AffinityNames = {}
    algorithms: ListOf[AlgorithmTable] = []
    links: ListOf[_LinkTable] = []
    prefixes: ListOf[PrefixTable] = []

    @property
    def multicast_algorithm(self) -> int | None:
        """`fib.multicast_algorithm`, which stored files may have, is read as `[multicast]`."""
        return self.multicast.algorithm if self.multicast else self.fib.multicast_algorithm
