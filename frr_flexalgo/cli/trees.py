"""The `tree`, `path` and `watch` commands."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from frr_flexalgo.cli.failure import BAD_INPUT, FAILED, fail, warn
from frr_flexalgo.cli.queries import InArea, Json
from frr_flexalgo.cli.render import as_json, tables
from frr_flexalgo.cli.sources import Source, with_source
from frr_flexalgo.cli.times import is_time
from frr_flexalgo.config.definition_keys import Object
from frr_flexalgo.model.results import Tree
from frr_flexalgo.model.topology import Dataplane

if TYPE_CHECKING:
    from frr_flexalgo.api import Client, Update
    from frr_flexalgo.compute.queries import Queries

AlgorithmId = Annotated[int, typer.Option(metavar="N", min=128, max=255, help="The algorithm.")]
Plane = Annotated[
    Dataplane,
    typer.Option(case_sensitive=False, help="Use the routers that take part in this dataplane."),
]
PlaneInUse = Annotated[
    Dataplane | None,
    typer.Option(
        case_sensitive=False,
        help="Use the routers that take part in this dataplane. The default is soft, or ip if "
        "no router has soft.",
    ),
]
Root = Annotated[
    str, typer.Option(metavar="END", help="A router, or an address that one advertises.")
]
Receivers = Annotated[
    list[str] | None,
    typer.Option(
        "--receiver",
        metavar="END",
        help="Keep only the branches to the receivers; may be repeated.",
    ),
]
At = Annotated[
    list[str] | None,
    typer.Option(
        metavar="ROUTER|TIME",
        help="Add this router's upstream and downstream neighbours. A table has those of the "
        "sidecar's own router by default. With a time, answer from the history. "
        "May be given twice, for both.",
    ),
]


def _in_use(network: "Client | Queries", algorithm: int) -> Dataplane:
    """The soft dataplane, unless the algorithm has routers only in the IP one."""
    for found in network.algorithms():
        joined = found.participants
        if found.id == algorithm and joined.get(Dataplane.IP) and not joined.get(Dataplane.SOFT):
            return Dataplane.IP
    return Dataplane.SOFT


def _time_and_router(source: Source, at: list[str] | None) -> tuple[Source, str | None]:
    """Tell the two meanings of `--at` apart. A file has no history, so there each is a router."""
    router = None
    for text in at or ():
        if is_time(text) and not source.offline:
            source = replace(source, at=text)
        else:
            router = text
    return source, router


def _show(found: Tree, *, json: bool, with_role: bool) -> None:
    if json:
        as_json.show(as_json.tree(found, with_role=with_role))
    else:
        tables.tree(found)
    for receiver in found.unreached:
        warn(f'the tree does not reach "{receiver}"')


# `app` applies `with_source`, so that `watch` can call this with its own source.
def tree(
    source: Source,
    algorithm: AlgorithmId,
    root: Root,
    dataplane: Plane = Dataplane.SOFT,
    receivers: Receivers = None,
    at: At = None,
    area: InArea = None,
    json: Json = False,
) -> None:
    """Show the shortest-path tree from a root, which is the same on every router."""
    source, router = _time_and_router(source, at)
    with source.open() as network:
        found = network.tree(
            algorithm,
            root,
            dataplane=dataplane,
            receivers=receivers or (),
            router=router,
            area=area,
        )
    _show(found, json=json, with_role=router is not None)


@with_source
def path(
    source: Source,
    algorithm: AlgorithmId,
    destination: Annotated[
        str,
        typer.Option("--to", metavar="END", help="A router, or an address that one advertises."),
    ],
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="END", help="The default is the sidecar's own router."),
    ] = None,
    dataplane: PlaneInUse = None,
    area: InArea = None,
    json: Json = False,
) -> None:
    """Show one path hop by hop, with its cost and delay."""
    with source.open() as network:
        dataplane = dataplane or _in_use(network, algorithm)
        found = network.path(algorithm, destination, source=start, area=area, dataplane=dataplane)
    if json:
        as_json.show(as_json.path(found))
    else:
        tables.path(found)


@with_source
def watch(
    source: Source,
    algorithm: AlgorithmId,
    root: Root,
    dataplane: Plane = Dataplane.SOFT,
    receivers: Receivers = None,
    at: At = None,
    area: InArea = None,
    wait: Annotated[
        bool,
        typer.Option("--wait", help="If there is no tree or no sidecar at first, wait for it."),
    ] = False,
    json: Json = False,
) -> None:
    """Show a tree at once and after every change, until interrupted; from a file, once."""
    source, router = _time_and_router(source, at)
    if not source.is_live:
        tree(source, algorithm, root, dataplane, receivers, at, area, json=json)
        return
    with source.client() as client:
        updates = client.watch_tree(
            algorithm,
            root,
            dataplane=dataplane,
            receivers=receivers or (),
            router=router,
            area=area,
        )
        empty_tree = {"algorithm": algorithm, "root": root, "nodes": []}
        _follow(updates, empty_tree, json=json, with_role=router is not None, wait=wait)


def _follow(
    updates: "Iterable[Update[Tree]]",
    empty_tree: Object,
    *,
    json: bool,
    with_role: bool,
    wait: bool,
) -> None:
    """Print each update. Without `wait`, fail if the stream begins with no tree or no sidecar."""
    shown: object = None
    for update in updates:
        reason = update.reason or ""
        if update.value is not None:
            # The JSON omits some of the tree's fields, so an update may leave it unchanged.
            content = as_json.tree(update.value, with_role=with_role) if json else update.value
            if content != shown:
                if not json:
                    print(f"\ngeneration {update.generation}")
                _show(update.value, json=json, with_role=with_role)
            shown, wait = content, True
        elif not wait and update.state != "not_synced":
            fail(reason, BAD_INPUT if update.from_network else FAILED)
        elif json and update.from_network:
            as_json.show(shown := {**empty_tree, "state": update.state, "reason": reason})
        else:
            shown = None
            warn(reason)
        sys.stdout.flush()
