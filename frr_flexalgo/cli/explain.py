"""The `explain` and `verify` commands."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import TYPE_CHECKING, Annotated

import typer

from frr_flexalgo.cli.explain_dscp import Dscp, class_of, explain_packet
from frr_flexalgo.cli.failure import FAILED, fail
from frr_flexalgo.cli.queries import Json
from frr_flexalgo.cli.render import as_json, tables
from frr_flexalgo.cli.sources import Source, with_source
from frr_flexalgo.config.definition_keys import Object, definition_keys
from frr_flexalgo.model.dscp import classes_text
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import Dataplane

if TYPE_CHECKING:
    from frr_flexalgo.compute.algorithm.area_view import AreaView
    from frr_flexalgo.insight.explain import Candidacy, PrunedLink
    from frr_flexalgo.insight.network import Network
    from frr_flexalgo.model.tables import TableId


@with_source
def explain(
    source: Source,
    algorithm: Annotated[
        int | None, typer.Option(metavar="N", min=128, max=255, help="The algorithm.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="ROUTER", help="The default is the sidecar's own."),
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="ROUTER|PREFIX", help="Follow a packet there.")
    ] = None,
    dataplane: Annotated[
        Dataplane,
        typer.Option(case_sensitive=False, metavar="NAME", help="ip, soft, sr-mpls or srv6."),
    ] = Dataplane.IP,
    dscp: Dscp = None,
    json: Json = False,
) -> None:
    """Show which definition won, who takes no part, what is pruned, and why a path is as it is.

    With --to ADDRESS and --dscp, show which way such a packet goes, and why.
    """
    if end is not None and start is None and source.offline:
        fail("--to needs --from here")
    if dscp is not None:
        if end is None or dataplane is not Dataplane.IP:
            fail("--dscp needs --to ADDRESS, and the ip dataplane")
        explain_packet(source, start, end, class_of(dscp), json=json)
        return
    if algorithm is None:
        fail("give --algorithm N, or --to ADDRESS with --dscp CLASS")
    with source.network() as network:
        from frr_flexalgo.compute.algorithm.area_view import refusal
        from frr_flexalgo.compute.routing.multicast import not_following
        from frr_flexalgo.insight.explain import election, pruned_links
        from frr_flexalgo.insight.network import Network

        network = (
            Network(network.analysis.for_dataplane(dataplane).source, False)
            if dataplane in (Dataplane.SR_MPLS, Dataplane.SRV6)
            else network
        )
        analysis, names = network.analysis, network.analysis.names.of
        views, affinities = analysis.all_views(start), analysis.source.affinity_names
        network.check_known(algorithm)
        definitions = [_candidacy(c) for view in views for c in election(view, algorithm, names)]
        links = (
            link._replace(edge=0)
            for view in views
            if not view.problem(algorithm)
            for link in pruned_links(view, algorithm, dataplane, names, affinities)
        )
        not_participating = {
            names[r.id]
            for view in views
            for r in view.routers
            if (dataplane, algorithm) not in r.participation
        }
        report: Object = {
            "algorithm": algorithm,
            "problem": refusal(views, algorithm),
            "definitions": definitions,
            "not_participating": sorted(not_participating),
            "pruned": [_link(link) for link in dict.fromkeys(links)],
        }
        groups = (g for g in network.class_groups if g.algorithm == algorithm)
        if steering := [_steering(group, views, names) for group in groups]:
            report["steering"] = steering
        if (by_igp := not_following(views, algorithm)) is not None:
            report["multicast"] = {"left_out": sorted(names[router] for router in by_igp)}
        if end is not None:
            report |= _path(network, algorithm, dataplane, start, end)
        report["measured"] = _measured(network, report, start)
    if json:
        as_json.show(report)
    else:
        _print(report, affinities)


def _candidacy(candidacy: "Candidacy") -> Object:
    return {
        "router": candidacy.router,
        "area": candidacy.area,
        "won": candidacy.outcome.won,
        "reason": candidacy.outcome.value,
        "definition": definition_keys(candidacy.definition),
    }


def _steering(group: "TableId", views: "list[AreaView]", names: Mapping[int, str]) -> Object:
    from frr_flexalgo.compute.routing.classes import left_out

    missing = left_out(views, group.algorithm, group.dscp)
    return {"dscp": sorted(group.classes), "left_out": sorted(names[router] for router in missing)}


def _link(link: "PrunedLink") -> Object:
    return {
        "from": link.source,
        "to": link.to,
        "interface": link.interface,
        "rule": link.rule,
        "detail": link.detail,
    }


def _path(
    network: "Network", algorithm: int, dataplane: Dataplane, start: str | None, end: str
) -> Object:
    """The report's part for `--to`: the packet's path, or why it has none."""
    from frr_flexalgo.insight.journey import ordinary_address, steered_trace
    from frr_flexalgo.insight.walk import trace

    analysis = network.analysis
    root = analysis.find_root(start)
    target: int | Prefix | None = analysis.names.lookup(end)
    if target is None:
        try:
            target = Prefix.parse(end)
        except ValueError as error:
            target = fail(f"--to: {error}") if "/" in end else analysis.names.find(end)
    address = None
    if isinstance(target, Prefix):
        if dataplane is not Dataplane.IP:
            fail("--to takes a prefix in the ip dataplane only; name its router")
        address = ordinary_address(network, root, target)
        if address is None and "/" not in end:  # It stands for the longest prefix that holds it.
            holding = [p for p in analysis.rib(root).origins if p.covers(target.address)]
            target = max(holding, key=lambda prefix: prefix.length, default=target)
    if address is None:
        found, steered = trace(network, algorithm, dataplane, root, target), {}
    else:
        found = steered_trace(network, algorithm, root, address)
        groups = (group for group in network.class_groups if group.algorithm == algorithm)
        steered = {"dscp": min((group.dscp for group in groups), default=None)}
    return steered | {
        "unknown": found.unknown,
        "from": analysis.names.of[root],
        "to": str(target) if isinstance(target, Prefix) else analysis.names.of[target],
        "path": [step._asdict() for step in found.hops],
        "igp_path": [step._asdict() for step in found.igp_hops],
        "cause": found.cause,
        "cut": [_link(link) for link in found.cut],
    }


def _measured(network: "Network", report: Object, start: str | None) -> list[Object]:
    """The measured links that the report is about: pruned, on a path, or of the start."""
    from frr_flexalgo.insight.export import measured_keys

    analysis, names = network.analysis, network.analysis.names.of
    routers = {step["router"] for key in ("path", "igp_path") for step in report.get(key, ())}
    if start is not None or analysis.source.local is not None:
        routers.add(names[analysis.find_root(start)])
    pruned = {(link["from"], link["to"]) for link in report["pruned"]}
    found = {}
    for area in analysis.source.areas:
        for router in area.routers.values():
            for link in router.links:
                if link.attributes.performance is None or (link.to >= 0 and link.to not in names):
                    continue
                near, far = names[router.id], area.label(link.to, names)
                if near in routers or (near, far) in pruned:
                    found[near, far, link.near_end] = {
                        "from": near,
                        "to": far,
                        "interface": link.interface,
                        "delay_us": link.attributes.delay_us,
                        **measured_keys(link.attributes.performance),
                    }
    return sorted(found.values(), key=lambda link: (link["from"], link["to"]))


def _print(report: Object, affinities: Mapping[str, int]) -> None:
    """Print the report as tables."""

    def links(found: list[Object]) -> None:
        header = ("PRUNED FROM", "TO", "INTERFACE", "RULE", "BECAUSE")
        tables.table(header, (list(link.values()) for link in found), empty="No link is pruned.")

    rows = (
        (
            d["router"],
            d["area"],
            f"{'won' if d['won'] else 'lost'}: {d['reason']}",
            "; ".join(tables.definition_parts(d["definition"], affinities)),
        )
        for d in report["definitions"]
    )
    tables.table(("DEFINED BY", "AREA", "ELECTION", "DEFINITION"), rows, empty="No definition.")
    if report["problem"]:
        tables.line(f"No sidecar takes part: {report['problem']}.")
    print()
    tables.line(f"Routers that take no part: {', '.join(report['not_participating']) or 'none'}.")
    for group in report.get("steering", ()):
        missing = ", ".join(group["left_out"]) or "none"
        tables.line(f"Routers left out of steering DSCP {classes_text(group['dscp'])}: {missing}.")
    if "multicast" in report:
        missing = ", ".join(report["multicast"]["left_out"]) or "none"
        tables.line(f"Routers left out of the multicast trees: {missing}.")
    print()
    links(report["pruned"])
    if report["measured"]:
        print()
        keys = ("from", "to", "interface", "delay_us", "average_delay_us", "max_delay_us")
        tables.table(
            (
                "MEASURED FROM",
                "TO",
                "INTERFACE",
                "DELAY (us)",
                "AVERAGE (us)",
                "MAXIMUM (us)",
                "LOSS",
            ),
            (
                [*map(m.get, keys), tables.percent(m.get("loss_percent"))]
                for m in report["measured"]
            ),
        )
    if "path" not in report:
        return
    print()
    if "dscp" in report:
        how = (
            "No class is steered into the algorithm; this is the way of DSCP cs0, if it were"
            if report["dscp"] is None
            else f"This is the way of DSCP {classes_text([report['dscp']])}"
        )
        tables.line(
            f"{report['to']} is ordinary, so only steered packets take the algorithm. {how}."
        )
    if report["unknown"]:
        tables.line(
            f"The way is known as far as {report['path'][-1]['router']}: {report['unknown']}."
        )
    if report["cause"]:
        tables.line(f"{report['from']} does not reach {report['to']}: {report['cause']}.")
    if report["cut"]:
        print("These cut it off:")
        links(report["cut"])
    sides = ([list(step.values()) for step in report[key]] for key in ("path", "igp_path"))
    columns = ("OVER", "COST", "DELAY (us)")
    header = (f"ALGORITHM {report['algorithm']}", *columns, "THE IGP", *columns)
    tables.table(header, ([*a, *b] for a, b in zip_longest(*sides, fillvalue=[""] * 4)))


@with_source
def verify(source: Source, json: Json = False) -> None:
    """Exit with 1 for a partition, loop, black hole, conflict, bad definition or wrong route."""
    with source.network() as network:
        from frr_flexalgo.insight import verify
        from frr_flexalgo.insight.finding import Finding

        errors, warnings = verify.findings(network)
    if source.is_live:
        with source.client() as client:
            errors += (Finding("kernel", None, text) for text in client.audit_routes())
    if json:
        lists = {"errors": errors, "warnings": warnings}
        as_json.show({"ok": not errors} | {k: [f._asdict() for f in v] for k, v in lists.items()})
    else:
        for level, findings in (("error", errors), ("warning", warnings)):
            for finding in findings:
                where = f"algorithm {finding.algorithm}: " if finding.algorithm else ""
                tables.line(f"{level}: {where}{finding.message}")
        print(f"Errors: {len(errors)}. Warnings: {len(warnings)}.")
    if errors:
        raise typer.Exit(FAILED)
