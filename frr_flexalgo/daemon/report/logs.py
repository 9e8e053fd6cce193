"""The daemon's log: one line for each event, at a rate that the network cannot drive up."""

import json
import logging
import os
import queue
import threading
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache

from frr_flexalgo.model.text import printable

log = logging.getLogger("frr_flexalgo")


_PRIORITIES = {logging.INFO: 6, logging.WARNING: 4}
_STDERR = 2
_MOST_WAITING = 2000
_LAST_WORDS_S = 1.0
"""How long an exit waits for the reader."""


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        return printable(super().formatMessage(record))


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class _Unblocking(logging.Handler):
    """Writes to standard error on a thread, so that a reader that stalls holds up nothing.

    Beyond `_MOST_WAITING` lines are left out, and counted. journald takes each line's priority
    from a prefix.
    """

    def __init__(self, *, for_journal: bool) -> None:
        super().__init__()
        self.for_journal = for_journal
        self._waiting: queue.Queue[str | None] = queue.Queue()
        self._left_out = 0
        self._is_closed = False
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._waiting.qsize() >= _MOST_WAITING:
            self._left_out += 1
            return
        if left_out := self._left_out:
            self._left_out = 0
            text = f"{left_out} lines were left out, since the log was not read"
            self.emit(log.makeRecord(log.name, logging.WARNING, "", 0, text, (), None))
        prefix = f"<{_PRIORITIES.get(record.levelno, 3)}>" if self.for_journal else ""
        self._waiting.put("".join(f"{prefix}{line}\n" for line in self.format(record).split("\n")))

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            self._waiting.put(None)
            self._writer.join(_LAST_WORDS_S)
        super().close()

    def _write(self) -> None:
        while (text := self._waiting.get()) is not None:
            data = text.encode(errors="replace")
            with suppress(OSError):
                while data:
                    data = data[os.write(_STDERR, data) :]


@cache
def _handler() -> _Unblocking:
    stream = os.fstat(_STDERR)
    journal = os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    handler = _Unblocking(for_journal=journal)
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    log.setLevel(logging.INFO)
    return handler


def configure(style: str) -> None:
    """Log to standard error. `logging.shutdown` writes the last lines."""
    handler = _handler()
    layout = "%(message)s" if handler.for_journal else "%(asctime)s %(levelname)s %(message)s"
    handler.setFormatter(_Json() if style == "json" else _OneLine(layout))


class Throttled:
    """Logs a burst of lines, then one a second, and says how many it left out."""

    def __init__(self, burst: int, now: float) -> None:
        self._burst = burst
        self._credit = float(burst)
        self._at = now
        self._left_out = 0

    def log(self, level: int, text: str, now: float) -> None:
        self._credit = min(self._burst, self._credit + now - self._at)
        self._at = now
        if self._credit < 1:
            self._left_out += 1
            return
        self._credit -= 1
        suffix = f" ({self._left_out} earlier lines left out)" if self._left_out else ""
        self._left_out = 0
        log.log(level, "%s%s", text, suffix)


class ProblemLog:
    """Logs each lasting problem once when it appears and once when it goes."""

    def __init__(self, now: float) -> None:
        self._current: dict[str, None] = {}
        self._lines = Throttled(200, now)

    def update(self, problems: Iterable[str], now: float) -> None:
        before, self._current = self._current, dict.fromkeys(problems)
        for problem in self._current:
            if problem not in before:
                self._lines.log(logging.WARNING, problem, now)
        for problem in before:
            if problem not in self._current:
                self._lines.log(logging.INFO, f"resolved: {problem}", now)
