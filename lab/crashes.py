"""Noticing that a host daemon has crashed, so that its fault is not taken for the sidecar's."""

import signal
from pathlib import Path

from lab.forks import Process

_LOG_CHARACTERS = 3000
_FRR_BACKTRACE = "Received signal"

_watched: dict[Process, tuple[str, Path]] = {}


class HostCrashError(Exception):
    """A daemon of FRR or BIRD has ended, though nobody stopped it."""


def watch(process: Process, description: str, log: Path) -> None:
    _watched[process] = description, log


def unwatch(process: Process) -> None:
    _watched.pop(process, None)


def raise_on_host_crash() -> None:
    """Raise HostCrashError if a watched daemon has ended. Each crash is raised once."""
    for process in list(_watched):
        if (status := process.poll()) is not None and (entry := _watched.pop(process, None)):
            description, log = entry
            raise HostCrashError(
                f"the host daemon {description} {how_it_ended(status)}\n"
                f"From {log.name}:\n{_last_words(log.read_text(errors='replace'))}"
            )


def how_it_ended(status: int) -> str:
    if status < 0:
        return f"died of {signal.Signals(-status).name}"
    return f"exited with status {status}"


def _last_words(log: str) -> str:
    """The end of a log. FRR follows its backtrace with pages of statistics, so start there."""
    if _FRR_BACKTRACE in log:
        return log[log.rindex(_FRR_BACKTRACE) :][:_LOG_CHARACTERS]
    return log[-_LOG_CHARACTERS:]
