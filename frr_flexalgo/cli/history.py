"""The `history` command."""

from datetime import UTC, datetime
from math import inf
from typing import Annotated

import typer

from frr_flexalgo.cli.failure import fail, reported
from frr_flexalgo.cli.queries import Json
from frr_flexalgo.cli.render import as_json, tables
from frr_flexalgo.cli.sources import Past, with_source
from frr_flexalgo.cli.times import unix_time
from frr_flexalgo.config.definition_keys import Object
from frr_flexalgo.model.events import Event, EventKind


@with_source
def history(
    past: Past,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="From 2026-12-30T03:12, or 8h ago, on.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Up to this time.")] = None,
    kind: Annotated[
        list[EventKind] | None,
        typer.Option(case_sensitive=False, help="Only events of this kind. May be repeated."),
    ] = None,
    json: Json = False,
) -> None:
    """List what has changed in the network, and which of this router's paths moved and why."""
    first = 0 if since is None else unix_time("--since", since)
    last = inf if until is None else unix_time("--until", until)
    if first > last:
        fail("--since is later than --until")
    # Times are shown in whole seconds, so one that is copied from the list includes its event.
    last += 0.999999 if last < inf and last.is_integer() else 0
    with reported():
        events = [event for event in past.events(first, last) if not kind or event.kind in kind]
    if json:
        as_json.show_list("events", map(event_object, events))
    else:
        tables.table(("TIME", "KIND", "EVENT"), map(_row, events), empty="No events.")


def event_object(event: Event) -> Object:
    time = datetime.fromtimestamp(event.time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    keys = {
        EventKind.LINK: ("router", "to"),
        EventKind.ROUTER: ("router",),
        EventKind.DEFINITION: ("algorithm", "router"),
        EventKind.PATH: ("algorithm", "dscp", "to", "before", "after", "cause"),
        EventKind.PROBLEM: ("code", "resolved"),
    }
    details = next((names for kind, names in keys.items() if kind == event.kind), ())
    return {"time": time, **{key: getattr(event, key) for key in ("kind", *details, "text")}}


def _row(event: Event) -> tuple[str, str, str]:
    time = datetime.fromtimestamp(event.time).astimezone().strftime("%Y-%m-%d %H:%M:%S")
    return time, event.kind, event.line
