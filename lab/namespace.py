"""One network namespace and the processes that the lab starts in it."""

import ctypes
import json
import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


def run(*command: object, stdin: str | None = None) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, input=stdin or "", capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)} failed: {done.stdout}{done.stderr}")
    return done.stdout


def wait_for(condition: Callable[[], T], what: str, timeout_s: float = 60) -> T:
    """Poll until the condition gives something true, and return that."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout_s} s for {what}")
        time.sleep(0.1)
    return result


class Namespace:
    def __init__(self, name: str, directory: Path) -> None:
        self.namespace = name
        self.directory = directory
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        directory.mkdir()
        run("ip", "netns", "add", name)
        (directory / "namespace").write_text(name)

    def run(self, *command: object, stdin: str | None = None) -> str:
        return run("ip", "netns", "exec", self.namespace, *command, stdin=stdin)

    def ip(self, *commands: str) -> None:
        run("ip", "-n", self.namespace, "-batch", "-", stdin="\n".join(commands))

    def ip_json(self, command: str) -> Any:
        return json.loads(run("ip", "-n", self.namespace, "-json", *command.split()) or "[]")

    def sysctl(self, *settings: str) -> None:
        self.run("sysctl", "-qw", *settings)

    def call(self, function: Callable[[], T]) -> T:
        """Run a function on a thread inside the namespace."""

        def inside() -> T:
            with Path("/run/netns", self.namespace).open("rb") as handle:
                if _libc.setns(handle.fileno(), _CLONE_NEWNET):
                    raise OSError(ctypes.get_errno(), f"cannot enter {self.namespace}")
            return function()

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(inside).result()

    def socket(self, family: int, kind: int, protocol: int = 0) -> socket.socket:
        return self.call(lambda: socket.socket(family, kind, protocol))

    def start(self, label: str, *command: object) -> None:
        with (self.directory / f"{label}.log").open("ab") as log:
            process = subprocess.Popen(
                ["ip", "netns", "exec", self.namespace, *map(str, command)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self.processes[label] = process
        (self.directory / f"{label}.started").write_text(str(process.pid))

    def stop(self, label: str, how: signal.Signals = signal.SIGTERM) -> int:
        process = self.processes.pop(label)
        process.send_signal(how)
        return process.wait(timeout=30)

    def log(self, label: str) -> str:
        return (self.directory / f"{label}.log").read_text(errors="replace")


def remove_namespace(directory: Path) -> None:
    """End the processes that were started from here and are still inside, by their IDs."""
    name = (directory / "namespace").read_text()
    with suppress(RuntimeError):
        inside = run("ip", "netns", "pids", name).split()
        for record in directory.glob("*.started"):
            if record.read_text() in inside:
                with suppress(ProcessLookupError):
                    os.kill(int(record.read_text()), signal.SIGKILL)
        run("ip", "netns", "delete", name)
