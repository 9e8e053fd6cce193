"""The `trace` command."""

from collections.abc import Iterator, Sequence
from ipaddress import IPv4Address, IPv6Address, ip_address
from math import inf
from typing import TYPE_CHECKING, Annotated

import typer

from frr_flexalgo.cli.explain_dscp import class_of
from frr_flexalgo.cli.failure import FAILED, fail
from frr_flexalgo.cli.queries import Json
from frr_flexalgo.cli.render import as_json, tables
from frr_flexalgo.cli.sources import ApiOptions, Source, with_source
from frr_flexalgo.config.definition_keys import Object
from frr_flexalgo.host import HostError
from frr_flexalgo.host.traceroute import Flow, traceroute
from frr_flexalgo.model.dscp import dscp_name
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.probes import MOST_HOPS, Fate, Probing

if TYPE_CHECKING:
    from frr_flexalgo.insight.tracing import TracedHop
    from frr_flexalgo.insight.ways import Span

_HEADER = (
    "HOP",
    "ROUTER",
    "ADDRESS",
    "DSCP",
    "RTT (ms)",
    "PREDICTED (ms)",
    "COMPUTED",
    "ONE WAY (ms)",
)


@with_source
def trace(
    options: ApiOptions,
    to: Annotated[str, typer.Option(metavar="ADDRESS", help="Where the packets go.")],
    dscp: Annotated[
        str | None,
        typer.Option(
            metavar="CLASS",
            help="Their class, like ef or 46. By default none, or the one that steer.match gives.",
        ),
    ] = None,
    source: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="By default that of the route.")
    ] = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=1, max=65535, help="Their UDP port.")
    ] = 33434,
    wait_ms: Annotated[
        int, typer.Option(metavar="N", min=1, max=60_000, help="How long an answer may take.")
    ] = 1000,
    json: Json = False,
) -> None:
    """Send real packets of a class, and show their path beside the computed one.

    The exit status is 1 unless they took the computed path.
    """
    sender = None if source is None else _unicast("--source", source)
    flow = Flow(_unicast("--to", to), class_of("default" if dscp is None else dscp), port, sender)
    if sender and sender.version != flow.to.version:
        fail("--source and --to must both be IPv4, or both IPv6")
    if not options.is_local():
        fail("the packets start on this machine, so the sidecar must be on it too")
    with Source(**vars(options)).network() as network:
        from frr_flexalgo.insight.journey import journey
        from frr_flexalgo.insight.tracing import Tracing

        root = network.analysis.find_root(None)
        tracing = Tracing(network, root, flow.to, flow.dscp)
        try:
            probing = traceroute(flow, wait_ms / 1000, tracing.most_hops)
        except HostError as error:
            fail(f"--source: {error}")
        followed = flow.dscp
        if dscp is None and (marked := _class_at_first_hop(probing)):
            followed, tracing = marked, Tracing(network, root, flow.to, marked)
        legs = journey(network, root, flow.to, followed).legs
        found = tracing.compare(probing)
    start = legs[0].router
    changes = list(_changes(start, flow.dscp, found.hops))
    notes = [found.outcome, *(_change_text(start, change, followed) for change in changes)]
    notes += _remarks(start, flow, probing, found.hops)
    if json:
        as_json.show(
            {
                "from": start,
                "to": str(flow.to),
                "dscp": flow.dscp,
                "as_computed": found.as_computed,
                "known": found.known,
                "arrived": _fate(probing) is Fate.ARRIVED,
                "parted_at": found.parted_at,
                "dscp_changes": changes,
                "path": [leg._asdict() for leg in legs],
                "hops": list(map(_hop_object, found.hops)),
                "notes": notes,
            }
        )
    else:
        tables.line(f"From {start} to {flow.to} with DSCP {dscp_name(flow.dscp)}:")
        rows = ((number, *_cells(hop)) for number, hop in enumerate(found.hops, start=1))
        tables.table(_HEADER, rows, empty="No other router answered.")
        for note in notes:
            tables.line(note)
    if not found.as_computed:
        raise typer.Exit(FAILED)


def _unicast(option: str, text: str) -> Address:
    try:
        address = ip_address(text)
    except ValueError:
        fail(f'{option}: this takes an IPv4 or IPv6 address, not "{text[:60]}"')
    is_special = address.is_multicast or address.is_unspecified or address.is_loopback
    is_disguised = isinstance(address, IPv6Address) and (address.ipv4_mapped or address.scope_id)
    if is_special or is_disguised or address.is_link_local or address == IPv4Address(2**32 - 1):
        fail(f"{option}: {address} is not a unicast address that routers forward")
    return address


def _fate(probing: Probing) -> Fate | None:
    return final.fate if probing.answers and (final := probing.answers[-1]) else None


def _class_at_first_hop(probing: Probing) -> int | None:
    return first.dscp if probing.answers and (first := probing.answers[0]) else None


def _changes(start: str, dscp: int, hops: "Sequence[TracedHop]") -> Iterator[Object]:
    """Each change of class, with the last hop that saw the old one and the first to see the new."""
    previous = start
    for hop in hops:
        if hop.answer and hop.answer.dscp is not None:
            name = hop.router or str(hop.answer.address)
            if hop.answer.dscp != dscp:
                yield {"after": previous, "at": name, "old": dscp, "new": hop.answer.dscp}
            previous, dscp = name, hop.answer.dscp


def _change_text(start: str, change: Object, followed: int) -> str:
    """`followed` is the class whose path was computed."""
    old, new = dscp_name(change["old"]), dscp_name(change["new"])
    text = f"The DSCP changed from {old} to {new} between {change['after']} and {change['at']}."
    if change["after"] != start or not change["new"]:
        return text
    if change["new"] == followed:
        return f"{text} The computed path is that of {new}."
    return f"{text} If steer.match on {start} does that, --dscp {new} shows the computed path."


def _remarks(
    start: str, flow: Flow, probing: Probing, hops: "Sequence[TracedHop]"
) -> Iterator[str]:
    final = probing.answers[-1] if probing.answers else None
    if probing.refusal:
        yield f"The kernel of {start} does not send them: {probing.refusal}."
    elif final is None:
        yield f"{flow.to} did not answer."
    elif final.fate is Fate.REFUSED:
        yield f"{final.address} refused them."
    elif final.fate is Fate.EXPIRED:
        yield f"They did not arrive within {MOST_HOPS} hops."
    if {hop.answer.dscp for hop in hops if hop.answer} == {None}:
        yield "Their DSCP on the way is not known. To read it in IPv4 takes root."


def _hop_object(hop: "TracedHop") -> Object:
    answer = hop.answer
    return {
        "router": hop.router,
        "address": str(answer.address) if answer else None,
        "rtt_us": answer.rtt_us if answer else None,
        "dscp": answer.dscp if answer else None,
        "computed": hop.computed,
        **dict(zip(("delay_us", "max_delay_us"), _bounds(hop.delay), strict=True)),
        **dict(
            zip(("predicted_rtt_us", "max_predicted_rtt_us"), _bounds(hop.round_trip), strict=True)
        ),
    }


def _bounds(span: "Span") -> tuple[int | None, int | None]:
    return (None, None) if span.most_us == inf else (int(span.least_us), int(span.most_us))


def _cells(hop: "TracedHop") -> tuple[object, ...]:
    computed = _span_text(hop.round_trip), " or ".join(hop.computed) or None, _span_text(hop.delay)
    if (answer := hop.answer) is None:
        return None, "no answer", None, None, *computed
    dscp = None if answer.dscp is None else dscp_name(answer.dscp)
    return hop.router, answer.address, dscp, f"{answer.rtt_us / 1000:.1f}", *computed


def _span_text(span: "Span") -> str | None:
    if span.most_us == inf:
        return None
    return " to ".join(dict.fromkeys(f"{us / 1000:.1f}" for us in span))
