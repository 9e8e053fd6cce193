"""What the daemon needs of a protocol."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.results import AreaStatus
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import Announcement, Topology


class Notice(NamedTuple):
    """Something that happened, for the log."""

    text: str
    fault: bool = False


class RepeatedHello(NamedTuple):
    link: str
    frame: bytes
    due_at: float
    gap_s: float


@dataclass(frozen=True, slots=True)
class Report:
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
    """Feed it events, then call `poll`; call `poll` again at `deadline`.

    For a frame that brings no news it returns False, and `poll` can then wait for a second.
    """

    notices: list[Notice]
    withdrawal_gap_s: float
    """Other routers may drop a withdrawal that follows an advertisement sooner than this."""

    def set_interfaces(self, interfaces: Mapping[int, Interface]) -> None: ...

    def reconfigure(self, settings: Settings) -> None:
        """Advertise these from now on. How the sidecar attaches stays as it was."""

    def receive(self, link: str, frame: bytes, now: float) -> bool:
        """A frame from the host on a companion link."""

    def overhear(self, ifindex: int, frame: bytes, now: float) -> bool:
        """What a neighbour sent to the host on a real interface: a frame, or an IP packet."""

    def poll(self, now: float) -> list[tuple[str, bytes]]:
        """Run the timers, and return the frames to send on each companion link."""

    @property
    def deadline(self) -> float: ...

    @property
    def ready(self) -> bool:
        """The database is whole and the neighbours are heard, so routes may be touched."""

    @property
    def changed(self) -> int:
        """How many changes there have been since `take_topology` was last called."""

    @property
    def repeated_hellos(self) -> list[RepeatedHello]:
        """The hellos last sent. They may be sent again while `poll` cannot be called."""

    @property
    def hold_until(self) -> float:
        """While not ready: until when the network may still count on this router's routes."""

    def ignored_on(self, link: str, now: float) -> bool:
        """The host speaks on this link, but has not heard the companion for some time."""

    def take_topology(self) -> Topology:
        """The database as a topology; this sets `changed` to 0.

        The local router appears with all that it is configured for.
        """

    def advertise(self, announcements: Mapping[str | None, Announcement]) -> None:
        """Advertise the settings, and into each area of the last topology its announcement."""

    def withdraw(self) -> None:
        """Take back every advertisement, for good."""

    def close(self) -> list[tuple[str, bytes]]:
        """The frames that end the adjacency at once."""

    def report(self, now: float) -> Report: ...
