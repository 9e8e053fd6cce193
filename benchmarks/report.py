"""Figures as a Markdown table and as a plot."""

from collections.abc import Iterator, Sequence
from math import ceil, floor, log10
from statistics import median
from typing import NamedTuple


class Figure(NamedTuple):
    """A row of the table. Its target is `limit`, or `ratio_limit` times the peer's value."""

    what: str
    size: int
    unit: str
    ours: float
    peer: float | None = None
    peer_name: str = ""
    ratio_limit: float | None = None
    limit: float | None = None
    note: str = ""


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}" if value >= 1 else f"{value:.2g}"


def _verdict(figure: Figure) -> str:
    if figure.ratio_limit is not None and figure.peer is not None:
        limit, holds = _number(figure.ratio_limit), figure.ours <= figure.ratio_limit * figure.peer
    elif figure.limit is not None:
        limit, holds = f"{figure.limit:,g} {figure.unit}".strip(), figure.ours <= figure.limit
    else:
        return ""
    return f"{limit}: {'met' if holds else '**missed**'}"


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def line(f: Figure) -> str:
    peer = f"{_number(f.peer)} {f.unit}, {f.peer_name}" if f.peer else ""
    ratio = _number(f.ours / f.peer) if f.peer else ""
    ours = f"{_number(f.ours)} {f.unit}".strip()
    return _row((f.what, f"{f.size:,}", ours, peer, ratio, _verdict(f), f.note))


def table(figures: Sequence[Figure]) -> str:
    head = [("What", "Size", "Sidecar", "Peer", "Ratio", "At most", "Note"), ("---",) * 7]
    order = list(dict.fromkeys(figure.what for figure in figures))
    in_order = sorted(figures, key=lambda figure: order.index(figure.what))
    return "\n".join([*map(_row, head), *map(line, in_order)])


def comparison(revision: str, earlier: Sequence[Figure], present: Sequence[Figure]) -> str:
    """Each row's median over the runs of two trees. In every row, less is better."""
    runs: dict[tuple[str, int, str], tuple[list[float], list[float]]] = {}
    for side, figures in enumerate((earlier, present)):
        for f in figures:
            runs.setdefault((f.what, f.size, f.unit), ([], []))[side].append(f.ours)
    rows = [("What", "Size", revision, "Now", "Ratio", "Over a tenth worse"), ("---",) * 6]
    for (what, size, unit), (before, now) in runs.items():
        ratio = mark = ""
        if before and now:
            old, new = median(before), median(now)
            ratio = f"{new / old:.2f}" if old > 0 else ""
            if new - old > abs(old) / 10:
                mark = "**worse**" if min(now) > max(before) else "**worse**, but the runs overlap"
        rows.append((what, f"{size:,}", _spread(before, unit), _spread(now, unit), ratio, mark))
    return "\n".join(map(_row, rows))


def _spread(values: Sequence[float], unit: str) -> str:
    if not values:
        return "not measured"
    middle = f"{_number(median(values))} {unit}".strip()
    if len(values) == 1:
        return middle
    return f"{middle} ({_number(min(values))} to {_number(max(values))})"


_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 320, 65, 285, 65, 255


def plot(panels: Sequence[Sequence[Figure]]) -> str:
    """One panel for each series, with both axes logarithmic."""
    width = _WIDTH * len(panels)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} 300" width="{width}" '
        'font-family="sans-serif" font-size="12" text-anchor="middle">',
        '<rect width="100%" height="100%" fill="white"/>',
    ]
    for number, series in enumerate(panels):
        lines += [f'<g transform="translate({number * _WIDTH})">', *_panel(series), "</g>"]
    return "\n".join([*lines, "</svg>\n"])


def _panel(series: Sequence[Figure]) -> Iterator[str]:
    first, last = series[0], series[-1]
    values = [log10(value) for figure in series for value in (figure.ours, figure.peer) if value]
    low, high = floor(min(values)), ceil(max(values))

    def x(size: int) -> int:
        span = log10(last.size / first.size) or 1
        return round(_LEFT + (_RIGHT - _LEFT) * log10(size / first.size) / span)

    def y(value: float) -> int:
        return round(_BOTTOM - (_BOTTOM - _TOP) * (log10(value) - low) / (high - low))

    yield f'<text x="170" y="22" font-weight="bold">{first.what}</text>'
    yield '<text x="175" y="290">routers</text>'
    for tick in (10**power for power in range(low, high + 1)):
        label = f"{_number(tick)} {first.unit}"
        yield f'<path d="M{_LEFT} {y(tick)}H{_RIGHT}" stroke="#ddd"/>'
        yield f'<text x="{_LEFT - 6}" y="{y(tick) + 4}" text-anchor="end">{label}</text>'
    for figure in series:
        yield f'<text x="{x(figure.size)}" y="272">{figure.size:,}</text>'
    for name, colour, at, field in (
        ("sidecar", "#0969da", 100, "ours"),
        (first.peer_name, "#bc4c00", 220, "peer"),
    ):
        points = [(x(figure.size), y(getattr(figure, field))) for figure in series]
        path = "L".join(f"{across} {down}" for across, down in points)
        yield f'<text x="{at}" y="45" fill="{colour}">&#9679; {name}</text>'
        yield f'<path d="M{path}" fill="none" stroke="{colour}" stroke-width="2"/>'
        yield from (f'<circle cx="{a}" cy="{d}" r="3" fill="{colour}"/>' for a, d in points)
