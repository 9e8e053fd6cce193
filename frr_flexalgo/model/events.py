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
