"""Answers to queries. Routers appear by name: the hostname where it is known, else the ID."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from frr_flexalgo.model.ids import FLEX_ALGORITHMS
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.topology import Dataplane, Definition, RouteType


class QueryError(Exception):
    """A query that has no answer. The message says why."""


class BadRequestError(QueryError):
    """The query is wrong whatever the state of the network."""


class NotFoundError(QueryError):
    """The network has no such router, address or area."""


class NoAlgorithmError(QueryError):
    """The algorithm has no definition, or an unsupported one."""


class NotParticipatingError(QueryError):
    """A root or an end takes no part in the algorithm."""


class NoPathError(QueryError):
    """The algorithm has no path between two routers that take part in it."""


class UnavailableError(QueryError):
    """The sidecar cannot be reached, or has no database yet."""


def route_order(route: "Route") -> tuple[str, int, Prefix, tuple[int, ...]]:
    return route.router, route.algorithm, route.prefix, route.dscp


def check_algorithm(algorithm: int) -> None:
    if algorithm not in FLEX_ALGORITHMS:
        raise BadRequestError(
            f"algorithm {algorithm!r} is out of range: it must be from 128 to 255"
        )


@dataclass(frozen=True, slots=True)
class NextHop:
    neighbor: str
    interface: str | None
    """None in a live network for any router but the sidecar's own."""
    address: Address | None
    """The gateway, known for the sidecar's own router only."""
    via: str | None = None
    """For a remote LFA, the router where the tunnel ends."""
    via_address: Address | None = None
    label: int | None = None
    """In the SR-MPLS dataplane, the outgoing label; 3 means none is pushed."""


@dataclass(frozen=True, slots=True)
class Route:
    router: str
    algorithm: int
    prefix: Prefix
    cost: int
    """The path's metric plus the prefix's."""
    next_hops: tuple[NextHop, ...]
    backups: tuple[NextHop, ...] = ()
    type: str = RouteType.INTRA_AREA
    """`intra-area`, `inter-area`, `external-1` or `external-2`."""
    protection: str | None = None
    """`ecmp`, `node`, `link`, `remote` or `unprotected`; None where none is asked for."""
    dscp: tuple[int, ...] = ()
    """For an ordinary prefix, the classes that are steered along this route."""


class Forwarding(NamedTuple):
    """What a forwarding table needs of a route. Many prefixes share one."""

    algorithm: int
    next_hops: tuple[NextHop, ...]
    backups: tuple[NextHop, ...] = ()
    protected: bool = False
    cost: int = 0
    """0 unless the forwarding table is to show costs."""

    @classmethod
    def of(cls, route: Route) -> "Forwarding":
        return cls(route.algorithm, route.next_hops, route.backups, route.protection is not None)


@dataclass(frozen=True, slots=True)
class TreeNode:
    """A router on a tree or a path, with its totals from the root."""

    router: str
    parent: str | None
    cost: int
    hops: int
    delay_us: int | None
    """None if a link on the way advertises no delay."""


@dataclass(frozen=True, slots=True)
class Tree:
    algorithm: int
    dataplane: Dataplane
    root: str
    nodes: tuple[TreeNode, ...]
    """Parents come before their children."""
    router: str | None
    """The router that `upstream` and `downstream` are for: by default the sidecar's own."""
    upstream: NextHop | None
    """The neighbour that `router` gets the traffic from. None at the root, and off the tree."""
    downstream: tuple[NextHop, ...]
    """The neighbours that `router` must send a copy to."""
    unreached: tuple[str, ...]
    """The receivers that are unknown, take no part or cannot be reached."""
    area: str | None = None


def tree_order(node: TreeNode) -> tuple[int, int, str]:
    return node.cost, node.hops, node.router


@dataclass(frozen=True, slots=True)
class Path:
    algorithm: int
    dataplane: Dataplane
    source: str
    destination: str
    cost: int
    delay_us: int | None
    hops: tuple[TreeNode, ...]
    """From the source to the destination, both included."""


@dataclass(frozen=True, slots=True)
class TopologyLink:
    to: str
    metric: int
    """In the algorithm's metric."""
    delay_us: int | None
    interface: str | None
    segment: str | None
    """A label shared by the links across one broadcast segment."""


@dataclass(frozen=True, slots=True)
class TopologyRouter:
    """A router that takes part in an algorithm, with the links that pruning leaves it."""

    name: str
    id: str
    overload: bool
    links: tuple[TopologyLink, ...]


class IgnoredPrefix(NamedTuple):
    """An advertisement that a conflict rule of RFC 9502 section 6 sets aside."""

    prefix: Prefix
    reason: str

    def __str__(self) -> str:
        return f"{self.prefix}: {self.reason}"


@dataclass(frozen=True, slots=True)
class Algorithm:
    """The outcome of the election for one algorithm, and who takes part in it."""

    id: int
    defined_by: str | None
    definition: Definition | None
    participants: Mapping[Dataplane, tuple[str, ...]]
    problem: str | None = None
    """Why sidecars cannot take part; None if they can."""
    area: str | None = None
    affinity_names: Mapping[str, int] = field(default_factory=dict, compare=False)
    """The names that the answering sidecar or file has for affinities. They are not flooded."""


@dataclass(frozen=True, slots=True)
class AreaStatus:
    name: str
    routers: int
    advertisements: int
    """LSAs, or LSPs with each fragment counted."""


@dataclass(frozen=True, slots=True)
class ClassCount:
    """What a router has steered of one class."""

    dscp: int
    packets: int
    bytes: int


@dataclass(frozen=True, slots=True)
class Membership:
    """Whether this router takes part in an algorithm that it is configured for."""

    algorithm: int
    dataplanes: tuple[Dataplane, ...]
    participating: bool
    reason: str | None
    ordered: bool = False
    """Routes change in order (RFC 6976), since every router of the algorithm takes part in that."""
    unordered_reason: str | None = None
    steered_dscp: tuple[int, ...] = ()
    """The classes that the kernel now steers into the algorithm."""
    steered_routes: int = 0
    """The ordinary prefixes to which the algorithm has a path, for any of those classes."""
    steered_packets: int | None = None
    """The packets of all of `class_counts`; None if they are not counted."""
    class_counts: tuple[ClassCount, ...] = ()


@dataclass(frozen=True, slots=True)
class LocalLink:
    """The link from the sidecar's own router to one neighbour."""

    interface: str
    neighbor: str
    neighbor_id: str
    delay_us: int | None
    """The advertised minimum delay."""
    source: str | None
    """Where the delay comes from: `measured`, `typed` or `host`."""
    loss_percent: float | None = None
    """The share of the latest probes that were lost; None while the neighbour answers none."""
    max_delay_us: int | None = None
    average_delay_us: int | None = None
    variation_us: int | None = None


@dataclass(frozen=True, slots=True)
class Status:
    version: str
    protocol: str
    attach: str
    synced: bool
    """The database is complete, the host lists the sidecar, and the routes are installed."""
    adjacency: str
    router: str | None
    router_id: str | None
    companion_id: str | None
    areas: tuple[AreaStatus, ...]
    algorithms: tuple[Membership, ...]
    routes_wanted: int
    routes_installed: int
    problems: tuple[str, ...]
    """What the operator should look at now, each with its remedy where one is known."""
    attach_reason: str | None = None
    advice: tuple[str, ...] = ()
    """What keeps this router's links out of an algorithm and may be a mistake."""
    config: str | None = None
    """The path of the configuration file."""
    problem_details: tuple[Problem, ...] = ()
    """`problems` in the same order, with codes. Empty from a sidecar that has no codes."""
    not_steered: tuple[str, ...] = ()
    """The prefixes that are left to the host, and why: a line for each cause."""
