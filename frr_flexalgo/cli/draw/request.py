"""What the command line asks to see."""

from enum import StrEnum
from typing import NamedTuple

from frr_flexalgo.model.dscp import dscp_name
from frr_flexalgo.model.topology import Dataplane


class Format(StrEnum):
    """The values of `--format`."""

    HTML = "html"
    SVG = "svg"
    DOT = "dot"


class Request(NamedTuple):
    dataplane: Dataplane
    algorithm: int | None = None
    dscp: int | None = None
    start: str | None = None
    """The root of a tree, or the source of a path."""
    end: str | None = None

    def opening(self) -> dict[str, str]:
        """The page's first view, with the keys of its address."""
        dscp = None if self.dscp is None else dscp_name(self.dscp)
        given = {"algorithm": self.algorithm, "dscp": dscp, "from": self.start, "to": self.end}
        return {key: str(value) for key, value in given.items() if value is not None}
