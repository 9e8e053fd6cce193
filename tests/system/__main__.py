"""Runs the tests of this directory in guests. Arguments go to pytest, such as `-k compose`.

Both guests run side by side: qemu has the tests marked `qemu`, and user-mode Linux all others.
"""

import os
import shlex
import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from lab import guest
from lab.image import built_image
from lab.namespace import run

PROJECT = Path(__file__).parents[2]
TIMEOUT_S = 3600
NOTHING_SELECTED = 5

JOB = """
cp -a /mnt/checkout /root/
cd /root/checkout
export PYTHONPATH=$PWD CI=true IN_GUEST=true OPENBLAS_NUM_THREADS=1
{python} -m pytest tests/system -v --timeout 1500 {arguments} || [ $? = {nothing_selected} ]
"""


def share_checkout(shared):
    """Copy the project with its bytecode, which an emulated processor would take long to make."""
    ignored = shutil.ignore_patterns(".*", "__pycache__", "build", "node_modules")
    shutil.copytree(PROJECT, shared / "checkout", ignore=ignored)
    inside = Path("/", shared.relative_to(guest.ROOT), "checkout")
    run("chroot", guest.ROOT, guest.PYTHON, "-m", "compileall", "-q", inside)


def share_images(shared):
    with built_image(Path(tempfile.mkdtemp())) as buildah:
        for name in ("base", "sidecar"):
            buildah("push", name, f"docker-archive:{shared}/{name}.tar:{name}:latest")


def main(arguments):
    if os.geteuid():
        sys.exit("The system tests need root.")
    with ExitStack() as stack:
        guests = {}
        for kernel, marks in (("qemu", "qemu"), ("uml", "not qemu")):
            machine = guests[kernel] = stack.enter_context(guest.guest(kernel))
            share_checkout(machine.shared)
            if kernel == "uml":
                share_images(machine.shared)
            print(f"Booting {kernel}; its output is in {machine.shared}/output", flush=True)
            machine.start(
                JOB.format(
                    python=guest.PYTHON,
                    arguments=shlex.join(["-m", marks, *arguments]),
                    nothing_selected=NOTHING_SELECTED,
                )
            )
        results = {kernel: machine.wait(TIMEOUT_S) for kernel, machine in guests.items()}
    for kernel, (_, output) in results.items():
        print(f"From {kernel}:\n{output}")
    sys.exit(not all(passed for passed, _ in results.values()))


main(sys.argv[1:])
