import asyncio
import threading
from contextlib import AsyncExitStack
from dataclasses import replace

import pytest

from frr_flexalgo.api import Client
from frr_flexalgo.api.server.listener import serve
from frr_flexalgo.api.server.streams import Published
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.model.results import BadRequestError, Status

STATUS = Status(
    version="0.1.0",
    protocol="isis",
    attach="companion",
    synced=False,
    adjacency="down",
    router=None,
    router_id=None,
    companion_id=None,
    areas=(),
    algorithms=(),
    routes_wanted=0,
    routes_installed=0,
    problems=(),
)


class Server:
    """The real gRPC server on a thread of its own, given networks instead of a host."""

    def __init__(self, directory):
        self.address = f"unix:{directory}/api.sock"
        self.status = STATUS
        self.differences = []
        self.refusal = None
        self.history = None
        self._loop = asyncio.new_event_loop()
        self._stack = AsyncExitStack()
        self._published = Published()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(timeout=60)

    def start(self, **api):
        settings = read_settings(
            {"igp": {"protocol": "isis"}, "api": {"listen": self.address, **api}}
        )
        serving = serve(
            settings.api,
            self._published,
            lambda: self.status,
            self._reload,
            lambda: self.differences,
            history=self.history,
        )
        self.run(self._stack.enter_async_context(serving))

    async def _reload(self):
        """Refuse with `refusal`, or else count the reload in the status."""
        if self.refusal:
            raise BadRequestError(self.refusal)
        self.status = replace(self.status, routes_wanted=self.status.routes_wanted + 1)

    def stop(self):
        self.run(self._stack.aclose())

    def publish(self, net):
        """The first router is the local one."""
        return self.publish_topology(net and replace(net.analysis().source, local=1))

    def publish_topology(self, topology):
        analysis = topology and Analysis(topology)
        self._loop.call_soon_threadsafe(self._published.publish, analysis)
        self.run(asyncio.sleep(0))
        return analysis and Queries(analysis)

    def close(self):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()


@pytest.fixture
def unstarted(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("api"))
    yield server
    server.close()


@pytest.fixture
def server(unstarted):
    unstarted.start()
    return unstarted


@pytest.fixture
def client(server):
    with Client(server.address) as client:
        yield client
