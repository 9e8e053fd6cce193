"""A topology as parts: a frame without routers, and each router and originator of each area."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from frr_flexalgo.model.topology import Topology

FRAME = "frame"


def parts_of(topology: Topology) -> dict[str, object]:
    """The parts by key. A router that has not changed is the same object as before."""
    empty = tuple(replace(area, routers={}, domain_wide={}) for area in topology.areas)
    parts: dict[str, object] = {FRAME: replace(topology, areas=empty)}
    for area in topology.areas:
        for field in ("routers", "domain_wide"):
            head = _head(area.name, field)
            parts.update((f"{head} {number}", one) for number, one in getattr(area, field).items())
    return parts


def assembled(parts: Mapping[str, Any]) -> Topology:
    by_head: dict[str, dict[int, Any]] = {}
    for key, part in parts.items():
        if key != FRAME:
            by_head.setdefault(key.rpartition(" ")[0], {})[part.id] = part
    frame: Topology = parts[FRAME]
    areas = (
        replace(
            area,
            routers=by_head.get(_head(area.name, "routers"), {}),
            domain_wide=by_head.get(_head(area.name, "domain_wide"), {}),
        )
        for area in frame.areas
    )
    return replace(frame, areas=tuple(areas))


def router_key(area: str | None, router: int) -> str:
    return f"{_head(area, 'routers')} {router}"


def _head(area: str | None, field: str) -> str:
    return f"{area} {field}"
