"""The `init` command."""

import os
import re
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import typer

from frr_flexalgo.cli.doctor import fix_lines
from frr_flexalgo.cli.failure import FAILED, fail
from frr_flexalgo.cli.init_match import match_entry
from frr_flexalgo.cli.snippet import Protocol
from frr_flexalgo.doctor import discovery
from frr_flexalgo.doctor.checks import links_line
from frr_flexalgo.doctor.findings import Finding, HostIgp, areas, real_interfaces
from frr_flexalgo.doctor.frr_isis import FrrIsis
from frr_flexalgo.model.dscp import dscp_name, parse_dscp
from frr_flexalgo.model.settings import DEFAULT_CONFIG
from frr_flexalgo.model.text import printable, toml_string

_MEASURE = """\
# Measures each link's delay with STAMP, on UDP port 862. The neighbours need this too.
{comment}[measure]"""

_ALGORITHM = """\
# Every router on the way lists the algorithm. One definition in the network is enough.
[[algorithms]]
id = 128
"""

_WITHOUT_STEERING = """\
# Priority 0 yields to a definition that the network has already. Once "frr-flexalgo links" shows
# every delay, write { metric = "delay", priority = 200 }; a link without one is then pruned.
definition = { metric = "igp", priority = 0 }
# steer = { dscp = ["ef"] }    # packets of these classes follow the algorithm"""

_LOWEST_DELAY = """\
# Priority 1 yields to a definition that someone has written. A link without a delay is pruned.
definition = { metric = "delay", priority = 1 }"""

_PREFIX = """\
# This router's address in the algorithm. The IGP must not advertise it.
# [[prefixes]]
# prefix = "192.0.2.1/32"
# algorithm = 128
# local = true    # the sidecar puts it on an interface"""


def init(
    config: Annotated[
        Path,
        typer.Option(
            metavar="FILE", readable=False, help='Where to write; "-" is standard output.'
        ),
    ] = Path(DEFAULT_CONFIG),
    protocol: Annotated[
        Protocol | None,
        typer.Option(case_sensitive=False, help="Needed only if the host runs several IGPs."),
    ] = None,
    steer: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CLASS",
            help="Measure delays, and put this DSCP class, like ef or 46, on the quickest path. "
            "May be repeated.",
        ),
    ] = None,
    match: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PACKETS",
            help="Give these packets the first class where they enter the network: like "
            "udp:5060,27000-27100 or 192.0.2.0/24 or interface:lan0. May be repeated.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
) -> None:
    """Write a first configuration from the running host."""
    try:
        steered = list(dict.fromkeys(map(parse_dscp, steer or ())))
    except ValueError as error:
        fail(f"--steer: {error}")
    if match and not steered:
        fail("--match needs the class to give those packets, like --steer ef")
    try:
        matches = list(map(match_entry, match or ()))
    except ValueError as error:
        fail(f"--match: {error}")
    to_file = str(config) != "-"
    if to_file and not force:
        _refuse_existing(config)
    host = _host(protocol)
    existing_links = [name for name in host.igp_interfaces if re.fullmatch(r"flexalgo\d+", name)]
    links = [f"flexalgo{number}" for number in range(len(areas(host, existing_links)) or 1)]
    directory = (config if to_file else Path(DEFAULT_CONFIG)).absolute().parent
    keys, authentication = {}, None
    findings = list(host.stanza(links))
    if isinstance(host, FrrIsis) and host.passwords:
        if host.mixes_password_types:
            fail("give the host's area-password and domain-password one type, md5 or clear", FAILED)
        files = host.key_files(directory)
        keys = {path: host.passwords[level].key + b"\n" for level, path in files.items()}
        authentication = host.authentication_line(files)
        if not to_file:
            copies = host.authentication({}, directory)
            findings += [
                Finding(f.check, "the keys are not in their files yet", f.fix[:-1]) for f in copies
            ]
    findings += [result for result in host.settings(None) if isinstance(result, Finding)]
    igp_interfaces = list(real_interfaces(host, [*existing_links, *links]))
    text = first_configuration(
        host.protocol,
        links,
        igp_interfaces,
        authentication,
        discovery.grpc_ports(),
        steered,
        matches,
    )
    if to_file:
        _write(config, text, keys, force=force)
    else:
        print(text, end="")
    _next_steps(config if to_file else None, list(keys), findings)


def first_configuration(
    protocol: str,
    links: Sequence[str],
    igp_interfaces: Sequence[str],
    authentication: str | None,
    grpc: Mapping[str, int],
    steered: Sequence[int] = (),
    matches: Sequence[str] = (),
) -> str:
    """The text of the file. `grpc` has the northbound port of each FRR daemon that has one."""
    igp = ["[igp]", f'protocol = "{protocol}"']
    if protocol != "isis":
        igp.append("# One link to the host for each OSPF area.")
    igp.append(links_line(links))
    if authentication:
        igp.append(authentication)
    northbound = [
        f'{daemon} = "127.0.0.1:{port}"'
        for daemon, port in grpc.items()
        if daemon == "zebra" or protocol == "isis"
    ]
    parts = ['# Written by "frr-flexalgo init". After a change, run "frr-flexalgo doctor".']
    parts.append("\n".join(igp))
    if northbound:
        parts.append("\n".join(["# Reads what is typed in vtysh.", "[northbound]", *northbound]))
    parts.append(_MEASURE.format(comment="" if steered else "# "))
    parts.append(_ALGORITHM + (_steering(steered, matches) if steered else _WITHOUT_STEERING))
    parts += [
        f"[[links]]\ninterface = {toml_string(name)}\n"
        "# delay_us =    # one way, in microseconds; this wins over [measure]"
        for name in igp_interfaces
    ]
    return "\n\n".join([*parts, _PREFIX]) + "\n"


def _steering(steered: Sequence[int], matches: Sequence[str]) -> str:
    classes = ", ".join(toml_string(dscp_name(dscp)) for dscp in steered)
    if not matches:
        return f"{_LOWEST_DELAY}\nsteer = {{ dscp = [{classes}] }}"
    entries = "".join(f"  {entry},\n" for entry in matches)
    return f"{_LOWEST_DELAY}\n\n[algorithms.steer]\ndscp = [{classes}]\nmatch = [\n{entries}]"


def _host(protocol: Protocol | None) -> HostIgp:
    found = discovery.survey()
    if protocol is None and len(found.igps) > 1:
        fail(f"the host runs {' and '.join(found.igps)}; choose with --protocol")
    host = found.igps.get(protocol or next(iter(found.igps), ""))
    if host is None and found.out_of_reach:
        fail(f"cannot ask {', '.join(found.out_of_reach)}; run as root, beside the host", FAILED)
    if host is None and (cause := found.only_in_vrf(protocol)):
        fail(cause, FAILED)
    if host is None:
        fail(f"no FRR or BIRD runs {protocol or 'IS-IS or OSPF'} in this network namespace", FAILED)
    return host


def _refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        fail(f"{path} exists; --force replaces it")


def _write(config: Path, text: str, keys: Mapping[Path, bytes], *, force: bool) -> None:
    if not force:
        for path in keys:
            _refuse_existing(path)
    flags = os.O_WRONLY | os.O_CREAT | (os.O_TRUNC if force else os.O_EXCL)
    try:
        config.parent.mkdir(parents=True, exist_ok=True)
        for path, content in {**keys, config: text.encode()}.items():
            with os.fdopen(os.open(path, flags, 0o600 if path in keys else 0o644), "wb") as file:
                if path in keys:  # A file that is replaced would keep its mode.
                    os.fchmod(file.fileno(), 0o600)
                file.write(content)
    except OSError as error:
        fail(f"{error.filename or config}: cannot write the file: {error.strerror}", FAILED)


def _next_steps(config: Path | None, keys: Sequence[Path], findings: Sequence[Finding]) -> None:
    """Print what the operator must do next.

    If `config` is None, the configuration went to standard output, and this goes to standard error.
    """
    lines = []
    if config:
        lines.append(printable(f"Wrote {config}."))
        lines += [
            printable(f"Wrote {key}, which the sidecar's user must be able to read.")
            for key in keys
        ]
    if findings:
        lines.append("\nThe host needs this.")
        lines += [printable(f"  - {finding.problem}") for finding in findings]
        fixes = (fix for finding in findings for fix in finding.fix)
        lines += fix_lines(sorted(fixes, key=lambda fix: fix.where))
    lines.append("\nLook over the file, then start the sidecar and check it:")
    lines += [f"    {printable(command)}" for command in start_commands(config)]
    print(*lines, sep="\n", file=sys.stdout if config else sys.stderr)


def start_commands(config: Path | None) -> list[str]:
    """The commands that start and check a sidecar. The service reads only the default file."""
    if config in (None, Path(DEFAULT_CONFIG)):
        start = "systemctl enable --now frr-flexalgo    # without the service: frr-flexalgo run"
        return [start, "frr-flexalgo doctor"]
    return [
        f"frr-flexalgo {verb} --config {shlex.quote(str(config))}" for verb in ("run", "doctor")
    ]
