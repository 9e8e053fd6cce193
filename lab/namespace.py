"""One network namespace and the processes that the lab starts in it."""

import json
import os
import secrets
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from lab import crashes, forks

T = TypeVar("T")

_ATTEMPT_S = 60


def run(*command: object, stdin: str | None = None) -> str:
    """A command's output. If the command fails, RuntimeError has all that it printed."""
    words = [str(word) for word in command]
    done = subprocess.run(words, input=stdin or "", capture_output=True, text=True, check=False)
    return _output(done)


def _output(done: subprocess.CompletedProcess[str]) -> str:
    if done.returncode:
        raise RuntimeError(f"{' '.join(done.args)} failed: {done.stdout}{done.stderr}")
    return done.stdout


def wait_for(condition: Callable[[], T], what: str, timeout_s: float = 60) -> T:
    """Poll until the condition gives something true, and return that.

    The wait ends early, with HostCrashError, if a host daemon crashes.
    """
    deadline = time.monotonic() + timeout_s
    while True:
        crashes.raise_on_host_crash()
        asked_at = time.monotonic()
        if result := condition():
            return result
        if asked_at > deadline:
            raise TimeoutError(f"waited {timeout_s} s for {what}")
        # A costly condition is polled less often, to leave the cores to the routers.
        time.sleep(min(max(0.1, 3 * (time.monotonic() - asked_at)), 1))


class Namespace:
    """A network namespace, with a directory for the logs and files of its processes.

    A `rootless` one belongs to a user namespace, as in a rootless container. A command that follows
    `as_owner` has privileges there and nowhere else.
    """

    def __init__(self, name: str, directory: Path, *, rootless: bool = False) -> None:
        self.namespace = name
        self.directory = directory
        self.processes: dict[str, forks.Process] = {}
        self.may_fork = True
        """False starts the sidecar in full, for a test of its memory or of the gap in a restart."""
        directory.mkdir()
        self.as_owner: tuple[str, ...] = ()
        if rootless:
            self._add_rootless()
        else:
            run("ip", "netns", "add", name)
        (directory / "namespace").write_text(name)

    def _add_rootless(self) -> None:
        command = ["unshare", "--map-root-user", "--net", "sh", "-c", "echo; exec sleep infinity"]
        owner = self.processes["container"] = subprocess.Popen(command, stdout=subprocess.PIPE)
        (self.directory / "container.started").write_text(str(owner.pid))
        assert owner.stdout is not None
        with owner.stdout as entered:
            entered.readline()
        run("ip", "netns", "attach", self.namespace, owner.pid)
        self.as_owner = ("nsenter", "--user", "--preserve-credentials", f"--target={owner.pid}")

    def run(self, *command: object, stdin: str | None = None) -> str:
        if forks.applies_to(command) and stdin is None:
            return _output(forks.run(command, self.namespace))
        return run("ip", "netns", "exec", self.namespace, *command, stdin=stdin)

    def attempt(self, *command: object) -> subprocess.CompletedProcess[str]:
        """Run a command that may fail. Returns its exit status and what it printed."""
        if forks.applies_to(command):
            return forks.run(command, self.namespace, _ATTEMPT_S)
        words = ["ip", "netns", "exec", self.namespace, *map(str, command)]
        return subprocess.run(words, capture_output=True, text=True, timeout=_ATTEMPT_S)

    def ip(self, *commands: str) -> None:
        run("ip", "-n", self.namespace, "-batch", "-", stdin="\n".join(commands))

    def ip_json(self, command: str) -> Any:
        return json.loads(run("ip", "-n", self.namespace, "-json", *command.split()) or "[]")

    def sysctl(self, *settings: str) -> None:
        self.run("sysctl", "-qw", *settings)

    def call(self, function: Callable[[], T]) -> T:
        """Run a function on a thread inside the namespace."""

        def inside() -> T:
            forks.enter_namespace(self.namespace)
            return function()

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(inside).result()

    def socket(self, family: int, kind: int, protocol: int = 0) -> socket.socket:
        return self.call(lambda: socket.socket(family, kind, protocol))

    def start(self, label: str, *command: object) -> None:
        """Start a process in the background. `label` is its name in `processes` and for its log."""
        path = self.directory / f"{label}.log"
        with path.open("ab") as log:
            if self.may_fork and forks.applies_to(command):
                self.processes[label] = forks.Fork(command, self.namespace, path, path)
            else:
                self.processes[label] = subprocess.Popen(
                    ["ip", "netns", "exec", self.namespace, *map(str, command)],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
        (self.directory / f"{label}.started").write_text(str(self.processes[label].pid))

    def stop(self, label: str, how: signal.Signals = signal.SIGTERM) -> int:
        """Signal a process, wait for it to end, and return its exit status."""
        crashes.raise_on_host_crash()
        process = self.processes.pop(label)
        crashes.unwatch(process)
        process.send_signal(how)
        return process.wait(timeout=30)

    def log(self, label: str) -> str:
        return (self.directory / f"{label}.log").read_text(errors="replace")


def remove_namespace(directory: Path) -> None:
    """Delete the namespace of a directory, and kill the processes that the lab started in it."""
    name = (directory / "namespace").read_text()
    with suppress(RuntimeError):
        inside = run("ip", "netns", "pids", name).split()
        for record in directory.glob("*.started"):
            if record.read_text() in inside:
                with suppress(ProcessLookupError):
                    os.kill(int(record.read_text()), signal.SIGKILL)
        run("ip", "netns", "delete", name)


@contextmanager
def temporary_namespace() -> Iterator[Namespace]:
    """A namespace that is gone after the block, with all that was started in it."""
    with tempfile.TemporaryDirectory() as directory:
        made = Namespace(f"flexalgo-{secrets.token_hex(3)}", Path(directory, "namespace"))
        try:
            yield made
        finally:
            remove_namespace(made.directory)
