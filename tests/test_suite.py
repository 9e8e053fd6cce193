"""The suite's own rules: no hidden skip, the same examples in each run, and who is to blame."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

ROOT = Path(__file__).parent.parent


@pytest.fixture
def pytest_output(tmp_path):
    """Runs pytest with this suite's hooks and fixtures on a test file's text."""

    def run(text, *options, **variables):
        (tmp_path / "test_inner.py").write_text(text)
        plugins = ("-p", "tests.conftest", "-p", "tests.live.conftest", "-p", "no:cacheprovider")
        command = [sys.executable, "-m", "pytest", "-ra", "--tb=short", *plugins, *options]
        inherited = {k: v for k, v in os.environ.items() if k not in ("CI", "FRR_FLEXALGO_CASES")}
        environment = inherited | {"PYTHONPATH": str(ROOT), **variables}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        return done.stdout

    return run


SKIPS = """
import pytest

@pytest.mark.skipif(True, reason="marked")
def test_marked(): pass

def test_called(): pytest.skip("called")

def test_outside(cases): pass
"""


@pytest.mark.parametrize(
    ("variables", "outcome"),
    [
        ({}, " 3 skipped in"),
        ({"CI": "true"}, " 1 failed, 1 skipped, 1 error in"),
        ({"FRR_FLEXALGO_CASES": "missing"}, " 2 skipped, 1 error in"),
    ],
    ids=["by hand", "in CI", "with a wrong directory"],
)
def test_in_ci_only_the_outside_cases_may_be_skipped(pytest_output, variables, outcome):
    assert outcome in pytest_output(SKIPS, **variables).splitlines()[-1]


def test_generated_examples_do_not_depend_on_what_is_imported(tmp_path_factory, monkeypatch):
    def examples():
        drawn = []
        given(st.lists(st.integers(), min_size=20))(lambda numbers: drawn.append(numbers))()
        return drawn

    before = examples()
    directory = tmp_path_factory.mktemp("module")
    (directory / "many_numbers.py").write_text(f"NUMBERS = {list(range(7000, 7500))}")
    monkeypatch.syspath_prepend(directory)
    __import__("many_numbers")
    assert examples() == before


CRASHES = """
import signal
import pytest
from lab.namespace import wait_for
from tests.networks import Net

@pytest.fixture
def a(build):
    router = build(Net("a"))["a"]
    router.host.start()
    return router

def crash(process):
    process.send_signal(signal.SIGSEGV)
    process.wait()

def test_wait(a):
    a.processes["isisd"].send_signal(signal.SIGSEGV)
    wait_for(lambda: False, "what never comes", 3600)

def test_body_fails_first(a):
    crash(a.processes["zebra"])
    assert "a route" == "no route"

def test_body_passes(a):
    crash(a.processes["isisd"])

def test_stop(a):
    crash(a.processes["isisd"])
    a.host.stop()

def test_sidecar(a):
    a.start("sidecar", "sleep", "60")
    crash(a.processes["sidecar"])

def test_stopped_on_purpose(a):
    a.host.stop(signal.SIGKILL)
"""


@pytest.mark.live
def test_a_crash_of_a_host_daemon_is_reported_apart_from_a_failure_of_the_sidecar(pytest_output):
    output = pytest_output(CRASHES, "-n", "1", COLUMNS="300")
    *lines, last = output.partition("short test summary info")[2].splitlines()[1:]
    assert " 4 failed, 2 passed, 1 error in" in last, output
    crash = "lab.crashes.HostCrashError: the host daemon {} (FRR 8.4) of router a died of SIGSEGV"
    assert sorted(lines) == [
        "ERROR test_inner.py::test_sidecar - Failed: the sidecar of router a died of SIGSEGV",
        f"HOST CRASH test_inner.py::test_body_fails_first - {crash.format('zebra')}",
        f"HOST CRASH test_inner.py::test_body_passes - {crash.format('isisd')}",
        f"HOST CRASH test_inner.py::test_stop - {crash.format('isisd')}",
        f"HOST CRASH test_inner.py::test_wait - {crash.format('isisd')}",
    ]
    assert "Received signal 11" in output
    assert "assert 'a route' == 'no route'" in output
