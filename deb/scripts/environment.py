"""Tells whether a virtual environment holds only what `pip install` of the sidecar put there.

If it holds more, this prints what, and exits with 1. It needs only the standard library.
"""

import base64
import hashlib
import os
import re
import sys
from collections.abc import Iterator
from importlib.metadata import Distribution, distributions
from pathlib import Path

_MADE_BY_VENV = re.compile(
    r"pyvenv\.cfg|\.gitignore|lib64|bin/(python[\d.]*|activate(\.csh|\.fish)?|Activate\.ps1)"
    r"|.*/__pycache__/[^/]*\.pyc"
)


def _name(requirement: str) -> str:
    return re.sub(r"[-_.]+", "-", re.split(r"[^\w.-]", requirement)[0]).lower()


def _needed(installed: dict[str, Distribution]) -> Iterator[Distribution]:
    """The sidecar, its dependencies, and the tools that venv installs."""
    names = ["frr-flexalgo", "pip", "setuptools"]
    for name in names:
        if name in installed:
            yield installed[name]
            lines = installed[name].requires or ()
            names += {_name(line) for line in lines if "extra ==" not in line} - set(names)


def _digest(path: Path) -> str:
    """A file's hash, as pip records it."""
    digest = hashlib.sha256(path.read_bytes()).digest()
    return base64.urlsafe_b64encode(digest).rstrip(b"=").decode()


def reason_to_keep(root: Path) -> str | None:
    places = [str(place) for place in root.glob("lib/python*/site-packages")]
    installed = {_name(each.name): each for each in distributions(path=places)}
    if "frr-flexalgo" not in installed or not (root / "pyvenv.cfg").exists():
        return "it is not a virtual environment with the sidecar"
    recorded = {
        os.path.normpath(file.locate()): file.hash
        for each in _needed(installed)
        for file in each.files or ()
    }
    for path in root.rglob("*"):
        is_directory = path.is_dir() and not path.is_symlink()
        if is_directory or _MADE_BY_VENV.fullmatch(str(path.relative_to(root))):
            continue
        if str(path) not in recorded:
            return f"{path} is not part of the sidecar"
        if (expected := recorded[str(path)]) and expected.value != _digest(path):
            return f"{path} was edited"
    return None


if __name__ == "__main__" and (reason := reason_to_keep(Path(sys.argv[1]))):
    print(reason)
    sys.exit(1)
