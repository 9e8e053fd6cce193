"""Runs many command lines in one process."""

import json
import os
import shlex
from contextlib import redirect_stderr, redirect_stdout
from tempfile import TemporaryFile

import typer.main

from tests.releases.probe.internals import find


def root_command():
    return typer.main.get_command(find("app"))


def run(lines, directory):
    """The outcome of each line, run in `directory`. The default sidecar is the one there."""
    os.chdir(directory)
    os.environ["FRR_FLEXALGO_API"] = f"unix:{directory}/api.sock"
    command = root_command()
    return {line: _outcome(command, shlex.split(line)) for line in lines}


def _outcome(command, words):
    """The exit status and output of a command line; None if this version lacks a word of it."""
    with TemporaryFile("w+") as output, TemporaryFile("w+") as errors:
        with redirect_stdout(output), redirect_stderr(errors):
            try:
                command.main(words, prog_name="frr-flexalgo")
            except SystemExit as end:
                status = end.code
        output.seek(0)
        errors.seek(0)
        lines, complaint = output.read().splitlines(), errors.read()
    if "No such option" in complaint or "No such command" in complaint:
        return None
    outcome = {"status": status, "prints": bool(lines), "complains": bool(complaint)}
    if "--json" in words:
        outcome["json"] = [json.loads(line) for line in lines]
    elif words[0] == "snippet":
        outcome["stanza"] = [line for line in lines if not line.strip().startswith(("!", "#"))]
    return outcome
