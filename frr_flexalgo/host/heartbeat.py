"""A thread that sends the companion's hellos while the event loop is busy."""

import threading
import time
from collections.abc import Callable, Sequence

from frr_flexalgo.igp.speaker import RepeatedHello

_SLACK_S = 0.02
_LONGEST_SLEEP_S = 1.0
_LONGEST_STALL_S = 15.0
"""A loop that is busy for longer may be hung, and the network should then route around it."""


class Heartbeat:
    """It repeats the last hello when the next is overdue. Its clock is the event loop's."""

    def __init__(
        self, send: Callable[[str, bytes], None], longest_stall_s: float = _LONGEST_STALL_S
    ) -> None:
        self._send = send
        self._longest_stall_s = longest_stall_s
        self._beats: Sequence[RepeatedHello] = ()
        self._until = 0.0
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="heartbeat", daemon=True)
        self._thread.start()

    def expect(self, repeated_hellos: Sequence[RepeatedHello]) -> None:
        """No earlier hello goes out after this returns, so none can undo a farewell."""
        with self._lock:
            self._beats, self._until = repeated_hellos, time.monotonic() + self._longest_stall_s

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _run(self) -> None:
        sleep_s = 0.0
        while not self._closed.wait(sleep_s):
            with self._lock:
                now = time.monotonic()
                self._beats = [self._kept(beat, now) for beat in self._beats if now < self._until]
                sleep_s = min([_LONGEST_SLEEP_S, *(b.due_at + _SLACK_S - now for b in self._beats)])

    def _kept(self, beat: RepeatedHello, now: float) -> RepeatedHello:
        if now < beat.due_at + _SLACK_S:
            return beat
        self._send(beat.link, beat.frame)
        return beat._replace(due_at=now + beat.gap_s - _SLACK_S)
