"""Access to a version's internal names and values that does not depend on its layout."""

import re
from collections.abc import Mapping, Set
from dataclasses import fields, is_dataclass
from enum import Enum
from importlib import import_module
from pathlib import Path

import frr_flexalgo


def find(*names):
    """The one top-level class, function or variable with any of these names, wherever it lives."""
    package = Path(frr_flexalgo.__file__).parent
    definition = re.compile(rf"^(?:class |def |(?=\w+ = ))({'|'.join(names)})\b", re.MULTILINE)
    found = [
        (".".join(path.relative_to(package.parent).with_suffix("").parts), name)
        for path in package.rglob("*.py")
        for name in definition.findall(path.read_text())
    ]
    if len(found) != 1:
        raise LookupError(f"expected one definition of {' or '.join(names)}, found {found}")
    module, name = found[0]
    return getattr(import_module(module), name)


def plain(value):
    """A value as JSON. Only records become objects, since a comparison lets objects grow."""
    if isinstance(value, Enum):
        return value.value
    if value is None or isinstance(value, str | int | float):
        return value
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if hasattr(value, "_asdict"):
        return {name: plain(part) for name, part in value._asdict().items()}
    if isinstance(value, Mapping):
        return [plain(item) for item in sorted(value.items(), key=lambda item: str(item[0]))]
    if isinstance(value, Set):
        return [plain(item) for item in sorted(value)]
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value)
