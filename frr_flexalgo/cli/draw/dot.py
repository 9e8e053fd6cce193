"""The picture in Graphviz's language, which leaves the layout to Graphviz."""

from frr_flexalgo.cli.draw.model import IDLE_COLOUR, PATH_COLOUR, PRUNED_COLOUR, Drawing
from frr_flexalgo.model.text import printable

# Graphviz reads both backslash escapes and HTML entities in a quoted string.
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})


def _attributes(values: dict[str, str]) -> str:
    pairs = (f'{key}="{printable(value).translate(_ESCAPES)}"' for key, value in values.items())
    return f"[{', '.join(pairs)}]"


def _node(drawing: Drawing, number: int) -> dict[str, str]:
    node = drawing.nodes[number]
    style = {"label": node.name}
    if node.segment:
        style["shape"] = "box"
    if node.overload:
        style["style"] = "dashed"
    if number in drawing.chosen.idle:
        style |= {"color": IDLE_COLOUR, "fontcolor": IDLE_COLOUR}
    elif number in (drawing.start, drawing.end):
        style |= {"color": PATH_COLOUR, "penwidth": "3"}
    return style


def _link(drawing: Drawing, number: int, *, highlighted: bool) -> dict[str, str]:
    link, cuts = drawing.links[number], drawing.chosen.cuts.get(number, ())
    style = {"color": drawing.colour(link.area)}
    if drawing.chosen.unused(link):
        style = {"color": IDLE_COLOUR, "style": "dotted"}
    elif cuts:
        rules = " / ".join(dict.fromkeys(cut.rule for cut in cuts))
        style = {"color": PRUNED_COLOUR, "fontcolor": PRUNED_COLOUR, "style": "dashed"}
        style["label"] = rules
        if len(cuts) == 1:
            style["dir"] = "forward" if cuts[0].sender == link.ends[0] else "back"
    if any(link.measured):
        style["xlabel"] = " / ".join(figures or "-" for figures in link.measured)
    if highlighted:
        style |= {"color": PATH_COLOUR, "penwidth": "4"}
    return style


def render(drawing: Drawing) -> str:
    title = "; ".join(filter(None, (drawing.chosen.summary, drawing.outcome())))
    lines = [f"graph {_attributes({'label': title, 'overlap': 'false', 'rankdir': 'LR'})}"]
    lines += (f"n{n} {_attributes(_node(drawing, n))}" for n in range(len(drawing.nodes)))
    highlighted = drawing.highlighted()
    for number, link in enumerate(drawing.links):
        style = _link(drawing, number, highlighted=number in highlighted)
        lines.append(f"n{link.ends[0]} -- n{link.ends[1]} {_attributes(style)}")
    return "graph network {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"
