"""The `--json` output. Scripts depend on it: fields may be added, but never renamed or removed."""

import json
from collections.abc import Iterable

from frr_flexalgo.config.definition_keys import Object, definition_keys
from frr_flexalgo.model.results import Algorithm, NextHop, Path, Route, Tree
from frr_flexalgo.model.topology import RouteType


def show(value: Object) -> None:
    print(json.dumps(value), flush=True)


def show_list(key: str, entries: Iterable[Object]) -> None:
    """Print what `show` would for an object with one list, holding one entry at a time."""
    print(f"{{{json.dumps(key)}: [", end="")
    separator = ""
    for entry in entries:
        print(separator + json.dumps(entry), end="")
        separator = ", "
    print("]}", flush=True)


def next_hop(value: NextHop) -> Object:
    address = None if value.address is None else str(value.address)
    more = {key: found for key in ("via", "label") if (found := getattr(value, key)) is not None}
    return {"neighbor": value.neighbor, "interface": value.interface, "address": address, **more}


def route(value: Route) -> Object:
    return {
        "router": value.router,
        "algorithm": value.algorithm,
        "prefix": str(value.prefix),
        "cost": value.cost,
        "next_hops": [next_hop(hop) for hop in value.next_hops],
        "backups": [next_hop(hop) for hop in value.backups],
        **({"type": value.type} if value.type != RouteType.INTRA_AREA else {}),
        **({"protection": value.protection} if value.protection else {}),
        **({"dscp": value.dscp} if value.dscp else {}),
    }


def algorithm(value: Algorithm) -> Object:
    return {
        "id": value.id,
        "defined_by": value.defined_by,
        "definition": value.definition and definition_keys(value.definition),
        "participants": dict(value.participants),
        **({"problem": value.problem} if value.problem else {}),
        **({"area": value.area} if value.area else {}),
    }


def tree(value: Tree, *, with_role: bool) -> Object:
    """A tree. `with_role` adds one router's upstream and downstream; the rest is alike on all."""
    nodes = [{"router": n.router, "parent": n.parent, "cost": n.cost} for n in value.nodes]
    shown: Object = {"algorithm": value.algorithm, "root": value.root, "nodes": nodes}
    if value.unreached:
        shown["unreached"] = value.unreached
    if with_role:
        shown["router"] = value.router
        shown["upstream"] = value.upstream and next_hop(value.upstream)
        shown["downstream"] = [next_hop(hop) for hop in value.downstream]
    return shown


def path(value: Path) -> Object:
    return {
        "algorithm": value.algorithm,
        "from": value.source,
        "to": value.destination,
        "cost": value.cost,
        "delay_us": value.delay_us,
        "hops": [{"router": h.router, "cost": h.cost, "delay_us": h.delay_us} for h in value.hops],
    }
