"""What the history lists."""

from dataclasses import dataclass
from enum import StrEnum


class EventKind(StrEnum):
    """The values are public: one may be added, but never renamed."""

    LINK = "link"
    ROUTER = "router"
    DEFINITION = "definition"
    PATH = "path"
    PROBLEM = "problem"
    RELOAD = "reload"
    SIDECAR = "sidecar"


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happened in the network, or to this router's sidecar."""

    time: float
    """In seconds since 1970."""
    kind: str
    text: str
    """What happened, in words that may change between releases."""
    router: str | None = None
    """The router that it happened to, or at the near end of the link."""
    to: str | None = None
    """The far end of the link or path."""
    algorithm: int | None = None
    dscp: tuple[int, ...] = ()
    """The classes that this router steers along the path."""
    before: tuple[str, ...] = ()
    after: tuple[str, ...] = ()
    """The routers of the path; none if there is no path."""
    cause: str | None = None
    code: str | None = None
    """The code of a problem."""
    resolved: bool = False
    """The problem has ended."""

    @property
    def line(self) -> str:
        """The text, with the algorithm of a path."""
        is_path = self.kind == EventKind.PATH
        return f"algorithm {self.algorithm}: {self.text}" if is_path else self.text


@dataclass(frozen=True, slots=True)
class LinkSample:
    """One direction of a link as it was advertised, from this time until the next sample's."""

    time: float
    metric: int | None = None
    """None while the link was not advertised."""
    delay_us: int | None = None
    loss_ppm: int | None = None


@dataclass(frozen=True, slots=True)
class LinkKey:
    """One direction of a link in the history."""

    area: str | None
    router: int
    to: int
    """The IDs of the ends. A broadcast segment's is negative."""
    position: int = 0
    """Its place among the router's links to the same far end."""
