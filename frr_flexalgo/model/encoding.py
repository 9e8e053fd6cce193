"""The values of `topology` as JSON data, for the API's snapshot and for the history.

The encoding follows the class names and the order of fields. Stored histories depend on both, so
neither may change: a new field goes last, and has a default.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from ipaddress import IPv4Address, IPv6Address
from operator import attrgetter
from typing import Any

from frr_flexalgo.model import topology as model
from frr_flexalgo.model.prefix import Prefix

_RECORDS: dict[str, Any] = {
    name: kind
    for name, kind in vars(model).items()
    if isinstance(kind, type) and kind.__module__ == model.__name__
} | {kind.__name__: kind for kind in (Prefix, IPv4Address, IPv6Address, range)}
_CONTAINERS: dict[str, Any] = {kind.__name__: kind for kind in (tuple, frozenset, dict, bytes)}
_SCALARS = frozenset({int, str, bool, type(None)})

KNOWN_FIELDS = {
    name: len(fields(kind) if is_dataclass(kind) else kind._fields)
    for name, kind in _RECORDS.items()
    if is_dataclass(kind) or hasattr(kind, "_fields")
}


def to_data(value: Any, known_fields: Mapping[str, int] = KNOWN_FIELDS) -> object:
    """A value as JSON data: a scalar as it is, anything else as `[class name, *parts]`."""
    kind: type = type(value)
    if kind in _SCALARS:
        return value
    name, parts_of = _encoding(kind)
    data: list[object] = [name]
    for part in parts_of(value)[: known_fields.get(name)]:
        data.append(part if type(part) in _SCALARS else to_data(part, known_fields))
    return data


@cache
def _encoding(kind: type) -> tuple[str, Callable[[Any], Sequence[object]]]:
    """A class's name in the data, and the function that gives the parts of one of its values."""
    name = kind.__name__
    if issubclass(kind, Enum):
        return name, lambda member: [member.value]
    if is_dataclass(kind):  # Each has several fields, so that `attrgetter` gives a tuple.
        return name, attrgetter(*(field.name for field in fields(kind)))
    if kind is range:
        return name, attrgetter("start", "stop")
    if issubclass(kind, IPv4Address | IPv6Address):
        return name, lambda address: [int(address)]
    if issubclass(kind, dict):
        return "dict", lambda mapping: list(mapping.items())
    return name, tuple


def from_data(value: Any) -> Any:
    """The value that `to_data` encoded."""
    if not isinstance(value, list):
        return value
    name, parts = value[0], map(from_data, value[1:])
    return _CONTAINERS[name](parts) if name in _CONTAINERS else _RECORDS[name](*parts)
