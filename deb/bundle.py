"""The program and all that it imports, in one directory, for a Python that need not be here."""

import platform
import re
import shutil
import subprocess
import sys
from importlib.metadata import Distribution, distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

GLIBC_MINOR = 36
"""Debian 12 has glibc 2.36. No wheel may need a later one."""

_LICENCE_FILE = re.compile(r"licen[cs]e|copying|notice", re.IGNORECASE)

_LAUNCHER = """\
#!/usr/bin/python{python} -IS
import os
import sys

# The real path, so that a running sidecar keeps its own modules when an upgrade moves "current".
sys.path.insert(0, os.path.dirname(os.path.realpath(__file__)))

from frr_flexalgo.cli import main

main()
"""


def bundle(project: Path, python: str, target: Path) -> None:
    """Fill `target`, in which `frr-flexalgo` is then the command. `python` is like "3.11"."""
    _install(python, target, str(project))
    while missing := _missing(python, target):
        _install(python, target, "--no-deps", *missing)
    for unused in (target / "bin", *target.glob("scipy/**/tests")):
        shutil.rmtree(unused, ignore_errors=True)
    for directory in target.glob("*.dist-info"):
        _drop_origins(directory)
    launcher = target / "frr-flexalgo"
    launcher.write_text(_LAUNCHER.format(python=python))
    launcher.chmod(0o755)


def _install(python: str, target: Path, *arguments: str) -> None:
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, GLIBC_MINOR + 1))]
    command = [
        *(sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", f"--target={target}"),
        *("--only-binary=:all:", "--root-user-action=ignore", f"--python-version={python}"),
        *(f"--platform={tag}_{platform.machine()}" for tag in tags),
    ]
    subprocess.run([*command, *arguments], check=True)


def _installed(target: Path) -> dict[str, Distribution]:
    return {canonicalize_name(each.name): each for each in distributions(path=[str(target)])}


def _missing(python: str, target: Path) -> list[str]:
    """What only the router's Python needs. pip reads such conditions for the one that runs it."""
    installed = _installed(target)
    router = {"python_version": python, "python_full_version": f"{python}.2", "extra": ""}
    needs = (Requirement(line) for each in installed.values() for line in each.requires or ())
    return [
        f"{need.name}{need.specifier}"
        for need in needs
        if canonicalize_name(need.name) not in installed
        and (need.marker is None or need.marker.evaluate(router))
    ]


def _drop_origins(directory: Path) -> None:
    """Drop pip's notes of where a distribution came from, and its page for a package index."""
    for name in ("direct_url.json", "INSTALLER", "RECORD", "REQUESTED"):
        (directory / name).unlink(missing_ok=True)
    metadata = directory / "METADATA"
    fields = metadata.read_text().partition("\n\n")[0] + "\n"
    metadata.write_text(re.sub(r"(?mi)^(Project-URL|Download-URL|Home-page):.*\n", "", fields))


def licences(target: Path, place: Path) -> str:
    """Each distribution in `target` with its licence files, as they will be found in `place`."""
    entries = []
    for directory in sorted(target.glob("*.dist-info")):
        inside = (path.relative_to(target) for path in directory.rglob("*") if path.is_file())
        files = sorted(f"  {place / path}" for path in inside if _LICENCE_FILE.search(str(path)))
        if not files:
            sys.exit(f"{directory.stem} has no licence file, so it cannot be bundled.")
        entries.append("\n".join([directory.stem, *files]))
    return "\n\n".join(entries) + "\n"
