"""The `snippet` command."""

import re
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from frr_flexalgo.cli.failure import fail
from frr_flexalgo.cli.service import CONFIG, settings_from
from frr_flexalgo.doctor import discovery, stanzas
from frr_flexalgo.doctor.frr_ospf import FrrOspf
from frr_flexalgo.host import vty
from frr_flexalgo.model.settings import DEFAULT_COMPANION_LINK

_FRR_CONF = Path("/etc/frr/frr.conf")


class Protocol(StrEnum):
    ISIS = "isis"
    OSPFV2 = "ospfv2"
    OSPFV3 = "ospfv3"


class Host(StrEnum):
    FRR = "frr"
    BIRD = "bird"
    BIRD2 = "bird2"
    BIRD3 = "bird3"


def snippet(
    config: Annotated[Path | None, CONFIG] = None,
    protocol: Annotated[
        Protocol | None,
        typer.Option(case_sensitive=False, help="The default is the configuration's, or isis."),
    ] = None,
    host: Annotated[
        Host, typer.Option(case_sensitive=False, help="BIRD 2 and 3 take the same stanza.")
    ] = Host.FRR,
    instance: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help='The word after "router isis". The default is the host\'s, or else 1.',
        ),
    ] = None,
    areas: Annotated[
        list[str] | None,
        typer.Option(
            "--area",
            metavar="ID",
            help="The OSPF area of each companion link, in order. The default is 0.",
        ),
    ] = None,
) -> None:
    """Print the stanza that the host's configuration needs for the companion links."""
    igp = settings_from(config).igp if config else None
    links = igp.companion_links if igp else (DEFAULT_COMPANION_LINK,)
    protocol = protocol or Protocol(igp.protocol if igp else "isis")
    if protocol is Protocol.ISIS:
        if host is not Host.FRR:
            fail("BIRD has no IS-IS; give --protocol ospfv2 or ospfv3")
        keyword, name = _isis_instance(instance)
        print(stanzas.frr_isis(links[0], name, keyword))
        return
    if areas and len(areas) != len(links):
        fail(f"give --area once for each companion link: {', '.join(links)}")
    for area in areas or ():
        if not re.fullmatch(r"[0-9]{1,10}|[0-9]{1,3}(\.[0-9]{1,3}){3}", area):
            fail(f'--area: "{area}" is neither a number nor an ID like 0.0.0.1')
    if not areas and len(links) > 1:
        print(f"{'!' if host is Host.FRR else '#'} The areas below are guesses; --area sets them.")
    placed = dict(zip(links, areas or map(str, range(len(links))), strict=True))
    if host is Host.FRR:
        print(stanzas.frr_ospf(protocol, placed, min(vty.instances("ospfd"), default=0)))
        if protocol is Protocol.OSPFV2:
            _print_reset()
    else:
        print(stanzas.bird(placed))


def _print_reset() -> None:
    """Print the command that brings back the routes that `capability opaque` makes ospfd drop."""
    running = discovery.survey().igps.get(Protocol.OSPFV2)
    if not isinstance(running, FrrOspf):
        print(f'! If a running ospfd had no "capability opaque", add: {stanzas.ospf_reset()}')
    elif running.opaque_needs_reset:
        print(stanzas.ospf_reset(running.instance))


def _isis_instance(given: str | None) -> tuple[str, str]:
    """The keyword and name of the IS-IS instance: the running daemon's, or frr.conf's, or isis 1.

    A given name replaces the one that is found.
    """
    if given is not None and not re.fullmatch(r"[!-~]+", given):
        fail(f'--instance: "{given}" is not one word')
    text = "\n".join(vty.show(daemon) or "" for daemon in stanzas.ISIS_DAEMONS.values()).strip()
    with suppress(OSError):
        text = text or _FRR_CONF.read_text(errors="replace")
    found = stanzas.isis_instance(text)
    if found is None and given is None:
        print('! The 1 below must be the name in your "router isis" line; --instance sets it.')
    keyword, name = found or ("isis", "1")
    return keyword, given or name
