"""Many streams on one tree, read by a process of their own."""

import asyncio
import multiprocessing
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any, cast

import grpc

from benchmarks.network import FIRST_ALGORITHM
from frr_flexalgo.api import calls, kinds
from frr_flexalgo.api.v1.flexalgo_pb2_grpc import FlexAlgoStub

STREAMS = 1000


@contextmanager
def watching(api: str) -> Iterator[Callable[[], float]]:
    """Open the streams. Gives a function that returns when the last of them had the next update."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    reader = context.Process(target=_run, args=(api, theirs))
    reader.start()

    def last_arrival() -> float:
        if not ours.poll(60):
            raise TimeoutError("waited 60 s for the streams")
        return float(ours.recv())

    try:
        last_arrival()
        yield last_arrival
    finally:
        reader.kill()
        reader.join()


def _run(api: str, results: Connection) -> None:
    asyncio.run(_watch(api, results))


async def _watch(api: str, results: Connection) -> None:
    fields = {"algorithm": FIRST_ALGORITHM, "root": "r1", "dataplane": "ip"}
    request = calls.request(kinds.TREE, fields)

    async def update(stream: Any) -> None:
        while (await stream.read()).progress.more:
            pass

    async with grpc.aio.insecure_channel(api) as channel:
        call = getattr(cast(Any, FlexAlgoStub)(channel), kinds.TREE.stream)
        streams = [call(request) for _ in range(STREAMS)]
        while True:
            await asyncio.gather(*map(update, streams))
            results.send(time.monotonic())
