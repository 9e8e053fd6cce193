"""Programs that tests need from the machine."""

import functools
import os
import shutil

import pytest

from lab.hosts import install_tools


@functools.cache
def tool(command: str, package: str | None = None) -> str:
    """The path of a command. As root, its Debian package is installed if it is missing.

    Without root a missing command skips the test, which conftest.py makes a failure in CI.
    """
    package = package or command
    if os.geteuid() == 0:
        install_tools(**{command: package})
    return shutil.which(command) or pytest.skip(f"{command} is missing: apt-get install {package}")
