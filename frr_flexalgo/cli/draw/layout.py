"""Places for the nodes, such that distance on the page follows distance in hops."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from frr_flexalgo.model.results import QueryError

Place: TypeAlias = tuple[int, int]
_Array: TypeAlias = NDArray[np.float64]

# The width and height of a router with its name, in pixels.
_ROOM = np.array([92.0, 62.0])
# Up to this many nodes, it is quick to try several layouts and keep the least tangled.
_SMALL = 20
# The layout grows with the square of the number of nodes.
_MOST_NODES = 2000
_LETTERS_IN_ROOM = 10


def check_size(size: int) -> None:
    if size > _MOST_NODES:
        raise QueryError(
            f"{size:,} nodes are too many to lay out; the most is {_MOST_NODES:,}: use DOT"
        )


def places(size: int, links: Sequence[tuple[int, int]], letters: int = 0) -> list[Place]:
    """Pixel positions for `size` nodes, from the top left. A network always gets the same ones.

    There is room for a name of so many `letters` under each.
    """
    check_size(size)
    if size == 1:
        return [(0, 0)]
    adjacent = np.zeros((size, size))
    for near, far in links:
        adjacent[near, far] = 1
    hops = shortest_path(adjacent, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    points = _majorize_stress(_classical_scaling(hops), hops)
    if size <= _SMALL:
        starts = np.random.default_rng(0).normal(size=(20, size, 2))
        tries = [points, *(_majorize_stress(start, hops) for start in starts)]
        points = min(tries, key=lambda each: _crossings(each, np.argwhere(adjacent)))
    points -= points.mean(axis=0)
    points = points @ eigh(points.T @ points)[1][:, ::-1]
    # An eigenvector's sign is arbitrary, and must not decide which way the picture faces.
    points *= np.where(points[0] > 0, -1, 1)
    pixels_per_hop = np.interp(size, [10, 100], [170, 100])
    points = _spread(points * pixels_per_hop * np.array([1.25, 0.9]))
    points[:, 0] *= max(1, letters / _LETTERS_IN_ROOM)
    return [(round(x), round(y)) for x, y in (points - points.min(axis=0)).tolist()]


def _classical_scaling(hops: _Array) -> _Array:
    """A first layout by multidimensional scaling, with noise to separate nodes that coincide."""
    squared = hops**2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1)[:, None] + squared.mean()
    values, vectors = eigh(-centred / 2, subset_by_index=(len(hops) - 2, len(hops) - 1))
    noise = np.random.default_rng(0).normal(scale=0.1, size=vectors.shape)
    return np.asarray(vectors * np.sqrt(np.abs(values)) + noise, dtype=np.float64)


def _majorize_stress(points: _Array, hops: _Array) -> _Array:
    """Improve a layout by stress majorization, in which near nodes weigh most."""
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    wanted, total = weights * hops, weights.sum(axis=1)[:, None]
    for _ in range(300 if len(hops) < 500 else 60):
        push = wanted / np.maximum(cdist(points, points), 1e-9)
        goal = ((weights - push) @ points + push.sum(axis=1)[:, None] * points) / total
        # A full step would make two neighbours swap places for ever.
        points = 0.2 * points + 0.8 * goal
    return points


def _crossings(points: _Array, links: NDArray[np.intp]) -> int:
    """Twice the number of pairs of links that cross."""
    near, far = (points @ np.array([1, 1j]))[links.T]

    def side(ends: NDArray[np.complex128]) -> _Array:
        turns: _Array = ((ends - near[:, None]) * (far - near).conj()[:, None]).imag
        return turns

    straddles = side(near) * side(far) < -1e-9
    return int((straddles & straddles.T).sum())


def _spread(points: _Array) -> _Array:
    """Push apart the nodes whose names would overlap."""
    points = points / _ROOM
    for _ in range(400):
        pairs = KDTree(points).query_pairs(1.0, output_type="ndarray")
        if not len(pairs):
            break
        gaps = points[pairs[:, 0]] - points[pairs[:, 1]]
        lengths = np.maximum(np.linalg.norm(gaps, axis=1, keepdims=True), 1e-9)
        moves = gaps / lengths * (1.05 - lengths) / 2
        np.add.at(points, pairs[:, 0], moves)
        np.subtract.at(points, pairs[:, 1], moves)
    return np.asarray(points * _ROOM, dtype=np.float64)
