"""The past releases that this code must stay compatible with, built from git history.

Two promises are tested against each: what it offered still stands and gives the same answers, and
the files that it read or wrote open whole. A `Build` runs the jobs of `probe/` with one version of
the package, and `compare.py` lists what the current code has lost or changed. `samples.py` and
`captures.py` hold the input files and `cases.py` the command lines. The rolling upgrade is in
`tests/live/test_upgrade.py`.
"""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

RELEASES = {
    "0.1.0": "49eccb6",
}
"""The commit of each release, oldest first. To test against another, add its line."""

ROOT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Build:
    """One version of the package, run by this interpreter with the dependencies installed here."""

    name: str
    directory: Path

    @property
    def is_last_release(self):
        return self.name == list(RELEASES)[-1]

    def command(self, job, *arguments):
        """The command line of a job in `probe/`. The job `main` is `frr-flexalgo` itself."""
        python = ("env", f"PYTHONPATH={self.directory}{os.pathsep}{ROOT}", sys.executable, "-P")
        return (*python, "-m", "tests.releases.probe", self.directory, job, *arguments)

    def ask(self, job, *arguments, namespace=None):
        """Run a job in a new process. Its arguments and its result travel as JSON."""
        enter = ("ip", "netns", "exec", namespace) if namespace else ()
        done = subprocess.run(
            [*enter, *self.command(job)],
            input=json.dumps(arguments, default=str),
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, f"{job} failed in {self.name}: {done.stderr}"
        return json.loads(done.stdout)


CURRENT = Build("the current code", ROOT)


def build_release(name, directory):
    """Unpack a release into an empty directory. Without its commit, skip; CI allows no skip."""
    commit = RELEASES[name]
    command = ["git", "-C", ROOT, "archive", commit, "frr_flexalgo", "examples", "deploy"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (FileNotFoundError, subprocess.CalledProcessError) as error:
        cause = getattr(error, "stderr", b"git is not installed").decode().strip()
        pytest.skip(f"release {name} needs a git clone with {commit} in its history ({cause})")
    subprocess.run(["tar", "-x", "-C", directory], input=archive, check=True)
    return Build(name, directory)
