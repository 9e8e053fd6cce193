"""The past releases, built from git history.

`test_names.py` shows that the last release's names still work, and `test_files.py` that every
release's files open whole. `samples.py` has those files, and `test_history.py` a history.
A `Build` runs a function of `probe.py` with one version of the package. The rolling upgrade is in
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
    "0.2.0": "0df3a80",
}
"""The commit of each release, oldest first. To test against another, add its line."""
LAST = list(RELEASES)[-1]

ROOT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Build:
    """One version of the package, run by this interpreter with the dependencies installed here."""

    name: str
    directory: Path

    def command(self, job: str, *arguments: object) -> tuple[object, ...]:
        """The command line of a job in `probe.py`. The job `main` is `frr-flexalgo` itself."""
        python = ("env", f"PYTHONPATH={self.directory}{os.pathsep}{ROOT}", sys.executable, "-P")
        return (*python, "-m", "tests.releases.probe", self.directory, job, *arguments)

    def ask(self, job: str, *arguments: object, namespace: str | None = None) -> set[str]:
        """Run a job in a new process, and return the lines that it yields."""
        enter = ("ip", "netns", "exec", namespace) if namespace else ()
        done = subprocess.run(
            [*enter, *self.command(job)],
            input=json.dumps(arguments, default=str),
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, f"{job} failed in {self.name}: {done.stderr}"
        return set(json.loads(done.stdout))


CURRENT = Build("the current code", ROOT)


def build_release(name: str, directory: Path) -> Build:
    """Unpack a release into an empty directory. Without its commit, skip; CI allows no skip."""
    commit = RELEASES[name]
    command = ["git", "-C", ROOT, "archive", commit, "frr_flexalgo"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (FileNotFoundError, subprocess.CalledProcessError) as error:
        cause = getattr(error, "stderr", b"git is not installed").decode().strip()
        pytest.skip(f"release {name} needs a git clone with {commit} in its history ({cause})")
    subprocess.run(["tar", "-x", "-C", directory], input=archive, check=True)
    return Build(name, directory)
