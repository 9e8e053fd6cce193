"""What a picture shows, in any format. An `int` for a node or a link is its index in `Drawing`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from frr_flexalgo.model.dscp import dscp_name
from frr_flexalgo.model.topology import Dataplane

PATH_COLOUR, PRUNED_COLOUR, IDLE_COLOUR = "#1565d8", "#c62828", "#b6bcc6"
_AREA_COLOURS = ("#6b7482", "#2e9160", "#9a5fc4", "#b98412", "#1b9aaa", "#8a5a44", "#7c8f1d")


class Node(NamedTuple):
    """A router, or a broadcast segment (a pseudonode)."""

    name: str
    segment: bool = False
    overload: bool = False


class Wire(NamedTuple):
    """Both directions of a link. A segment is always the second end."""

    ends: tuple[int, int]
    interfaces: tuple[str | None, str | None]
    area: str | None
    measured: tuple[str | None, str | None] = (None, None)
    """What each end has measured, in words."""


class Cut(NamedTuple):
    """A pruned direction of a link."""

    sender: int
    """The node that this direction leaves."""
    rule: str
    detail: str


class Step(NamedTuple):
    """How a tree reaches a router, with the totals from the root."""

    parent: int
    cost: int
    delay_us: int | None
    links: tuple[int, ...]
    """The links from the parent: one, or two across a broadcast segment."""


Steps: TypeAlias = Mapping[int, Step]
"""A tree or a path, as the step that reaches each of its routers but the root."""


@dataclass(frozen=True)
class Layer:
    """One algorithm's part of a drawing: who takes part, what is pruned, and the trees."""

    algorithm: int | None
    """None in a network that has no algorithm."""
    summary: str
    idle: frozenset[int]
    """The routers that take no part."""
    cuts: Mapping[int, Sequence[Cut]]
    """The pruned directions of each link."""
    trees: Mapping[int, Sequence[Steps]]
    """Each root's tree in each of its areas, the largest first."""

    def unused(self, link: Wire) -> bool:
        """Whether a router at either end of the link takes no part."""
        return not self.idle.isdisjoint(link.ends)


@dataclass(frozen=True)
class Drawing:
    """A network with a layer for each algorithm, and the path or tree to highlight."""

    dataplane: Dataplane
    nodes: Sequence[Node]
    links: Sequence[Wire]
    areas: Sequence[str | None]
    layers: Sequence[Layer]
    chosen: Layer
    start: int | None
    """The root of the chosen tree, or the source of the chosen path."""
    end: int | None
    """The destination of the chosen path; None for a tree."""
    dscp: int | None = None
    """The class whose routers alone take part, if the drawing is of one."""

    @property
    def idleness(self) -> str:
        """What is true of an idle router, in words that follow its name."""
        return "takes no part" if self.dscp is None else f"does not steer {dscp_name(self.dscp)}"

    def colour(self, area: str | None) -> str:
        return _AREA_COLOURS[self.areas.index(area) % len(_AREA_COLOURS)]

    def steps(self) -> Steps:
        """The chosen tree, or the chosen path from its end backwards."""
        trees = () if self.start is None else self.chosen.trees.get(self.start, ())
        if self.end is None:
            return trees[0] if trees else {}
        tree = next((tree for tree in trees if self.end in tree), {})
        path, node = {}, self.end
        while node in tree:
            path[node] = tree[node]
            node = tree[node].parent
        return path

    def highlighted(self) -> set[int]:
        """The links of the chosen path or tree."""
        return {link for step in self.steps().values() for link in step.links}

    def outcome(self) -> str:
        """The chosen path or tree in one line."""
        if self.start is None:
            return ""
        for node in (self.start, self.end):
            if node is not None and node in self.chosen.idle:
                where = f" in the {self.dataplane} dataplane" if self.dscp is None else ""
                return f"{self.nodes[node].name} {self.idleness}{where}"
        start, steps = self.nodes[self.start].name, self.steps()
        if self.end is None:
            return f"the tree from {start} reaches {len(steps)} of the other routers"
        between = f"from {start} to {self.nodes[self.end].name}"
        if self.end == self.start:
            return f"the path {between} has no hops"
        if self.end not in steps:
            return f"no path {between}{' within one area' if len(self.areas) > 1 else ''}"
        _, cost, delay, _ = steps[self.end]
        return f"path {between}: cost {cost}{'' if delay is None else f', delay {delay} us'}"

    def notes(self, layer: Layer, number: int) -> list[str]:
        """A link in words: its ends, what they have measured, and why each direction is pruned."""
        link = self.links[number]
        ends = " - ".join(
            f"{self.nodes[end].name} ({interface})" if interface else self.nodes[end].name
            for end, interface in zip(link.ends, link.interfaces, strict=True)
        )
        return [
            f"{ends}, {link.area}" if len(self.areas) > 1 else ends,
            *(
                f"measured from {self.nodes[end].name}: {figures}"
                for end, figures in zip(link.ends, link.measured, strict=True)
                if figures
            ),
            *(
                f"pruned from {self.nodes[cut.sender].name} by {cut.rule}: {cut.detail}"
                for cut in layer.cuts.get(number, ())
            ),
        ]
