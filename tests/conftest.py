"""Rules and fixtures for all tests. test_suite.py tests the rules."""

import gc
import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from lab import forks
from lab.crashes import HostCrashError, raise_on_host_crash

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also draws constants from the source of whichever modules of ours are imported, so the
# examples would depend on the tests that ran before. No setting turns that off, and importing every
# module first would still change the examples with each edit. So pyproject.toml pins the version.
providers.is_local_module_file = lambda path: False

# With the default of 700, a worker spends a quarter of its time in the garbage collector.
gc.set_threshold(20_000)

pytest.register_assert_rewrite("tests.live.checks")

NO_CASES = "no outside cases; FRR_FLEXALGO_CASES names their directory"


def pytest_collection_modifyitems(items):
    """Slow kinds of test go first, so that the quick ones keep every worker busy to the end."""

    def rank(item):
        # One rank for all that install, or a module's installation would be made twice.
        if item.get_closest_marker("install"):
            return 0
        if item.get_closest_marker("slow"):
            return 1
        return 2 if item.get_closest_marker("live") else 3

    items.sort(key=rank)


def pytest_runtest_setup(item):
    forks.enabled = not os.environ.get("IN_GUEST")
    if item.get_closest_marker("live") and os.geteuid() != 0:
        pytest.skip("live tests need root")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A host daemon's crash becomes the test's failure, with any other failure as its context."""
    try:
        return (yield)
    finally:
        raise_on_host_crash()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(call):
    report = yield
    report.host_crashed = bool(call.excinfo and call.excinfo.errisinstance(HostCrashError))
    return _forbid_skip_in_ci(report)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _forbid_skip_in_ci((yield))


def _forbid_skip_in_ci(report):
    """CI must run every test, but for those whose data is not part of this project."""
    if report.skipped and os.environ.get("CI") == "true" and not hasattr(report, "wasxfail"):
        _, _, reason = report.longrepr
        if NO_CASES not in reason:
            report.outcome, report.longrepr = "failed", f"CI=true allows no skip. {reason}"
    return report


@pytest.hookimpl(tryfirst=True)
def pytest_report_teststatus(report):
    if getattr(report, "host_crashed", False):
        return "failed", "H", "HOST CRASH"
    return None


@pytest.fixture
def cases():
    """The directory of other projects' test data, which is kept outside this one."""
    directory = os.environ.get("FRR_FLEXALGO_CASES") or pytest.skip(NO_CASES)
    assert Path(directory).is_dir(), f"FRR_FLEXALGO_CASES: there is no directory {directory}"
    return Path(directory)


@pytest.fixture
def cli():
    def run(*arguments):
        return forks.run([*forks.CLI, *arguments], timeout_s=60)

    return run


@pytest.fixture
def saved(tmp_path):
    def save(content, name="network.json"):
        if isinstance(content, dict):
            content = json.dumps(content)
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
