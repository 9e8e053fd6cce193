"""The same rows measured on an earlier commit and on the working tree, in turn.

Each tree runs its own benchmarks, lab and sidecar, since their internal names differ.
"""

import compileall
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.report import Figure

_ROOT = Path(__file__).resolve().parents[1]


def commit(revision: str) -> str:
    """The short hash of a revision. Raises ValueError unless it is a commit with benchmarks."""

    def resolved(name: str) -> str:
        command = ["git", "rev-parse", "--verify", "--short", "--end-of-options", name]
        done = subprocess.run(command, cwd=_ROOT, capture_output=True, text=True, check=False)
        if done.returncode:
            raise ValueError(f"{revision} is no commit with benchmarks ({done.stderr.strip()})")
        return done.stdout.strip()

    found = resolved(f"{revision}^{{commit}}")
    resolved(f"{found}:benchmarks/__main__.py")
    return found


@contextmanager
def _unpacked(revision: str) -> Iterator[Path]:
    with TemporaryDirectory(prefix="frr-flexalgo-bench-") as directory:
        archive = subprocess.check_output(["git", "archive", revision], cwd=_ROOT)
        subprocess.run(["tar", "-x", "-C", directory], input=archive, check=True)
        yield Path(directory)


def _run(tree: Path, arguments: Sequence[str]) -> tuple[list[Figure], int]:
    """The figures of a tree's own benchmarks, and their exit status."""
    with TemporaryDirectory() as directory:
        output = Path(directory, "figures.json")
        command = [sys.executable, "-P", str(_ROOT / "benchmarks/record.py"), str(output)]
        # The sidecars inherit both the directory and the path, and so run this tree's code.
        # Release 0.1.0 has `lab` under examples/.
        environment = {**os.environ, "PYTHONPATH": f"{tree}{os.pathsep}{tree / 'examples'}"}
        with subprocess.Popen(
            [*command, *arguments], cwd=tree, env=environment, stdout=subprocess.DEVNULL
        ) as process:
            try:
                process.wait()
            except KeyboardInterrupt:
                process.wait()  # It got the interrupt too, and is taking down its labs.
                raise
        rows = json.loads(output.read_text()) if output.exists() else []
    return [Figure(*row) for row in rows], process.returncode


def measure(
    revision: str,
    jobs: Iterable[tuple[str, Sequence[str]]],
    rounds: int,
    progress: Callable[[str], None],
) -> tuple[list[Figure], list[Figure], list[str]]:
    """The figures of every run of the revision, those of the working tree, and the failures.

    A job is a title and the options that choose it. The tree that ends a round begins the next, so
    that a steady drift of the machine weighs on both alike.
    """
    earlier: list[Figure] = []
    present: list[Figure] = []
    failed = []
    with _unpacked(revision) as unpacked:
        sides = [(revision, unpacked, earlier), ("the working tree", _ROOT, present)]
        for _, tree, _ in sides:
            # A sidecar without bytecode takes more time and memory to start.
            compileall.compile_dir(tree / "frr_flexalgo", quiet=1)
        for title, arguments in jobs:
            for _ in range(rounds):
                for name, tree, figures in sides:
                    progress(f"{title}, on {name}")
                    found, status = _run(tree, arguments)
                    figures.extend(found)
                    if status:
                        failed.append(f"Failed, {title}, on {name}: exit status {status}")
                sides.reverse()
    return earlier, present, list(dict.fromkeys(failed))
