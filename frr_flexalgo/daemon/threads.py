"""Where the loop's blocking calls run, so that a daemon that hangs holds up nothing else."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class ThreadPerCall(ThreadPoolExecutor):
    """An executor for `asyncio.to_thread`, which accepts only subclasses of the thread pool.

    In a pool a call can queue behind others that wait for a daemon, and the process cannot exit
    until all have returned. Here each call starts at once, and is abandoned at exit.
    """

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future: Future[T] = Future()

        def call() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(fn(*args, **kwargs))
                except Exception as error:
                    future.set_exception(error)

        threading.Thread(target=call, name="blocking call", daemon=True).start()
        return future
