"""The values of `topology` as JSON data, for the API's snapshot and for the history.

The encoding follows the class names and the order of fields. Stored histories depend on both, so
neither may change: a new field goes last, and has a default.
"""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from enum import Enum
from ipaddress import IPv4Address, IPv6Address
from typing import Any

from frr_flexalgo.model import topology as model
from frr_flexalgo.model.prefix import Prefix

_RECORDS: dict[str, Any] = {
    name: kind
    for name, kind in vars(model).items()
    if isinstance(kind, type) and kind.__module__ == model.__name__
} | {kind.__name__: kind for kind in (Prefix, IPv4Address, IPv6Address, range)}
_CONTAINERS: dict[str, Any] = {kind.__name__: kind for kind in (tuple, frozenset, dict, bytes)}

KNOWN_FIELDS = {
    name: len(fields(kind) if is_dataclass(kind) else kind._fields)
    for name, kind in _RECORDS.items()
    if is_dataclass(kind) or hasattr(kind, "_fields")
}


def to_data(value: Any, known_fields: Mapping[str, int] = KNOWN_FIELDS) -> object:
    """A value as JSON data: a scalar as it is, anything else as `[class name, *parts]`."""
    if value is None or type(value) in (int, str, bool):
        return value
    if isinstance(value, Enum):
        parts = [value.value]
    elif is_dataclass(value):
        parts = [getattr(value, field.name) for field in fields(value)]
    elif isinstance(value, range):
        parts = [value.start, value.stop]
    elif isinstance(value, IPv4Address | IPv6Address):
        parts = [int(value)]
    else:
        parts = list(value.items() if isinstance(value, dict) else value)
    name = "dict" if isinstance(value, dict) else type(value).__name__
    return [name, *(to_data(part, known_fields) for part in parts[: known_fields.get(name)])]


def from_data(value: Any) -> Any:
    """The value that `to_data` encoded."""
    if not isinstance(value, list):
        return value
    name, parts = value[0], map(from_data, value[1:])
    return _CONTAINERS[name](parts) if name in _CONTAINERS else _RECORDS[name](*parts)
