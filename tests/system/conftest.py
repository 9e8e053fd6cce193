import os

import pytest

from tests.live.conftest import build

__all__ = ["build"]


def pytest_runtest_setup():
    if not os.environ.get("IN_GUEST"):
        pytest.exit("These tests change the machine that they run on. Use make system-test.")
