"""The `FlexAlgo` service. Answers are computed on worker threads, so routing never waits."""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import islice
from math import inf
from operator import methodcaller
from pathlib import Path
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from frr_flexalgo.api import snapshot
from frr_flexalgo.api.errors import aborting
from frr_flexalgo.api.kinds import Kind
from frr_flexalgo.api.messages import from_message, to_fields
from frr_flexalgo.api.server.answers import QUERY_FOR, Query, ask
from frr_flexalgo.api.server.pages import Pages, fill
from frr_flexalgo.api.server.streams import Feeds, Published
from frr_flexalgo.api.v1 import flexalgo_pb2 as pb
from frr_flexalgo.history import reader
from frr_flexalgo.model.events import LinkKey
from frr_flexalgo.model.results import BadRequestError, LocalLink, NotFoundError, Status

SERVICE = pb.DESCRIPTOR.services_by_name["FlexAlgo"].full_name

Reload = Callable[[], Awaitable[None]]
"""Reloads the configuration file, or raises `BadRequestError` if the file is refused."""

Audit = Callable[[], list[str]]
"""Lists the differences between the forwarding table and the computed routes."""

Links = Callable[[], list[LocalLink]]

HistoryPath = Callable[[], Path]
"""Gives the history's file, or raises `NotFoundError` if none is kept."""

_PART_BYTES = 2**20
_EVENTS_IN_A_PART = 500


class Service:
    """The handlers of the RPCs. The callables that it is given are called on the event loop.

    The worker threads see nothing of the daemon but `Published`.
    """

    def __init__(
        self,
        published: Published,
        status: Callable[[], Status],
        reload: Reload | None,
        audit: Audit,
        links: Links,
        history: HistoryPath | None,
    ) -> None:
        self._history = history
        self._links = links
        self._audit = audit
        self._reload_file = reload
        self._published = published
        self._status = status
        # Three pools, so that a long answer of one sort delays no answer of another.
        self._unary_workers = ThreadPoolExecutor(2, "api")
        self._bulk_worker = ThreadPoolExecutor(1, "all-routes")
        self._stream_worker = ThreadPoolExecutor(1, "feeds")
        self._feeds = Feeds(published, self._stream_worker)
        self._pages = Pages()

    def close(self) -> None:
        for workers in (self._unary_workers, self._bulk_worker, self._stream_worker):
            workers.shutdown(wait=False, cancel_futures=True)

    def handler(self) -> Any:
        """The RPCs for gRPC. Requests arrive as bytes, so that `_parse` can refuse a bad one."""
        unary, stream = grpc.unary_unary_rpc_method_handler, grpc.unary_stream_rpc_method_handler
        serialize = methodcaller("SerializeToString")
        methods: dict[str, Any] = {
            "GetStatus": unary(self._get_status, None, serialize),
            "Reload": unary(aborting(self._reload), None, serialize),
            "AuditRoutes": unary(self._audit_routes, None, serialize),
            "ListLinks": unary(aborting(self._list_links), None, serialize),
            "GetSnapshot": stream(
                aborting(self._get_snapshot), pb.SnapshotRequest.FromString, serialize
            ),
            "GetPastSnapshot": stream(
                aborting(self._get_past_snapshot), pb.SnapshotRequest.FromString, serialize
            ),
            "GetLinkHistory": unary(
                aborting(self._get_link_history), pb.LinkHistoryRequest.FromString, serialize
            ),
            "ListHistory": stream(
                aborting(self._list_history), pb.HistoryRequest.FromString, serialize
            ),
        }
        for kind in QUERY_FOR:
            methods[kind.unary] = unary(aborting(partial(self._get, kind)), None, serialize)
            methods[kind.stream] = stream(aborting(partial(self._watch, kind)), None, None)
        return grpc.method_handlers_generic_handler(SERVICE, methods)

    async def _get_status(self, _: bytes, context: Any) -> pb.Status:
        return pb.Status(**to_fields(self._status()))

    async def _reload(self, raw: bytes, context: Any) -> pb.Status:
        if self._reload_file is None:
            raise BadRequestError("this API is open to other machines; send SIGHUP instead")
        await self._reload_file()
        return await self._get_status(raw, context)

    async def _audit_routes(self, _: bytes, context: Any) -> pb.AuditResponse:
        return pb.AuditResponse(differences=self._audit()[:100])

    async def _list_links(self, _: bytes, context: Any) -> pb.LinksResponse:
        links = ask(lambda _: self._links(), self._published.analysis)
        return pb.LinksResponse(links=[to_fields(link) for link in links])

    async def _get_snapshot(self, request: pb.SnapshotRequest, context: Any) -> None:
        def encoded() -> bytes:
            topology = ask(lambda queries: queries.analysis.source, self._published.analysis)
            topology = snapshot.as_advertised(topology, self._published.steering)
            return snapshot.encode(topology, request.known_fields)

        await self._send_snapshot(encoded, context)

    async def _get_past_snapshot(self, request: pb.SnapshotRequest, context: Any) -> None:
        path = self._history_path()
        await self._send_snapshot(
            lambda: snapshot.encode(reader.topology_at(path, request.at), request.known_fields),
            context,
        )

    async def _list_history(self, request: pb.HistoryRequest, context: Any) -> None:
        until = request.until if request.HasField("until") else inf
        events = reader.events(self._history_path(), request.since, until)

        def next_part() -> pb.HistoryPart:
            return pb.HistoryPart(events=list(map(to_fields, islice(events, _EVENTS_IN_A_PART))))

        loop = asyncio.get_running_loop()
        while (part := await loop.run_in_executor(self._bulk_worker, next_part)).events:
            await context.write(part)

    async def _get_link_history(
        self, request: pb.LinkHistoryRequest, context: Any
    ) -> pb.LinkHistory:
        link = from_message(LinkKey, request)
        samples = await asyncio.get_running_loop().run_in_executor(
            self._bulk_worker,
            reader.link_samples,
            self._history_path(),
            replace(link, to=~link.to) if request.to_segment else link,
        )
        return pb.LinkHistory(samples=list(map(to_fields, samples)))

    def _history_path(self) -> Path:
        if self._history is None:
            raise NotFoundError("this server keeps no history")
        return self._history()

    async def _send_snapshot(self, encoded: Callable[[], bytes], context: Any) -> None:
        data = await asyncio.get_running_loop().run_in_executor(self._bulk_worker, encoded)
        for at in range(0, len(data), _PART_BYTES):
            await context.write(pb.SnapshotPart(data=data[at : at + _PART_BYTES]))

    async def _get(self, kind: Kind[Any], raw: bytes, context: Any) -> Any:
        loop, response = asyncio.get_running_loop(), kind.message("Response")
        abandoned = threading.Event()

        def pages(query: Query[object]) -> list[Any]:
            generation, analysis = self._published.latest
            summary, entries = kind.split(ask(query, analysis))
            filled = fill(partial(response, generation=generation), "entries", entries)
            if summary is not None:
                filled[0].MergeFrom(response(summary=to_fields(summary)))
            return filled

        try:
            request = _parse(kind, raw)
            if token := getattr(request, "page_token", ""):
                return self._pages.fetch(token, response, loop.time())
            query = QUERY_FOR[kind](request, abandoned.is_set)
            workers = self._bulk_worker if _for_all_routers(request) else self._unary_workers
            filled = await loop.run_in_executor(workers, pages, query)
            return self._pages.keep(filled, loop.time())
        finally:
            abandoned.set()

    async def _watch(self, kind: Kind[Any], raw: bytes, context: Any) -> None:
        request = _parse(kind, raw)
        if _for_all_routers(request):
            raise BadRequestError("a stream follows one router's routes, not all routers'")
        key = request.SerializeToString(deterministic=True)
        query = QUERY_FOR[kind](request, lambda: False)
        with self._feeds.subscription(kind, key, query) as feed:
            async for message in feed.messages():
                await context.write(message)


def _for_all_routers(request: object) -> bool:
    return isinstance(request, pb.RoutesRequest) and request.all_routers


def _parse(kind: Kind[Any], raw: bytes) -> Any:
    try:
        return kind.message("Request").FromString(raw)
    except DecodeError:
        raise BadRequestError(f"the request is not a valid {kind.name}Request") from None
