"""The `export` command."""

import json as json_format
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from frr_flexalgo.cli.failure import fail, warn
from frr_flexalgo.cli.sources import Source, with_source
from frr_flexalgo.config.definition_keys import Object

if TYPE_CHECKING:
    from frr_flexalgo.insight.network import Network


@with_source
def export(
    source: Source,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="A .json file; else it is printed."),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print it on one line.")] = False,
) -> None:
    """Write the network as a topology file that gives the same routes offline."""
    if output and output.suffix.lower() != ".json":
        fail(f"{output}: the file is JSON, so its name must end in .json")
    with source.network() as network:
        from frr_flexalgo.insight.export import document_of

        document = document_of(network)
        _check(network, document)
    text = json_format.dumps(document, indent=None if json else 1)
    if output is None:
        print(text)
        return
    try:
        output.write_text(text + "\n")
    except OSError as error:
        fail(f"{output}: cannot write the file: {error.strerror}")


def _check(network: "Network", document: Object) -> None:
    """Warn if the document does not give the same routes: an LSDB can hold more than a file can."""
    from frr_flexalgo.config.document import MistakeError
    from frr_flexalgo.config.topology_file import read_topology
    from frr_flexalgo.insight.network import Network

    if not network.routers:
        return
    try:
        copy = Network(read_topology(json_format.loads(json_format.dumps(document))), whole=True)
    except MistakeError as error:
        warn(f"the network has a value that a topology file refuses: {error}")
        return
    root = network.analysis.find_root(None)
    ours, theirs = (
        {
            (
                r.prefix,
                r.cost,
                frozenset(one.analysis.names.lookup(h.neighbor) for h in r.next_hops),
            )
            for r in one.analysis.routes_of(root)
        }
        for one in (network, copy)
    )
    if differing := {prefix for prefix, *_ in ours ^ theirs}:
        warn(
            f"offline, {len(differing)} routes such as the one to {min(differing)} differ: a file "
            "cannot hold a second IS-IS topology, an unsupported definition, or an algorithm's "
            "external prefixes from beyond the known areas"
        )
