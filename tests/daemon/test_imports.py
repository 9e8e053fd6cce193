"""What a sidecar keeps out of its memory. Each test needs an interpreter of its own."""

import subprocess
import sys

START = """
import sys
from frr_flexalgo.cli import run
from frr_flexalgo.daemon.imports import defer_unused_imports
defer_unused_imports()
from frr_flexalgo.daemon import main
"""


def printed_by(code):
    return subprocess.check_output([sys.executable, "-c", START + code], text=True, timeout=120)


def test_a_sidecar_loads_no_large_package_that_it_does_not_use():
    loaded = set(printed_by("print(*sys.modules)").split())
    assert "scipy.sparse.csgraph" in loaded
    unused = {"pyroute2", "prometheus_client", "pydantic", "scipy.linalg", "numpy.f2py.rules"}
    unused |= {"typer", "unittest"}
    assert loaded & unused == set()


def test_what_was_left_out_still_works():
    code = """
import numpy as np
from scipy.sparse.csgraph import laplacian
for _ in range(2):
    print(laplacian(np.array([[0, 2], [2, 0]])).tolist())
print(np.fft.fft([1, 1]).real.tolist())
"""
    assert printed_by(code).splitlines() == ["[[2, -2], [-2, 2]]"] * 2 + ["[2.0, 0.0]"]
