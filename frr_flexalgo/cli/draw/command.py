"""The `draw` command."""

import json as json_module
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from frr_flexalgo.cli.explain_dscp import Dscp, class_of
from frr_flexalgo.cli.failure import fail, warn
from frr_flexalgo.cli.sources import Source, with_source
from frr_flexalgo.cli.trees import Plane
from frr_flexalgo.model.topology import Dataplane

if TYPE_CHECKING:
    from frr_flexalgo.cli.draw.model import Drawing

# The layout, and a tree from every router, both grow with the square of the number of routers.
MAX_LAID_OUT = 2000
MAX_ROOTS = 500


class Format(StrEnum):
    """The values of `--format`."""

    HTML = "html"
    SVG = "svg"
    DOT = "dot"


_EXTENSIONS = {".svg": Format.SVG, ".dot": Format.DOT, ".gv": Format.DOT}


@with_source
def draw(
    source: Source,
    algorithm: Annotated[
        int | None,
        typer.Option(metavar="N", min=128, max=255, help="The default is the lowest algorithm."),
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
    json: Annotated[bool, typer.Option("--json", help="Print the drawing's data as JSON.")] = False,
) -> None:
    """Draw the network with an algorithm's pruned links, and a path or a tree."""
    if root is not None and (start, end) != (None, None):
        fail("give either --root, or --from and --to, not both")
    if (start is None) != (end is None):
        fail("a path needs both --from and --to; for a tree, give --root")
    if json and form:
        fail("give either --json or --format, not both")
    form = form or _EXTENSIONS.get(output.suffix.lower() if output else "", Format.HTML)
    if dscp is not None and dataplane is not Dataplane.IP:
        fail("--dscp is for the ip dataplane")
    with source.network() as network:
        from frr_flexalgo.cli.draw.survey import Survey

        steered = None if dscp is None else class_of(dscp)
        if steered is not None:
            network = network.as_class_sees(steered)
            algorithm = algorithm or min(
                g.algorithm for g in network.class_groups if steered in g.classes
            )
        survey = Survey(network.analysis, dataplane, steered)
        size = len(survey.nodes)
        if size > MAX_LAID_OUT and (json or form is not Format.DOT):
            fail(f"{size:,} nodes are too many to lay out; the most is {MAX_LAID_OUT:,}: use DOT")
        every_root = json or form is Format.HTML
        if every_root and len(survey.routers) > MAX_ROOTS:
            warn(f"with over {MAX_ROOTS} routers, only paths from --from or --root are included")
            every_root = False
        drawing = survey.drawing(
            algorithm, start if root is None else root, end, every_root=every_root
        )
    if drawing.start is not None and not drawing.highlighted():
        warn(drawing.outcome())
    content = _render(drawing, "json" if json else form).encode()
    if output is None:
        sys.stdout.buffer.write(content)
        return
    try:
        output.write_bytes(content)
    except OSError as error:
        fail(f"{output}: cannot write the file: {error.strerror}")


def _render(drawing: "Drawing", form: Format | Literal["json"]) -> str:
    from frr_flexalgo.cli.draw import dot, layout, page, svg

    if form is Format.DOT:
        return dot.render(drawing)
    places = layout.places(len(drawing.nodes), [link.ends for link in drawing.links])
    if form is Format.SVG:
        return svg.render(drawing, places)
    if form is Format.HTML:
        return page.render(drawing, places)
    return json_module.dumps(page.data(drawing, places)) + "\n"
