"""The commands, in the order that `--help` lists them."""

from typing import Annotated

import typer

from frr_flexalgo import __version__
from frr_flexalgo.cli import (
    decode,
    doctor,
    explain,
    export,
    init,
    queries,
    service,
    snippet,
    trees,
    what_if,
)
from frr_flexalgo.cli.draw.command import draw

app = typer.Typer(
    help="IP Flexible Algorithm (RFC 9502) beside an unmodified routing daemon.",
    epilog="Exit status: 0 done, 1 a check failed or the sidecar is unreachable, 2 bad input.",
    no_args_is_help=True,
    add_completion=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"frr-flexalgo {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


for command in (
    init.init,
    service.run,
    service.reload,
    service.cleanup,
    service.check,
    snippet.snippet,
    doctor.doctor,
    queries.status,
    queries.links,
    queries.algorithms,
    queries.routes,
    queries.coverage,
    trees.tree,
    trees.path,
    trees.watch,
    explain.explain,
    what_if.what_if,
    explain.verify,
    export.export,
    draw,
    decode.decode,
):
    app.command()(command)
