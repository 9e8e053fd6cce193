"""The picture as SVG."""

from collections.abc import Iterator, Sequence
from html import escape

from frr_flexalgo.cli.draw import layout
from frr_flexalgo.cli.draw.curves import Curve, Labels, curves, xy
from frr_flexalgo.cli.draw.labels import short_names
from frr_flexalgo.cli.draw.layout import Place
from frr_flexalgo.cli.draw.model import IDLE_COLOUR, PATH_COLOUR, PRUNED_COLOUR, Drawing
from frr_flexalgo.model.text import printable

_MARGIN_X, _MARGIN_Y, _LINE = 90, 50, 22

_STYLE = f"""
svg {{ font: 14px system-ui, sans-serif; }}
svg text {{ fill: #1c2430; }}
.node text, .rule {{ text-anchor: middle; paint-order: stroke; stroke: #fff; stroke-width: 4px;
  stroke-linejoin: round; }}
.link path {{ fill: none; }}
.wire {{ stroke-width: 1.6; }}
.unused .wire {{ stroke: {IDLE_COLOUR}; stroke-dasharray: 2 4; }}
.closed .wire {{ stroke: none; }}
.on .wire {{ stroke: {PATH_COLOUR}; stroke-width: 5; }}
.gap {{ stroke: #fff; stroke-width: 2; }}
.cut {{ stroke: {PRUNED_COLOUR}; stroke-width: 2; stroke-dasharray: 6 4; }}
.arrow, svg .rule {{ fill: {PRUNED_COLOUR}; font-size: 12px; }}
.node circle, .node rect {{ fill: #fff; stroke: #1c2430; stroke-width: 2; }}
.node rect {{ fill: #dfe3ea; stroke-width: 1; }}
.overload circle {{ stroke-dasharray: 3 2; }}
.node.on circle {{ fill: #cfe1fb; stroke: {PATH_COLOUR}; }}
.node.idle circle {{ fill: #e6e8ec; stroke: {IDLE_COLOUR}; }}
.node.idle text {{ fill: #858c98; }}
.node.end circle {{ fill: {PATH_COLOUR}; }}
"""


def text(value: str) -> str:
    return escape(printable(value))


def _box(places: Sequence[Place], letters: int) -> tuple[int, int, int, int]:
    """The SVG `viewBox` around the nodes: left, top, width and height."""
    width, height = map(max, zip(*places, strict=True))
    margin = max(_MARGIN_X, 5 * letters)
    return -margin, -_MARGIN_Y, width + 2 * margin, height + 2 * _MARGIN_Y


def _network(drawing: Drawing, places: Sequence[Place], names: Sequence[str]) -> str:
    """The SVG elements of the chosen layer, with its path or tree.

    Links are drawn first, then the names of pruning rules, then nodes, so no line covers a word.
    """
    layer, highlighted = drawing.chosen, drawing.highlighted()
    links, rules, labels = [], [], Labels(places)
    for number, curve in curves(drawing.links, places).items():
        link = drawing.links[number]
        unused = layer.unused(link)
        cuts = layer.cuts.get(number, ())
        classes = _classes("link", unused=unused, closed=len(cuts) == 2, on=number in highlighted)
        title = "\n".join(map(text, drawing.notes(layer, number)))
        parts = [f'<path class="wire" stroke="{drawing.colour(link.area)}" d="{curve}"/>']
        if len(cuts) == 2 and cuts[0].rule == cuts[1].rule:
            parts.append(f'<path class="cut" d="{curve}"/>')
            rules.append(_rule(cuts[0].rule, curve, labels))
        else:
            for cut in cuts:
                half = (curve if cut.sender == link.ends[0] else curve.reversed()).until(0.5)
                parts.append(_one_way(half))
                rules.append(_rule(cut.rule, half, labels))
        links.append(
            f'<g class="{classes}" data-link="{number}"><title>{title}</title>{"".join(parts)}</g>'
        )
    return "\n".join([*links, *rules, *_nodes(drawing, places, names)])


def _one_way(half: Curve) -> str:
    """The pruned direction of a link, as a dashed half with an arrowhead."""
    ahead = (half.end - half.control) / (abs(half.end - half.control) or 1)
    corners = " ".join(xy(half.end + ahead * corner) for corner in (0, -12 + 6j, -12 - 6j))
    return (
        f'<path class="gap" d="{half}"/><path class="cut" d="{half}"/>'
        f'<polygon class="arrow" points="{corners}"/>'
    )


def _rule(rule: str, curve: Curve, labels: Labels) -> str:
    at = labels.place(curve, len(rule))
    return f'<text class="rule" x="{at.real:.0f}" y="{at.imag:.0f}">{rule}</text>'


def _nodes(drawing: Drawing, places: Sequence[Place], names: Sequence[str]) -> Iterator[str]:
    reached, ends = drawing.reached(), (drawing.start, drawing.end)
    for number, (node, (x, y)) in enumerate(zip(drawing.nodes, places, strict=True)):
        idle, title = number in drawing.chosen.idle, node.name
        classes = _classes(
            "node",
            router=not node.segment,
            idle=idle,
            overload=node.overload,
            on=number in reached,
            end=number in ends,
        )
        if idle:
            title += f", {drawing.idleness}"
        if node.overload:
            title += ", overloaded"
        shape = (
            '<rect x="-14" y="-5" width="28" height="10" rx="2"/>'
            if node.segment
            else f'<circle r="10"/><text y="26">{text(names[number])}</text>'
        )
        yield (
            f'<g class="{classes}" data-node="{number}" transform="translate({x} {y})">'
            f"<title>{text(title)}</title>{shape}</g>"
        )


def _classes(always: str, **others: bool) -> str:
    return " ".join([always, *(name for name, wanted in others.items() if wanted)])


def _area_key(drawing: Drawing) -> list[tuple[str, str]]:
    """Each area's name and colour, if there are several."""
    return [(str(area), drawing.colour(area)) for area in drawing.areas if len(drawing.areas) > 1]


def render(drawing: Drawing) -> str:
    names = short_names([node.name for node in drawing.nodes if not node.segment])
    letters = max(map(len, names))
    places = layout.places(len(drawing.nodes), [link.ends for link in drawing.links], letters)
    left, top, width, height = _box(places, letters)
    lines = [(drawing.chosen.summary, "#1c2430"), (drawing.outcome(), PATH_COLOUR)]
    lines = [line for line in lines + _area_key(drawing) if line[0]]
    top, height = top - _LINE * len(lines), height + _LINE * len(lines)
    width = max(width, *(32 + 8 * len(printable(words)) for words, _ in lines))
    caption = "\n".join(
        f'<text x="{left + 16}" y="{top + 4 + _LINE * row}" style="fill: {colour}">'
        f"{text(words)}</text>"
        for row, (words, colour) in enumerate(lines, start=1)
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="{left} {top} {width} {height}">\n<style>{_STYLE}</style>\n'
        f'<rect x="{left}" y="{top}" width="{width}" height="{height}" fill="#fff"/>\n'
        f"{caption}\n{_network(drawing, places, names)}\n</svg>\n"
    )
