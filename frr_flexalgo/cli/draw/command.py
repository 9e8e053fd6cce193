"""The `draw` command."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from frr_flexalgo.cli.draw.request import Format, Request
from frr_flexalgo.cli.explain_dscp import Dscp, class_of
from frr_flexalgo.cli.failure import fail
from frr_flexalgo.cli.sources import Source, with_source
from frr_flexalgo.cli.trees import Plane
from frr_flexalgo.model.topology import Dataplane

_DEFAULT_PORT = 8128
_EXTENSIONS = {
    **dict.fromkeys(("", ".html", ".htm"), Format.HTML),
    **dict.fromkeys((".dot", ".gv"), Format.DOT),
    ".svg": Format.SVG,
}


@with_source
def draw(
    source: Source,
    algorithm: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=128, max=255, help="By default the lowest, or on a page a class."
        ),
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="ROUTER", help="Show the path from here.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="ROUTER", help="Show the path to here.")
    ] = None,
    root: Annotated[
        str | None, typer.Option(metavar="ROUTER", help="Show the tree from this router.")
    ] = None,
    dataplane: Plane = Dataplane.IP,
    dscp: Dscp = None,
    form: Annotated[
        Format | None,
        typer.Option(
            "--format", case_sensitive=False, help="By default the file's extension, else html."
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", readable=False, help="The default is standard output."
        ),
    ] = None,
    serve: Annotated[
        bool, typer.Option("--serve", help="Serve the map on loopback, and follow changes.")
    ] = False,
    port: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=0, max=65535, help=f"For --serve: {_DEFAULT_PORT}, or 0 for any."
        ),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the drawing's data as JSON.")] = False,
) -> None:
    """Show the network on a map, with an algorithm's or a class's paths beside the IGP's."""
    if root is not None and (start, end) != (None, None):
        fail("give either --root, or --from and --to, not both")
    if (start is None) != (end is None):
        fail("a path needs both --from and --to; for a tree, give --root")
    if json and form:
        fail("give either --json or --format, not both")
    if serve and (json or form or output):
        fail("--serve writes nothing, so it takes no --output, --format or --json")
    if port is not None and not serve:
        fail("--port needs --serve")
    if dscp is not None and dataplane is not Dataplane.IP:
        fail("--dscp is for the ip dataplane")
    steered = None if dscp is None else class_of(dscp)
    request = Request(dataplane, algorithm, steered, start if root is None else root, end)
    if serve:
        from frr_flexalgo.cli.draw import server

        server.serve(source, request, _DEFAULT_PORT if port is None else port)
        return
    form = None if json else form or _format_of(output)
    with source.network() as network:
        from frr_flexalgo.cli.draw import files

        content = files.render(network, request, form).encode()
    if output is None:
        sys.stdout.buffer.write(content)
        return
    try:
        output.write_bytes(content)
    except OSError as error:
        fail(f"{output}: cannot write the file: {error.strerror}")


def _format_of(output: Path | None) -> Format:
    extension = output.suffix.lower() if output else ""
    if extension not in _EXTENSIONS:
        fail(
            f'--output: cannot write a "{extension}" file; '
            "name it .html, .svg, .dot or .gv, or give --format"
        )
    return _EXTENSIONS[extension]
