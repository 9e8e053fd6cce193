"""The five kinds of query. The server and the clients handle each from its description here."""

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
    """How the answer to one kind of query, a `T`, is carried in messages.

    An answer is split into a summary and a list of entries; a kind may lack either. Entries are
    spread over pages, and a stream sends only those that changed.
    """

    name: str
    """The noun in the names of the RPCs and their messages, such as `Tree` in `TreeRequest`."""
    verb: str
    """`Get` or `List`, with which the name of the unary RPC begins."""
    summary: Any = None
    """The `model` class of the summary."""
    entry: Any = None
    """The `model` class of an entry."""
    key: Callable[[Any], str | int] = str
    """Identifies an entry from one update of a stream to the next."""
    order: Callable[[Any], Any] | None = None
    """The sort key of the entries, if it is not `key`."""
    field: str | None = None
    """The summary's field that holds the entries, for a kind that has both."""

    @property
    def unary(self) -> str:
        return self.verb + self.name

    @property
    def stream(self) -> str:
        return f"Watch{self.name}"

    def message(self, role: str) -> Any:
        """The protobuf class for a `role`, which is `Request`, `Response` or `Update`."""
        return getattr(pb, self.name + role)

    def split(self, answer: Any) -> tuple[object, Iterable[object]]:
        """An answer as its summary and its entries."""
        if self.field:
            return replace(answer, **{self.field: ()}), getattr(answer, self.field)
        return (answer, ()) if self.summary else (None, answer)

    def join(self, summary: Any, entries: Iterable[Any]) -> T:
        """The answer that `split` took apart. The entries may come in any order."""
        ordered = sorted(entries, key=self.order or self.key)
        if self.field:
            summary = replace(summary, **{self.field: tuple(ordered)})
        return cast(T, summary if self.summary else ordered)


def _route_key(route: Route) -> str:
    """The prefix; in SR-MPLS also the algorithm, since a prefix has a route in each."""
    if route.dscp:
        return f"{route.prefix} dscp {route.dscp[0]}"
    labelled = any(hop.label is not None for hop in route.next_hops)
    return f"{route.prefix} {route.algorithm}" if labelled else str(route.prefix)


ALGORITHMS = Kind[list[Algorithm]]("Algorithms", "List", entry=Algorithm, key=lambda a: a.id)
ROUTES = Kind[list[Route]]("Routes", "List", entry=Route, key=_route_key, order=route_order)
TOPOLOGY = Kind[list[TopologyRouter]]("Topology", "Get", entry=TopologyRouter, key=lambda r: r.name)
PATH = Kind[Path]("Path", "Get", summary=Path)
TREE = Kind[Tree](
    "Tree",
    "Get",
    summary=Tree,
    entry=TreeNode,
    key=lambda node: node.router,
    order=tree_order,
    field="nodes",
)
