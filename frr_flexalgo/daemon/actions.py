"""The engine's input and output: the state of the local router, and what to do to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.igp.speaker import Notice
from frr_flexalgo.model.host_routes import HostRoutes
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.measurement import Measurements
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.results import ClassCount
from frr_flexalgo.model.topology import Announcement, Exceptions, Steering
from frr_flexalgo.rib.state import DesiredState


class LocalState(NamedTuple):
    """What the engine needs to know of the router, beyond the link-state database."""

    interfaces: Mapping[int, Interface]
    interface_events: int
    """A count that rises even when a flap has left the interfaces as they were."""
    forwarding: bool
    """False while the back end can install no route at all."""
    routes_installed: int
    """In all tables together."""
    fib_problems: Sequence[Problem] = ()
    """Why the forwarding table is not as desired."""
    fib_limits: Sequence[Problem] = ()
    """Configured features that the back end does not have."""
    tunnel_ends: frozenset[Prefix] = frozenset()
    """The addresses at which remote LFA tunnels are now accepted."""
    other_problems: Sequence[Problem] = ()
    """The problems of the companion links, the probes and the configuration."""
    steering: Steering = frozenset()
    """What the kernel's rules now steer."""
    claimed: frozenset[Prefix] = frozenset()
    """The parts of a default route that other programs' policy rules take first."""
    feeds_multicast: bool = True
    """False while zebra cannot be given the routes for multicast, or pimd ignores them."""
    settled: bool = True
    """False while `steering` and `tunnel_ends` are yet to be known, as at the start."""
    draining: bool = False
    """The kernel goes on steering something until other routers have stopped relying on it."""
    host_routes: HostRoutes | None = None
    """None unless the engine `watches_host`, and they have been read."""
    reading_host: bool = False
    """True while `host_routes` are still to come."""
    class_counts: Mapping[int, tuple[ClassCount, ...]] = {}
    advice: Sequence[str] = ()
    """Like the counts of each algorithm, this is read only for `status`."""


@dataclass(frozen=True, slots=True)
class Install:
    """Make the router hold this state. With `verify`, read the kernel first."""

    state: DesiredState
    verify: bool


@dataclass(frozen=True, slots=True)
class Advertise:
    """Flood the settings, and into each area its announcement."""

    announcements: Mapping[str | None, Announcement]


@dataclass(frozen=True, slots=True)
class Measured:
    """Keep these values for a restart, give them to the speaker, and log a line for each change."""

    measurements: Measurements
    lines: Sequence[str]


@dataclass(frozen=True, slots=True)
class Except:
    """Give the speaker these exceptions to steering."""

    exceptions: Exceptions


@dataclass(frozen=True, slots=True)
class Drained:
    """Tell the back end that no router relies any more on what it has ceased to offer."""


@dataclass(frozen=True, slots=True)
class Publish:
    """Answer the API's queries from this analysis, or with "not synced" if there is none."""

    analysis: Analysis | None


@dataclass(frozen=True, slots=True)
class Withdraw:
    """Take back every advertisement, for good."""


@dataclass(frozen=True, slots=True)
class Detach:
    """End the adjacency with the host."""


@dataclass(frozen=True, slots=True)
class LogProblems:
    """Given all current problems, log those that are new and those that have gone."""

    problems: Sequence[Problem]


@dataclass(frozen=True, slots=True)
class LogFailure:
    """Log the bug that stopped a computation."""

    error: Exception


@dataclass(frozen=True, slots=True)
class RecordComputation:
    """Count the time from a changed database to installed routes."""

    seconds: float


Action: TypeAlias = (
    Install
    | Advertise
    | Measured
    | Except
    | Drained
    | Publish
    | Withdraw
    | Detach
    | Notice
    | LogProblems
    | LogFailure
    | RecordComputation
)
