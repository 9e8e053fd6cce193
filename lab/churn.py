"""Veths that come and go, as on a router that runs containers."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from threading import Event

from lab.namespace import Namespace


def add_veths(router: Namespace, numbers: Iterable[int]) -> None:
    """Add a pair for each number. One end is up and has an address, but no carrier."""
    router.ip(
        *(
            command
            for n in numbers
            for command in (
                f"link add pod{n} type veth peer name pod{n}p",
                f"address add 172.16.{n >> 8}.{n & 255}/32 dev pod{n}",
                f"link set pod{n} up",
            )
        )
    )


def replace_veth(router: Namespace, old: int, new: int) -> None:
    """Delete one pair, and add another that gets a carrier."""
    add_veths(router, [new])
    router.ip(f"link set pod{new}p up", f"link delete pod{old}")


@contextmanager
def churning(router: Namespace, size: int, gap_s: float) -> Iterator[None]:
    """While the block runs, keep replacing the oldest of the pairs 0 to `size` - 1."""
    stop = Event()

    def churn() -> None:
        for oldest in count():
            if stop.wait(gap_s):
                return
            replace_veth(router, oldest, oldest + size)

    with ThreadPoolExecutor(1) as thread:
        job = thread.submit(churn)
        try:
            yield
        finally:
            stop.set()
            job.result()
