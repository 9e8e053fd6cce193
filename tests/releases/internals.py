"""Access to an internal name that does not depend on the package's layout."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

import frr_flexalgo


def find(name: str) -> Any:
    """The one top-level class or function of this name, in whichever module it lives."""
    package = Path(frr_flexalgo.__file__).parent
    (module,) = (
        ".".join(path.relative_to(package.parent).with_suffix("").parts)
        for path in package.rglob("*.py")
        if re.search(rf"\n(class|def) {name}\b", path.read_text())
    )
    return getattr(import_module(module), name)
