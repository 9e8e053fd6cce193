"""Routes split around the prefixes that they must not cover, for a table without `throw` routes."""

from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from typing import TypeVar

from frr_flexalgo.model.prefix import Prefix

T = TypeVar("T")


def split_around(
    routes: Mapping[Prefix, T],
    holes: Iterable[Prefix],
    covering: Callable[[Prefix], Iterable[Prefix]],
    most_added: int,
) -> dict[Prefix, T] | None:
    """A table in which an address has no route if its longest match is a hole, and else the same.

    `covering` gives at least the shorter prefixes of `routes` that hold a hole. The result is None
    if it would take over `most_added` halvings, each of which adds at most one route.
    """
    table: dict[Prefix, T | None] = dict(routes)
    halved: set[Prefix] = set()
    for hole in holes:
        table[hole] = None
        shortest = min((p.length for p in covering(hole) if p in routes), default=hole.length)
        for length in reversed(range(shortest, hole.length)):
            if (block := Prefix.masked(hole.version, hole.network, length)) in halved:
                break
            halved.add(block)
        if len(halved) > most_added:
            return None
    for block in sorted(halved, key=attrgetter("length")):
        route, lower = table.pop(block), block._replace(length=block.length + 1)
        table.setdefault(lower, route)
        table.setdefault(lower._replace(network=lower.end), route)
    return {prefix: route for prefix, route in table.items() if route is not None}
