"""A thread that sends the companion's hellos while the event loop is busy."""

import threading
import time
from collections.abc import Callable, Sequence

from frr_flexalgo.igp.speaker import RepeatedHello

_SLACK_S = 0.02
"""How late the event loop may be with a hello before the thread sends one."""
_LONGEST_SLEEP_S = 1.0
_LONGEST_STALL_S = 15.0
"""Hellos stop after this long: the event loop may be hung, and the adjacency should then expire."""


class Heartbeat:
    """Repeats a link's last hello whenever the next is overdue, so that the adjacency stays up.

    `send` is called on the heartbeat's thread. Times are `time.monotonic`, the event loop's clock.
    """

    def __init__(
        self, send: Callable[[str, bytes], None], longest_stall_s: float = _LONGEST_STALL_S
    ) -> None:
        self._send = send
        self._longest_stall_s = longest_stall_s
        self._hellos: Sequence[RepeatedHello] = ()
        self._until = 0.0
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="heartbeat", daemon=True)
        self._thread.start()

    def expect(self, repeated_hellos: Sequence[RepeatedHello]) -> None:
        """Replace the hellos to repeat.

        No earlier hello is sent after this returns, so none can revive an adjacency that the
        speaker has just taken down.
        """
        with self._lock:
            self._hellos, self._until = repeated_hellos, time.monotonic() + self._longest_stall_s

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _run(self) -> None:
        sleep_s = 0.0
        while not self._closed.wait(sleep_s):
            with self._lock:
                now = time.monotonic()
                self._hellos = [
                    self._send_if_overdue(hello, now) for hello in self._hellos if now < self._until
                ]
                sleep_s = min(
                    [_LONGEST_SLEEP_S, *(h.due_at + _SLACK_S - now for h in self._hellos)]
                )

    def _send_if_overdue(self, hello: RepeatedHello, now: float) -> RepeatedHello:
        """Returns the hello with the time at which it is next due."""
        if now < hello.due_at + _SLACK_S:
            return hello
        self._send(hello.link, hello.frame)
        return hello._replace(due_at=now + hello.gap_s - _SLACK_S)
