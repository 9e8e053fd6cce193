"""Everything that a version offers, found by introspection.

A collection that may grow is an object, so that only a loss counts as a difference. A parameter
has the field `default` unless it is required.
"""

import inspect
from dataclasses import fields, is_dataclass
from enum import Enum
from typing import get_args

from google.protobuf.descriptor_pb2 import FileDescriptorProto
from typer.utils import get_params_from_function

from frr_flexalgo import api
from frr_flexalgo.api.v1 import flexalgo_pb2, flexalgo_pb2_grpc
from tests.releases.probe.commands import root_command
from tests.releases.probe.internals import plain


def describe():
    return {
        "commands": _command(root_command()),
        "python": {name: _python(getattr(api, name)) for name in api.__all__},
        "grpc": _grpc(),
    }


def _command(command):
    parameters, declared = {}, get_params_from_function(command.callback)
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for parameter in command.params:
        described = {
            "values": parameter.nargs,
            "repeats": parameter.multiple,
            "is_flag": getattr(parameter, "is_flag", False),
        }
        if parameter.name in declared:  # Typer adds the options for shell completion itself.
            described |= _accepted_values(declared[parameter.name])
        if not parameter.required:
            described["default"] = plain(parameter.default)
        if parameter in arguments:
            parameters[f"argument {arguments.index(parameter)}"] = described
        else:
            parameters |= dict.fromkeys(parameter.opts + parameter.secondary_opts, described)
    return {
        "parameters": parameters,
        "help": dict.fromkeys(command.context_settings.get("help_option_names", ())),
        "commands": {name: _command(c) for name, c in getattr(command, "commands", {}).items()},
    }


def _accepted_values(declaration):
    """Read from the command's function, since Typer's own parameter classes differ by version."""
    kind = declaration.annotation
    while get_args(kind):  # `list[int] | None` takes values of the type int.
        kind = get_args(kind)[0]
    return {
        "type": dict.fromkeys(plain(list(kind))) if issubclass(kind, Enum) else kind.__name__,
        "case_sensitive": getattr(declaration.default, "case_sensitive", True),
        "range": [getattr(declaration.default, end, None) for end in ("min", "max")],
    }


def _python(value):
    if inspect.isclass(value):
        return _class(value)
    if inspect.isroutine(value):
        return {"awaited": inspect.iscoroutinefunction(value), "parameters": _parameters(value)}
    return {}


def _class(kind):
    described = {"bases": dict.fromkeys(base.__name__ for base in kind.__mro__ if _public(base))}
    if issubclass(kind, Enum):
        return described | {"members": {name: m.value for name, m in kind.__members__.items()}}
    own = [base for base in kind.__mro__ if base.__module__.startswith("frr_flexalgo.")]
    described["members"] = {
        name: _python(getattr(kind, name))
        for base in own
        for name, member in vars(base).items()
        if not name.startswith("_") or (name.endswith("__") and inspect.isfunction(member))
    }
    if is_dataclass(kind):
        described["fields"] = {field.name: n for n, field in enumerate(fields(kind))}
    elif issubclass(kind, tuple):
        described["fields"] = list(kind._fields)  # Callers unpack a tuple, so it cannot grow.
    if not issubclass(kind, BaseException):
        described["parameters"] = _parameters(kind)
    return described


def _public(base):
    return base.__name__ in api.__all__ or not base.__module__.startswith("frr_flexalgo.")


def _parameters(function):
    found = {}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        described = found[parameter.name] = {}
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            described["position"] = position
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            described["by_keyword"] = True
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            described["default"] = parameter.kind.name
        elif parameter.default is not parameter.empty:
            described["default"] = plain(parameter.default)
    return found


def _grpc():
    file = FileDescriptorProto.FromString(flexalgo_pb2.DESCRIPTOR.serialized_pb)
    return {
        "package": file.package,
        "stubs": dict.fromkeys(n for n in vars(flexalgo_pb2_grpc) if n.endswith("Stub")),
        "services": {s.name: {m.name: _rpc(m) for m in s.method} for s in file.service},
        **_types(file.message_type, file.enum_type),
    }


def _rpc(method):
    keys = ("input_type", "output_type", "client_streaming", "server_streaming")
    return {key: getattr(method, key) for key in keys}


def _types(messages, enums):
    return {
        "messages": {
            message.name: {
                "fields": {field.name: _field(message, field) for field in message.field},
                **_types(message.nested_type, message.enum_type),
            }
            for message in messages
        },
        "enums": {enum.name: {value.name: value.number for value in enum.value} for enum in enums},
    }


def _field(message, field):
    keys = ("number", "type", "type_name", "label", "json_name", "proto3_optional")
    oneof = message.oneof_decl[field.oneof_index].name if field.HasField("oneof_index") else None
    return {key: getattr(field, key) for key in keys} | {"oneof": oneof}
