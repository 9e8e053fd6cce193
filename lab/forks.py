"""Runs the `frr-flexalgo` command in a fork of a process that has already imported it.

The imports take over a second of CPU time, and the tests start the command about a thousand times.
A fork is a process of its own in every other way. Nothing forks until `enabled` is set.
"""

import ctypes
import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

CLI = (sys.executable, "-m", "frr_flexalgo")
enabled = False

_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)
_context = multiprocessing.get_context("forkserver")
_PRELOADED = (
    "cli.app",
    "daemon.main",
    "insight.network",
    "config.topology_file",
    "config.settings_file",
    "doctor.examine",
)
_context.set_forkserver_preload([__name__, *(f"frr_flexalgo.{name}" for name in _PRELOADED)])


def enter_namespace(name: str) -> None:
    """Move the calling thread into a network namespace."""
    with Path("/run/netns", name).open("rb") as handle:
        if _libc.setns(handle.fileno(), _CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), f"cannot enter {name}")


def applies_to(command: Sequence[object]) -> bool:
    return enabled and tuple(command[: len(CLI)]) == CLI


class Fork:
    """The running command, with those methods of `subprocess.Popen` that the lab uses."""

    def __init__(
        self, command: Sequence[object], namespace: str | None, output: Path, errors: Path
    ) -> None:
        self.args = [str(word) for word in command]
        arguments = (self.args[len(CLI) :], dict(os.environ), namespace, output, errors)
        self._process = _context.Process(target=_main, args=arguments, daemon=True)
        self._process.start()
        assert self._process.pid is not None
        self.pid = self._process.pid

    @property
    def returncode(self) -> int | None:
        return self._process.exitcode

    def poll(self) -> int | None:
        return self.returncode

    def wait(self, timeout: float | None = None) -> int:
        self._process.join(timeout)
        if (status := self.returncode) is None:
            raise subprocess.TimeoutExpired(self.args, timeout or 0)
        return status

    def send_signal(self, number: int) -> None:
        if self.returncode is None:
            # The fork server reaps a process a moment before it reports the exit status.
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)


Process = subprocess.Popen[bytes] | Fork


def run(
    command: Sequence[object], namespace: str | None = None, timeout_s: float | None = None
) -> subprocess.CompletedProcess[str]:
    """Run the command to its end, and capture what it prints."""
    with tempfile.TemporaryDirectory() as directory:
        printed = Path(directory, "output"), Path(directory, "errors")
        fork = Fork(command, namespace, *printed)
        try:
            status = fork.wait(timeout_s)
        finally:
            fork.kill()
        output, errors = (path.read_text() for path in printed)
        return subprocess.CompletedProcess(fork.args, status, output, errors)


def _main(
    arguments: list[str],
    environment: dict[str, str],
    namespace: str | None,
    output: Path,
    errors: Path,
) -> None:
    from frr_flexalgo.cli import main
    from frr_flexalgo.config.settings_file import load_settings
    from frr_flexalgo.daemon import settings_reader

    # A fork has pydantic already, so a second interpreter would only cost time.
    settings_reader.load_settings_apart = load_settings
    gc.freeze()  # A collection would walk, and so copy, all that the fork server has imported.
    os.setsid()
    appending = os.O_WRONLY | os.O_CREAT | os.O_APPEND
    for number, path in enumerate((output, errors), start=1):
        os.dup2(os.open(path, appending, 0o666), number)
    if namespace:
        enter_namespace(namespace)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["frr-flexalgo", *arguments]
    main()
