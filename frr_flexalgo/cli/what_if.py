"""The `what-if` command."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from frr_flexalgo.cli.failure import fail
from frr_flexalgo.cli.queries import Json, Only
from frr_flexalgo.cli.render import as_json, tables
from frr_flexalgo.cli.sources import Source, with_source
from frr_flexalgo.config.definition_keys import Object
from frr_flexalgo.model.dscp import classes_text
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.results import Route
from frr_flexalgo.model.topology import Dataplane

if TYPE_CHECKING:
    from frr_flexalgo.insight.network import Network
    from frr_flexalgo.insight.what_if import Change, LinkSelector, NamedPath, PathChange

_ToIgp = tuple[bool, bool]
"""Whether a packet without the route would follow the IGP, before and after a change."""


def _repeatable(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@with_source
def what_if(
    source: Source,
    fail_router: Annotated[list[str] | None, _repeatable("ROUTER", "This router fails.")] = None,
    fail_link: Annotated[
        list[str] | None, _repeatable("ROUTER:INTERFACE", "This link fails, both ways.")
    ] = None,
    fail_srlg: Annotated[
        list[int] | None, _repeatable("N", "Every link in this SRLG fails.")
    ] = None,
    set_link: Annotated[
        list[str] | None,
        _repeatable("ROUTER:INTERFACE:KEY=VALUE", "Like a:eth1:delay_us=900; one way only."),
    ] = None,
    set_definition: Annotated[
        list[str] | None, _repeatable("N:KEY=VALUE", "Like 128:exclude=red,blue.")
    ] = None,
    sweep: Annotated[
        bool, typer.Option("--sweep", help="Rank every single failure by the harm it does.")
    ] = False,
    router: Annotated[
        str | None,
        typer.Option("--from", metavar="ROUTER", help="Only from this router."),
    ] = None,
    algorithm: Only = None,
    json: Json = False,
) -> None:
    """Show the routes and paths that a failure or a change would move. Options may be repeated."""
    if not (fail_router or fail_link or fail_srlg or set_link or set_definition or sweep):
        fail(
            "say what happens: --fail-router, --fail-link, --fail-srlg, --set-link, "
            "--set-definition or --sweep"
        )
    with source.network() as network:
        from frr_flexalgo.insight import what_if as edits

        if algorithm is not None:
            network.check_known(algorithm)
        names = network.analysis.names
        routers = network.routers if router is None else [names.find(router)]
        after = _with_assignments(network, set_link or [], set_definition or [])
        links = [_link(after, text, "--fail-link") for text in fail_link or ()]
        links += (edits.in_srlg(after, srlg) for srlg in fail_srlg or ())
        after = edits.without(after, [names.find(name) for name in fail_router or ()], links)
        if sweep:
            _sweep(after, routers, algorithm, json)
            return
        refused = [edits.refusals_of(one, routers, algorithm) for one in (network, after)]
        old, new = (edits.routes_of(one, routers, algorithm) for one in (network, after))
        found = edits.changes(old, new, refused[0] ^ refused[1])
        to_igp = {
            change: (
                edits.falls_back(network, change, refused[0]),
                edits.falls_back(network, change, refused[1]),
            )
            for change in found
        }
        paths = [
            change
            for root in routers
            for change in edits.path_changes(
                *(edits.paths_of(one, [root], algorithm) for one in (network, after))
            )
        ]
    if json:
        as_json.show(
            {
                "changes": [_change(change, to_igp[change]) for change in found],
                "paths": list(map(_path_change, paths)),
            }
        )
        return
    if found or not paths:
        _print_changes(found, to_igp)
    if found and paths:
        print()
    if paths:
        rows = (
            (c.router, c.algorithm, c.to, _path_cell(c.before, "none"), _path_cell(c.after, "LOST"))
            for c in paths
        )
        tables.table(("PATH FROM", "ALGORITHM", "TO", "BEFORE", "AFTER"), rows)


def _change(change: "Change", to_igp: _ToIgp) -> Object:
    steered = {"dscp": change.dscp, "falls_back": {"before": to_igp[0], "after": to_igp[1]}}
    return {
        "router": change.router,
        "algorithm": change.algorithm,
        "prefix": str(change.prefix),
        "dataplane": change.dataplane,
        "before": change.before and as_json.route(change.before),
        "after": change.after and as_json.route(change.after),
        **(steered if change.dscp else {}),
    }


def _path_change(change: "PathChange") -> Object:
    return {
        "router": change.router,
        "algorithm": change.algorithm,
        "to": change.to,
        "before": change.before and change.before._asdict(),
        "after": change.after and change.after._asdict(),
    }


def _print_changes(found: Sequence["Change"], to_igp: Mapping["Change", _ToIgp]) -> None:
    rows = (
        (
            c.router,
            c.algorithm if c.dataplane is Dataplane.IP else f"{c.algorithm} ({c.dataplane})",
            f"{c.prefix} (DSCP {classes_text(c.dscp)})" if c.dscp else c.prefix,
            _route_cell(c.before, "as the IGP" if to_igp[c][0] else "none"),
            _route_cell(c.after, "as the IGP" if to_igp[c][1] else "LOST"),
        )
        for c in found
    )
    tables.table(
        ("ROUTER", "ALGORITHM", "PREFIX", "BEFORE", "AFTER"),
        rows,
        empty="No route changes, nor any algorithm's path.",
    )


def _path_cell(path: "NamedPath | None", absent: str) -> str:
    """A path as a table cell, or `absent` if there is no path."""
    return absent if path is None else f"{path.cost} via {' > '.join(path.routers[1:])}"


def _route_cell(route: Route | None, absent: str) -> str:
    """A route as a table cell, or `absent` if there is no route."""
    if route is None:
        return absent
    hops = (
        f"{h.neighbor} ({h.interface})" if h.interface not in (None, h.neighbor) else h.neighbor
        for h in route.next_hops
    )
    backups = "".join(f", backup {hop.via or hop.neighbor}" for hop in route.backups)
    return f"{route.cost} via {', '.join(hops)}{backups}"


def _link(network: "Network", text: str, option: str) -> "LinkSelector":
    """Select the link that ROUTER:INTERFACE names."""
    from frr_flexalgo.insight.what_if import named_link

    names = network.analysis.names
    # A hostname may have a colon of its own.
    splits = [(text[:at], text[at + 1 :]) for at, letter in enumerate(text) if letter == ":"]
    if not splits:
        fail(f'{option}: expected ROUTER:INTERFACE, not "{text}"')
    router, name = next((s for s in splits if names.lookup(s[0]) is not None), splits[0])
    return named_link(network, names.find(router), name)


def _with_assignments(network: "Network", links: list[str], definitions: list[str]) -> "Network":
    """The network after the `--set-link` and `--set-definition` options."""
    from frr_flexalgo.config.assignments import definition_edit, link_edit, split_assignment
    from frr_flexalgo.insight import what_if as edits

    affinities = network.topology.affinity_names
    try:
        for text in links:
            option = f"--set-link {text}"
            subject, key, value = split_assignment(text)
            network = edits.with_links(
                network, _link(network, subject, option), link_edit(key, value, affinities)
            )
        for text in definitions:
            option = f"--set-definition {text}"
            subject, key, value = split_assignment(text)
            if not subject.isdecimal():
                raise ValueError("it must begin with the algorithm's number")
            network = edits.with_definition(
                network, int(subject), definition_edit(key, value, affinities)
            )
    except ValueError as error:
        fail(f"{option}: {error}")
    return network


def _severity(row: Object) -> tuple[int, ...]:
    """A failure's rank: by routes lost and moved, or by paths if it affects no route."""
    if row["lost"] or row["moved"]:
        return row["lost"], row["moved"]
    return 0, 0, row["paths_lost"], row["paths_moved"]


def _sweep(
    network: "Network", routers: Sequence[RouterId], algorithm: int | None, json: bool
) -> None:
    """Print every single failure, the most severe first."""
    from rich.console import Console
    from rich.progress import track

    from frr_flexalgo.insight.sweep import Sweep, single_failures

    sweep = Sweep(network, routers, algorithm)
    names = network.analysis.names.of
    console = Console(stderr=True)
    failures = list(single_failures(network))
    ranked: list[Object] = []
    for failure in track(
        failures, "Failing", console=console, transient=True, disable=not console.is_terminal
    ):
        harm = sweep.harm(failure)
        ranked.append({"router": names[failure.router], "interface": failure.link} | harm._asdict())
    ranked.sort(key=_severity, reverse=True)
    if json:
        as_json.show({"failures": ranked})
        return
    columns = {"lost": "ROUTES LOST", "moved": "MOVED"}
    if sweep.has_paths:
        columns |= {"paths_lost": "PATHS LOST", "paths_moved": "MOVED"}
    rows = (
        (
            f"link {r['router']}:{r['interface']}" if r["interface"] else f"router {r['router']}",
            *(r[key] for key in columns),
        )
        for r in ranked
    )
    tables.table(("FAILURE", *columns.values()), rows, empty="There are no routers.")
