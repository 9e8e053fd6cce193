"""The `status`, `links`, `algorithms`, `routes` and `coverage` commands."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from frr_flexalgo.cli.failure import FAILED, fail, warn
from frr_flexalgo.cli.render import as_json, tables
from frr_flexalgo.cli.sources import ApiOptions, Source, with_source
from frr_flexalgo.config.definition_keys import Object
from frr_flexalgo.model.results import Route
from frr_flexalgo.model.topology import Dataplane, Protection

if TYPE_CHECKING:
    from frr_flexalgo.api import Client
    from frr_flexalgo.compute.queries import Queries

Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
InArea = Annotated[
    str | None, typer.Option(metavar="NAME", help="Look at this area only: level-1, 0.0.0.1, ...")
]


@with_source
def status(
    options: ApiOptions,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 unless the sidecar is synced.")
    ] = False,
    json: Json = False,
) -> None:
    """Show whether the running sidecar is in step with its host, and what is wrong if not."""
    with options.client() as client:
        found = client.status()
    if json:
        as_json.show(asdict(found))
    else:
        tables.status(found)
    if check and not found.synced:
        raise typer.Exit(FAILED)


@with_source
def links(options: ApiOptions, json: Json = False) -> None:
    """List the running router's links, with their delay, its source and their loss."""
    with options.client() as client:
        found = client.links()
    if json:
        as_json.show({"links": [asdict(link) for link in found]})
    else:
        tables.links(found)


@with_source
def algorithms(
    source: Source,
    router: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="ROUTER", help="Take this router's view, in a partitioned network."
        ),
    ] = None,
    area: InArea = None,
    json: Json = False,
) -> None:
    """List each algorithm's winning definition and who takes part."""
    with source.open() as network:
        found = network.algorithms(router=router, area=area)
    if json:
        as_json.show({"algorithms": [as_json.algorithm(algorithm) for algorithm in found]})
    else:
        tables.algorithms(found)


From = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="ROUTER",
        help=(
            "Show this router's routes; give its name or ID. The default is the sidecar's own "
            "router, or with a file every router."
        ),
    ),
]
All = Annotated[bool, typer.Option("--all", help="Show every router's routes.")]
Only = Annotated[
    int | None, typer.Option(metavar="N", min=128, max=255, help="Only this algorithm.")
]


def _routes(
    source: Source,
    router: str | None,
    all_routers: bool,
    algorithm: int | None,
    *,
    dataplane: Dataplane = Dataplane.IP,
    protection: Protection | None = None,
) -> Callable[[], Iterable[Route]]:
    """A function that gives the routes, and the same ones at each call.

    Those of all routers are computed here, one router at a time. A sidecar sends a snapshot for
    that, since it would have to hold its whole answer before it could send the first page.
    """
    if all_routers and router is not None:
        fail("give either --from or --all, not both")
    all_routers |= source.offline and router is None

    def routes_from(network: "Client | Queries") -> Iterable[Route]:
        return network.routes(
            router=router,
            all_routers=all_routers,
            algorithm=algorithm,
            dataplane=dataplane,
            protection=protection,
        )

    if source.is_live and not all_routers:
        with source.client() as client:
            found = routes_from(client)
        return lambda: found
    with source.queries() as queries:
        routes_from(queries)  # This refuses a bad request, and computes no route yet.
        # A running sidecar lists these among the problems in its status.
        if not source.is_live:
            for ignored in queries.ignored_prefixes(router):
                warn(str(ignored))
    return lambda: routes_from(queries)


@with_source
def routes(
    source: Source,
    router: From = None,
    all_routers: All = False,
    algorithm: Only = None,
    dataplane: Annotated[
        Dataplane, typer.Option(case_sensitive=False, metavar="NAME", help="ip, sr-mpls or srv6.")
    ] = Dataplane.IP,
    json: Json = False,
) -> None:
    """List the routes that a router installs for algorithm prefixes and steered classes."""
    found = _routes(source, router, all_routers, algorithm, dataplane=dataplane)
    if json:
        as_json.show_list("routes", map(as_json.route, found()))
    else:
        tables.routes(found)


@with_source
def coverage(
    source: Source,
    router: From = None,
    all_routers: All = False,
    algorithm: Only = None,
    assume: Annotated[
        Protection | None,
        typer.Option(case_sensitive=False, help="Assume this protection on every router."),
    ] = None,
    json: Json = False,
) -> None:
    """Show which routes are protected, how, and which are not."""
    groups: dict[tuple[str, int], list[Route]] = defaultdict(list)
    for route in _routes(source, router, all_routers, algorithm, protection=assume)():
        groups[route.router, route.algorithm].append(route)
    protections = ("ecmp", "node", "link", "remote")
    report: list[Object] = [
        {
            "router": name,
            "algorithm": number,
            "routes": len(found),
            **{kind: sum(route.protection == kind for route in found) for kind in protections},
            "unprotected": [
                str(route.prefix) for route in found if route.protection not in protections
            ],
        }
        for (name, number), found in groups.items()
    ]
    if json:
        as_json.show({"coverage": report})
    else:
        header = (
            "ROUTER",
            "ALGORITHM",
            "ROUTES",
            "ECMP",
            "NODE LFA",
            "LINK LFA",
            "REMOTE",
            "UNPROTECTED",
        )
        rows = ([tables.listing(value) or None for value in row.values()] for row in report)
        tables.table(header, rows, empty="No routes.")
