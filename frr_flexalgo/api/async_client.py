"""The asyncio client."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from typing import Any, Self, TypeVar

import grpc
import tenacity

from frr_flexalgo.api import calls, kinds
from frr_flexalgo.api.errors import translated
from frr_flexalgo.api.messages import from_message
from frr_flexalgo.api.updates import Follower, Update
from frr_flexalgo.api.v1 import flexalgo_pb2 as pb
from frr_flexalgo.model.events import Event
from frr_flexalgo.model.results import (
    Algorithm,
    LocalLink,
    Path,
    Route,
    Status,
    TopologyRouter,
    Tree,
    UnavailableError,
)
from frr_flexalgo.model.topology import Dataplane

T = TypeVar("T")


class AsyncClient(calls.BaseClient):
    """`Client` for asyncio, with the same methods. Make it inside the loop that will use it."""

    _grpc = grpc.aio

    async def close(self) -> None:
        self._closed = True
        await self._channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def status(self) -> Status:
        """The sidecar's own state. This works even while it has no link-state database."""
        reply = await self._call(self._stub.GetStatus, pb.GetStatusRequest())
        return from_message(Status, reply)

    async def reload(self) -> Status:
        """Make the sidecar read its file again. `BadRequestError` says why it refuses one."""
        reply = await self._call(self._stub.Reload, pb.ReloadRequest())
        return from_message(Status, reply)

    async def links(self) -> list[LocalLink]:
        """The links of the sidecar's own router, with their delay and loss."""
        reply = await self._call(self._stub.ListLinks, pb.LinksRequest())
        return [from_message(LocalLink, link) for link in reply.links]

    async def history(self, since: float = 0, until: float | None = None) -> AsyncIterator[Event]:
        """The events between two Unix times, the oldest first."""
        with translated(self._endpoint):
            async for part in self._stub.ListHistory(pb.HistoryRequest(since=since, until=until)):
                for event in part.events:
                    yield from_message(Event, event)

    async def audit_routes(self) -> list[str]:
        """How the forwarding table differs from the computed routes, in words."""
        reply = await self._call(self._stub.AuditRoutes, pb.AuditRequest())
        return list(reply.differences)

    async def algorithms(
        self, *, router: str | None = None, area: str | None = None
    ) -> list[Algorithm]:
        """Each algorithm's winning definition, and who takes part."""
        return await self._get(kinds.ALGORITHMS, router=router, area=area)

    async def routes(
        self,
        *,
        router: str | None = None,
        all_routers: bool = False,
        algorithm: int | None = None,
        dataplane: str = Dataplane.IP,
        protection: str | None = None,
    ) -> list[Route]:
        """The routes that a router installs; by default the sidecar's own router."""
        return await self._get(
            kinds.ROUTES,
            router=router,
            all_routers=all_routers,
            algorithm=algorithm,
            dataplane=dataplane,
            protection=protection,
        )

    async def topology(
        self, algorithm: int, *, dataplane: str = Dataplane.SOFT, area: str | None = None
    ) -> list[TopologyRouter]:
        """The routers and links that are left after the algorithm's pruning."""
        return await self._get(kinds.TOPOLOGY, algorithm=algorithm, dataplane=dataplane, area=area)

    async def path(
        self,
        algorithm: int,
        destination: str,
        *,
        source: str | None = None,
        dataplane: str = Dataplane.SOFT,
        area: str | None = None,
    ) -> Path:
        """The path between two routers or addresses; by default from the sidecar's own router."""
        return await self._get(
            kinds.PATH,
            algorithm=algorithm,
            destination=destination,
            source=source,
            dataplane=dataplane,
            area=area,
        )

    async def tree(
        self,
        algorithm: int,
        root: str,
        *,
        dataplane: str = Dataplane.SOFT,
        receivers: Sequence[str] = (),
        router: str | None = None,
        area: str | None = None,
    ) -> Tree:
        """The tree from a router or address, to the receivers or else to every router."""
        return await self._get(
            kinds.TREE,
            algorithm=algorithm,
            root=root,
            dataplane=dataplane,
            receivers=receivers,
            router=router,
            area=area,
        )

    def watch_algorithms(
        self, *, router: str | None = None, area: str | None = None
    ) -> AsyncGenerator[Update[list[Algorithm]], None]:
        return self._watch(kinds.ALGORITHMS, router=router, area=area)

    def watch_routes(
        self,
        *,
        router: str | None = None,
        algorithm: int | None = None,
        dataplane: str = Dataplane.IP,
        protection: str | None = None,
    ) -> AsyncGenerator[Update[list[Route]], None]:
        return self._watch(
            kinds.ROUTES,
            router=router,
            algorithm=algorithm,
            dataplane=dataplane,
            protection=protection,
        )

    def watch_topology(
        self, algorithm: int, *, dataplane: str = Dataplane.SOFT, area: str | None = None
    ) -> AsyncGenerator[Update[list[TopologyRouter]], None]:
        return self._watch(kinds.TOPOLOGY, algorithm=algorithm, dataplane=dataplane, area=area)

    def watch_path(
        self,
        algorithm: int,
        destination: str,
        *,
        source: str | None = None,
        dataplane: str = Dataplane.SOFT,
        area: str | None = None,
    ) -> AsyncGenerator[Update[Path], None]:
        return self._watch(
            kinds.PATH,
            algorithm=algorithm,
            destination=destination,
            source=source,
            dataplane=dataplane,
            area=area,
        )

    def watch_tree(
        self,
        algorithm: int,
        root: str,
        *,
        dataplane: str = Dataplane.SOFT,
        receivers: Sequence[str] = (),
        router: str | None = None,
        area: str | None = None,
    ) -> AsyncGenerator[Update[Tree], None]:
        return self._watch(
            kinds.TREE,
            algorithm=algorithm,
            root=root,
            dataplane=dataplane,
            receivers=receivers,
            router=router,
            area=area,
        )

    async def _call(self, rpc: Any, request: Any) -> Any:
        with translated(self._endpoint):
            return await rpc(request, timeout=self._timeout_s)

    async def _get(self, kind: kinds.Kind[T], **fields: Any) -> T:
        rpc, request = getattr(self._stub, kind.unary), self._request(kind, fields)
        pages: list[Any] = []
        while not pages or calls.advance_to_next_page(request, pages[-1]):
            pages.append(await self._call(rpc, request))
        return calls.answer(kind, pages)

    async def _watch(self, kind: kinds.Kind[T], **fields: Any) -> AsyncGenerator[Update[T], None]:
        """Follow a stream. A task reads it, so that a slow consumer gets no backlog."""
        request = self._request(kind, fields)
        unread = asyncio.Event()
        mailbox = calls.Mailbox(unread.set)

        async def follow() -> None:
            follower = Follower(kind)
            with translated(self._endpoint):
                async for message in getattr(self._stub, kind.stream)(request):
                    if update := follower.apply(message):
                        mailbox.put(update)
            raise UnavailableError("the sidecar ended the stream")

        async def read() -> None:
            retrying = tenacity.AsyncRetrying(**calls.RECONNECT, before_sleep=mailbox.disconnected)
            try:
                await retrying(follow)
            except (Exception, asyncio.CancelledError) as error:  # Closing the channel cancels.
                mailbox.put(error)

        reader = asyncio.create_task(read())
        try:
            while await unread.wait() and not self._closed:
                unread.clear()
                for update in mailbox.take():
                    yield update
        finally:
            reader.cancel()
