"""The routing tables that a sidecar fills."""

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple, TypeVar

from frr_flexalgo.model.dscp import classes_text

T = TypeVar("T")


class TableKind(StrEnum):
    ALGORITHMS = "the algorithms' table"
    """The routes to algorithm prefixes, which packets of every class take."""
    STEERED = "a steered table"
    """The routes to ordinary prefixes for the packets of some classes."""
    MULTICAST = "the multicast RIB"
    """The upstream neighbour of each source, for PIM's reverse-path forwarding (RPF) check."""


class TableId(NamedTuple):
    """A table. A steered one is known by its classes and the algorithm that they follow."""

    kind: TableKind
    algorithm: int = 0
    classes: frozenset[int] = frozenset()

    @property
    def dscp(self) -> int:
        """The class that stands for all of a steered table's."""
        return min(self.classes)

    def predecessor(self, earlier: Mapping["TableId", T]) -> T | None:
        """The value for the table that has carried this one's packets so far, if any has."""
        for table, value in earlier.items():
            if table[:2] == self[:2] and self.classes <= table.classes:
                return value
        return None

    def __str__(self) -> str:
        return f"the table of DSCP {classes_text(self.classes)}" if self.classes else self.kind


ALGORITHMS = TableId(TableKind.ALGORITHMS)
MULTICAST = TableId(TableKind.MULTICAST)
