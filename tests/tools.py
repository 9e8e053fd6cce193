"""What a test needs from the machine. Where it is missing the test is skipped, or fails in CI."""

import functools
import os
import shutil
from typing import NoReturn

import pytest

from lab.hosts import install_tools


def unavailable(reason: str) -> NoReturn:
    """Skip the test. With CI=true fail it instead, since CI must run every test."""
    if os.environ.get("CI") == "true":
        pytest.fail(f"{reason}, and CI=true allows no skip", pytrace=False)
    pytest.skip(reason)


@functools.cache
def tool(command: str, package: str | None = None) -> str:
    """The path of a command. As root, its Debian package is installed if it is missing."""
    package = package or command
    if os.geteuid() == 0:
        install_tools(**{command: package})
    return shutil.which(command) or unavailable(f"{command} is missing: apt-get install {package}")
