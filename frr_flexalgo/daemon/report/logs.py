"""The daemon's log: one line for each event, at a rate that the network cannot drive up."""

import json
import logging
import os
import sys
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import TextIO

from frr_flexalgo.model.text import printable

log = logging.getLogger("frr_flexalgo")


_PRIORITIES = {logging.INFO: 6, logging.WARNING: 4}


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


class _Journal(logging.StreamHandler[TextIO]):
    """journald takes each line's priority from a prefix."""

    def format(self, record: logging.LogRecord) -> str:
        prefix = f"<{_PRIORITIES.get(record.levelno, 3)}>"
        return "\n".join(prefix + line for line in super().format(record).splitlines())


def configure(style: str) -> None:
    stream = os.fstat(sys.stderr.fileno())
    journal = os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    handler = (_Journal if journal else logging.StreamHandler)(sys.stderr)
    text = _OneLine("%(message)s" if journal else "%(asctime)s %(levelname)s %(message)s")
    handler.setFormatter(_Json() if style == "json" else text)
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    log.setLevel(logging.INFO)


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
