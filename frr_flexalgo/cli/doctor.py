"""The `doctor` command."""

import os
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from frr_flexalgo.cli.failure import FAILED
from frr_flexalgo.cli.render import as_json
from frr_flexalgo.cli.service import CONFIG, settings_from
from frr_flexalgo.cli.sources import ApiOptions, with_source
from frr_flexalgo.doctor.examine import examine, examine_traffic, from_sidecar
from frr_flexalgo.doctor.findings import (
    Finding,
    Fix,
    Results,
    Unchecked,
)
from frr_flexalgo.model.results import QueryError, Status, UnavailableError
from frr_flexalgo.model.settings import DEFAULT_CONFIG, Settings
from frr_flexalgo.model.text import printable

_HEADINGS = {
    "vtysh": 'In vtysh, after "configure"; then "write memory":',
    "bird": 'In BIRD\'s configuration; then "birdc configure":',
    "shell": "In a root shell:",
    "sidecar": "In the sidecar's configuration; then reload or restart it:",
}


@with_source
def doctor(
    options: ApiOptions,
    config: Annotated[Path | None, CONFIG] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")] = False,
) -> None:
    """Check this router, with or without a running sidecar, and print the fix for each fault."""
    settings = settings_from(config) if config else None
    address_given = options.api is not None or "FRR_FLEXALGO_API" in os.environ
    if settings and not address_given:
        options = replace(options, api=str(settings.api.listen))
    status = _status(options)
    if config is None:
        path = Path(
            status.config if isinstance(status, Status) and status.config else DEFAULT_CONFIG
        )
        if os.access(path, os.R_OK):
            config, settings = path, settings_from(path)
            if not address_given and not isinstance(status, Status):
                options = replace(options, api=str(settings.api.listen))
                status = _status(options)
    running = status if isinstance(status, Status) else None
    found = list(examine(settings, config, running))
    if settings and running:
        found += _traffic(options, settings)
    results = list(dict.fromkeys(found))
    findings = [result for result in results if isinstance(result, Finding)]
    unchecked = [result.text for result in results if isinstance(result, Unchecked)]
    if running:
        findings += from_sidecar(running, findings)
    else:
        unchecked.append(
            f"links' values, neighbours, BGP, tunnels and the sidecar's own problems: {status}"
        )
    if json:
        as_json.show({"findings": [_as_json(f) for f in findings], "unchecked": unchecked})
    else:
        _print(findings, unchecked)
    if findings:
        raise typer.Exit(FAILED)


def _status(options: ApiOptions) -> Status | str:
    """The sidecar's status, or why there is none."""
    with options.client() as client:
        try:
            return client.status()
        except UnavailableError as error:
            return str(error)


def _traffic(options: ApiOptions, settings: Settings) -> Results:
    with options.client() as client:
        try:
            routes = client.routes()
        except QueryError as error:
            yield Unchecked(f"BGP and tunnels: {error}")
            return
    if routes:
        yield from examine_traffic(settings, routes)


def _as_json(finding: Finding) -> dict[str, object]:
    fixes = [fix._asdict() for fix in finding.fix]
    return {"check": finding.check, "problem": finding.problem, "fix": fixes}


def fix_lines(fixes: Iterable[Fix]) -> Iterable[str]:
    """The fixes as indented text, under headings that say where to type them."""
    for where, group in groupby(fixes, key=lambda fix: fix.where):
        yield f"  {_HEADINGS[where]}"
        yield from (printable(f"    {line}") for fix in group for line in fix.text.split("\n"))


def _print(findings: list[Finding], unchecked: list[str]) -> None:
    for finding in findings:
        print(printable(f"{finding.check}: {finding.problem}"), *fix_lines(finding.fix), sep="\n")
        print()
    for text in unchecked:
        print(printable(f"Not checked: {text}"))
    print(f"{len(findings) or 'No'} finding{'' if len(findings) == 1 else 's'}.")
