"""The commands, grouped by task as `--help` lists them, each with an example."""

from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from frr_flexalgo import __version__
from frr_flexalgo.cli import (
    decode,
    doctor,
    explain,
    export,
    gain,
    history,
    init,
    queries,
    service,
    snippet,
    trace,
    trees,
    what_if,
)
from frr_flexalgo.cli.draw.command import draw
from frr_flexalgo.cli.sources import with_source

_tree = with_source(trees.tree)
_TASKS: dict[str, list[tuple[Callable[..., None], str]]] = {
    "Set up a router": [
        (init.init, "sudo frr-flexalgo init --steer ef"),
        (snippet.snippet, "frr-flexalgo snippet --protocol ospfv2 --host bird"),
        (service.check, "frr-flexalgo check r1.toml"),
        (doctor.doctor, "sudo frr-flexalgo doctor"),
    ],
    "Run the sidecar": [
        (service.run, "sudo frr-flexalgo run --config r1.toml"),
        (service.reload, "sudo frr-flexalgo reload"),
        (service.cleanup, "sudo frr-flexalgo cleanup --config r1.toml"),
    ],
    "See what it does": [
        (queries.status, "sudo frr-flexalgo status --check"),
        (queries.links, "sudo frr-flexalgo links"),
        (gain.gain, "sudo frr-flexalgo gain --all"),
        (trace.trace, "sudo frr-flexalgo trace --to 192.0.2.1 --dscp ef"),
        (history.history, "sudo frr-flexalgo history --since 8h"),
        (queries.algorithms, "frr-flexalgo algorithms --topology network.toml"),
        (queries.routes, "sudo frr-flexalgo routes --algorithm 128"),
        (trees.path, "sudo frr-flexalgo path --algorithm 128 --dataplane ip --to vienna"),
        (_tree, "sudo frr-flexalgo tree --algorithm 128 --dataplane ip --root paris"),
        (trees.watch, "sudo frr-flexalgo watch --algorithm 128 --root paris --json"),
    ],
    "Find out why, and plan a change": [
        (explain.explain, "sudo frr-flexalgo explain --to 192.0.2.1 --dscp ef"),
        (explain.verify, "frr-flexalgo verify --topology network.toml"),
        (what_if.what_if, "sudo frr-flexalgo what-if --fail-link paris:frankfurt"),
        (queries.coverage, "sudo frr-flexalgo coverage --all --assume lfa"),
        (draw, "sudo frr-flexalgo draw --from paris --to vienna -o network.html"),
        (export.export, "sudo frr-flexalgo export -o network.json"),
        (decode.decode, "frr-flexalgo decode isis.pcap"),
    ],
}


class _GroupedByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """List each command with its whole first sentence, which Typer would cut to fit."""
        width = max(map(len, self.commands))
        for task, commands in _TASKS.items():
            names = [command.__name__.replace("_", "-") for command, _ in commands]
            with formatter.section(task):
                formatter.write_dl(
                    [(n.ljust(width), self.commands[n].get_short_help_str(999)) for n in names]
                )


class _WithWholePaths(TyperCommand):
    """Its help breaks no line at a hyphen, so that a path or an option can be copied."""

    _NO_BREAK = "\N{NON-BREAKING HYPHEN}"

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for title, kind in (("Arguments", "argument"), ("Options", "option")):
            listed = (p for p in self.get_params(ctx) if p.param_type_name == kind)
            records = filter(None, (parameter.get_help_record(ctx) for parameter in listed))
            if rows := [(name, text.replace("-", self._NO_BREAK)) for name, text in records]:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def get_help(self, ctx: Any) -> str:
        return super().get_help(ctx).replace(self._NO_BREAK, "-")


app = typer.Typer(
    cls=_GroupedByTask,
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


for commands in _TASKS.values():
    for command, example in commands:
        # A paragraph that begins with \b is not wrapped.
        app.command(cls=_WithWholePaths, epilog=f"\b\nExample:\n  {example}")(command)
