"""Programs that tests need from the machine."""

import functools
import os
import shutil
import subprocess
from contextlib import nullcontext
from pathlib import Path

import pytest

from lab.hosts import install_tools, locked, update_lists
from lab.namespace import run


@functools.cache
def tool(command: str, package: str | None = None) -> str:
    """The path of a command. As root, its Debian package is installed if it is missing.

    Without root a missing command skips the test, which conftest.py makes a failure in CI.
    """
    package = package or command
    if os.geteuid() == 0:
        install_tools(**{command: package})
    return shutil.which(command) or pytest.skip(f"{command} is missing: apt-get install {package}")


def unpacked(command: str, directory: Path) -> Path:
    """`prometheus` or `promtool`, only unpacked, since an installation would start a server."""
    if found := shutil.which(command):
        return Path(found)
    tool("apt-get", "apt")
    is_root = os.geteuid() == 0
    # Another test's update would replace the lists under the search and the download.
    with locked("apt") if is_root else nullcontext():
        if is_root:
            update_lists()
        package = command if run("apt-cache", "search", "-n", f"^{command}$") else "prometheus"
        subprocess.run(["apt-get", "download", package], cwd=directory, check=True)
    run("dpkg-deb", "--extract", *directory.glob("*.deb"), directory)
    return directory / "usr/bin" / command
