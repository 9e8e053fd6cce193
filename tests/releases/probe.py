"""Jobs that run inside one version of the package: `python -m tests.releases.probe DIRECTORY JOB`.

A job yields one line for each thing that the version offers. A later version must yield them all.
"""

import inspect
import json
import os
import runpy
import shlex
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from dataclasses import fields, is_dataclass
from enum import Enum
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, get_args

import typer.main
from pydantic import BaseModel

import frr_flexalgo
from frr_flexalgo import api
from frr_flexalgo.api import snapshot
from frr_flexalgo.api.v1 import flexalgo_pb2
from frr_flexalgo.cli.app import app
from tests.releases.internals import find
from tests.releases.keys import dotted, places_in


def names(lines: list[str], directory: str) -> Iterator[str]:
    """The commands, Python names and gRPC definitions, and the outcomes of some command lines."""
    yield from _commands()
    for name in api.__all__:
        yield from _python(f"python {name}", getattr(api, name))
    yield from _grpc()
    yield from outcomes(lines, directory)


def _commands() -> Iterator[str]:
    root: Any = typer.main.get_command(app)
    for name, command in {"frr-flexalgo": root, **root.commands}.items():
        yield f"command {name} requires {[p.opts[0] for p in command.params if p.required]}"
        for parameter in command.params:
            for flag in parameter.opts + parameter.secondary_opts:
                yield f"flag {name} {flag}"


def _python(name: str, value: Any) -> Iterator[str]:
    yield name
    if inspect.isfunction(value):
        for position, parameter in enumerate(inspect.signature(value).parameters.values()):
            positional = parameter.kind is parameter.POSITIONAL_OR_KEYWORD
            yield f"{name}({parameter.name}{f' at {position}' if positional else ''})"
    elif inspect.isclass(value) and issubclass(value, Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in value)
    elif inspect.isclass(value):
        yield from (f"{name} is a {b.__name__}" for b in value.__mro__ if b.__name__ in api.__all__)
        if is_dataclass(value):
            yield from (f"{name}.{field.name}" for field in fields(value))
        for member, part in inspect.getmembers(value):
            if not member.startswith("_") or member in ("__init__", "__enter__", "__aenter__"):
                yield from _python(f"{name}.{member}", part)


def _grpc() -> Iterator[str]:
    file = flexalgo_pb2.DESCRIPTOR
    for method in (m for service in file.services_by_name.values() for m in service.methods):
        answer = f"{'stream ' if method.server_streaming else ''}{method.output_type.name}"
        yield f"rpc {method.full_name}({method.input_type.name}) {answer}"
    for field in (f for message in file.message_types_by_name.values() for f in message.fields):
        kind = getattr(field.message_type or field.enum_type, "name", field.type)
        yield f"field {field.full_name} = {field.number}: {kind}, repeated {field.is_repeated}"
    for enum in file.enum_types_by_name.values():
        yield from (f"enum {enum.name}.{value.name} = {value.number}" for value in enum.values)


def outcomes(lines: list[str], directory: str) -> Iterator[str]:
    """The exit status and JSON keys of each command line, run beside the sidecar in `directory`."""
    os.chdir(directory)
    os.environ["FRR_FLEXALGO_API"] = f"unix:{directory}/api.sock"
    command = typer.main.get_command(app)
    for line in lines:
        with TemporaryFile("w+") as output:
            try:
                with redirect_stdout(output):
                    command.main(shlex.split(line), prog_name="frr-flexalgo")
            except SystemExit as end:
                yield f"{line}: exits with {end.code}"
            output.seek(0)
            if "--json" in line:
                answers = [json.loads(text) for text in output]
                yield from (f"{line}: key {dotted(place)}" for place in places_in(answers))


def file_keys(configurations: list[str], topologies: list[str]) -> Iterator[str]:
    """Every key of both kinds of file, such as `topology routers.name`. The files must open."""
    for paths, load in (
        (configurations, find("load_settings")),
        (topologies, find("load_topology")),
    ):
        for path in paths:
            load(Path(path))
    yield from _keys(find("SettingsTable"), "configuration ")
    yield from _keys(find("TopologyTable"), "topology ")


def known_fields() -> Iterator[str]:
    """What a command tells a sidecar that it knows of a snapshot's records, as JSON."""
    yield json.dumps(getattr(snapshot, "KNOWN_FIELDS", None) or snapshot._KNOWN_FIELDS)


def write_snapshot(topology: str, known: dict[str, int]) -> Iterator[str]:
    yield snapshot.encode(find("load_topology")(Path(topology)), known).hex()


def read_snapshot(digits: str) -> Iterator[str]:
    """The names of a snapshot's routers."""
    for area in snapshot.decode(bytes.fromhex(digits)).areas:
        yield from (router.hostname for router in area.routers.values())


def captured(captures: list[str]) -> Iterator[str]:
    """The routers in each capture, whether any has prefixes or steers, and each problem."""
    for path in map(Path, captures):
        topology, _ = find("load_capture")(path)
        for router in (router for area in topology.areas for router in area.routers.values()):
            yield f"{path.name} has router {router.id}"
            for field in ("ordinary_prefixes", "algorithm_prefixes", "steering"):
                if getattr(router, field):
                    yield f"{path.name} has {field}"
        yield from (line for line in outcomes([f"decode {path} --json"], ".") if "problems" in line)


def _keys(annotation: Any, place: str) -> Iterator[str]:
    with suppress(TypeError):
        if issubclass(annotation, BaseModel):
            for name, field in annotation.model_fields.items():
                yield place + name
                yield from _keys(field.annotation, f"{place}{name}.")
    for argument in get_args(annotation):
        yield from _keys(argument, place)


if __name__ == "__main__":
    _, home, job, *arguments = sys.argv
    if Path(frr_flexalgo.__file__).parents[1] != Path(home):
        sys.exit(f"the package was imported from {frr_flexalgo.__file__}, not from {home}")
    if job == "main":
        sys.argv[1:] = arguments
        runpy.run_module("frr_flexalgo", run_name="__main__")
    else:
        print(json.dumps(list(globals()[job](*json.load(sys.stdin)))))
