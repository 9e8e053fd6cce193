"""The interface between the daemon and IS-IS or OSPF."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.measurement import Measurements, Peer
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.results import AreaStatus
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import Announcement, Exceptions, Topology


class Notice(NamedTuple):
    """Something that happened, for the log."""

    text: str
    fault: bool = False


class RepeatedHello(NamedTuple):
    """A hello that may be sent again at `due_at`, and then every `gap_s` seconds."""

    link: str
    frame: bytes
    due_at: float
    gap_s: float


@dataclass(frozen=True, slots=True)
class Report:
    """The state of the attachment to the host, for `status`."""

    adjacency: str
    attach: str = "companion"
    attach_reason: str | None = None
    router_id: str | None = None
    companion_id: str | None = None
    areas: tuple[AreaStatus, ...] = ()
    accepted: bool = False
    """The host lists the sidecar and takes its advertisements."""
    problems: tuple[Problem, ...] = ()


class Speaker(Protocol):
    """One IGP's side of the sidecar. Feed it events, then call `poll`, and again at `deadline`.

    `receive` and `overhear` return False for a frame that changes nothing. The next `poll` can then
    wait for a second.
    """

    notices: list[Notice]
    withdrawal_gap_s: float
    """Other routers may drop a withdrawal that follows an advertisement sooner than this."""
    holding_time_s: int
    """How long the host goes on listing a sidecar that has fallen silent."""

    def set_interfaces(self, interfaces: Mapping[int, Interface]) -> None: ...

    def reconfigure(self, settings: Settings) -> None:
        """Advertise these settings from now on. The way of attaching does not change."""

    def set_measurements(self, measurements: Measurements) -> None:
        """Advertise these values for the links from now on."""

    def set_exceptions(self, exceptions: Exceptions) -> None:
        """Advertise these exceptions from now on, even if the router takes part in nothing.

        The local router has them after the next `poll`, and the next `advertise` floods them. An
        IS-IS level has one set for all its topologies. None is ever left out, since that could
        make a loop, so the caller must bound their number.
        """

    def peers(self) -> list[Peer]:
        """The neighbours that the host is adjacent to."""

    def receive(self, link: str, frame: bytes, now: float) -> bool:
        """Take a frame that the host sent on a companion link."""

    def overhear(self, ifindex: int, frame: bytes, now: float) -> bool:
        """Take a frame or IP packet that a neighbour sent on a real interface."""

    def poll(self, now: float) -> list[tuple[str, bytes]]:
        """Run the timers, and return the frames to send on each companion link."""

    @property
    def deadline(self) -> float: ...

    @property
    def ready(self) -> bool:
        """Whether the LSDB is complete and the neighbours are known, so routes may change."""

    @property
    def changed(self) -> int:
        """How many changes there have been since `take_topology` was last called."""

    @property
    def repeated_hellos(self) -> list[RepeatedHello]:
        """The hellos last sent. They may be sent again while `poll` cannot be called."""

    @property
    def hold_until(self) -> float:
        """While not ready, the time until which other routers may still route through us."""

    def ignored_on(self, link: str, now: float) -> bool:
        """Whether the host has for some time failed to hear the companion on this link."""

    def take_topology(self) -> Topology:
        """The database as a topology; this sets `changed` to 0.

        The local router appears with all that it is configured for.
        """

    def advertise(self, announcements: Mapping[str | None, Announcement]) -> None:
        """Advertise the settings, and into each area of the last topology its announcement."""

    def withdraw(self) -> None:
        """Withdraw every advertisement, and advertise nothing afterwards."""

    def close(self) -> list[tuple[str, bytes]]:
        """The frames that end the adjacency at once."""

    def report(self, now: float) -> Report: ...
