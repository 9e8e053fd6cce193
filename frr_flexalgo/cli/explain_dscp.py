"""`explain --dscp`: the way of one packet to an address."""

from ipaddress import ip_address
from typing import Annotated

import typer

from frr_flexalgo.cli.failure import fail
from frr_flexalgo.cli.render import as_json, tables
from frr_flexalgo.cli.sources import Source
from frr_flexalgo.model.dscp import dscp_name, parse_dscp
from frr_flexalgo.model.text import some_of

Dscp = Annotated[
    str | None, typer.Option(metavar="CLASS", help="For packets of this class, like ef or 46.")
]


def class_of(option: str) -> int:
    try:
        return parse_dscp(option)
    except ValueError as error:
        fail(f"--dscp: {error}")


def explain_packet(source: Source, start: str | None, end: str, dscp: int, *, json: bool) -> None:
    try:
        address = ip_address(end)
    except ValueError:
        fail(f'--to: with --dscp this takes an IPv4 or IPv6 address, not "{end}"')
    with source.network() as network:
        from frr_flexalgo.insight.journey import journey

        found = journey(network, network.analysis.find_root(start), address, dscp)
    if json:
        as_json.show(
            {
                "from": found.legs[0].router,
                "to": str(address),
                "dscp": dscp,
                "prefix": str(found.prefix),
                "delivered": found.delivered,
                "known": found.known,
                "path": [leg._asdict() for leg in found.legs],
                "left_out": found.left_out,
            }
        )
        return
    outcome = "is delivered" if found.delivered else "is not delivered"
    if not found.known:
        outcome = f"reaches {found.legs[-1].router}, and its way from there is not known here"
    tables.line(f"A packet to {address} in {found.prefix} with DSCP {dscp_name(dscp)} {outcome}.")
    rows = (
        (
            *(leg.router, leg.delay_us),
            f"algorithm {leg.algorithm}" if leg.algorithm else leg.next and "the IGP",
            *(leg.interface, leg.next, leg.because),
        )
        for leg in found.legs
    )
    tables.table(("ROUTER", "DELAY (us)", "ROUTE OF", "OVER", "TO", "BECAUSE"), rows)
    if found.left_out:
        tables.line(f"Left out, since they do not steer it there: {some_of(found.left_out, 20)}.")
