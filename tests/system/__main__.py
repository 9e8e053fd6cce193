"""Runs the tests of this directory in guests. Arguments go to pytest, such as `-k compose`.

The guests run side by side. qemu has the tests marked `qemu`, and with Debian 12's kernel those
marked `debian12`. User-mode Linux has all others.
A guest boots only if it has a test to run.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import cache
from pathlib import Path

from deb import package
from lab import guest
from lab.image import built_image
from lab.namespace import run
from tests.releases.builds import RELEASES

PROJECT = Path(__file__).parents[2]
TIMEOUT_S = 3600
NOTHING_SELECTED = 5
MARKS = {"qemu": "qemu", "debian12": "debian12", "uml": "not qemu and not debian12"}

JOB = """
cp -a /mnt/checkout /root/
cd /root/checkout
export PYTHONPATH=$PWD CI=true IN_GUEST=true OPENBLAS_NUM_THREADS=1
{python} -m pytest tests/system -v --timeout 1500 {arguments}
"""


def share_checkout(shared):
    """Copy the project with its bytecode, which an emulated processor would take long to make."""
    ignored = shutil.ignore_patterns(".*", "__pycache__", "build", "dist", "node_modules")
    shutil.copytree(PROJECT, shared / "checkout", ignore=ignored)
    inside = Path("/", shared.relative_to(guest.ROOT), "checkout")
    run("chroot", guest.ROOT, guest.PYTHON, "-m", "compileall", "-q", inside)


def share_images(shared):
    with built_image(Path(tempfile.mkdtemp())) as buildah:
        for name in ("base", "sidecar"):
            buildah("push", name, f"docker-archive:{shared}/{name}.tar:{name}:latest")


def share_package(shared):
    """The package for the guest's Debian, and the source of the last release, which it replaces."""
    shutil.copy(built_package(), shared)
    last = list(RELEASES.values())[-1]
    run("git", "-C", PROJECT, "archive", f"--output={shared}/last-release.tar", last)


@cache
def built_package():
    return package.build("13", PROJECT / "build")


def selected(options):
    """The names of the tests that pytest would run with these options, as one text."""
    command = [sys.executable, "-m", "pytest", "tests/system", *options, "--collect-only"]
    done = subprocess.run(
        [*command, "--verbosity=-1"], cwd=PROJECT, capture_output=True, text=True, check=False
    )
    if done.returncode not in (0, NOTHING_SELECTED):
        sys.exit(done.stdout + done.stderr)
    return "" if done.returncode else done.stdout


def main(arguments):
    if os.geteuid():
        sys.exit("The system tests need root.")
    with ExitStack() as stack:
        guests = {}
        for kernel, marks in MARKS.items():
            options = ["-m", marks, *arguments]
            if not (tests := selected(options)):
                continue
            machine = guests[kernel] = stack.enter_context(guest.guest(kernel))
            share_checkout(machine.shared)
            if "test_compose.py" in tests:
                share_images(machine.shared)
            if "test_package.py" in tests:
                share_package(machine.shared)
            print(f"Booting {kernel}; its output is in {machine.shared}/output", flush=True)
            machine.start(JOB.format(python=guest.PYTHON, arguments=shlex.join(options)))
        results = {kernel: machine.wait(TIMEOUT_S) for kernel, machine in guests.items()}
    if not results:
        sys.exit("No test matches.")
    for kernel, (_, output) in results.items():
        print(f"From {kernel}:\n{output}")
    sys.exit(not all(passed for passed, _ in results.values()))


main(sys.argv[1:])
