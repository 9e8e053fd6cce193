"""What a picture shows, in any format. An `int` for a node or a link is its index in `Drawing`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from frr_flexalgo.cli.render.tables import percent
from frr_flexalgo.model.dscp import dscp_name
from frr_flexalgo.model.topology import Dataplane, Link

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
    area: str | None
    sides: tuple[Link | None, Link | None]
    """What each end advertises."""

    @property
    def interfaces(self) -> list[str | None]:
        return [side.interface if side else None for side in self.sides]

    @property
    def measured(self) -> list[str | None]:
        """What each end has measured, in words."""
        return [_measured(side) if side else None for side in self.sides]


def _measured(link: Link) -> str | None:
    found, figures = link.attributes.performance, []
    if found and link.attributes.is_measured:
        figures.append(f"{link.attributes.delay_us} us, at most {found.max_delay_us}")
    if found and found.loss_ppm is not None:
        figures.append(f"loss {percent(found.loss_percent)}")
    return ", ".join(figures) or None


class Next(NamedTuple):
    """A next hop."""

    to: int
    links: tuple[int, ...]
    """One, or two across a broadcast segment. A link in both IS-IS levels is here for each."""
    cost: int
    delay_us: int | None


class Choice(NamedTuple):
    """What a router does with a packet. Without a next hop, the packet ends there."""

    hops: tuple[Next, ...]
    because: str
    algorithm: int | None = None
    """The algorithm whose route it takes; None for the IGP's, or for none."""
    delivered: bool = False
    known: bool = True
    """False if the packet may go on, by a route that is not known here."""
    cut: tuple[str, ...] = ()
    """The pruned links that cut the destination off, in words."""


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
"""A tree, as the step that reaches each of its routers but the root."""


@dataclass(frozen=True)
class Layer:
    """One algorithm's part of a drawing: who takes part, what is pruned, and the trees."""

    algorithm: int | None
    """None in a network that has no algorithm."""
    summary: str
    definition: str
    """The winning definition in words, or why there is none."""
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
    path: Sequence[tuple[int, Choice]] = ()
    """Each router of the chosen path, with what it does."""

    @property
    def idleness(self) -> str:
        """What is true of an idle router, in words that follow its name."""
        return "takes no part" if self.dscp is None else f"does not steer {dscp_name(self.dscp)}"

    def colour(self, area: str | None) -> str:
        return _AREA_COLOURS[self.areas.index(area) % len(_AREA_COLOURS)]

    def _tree(self) -> Steps:
        is_tree = self.start is not None and self.end is None
        return next(iter(self.chosen.trees.get(self.start or 0, ())), {}) if is_tree else {}

    def _hops(self) -> list[Next]:
        """The hops of the chosen path. A packet that is known not to arrive has none."""
        if not self.path or (self.path[-1][1].known and not self.path[-1][1].delivered):
            return []
        return [choice.hops[0] for _, choice in self.path[:-1]]

    def reached(self) -> set[int]:
        """The routers of the chosen path or tree, but for the first."""
        return {*self._tree(), *(hop.to for hop in self._hops())}

    def highlighted(self) -> set[int]:
        """The links of the chosen path or tree."""
        steps: list[Step | Next] = [*self._tree().values(), *self._hops()]
        return {link for step in steps for link in step.links}

    def outcome(self) -> str:
        """The chosen path or tree in one line."""
        if self.start is None:
            return ""
        start = self.nodes[self.start].name
        if self.end is not None:
            return self._path_outcome(f"from {start} to {self.nodes[self.end].name}")
        if self.start in self.chosen.idle:
            where = f" in the {self.dataplane} dataplane" if self.dscp is None else ""
            return f"{start} {self.idleness}{where}"
        return f"the tree from {start} reaches {len(self._tree())} of the other routers"

    def _path_outcome(self, between: str) -> str:
        if self.end == self.start:
            return f"the path {between} has no hops"
        *passed, (last, end) = self.path
        if end.known and not end.delivered:
            where = f"at {self.nodes[last].name}, " if passed or self.dscp is not None else ""
            return f"no path {between}: {where}{'; '.join((end.because, *end.cut))}"
        for at, choice in passed:
            if choice.algorithm != self.chosen.algorithm:
                why = f"at {self.nodes[at].name}, {choice.because}"
                return f"no path {between} in the algorithm, so this is the IGP's: {why}"
        hops = self._hops()
        delays = [hop.delay_us for hop in hops if hop.delay_us is not None]
        text = f"path {between}: cost {sum(hop.cost for hop in hops)}"
        if len(delays) == len(hops):
            text += f", delay {sum(delays)} us"
        if any(len(choice.hops) > 1 for _, choice in passed):
            text += "; one of several with this cost"
        if not end.known:
            text += f"; known as far as {self.nodes[last].name}: {end.because}"
        return text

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
                f"from {self.nodes[end].name}: metric {side.metric}"
                + ("" if (delay := side.attributes.delay_us) is None else f", delay {delay} us")
                for end, side in zip(link.ends, link.sides, strict=True)
                if side
            ),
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
