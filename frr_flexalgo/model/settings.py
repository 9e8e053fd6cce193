"""One sidecar's configuration. `config` fills it in and holds the defaults that users see."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from frr_flexalgo.model.endpoint import Endpoint
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.marking import Marking
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.topology import (
    EXTERNAL,
    AlgorithmPrefix,
    Definition,
    LinkAttributes,
    Participation,
    Policy,
    Steering,
)

DEFAULT_API = "unix:/run/frr-flexalgo/api.sock"
DEFAULT_CONFIG = "/etc/frr-flexalgo/frr-flexalgo.toml"
DEFAULT_COMPANION_LINK = "flexalgo0"
DEFAULT_LSP_MTU = 1280
DEFAULT_ORDERED_STEP_MS = 250
DEFAULT_TAG_BASE = 0xFA000000
"""This project's administrative tags all have the highest byte of their base."""
MAIN_TABLE = 254
ZEBRA_INSTANCE = 200
"""The instance number that tells the sidecar from sharpd. zebra's routes keep only 8 bits."""
IP_VERSIONS = {"isis": (4, 6), "ospfv2": (4,), "ospfv3": (6,)}
"""The address families that each protocol carries."""


@dataclass(frozen=True, slots=True)
class Password:
    hmac: bool
    key: bytes = field(repr=False)


@dataclass(frozen=True, slots=True)
class IgpSettings:
    protocol: str
    companion_links: tuple[str, ...]
    companion_id: RouterId | None
    hold_time_s: int
    lsp_mtu: int
    max_database_mb: int
    soft_dataplane_codepoint: int
    alias_codepoint: int
    tag_base: int
    attach: str
    domain_wide_lsas: bool
    authentication: Mapping[int, Password]
    """The password of each IS-IS level that has one."""
    hostname: str | None
    """The name to advertise in OSPF, where hosts advertise none. By default the machine's."""


@dataclass(frozen=True, slots=True)
class ServerTls:
    """The paths of PEM files."""

    certificate: str
    key: str
    client_ca: str | None


@dataclass(frozen=True, slots=True)
class ApiSettings:
    listen: Endpoint
    group: str | None = None
    tls: ServerTls | None = None


@dataclass(frozen=True, slots=True)
class FibSettings:
    backend: str
    table: int
    protocol: int
    srv6_locators: bool
    accept_tunnels: bool
    tunnel_port: int
    drain_s: int
    """On stopping: the time for other routers to move away before the routes go."""
    zebra_socket: str | None
    source_addresses: tuple[Address, ...] = ()
    """The source of this router's own packets along the routes; at most one of each family."""
    ordered_updates: bool = True
    ordered_step_ms: int = DEFAULT_ORDERED_STEP_MS
    cost_as_metric: bool = False
    """Add each route's cost to its kernel metric, where BGP reads it as the IGP metric."""
    zebra_instance: int = ZEBRA_INSTANCE
    steer_by_mark: bool = False
    """Classify steered packets by a mark even if the kernel's rules can match a DSCP."""
    mark_shift: int = 24
    """The lowest of the seven bits of the packet mark that steering may use."""

    @property
    def advertised_step_ms(self) -> int:
        return self.ordered_step_ms if self.ordered_updates else 0


@dataclass(frozen=True)
class Advertised:
    """What the sidecar is configured to advertise for its router."""

    definitions: Mapping[int, Definition]
    participation: Participation
    links: Mapping[str, LinkAttributes]
    tunnel_ends: tuple[AlgorithmPrefix, ...]
    """The first host prefix of each algorithm and family, where remote LFA tunnels can end."""
    prefixes: tuple[AlgorithmPrefix, ...]
    """The algorithm prefixes other than `tunnel_ends`."""
    domain_wide_definitions: frozenset[int]
    """The algorithms whose definitions go beyond this router's areas."""
    local_addresses: frozenset[Prefix] = frozenset()
    """The host prefixes whose addresses the sidecar itself puts on an interface."""
    delay_offsets_us: Mapping[str, int] = field(default_factory=dict)
    """What to add to the measured delay of each interface."""
    delays_of_host: frozenset[str] = frozenset()
    """The interfaces whose delay in `links` comes from the host's configuration."""
    steering: Steering = frozenset()
    nearest_exit: frozenset[int] = frozenset()
    """The algorithms with `exit = "nearest"`."""
    steered_blocks: Mapping[int, tuple[Prefix, ...]] = field(default_factory=dict)
    """`steer.to` of each algorithm that has it."""
    markings: tuple[Marking, ...] = ()

    @cached_property
    def internal_prefixes(self) -> tuple[Prefix, ...]:
        """The algorithm prefixes that are this router's own, and do not lie beyond it."""
        entries = (*self.tunnel_ends, *self.prefixes)
        return tuple(entry.prefix for entry in entries if entry.type not in EXTERNAL)

    @cached_property
    def addresses(self) -> frozenset[Prefix]:
        return frozenset(prefix for prefix in self.internal_prefixes if prefix.is_host)

    @property
    def end_addresses(self) -> dict[tuple[int, int], Address]:
        """The address of each of `tunnel_ends`, by algorithm and IP version."""
        return {(end.algorithm, end.prefix.version): end.prefix.address for end in self.tunnel_ends}


class LossRule(NamedTuple):
    """A link is lossy while it loses more than this share of this many probes."""

    above_percent: float = 5
    probes: int = 100
    affinity: int | None = None
    """The bit that it then gets."""


@dataclass(frozen=True, slots=True)
class MeasureSettings:
    interval_ms: int
    window_s: int
    port: int
    step_percent: int
    """A change of the minimum delay that is advertised at once."""
    change_percent: int
    throttle_s: int
    """A smaller change, of `change_percent`, is advertised after this long."""
    advertise: frozenset[str]
    """The values to advertise beside the minimum and maximum: `average`, `variation`, `loss`."""
    anomalous_delay_us: int | None
    loss: LossRule


@dataclass(frozen=True, slots=True)
class SpfDelay:
    """The parameters of RFC 8405. The default computes at once."""

    initial_ms: int = 0
    short_ms: int = 0
    long_ms: int = 0
    time_to_learn_ms: int = 0
    holddown_ms: int = 0


@dataclass(frozen=True, slots=True)
class Settings:
    igp: IgpSettings
    api: ApiSettings
    fib: FibSettings
    advertised: Advertised
    policy: Policy
    warnings: tuple[str, ...]
    """Valid settings that will not do what their author may expect."""
    northbound: Mapping[str, Endpoint]
    """The gRPC port of each FRR daemon that is to be read."""
    metrics: Endpoint | None
    log_format: str
    spf_delay: SpfDelay = SpfDelay()
    measure: MeasureSettings | None = None
    multicast: int | None = None
    """The algorithm that gives PIM the upstream neighbour of each source."""
    affinity_names: Mapping[str, int] = field(default_factory=dict)
