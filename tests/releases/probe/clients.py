"""Calls a running sidecar with a version's own Python clients."""

import asyncio
import inspect
import json
import os
import threading

from frr_flexalgo.api import AsyncClient, Client, QueryError
from tests.releases.probe.internals import plain


def call_every_method(address, arguments):
    """Each method's answer or error, given the `arguments` that it takes. A watch gives one."""

    async def call_both():
        with Client(address) as blocking:
            async with AsyncClient(address) as awaited:
                return {
                    f"{type(client).__name__}.{name}": await _answer(method, arguments)
                    for client in (blocking, awaited)
                    for name, method in inspect.getmembers(client, inspect.ismethod)
                    if not name.startswith("_") and name != "close"
                }

    return asyncio.run(call_both())


async def _answer(method, arguments):
    taken = inspect.signature(method).parameters
    try:
        answer = method(**{name: value for name, value in arguments.items() if name in taken})
        if inspect.isawaitable(answer):
            return plain(await answer)
        if inspect.isasyncgen(answer):
            update = await anext(answer)
            await answer.aclose()
        elif inspect.isgenerator(answer):
            update = next(answer)
            answer.close()
        else:
            return plain(answer)
    except QueryError as error:
        return {"raises": type(error).__name__}
    return plain(update) | {"generation": update.generation > 0}


def watch_routes(address):
    """Until killed, print a line for each update that either client gets: its routes' costs."""

    def show(client, update):
        costs = {str(route.prefix): route.cost for route in update.value or ()}
        os.write(1, f"{json.dumps([client, costs])}\n".encode())

    def watch_blocking():
        for update in Client(address).watch_routes():
            show("Client", update)

    async def watch_awaited():
        async for update in AsyncClient(address).watch_routes():
            show("AsyncClient", update)

    threading.Thread(target=watch_blocking, daemon=True).start()
    asyncio.run(watch_awaited())
