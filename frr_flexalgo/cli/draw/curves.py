"""Places the links and their labels, once the nodes have their places."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from frr_flexalgo.cli.draw.layout import Place
from frr_flexalgo.cli.draw.model import Wire

_CLEARANCE = 17
"""The pixels that a link should keep from a node that is not one of its ends."""
_SAMPLED_AT = np.linspace(0, 1, 25)[:, None]
"""The values of the Bézier parameter at which a curve's clearance is measured."""


class Curve(NamedTuple):
    """A quadratic Bézier curve. Points are complex numbers."""

    start: complex
    control: complex
    end: complex

    def __str__(self) -> str:
        return f"M{xy(self.start)}Q{xy(self.control)} {xy(self.end)}"

    def reversed(self) -> "Curve":
        return Curve(self.end, self.control, self.start)

    def until(self, share: float) -> "Curve":
        """The first part of the curve, up to the Bézier parameter `share`, from 0 to 1."""
        first = self.start + (self.control - self.start) * share
        second = self.control + (self.end - self.control) * share
        return Curve(self.start, first, first + (second - first) * share)


def xy(point: complex) -> str:
    return f"{point.real:.0f},{point.imag:.0f}"


def curves(links: Sequence[Wire], places: Sequence[Place]) -> dict[int, Curve]:
    """Each link's curve, by its index. Parallel links fan out, and links avoid other nodes."""
    points = np.array([complex(*place) for place in places])
    bundles = defaultdict(list)
    for number, link in enumerate(links):
        bundles[link.ends].append(number)
    found = {}
    for ends, numbers in bundles.items():
        start, end = (complex(points[node]) for node in ends)
        middle, across = (start + end) / 2, 1j * (end - start) / (abs(end - start) or 1)
        others = np.delete(points, ends)
        others = others[abs(others - middle) < abs(end - middle)]
        controls = middle + across * np.array([0, 25, -25, 50, -50, 75, -75])
        samples = (1 - _SAMPLED_AT) * ((1 - _SAMPLED_AT) * start + 2 * _SAMPLED_AT * controls)
        samples += _SAMPLED_AT**2 * end
        room = abs(samples[..., None] - others).min(axis=(0, 2), initial=_CLEARANCE)
        control, gap = complex(controls[room.argmax()]), min(44, 160 / len(numbers))
        for position, number in enumerate(numbers):
            bend = across * gap * (position - (len(numbers) - 1) / 2)
            found[number] = Curve(start, control + bend, end)
    return found


class Labels:
    """Finds each label a place near its link where it covers no router, name or earlier label."""

    def __init__(self, places: Sequence[Place]) -> None:
        self._taken = np.array([complex(x, y + below) for x, y in places for below in (4, 26)])

    def place(self, curve: Curve, letters: int) -> complex:
        """Choose and reserve the position of a label that has this many letters."""
        along = [curve.until(share).end for share in (0.5, 0.6, 0.4, 0.7, 0.3)]
        options = np.array([point + aside for aside in (4j, -8j, 17j) for point in along])
        gaps = options[:, None] - self._taken
        room = np.maximum(abs(gaps.real) / (30 + 3.5 * letters), abs(gaps.imag) / 16)
        best = complex(options[room.min(axis=1, initial=1).argmax()])
        self._taken = np.append(self._taken, best)
        return best
