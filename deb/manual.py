"""The manual page and the shells' completions, made from the commands themselves."""

import inspect
import os
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import typer.main

from frr_flexalgo import __version__
from frr_flexalgo.cli.app import app
from frr_flexalgo.model.settings import DEFAULT_CONFIG

_FILES = {
    DEFAULT_CONFIG: 'The configuration. "frr-flexalgo init" writes the first one.',
    f"{DEFAULT_CONFIG}.example": "A configuration with comments.",
    "/run/frr-flexalgo/api.sock": "The socket on which the sidecar answers queries.",
    "/var/lib/frr-flexalgo": "The history.",
    "/usr/share/doc/frr-flexalgo/docs": "The manual. Begin with install.md.",
}


def manual_page() -> str:
    """The source of frr-flexalgo(8)."""
    group: Any = typer.main.get_command(app)
    top = typer.Context(group, info_name="frr-flexalgo", **group.context_settings)
    lines = [
        f'.TH FRR-FLEXALGO 8 "" "frr-flexalgo {__version__}"',
        *(".nh", ".ad l"),
        *(".SH NAME", r"frr-flexalgo \- IP Flexible Algorithm beside FRR or BIRD"),
        *(".SH SYNOPSIS", _escaped(_usage(group, top))),
        *(".SH DESCRIPTION", *_described(group, top)),
        ".SH COMMANDS",
    ]
    for name in group.list_commands(top):
        command = group.get_command(top, name)
        if not command.hidden:
            context = typer.Context(command, info_name=name, parent=top)
            lines += [f".SS {_escaped(_usage(command, context))}", *_described(command, context)]
    lines.append(".SH FILES")
    for path, meaning in _FILES.items():
        lines += _entry(path, meaning)
    lines += [".SH SEE ALSO", "systemctl(1), vtysh(1), bird(8)"]
    return "\n".join(lines) + "\n"


def _usage(command: Any, context: typer.Context) -> str:
    return " ".join([context.command_path, *command.collect_usage_pieces(context)])


def _described(command: Any, context: typer.Context) -> Iterator[str]:
    yield from _paragraphs(command.help)
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            yield from _entry(*record)
    yield from _paragraphs(command.epilog)


def _entry(term: str, meaning: str) -> list[str]:
    return [".TP", rf"\fB{_escaped(term)}\fR", _escaped(" ".join(meaning.split()))]


def _paragraphs(text: str | None) -> Iterator[str]:
    """As in --help, a paragraph that begins with a backspace keeps its lines."""
    for paragraph in filter(None, inspect.cleandoc(text or "").split("\n\n")):
        lines = map(_escaped, paragraph.removeprefix("\b\n").splitlines())
        yield ".PP"
        yield from (".nf", *lines, ".fi") if paragraph.startswith("\b") else lines


def _escaped(line: str) -> str:
    """Text that roff prints as it is, so that an example can be pasted."""
    special = {"\\": r"\e", "-": r"\-", "'": r"\(aq", '"': r"\(dq", "`": r"\(ga"}
    return r"\&" + line.translate(str.maketrans(special))


def completion(shell: str) -> str:
    """The script for bash, zsh or fish. It asks the installed command for the words."""
    script = subprocess.check_output(
        [sys.executable, "-m", "frr_flexalgo"],
        env=os.environ | {"_FRR_FLEXALGO_COMPLETE": f"source_{shell}"},
        text=True,
    )
    # zsh reads the file at the first Tab, and expects it to answer that one too.
    return script.strip() + ('\n_frr_flexalgo_completion "$@"\n' if shell == "zsh" else "\n")
