"""The five kinds of answer. Server and clients handle them all through this one table."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar, cast

from frr_flexalgo.api.v1 import flexalgo_pb2 as pb
from frr_flexalgo.model.results import (
    Algorithm,
    Path,
    Route,
    TopologyRouter,
    Tree,
    TreeNode,
    route_order,
    tree_order,
)

T = TypeVar("T")


@dataclass(frozen=True)
class Kind(Generic[T]):
    """An answer travels as a summary and keyed entries; either may be missing."""

    name: str
    """The noun in the names of the RPCs and their messages, such as `Tree` in `TreeRequest`."""
    verb: str
    summary: Any = None
    entry: Any = None
    key: Callable[[Any], str | int] = str
    order: Callable[[Any], Any] | None = None
    field: str | None = None
    """Where the summary holds the entries."""

    @property
    def unary(self) -> str:
        return self.verb + self.name

    @property
    def stream(self) -> str:
        return f"Watch{self.name}"

    def message(self, role: str) -> Any:
        """The class of its `Request`, `Response` or `Update`."""
        return getattr(pb, self.name + role)

    def split(self, answer: Any) -> tuple[object, Iterable[object]]:
        if self.field:
            return replace(answer, **{self.field: ()}), getattr(answer, self.field)
        return (answer, ()) if self.summary else (None, answer)

    def join(self, summary: Any, entries: Iterable[Any]) -> T:
        ordered = sorted(entries, key=self.order or self.key)
        if self.field:
            summary = replace(summary, **{self.field: tuple(ordered)})
        return cast(T, summary if self.summary else ordered)


def _route_key(route: Route) -> str:
    labelled = any(hop.label is not None for hop in route.next_hops)
    return f"{route.prefix} {route.algorithm}" if labelled else str(route.prefix)


ALGORITHMS = Kind[list[Algorithm]]("Algorithms", "List", entry=Algorithm, key=lambda a: a.id)
ROUTES = Kind[list[Route]]("Routes", "List", entry=Route, key=_route_key, order=route_order)
TOPOLOGY = Kind[list[TopologyRouter]]("Topology", "Get", entry=TopologyRouter, key=lambda r: r.name)
PATH = Kind[Path]("Path", "Get", summary=Path)
TREE = Kind[Tree]("Tree", "Get", Tree, TreeNode, lambda node: node.router, tree_order, "nodes")
