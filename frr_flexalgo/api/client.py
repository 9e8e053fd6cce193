"""The blocking client."""

import threading
from collections.abc import Generator, Iterator, Sequence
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


class Client(calls.BaseClient):
    """A blocking client of a running sidecar. `address` has the form of the `api.listen` setting.

    Every failure is a `QueryError` that says why. Each `watch_` method yields an `Update` at once
    and after every change, reconnects by itself, and ends when the client is closed. A consumer
    that is slower than the changes gets the latest answer and skips the rest.
    """

    _grpc = grpc

    def close(self) -> None:
        self._closed = True
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def status(self) -> Status:
        """The sidecar's own state. This works even while it has no link-state database."""
        reply = self._call(self._stub.GetStatus, pb.GetStatusRequest())
        return from_message(Status, reply)

    def reload(self) -> Status:
        """Make the sidecar read its file again. `BadRequestError` says why it refuses one."""
        reply = self._call(self._stub.Reload, pb.ReloadRequest())
        return from_message(Status, reply)

    def links(self) -> list[LocalLink]:
        """The links of the sidecar's own router, with their delay and loss."""
        reply = self._call(self._stub.ListLinks, pb.LinksRequest())
        return [from_message(LocalLink, link) for link in reply.links]

    def history(self, since: float = 0, until: float | None = None) -> Iterator[Event]:
        """The events between two Unix times, the oldest first."""
        with translated(self._endpoint):
            for part in self._stub.ListHistory(pb.HistoryRequest(since=since, until=until)):
                yield from (from_message(Event, event) for event in part.events)

    def audit_routes(self) -> list[str]:
        """How the forwarding table differs from the computed routes, in words."""
        reply = self._call(self._stub.AuditRoutes, pb.AuditRequest())
        return list(reply.differences)

    def algorithms(self, *, router: str | None = None, area: str | None = None) -> list[Algorithm]:
        """Each algorithm's winning definition, and who takes part."""
        return self._get(kinds.ALGORITHMS, router=router, area=area)

    def routes(
        self,
        *,
        router: str | None = None,
        all_routers: bool = False,
        algorithm: int | None = None,
        dataplane: str = Dataplane.IP,
        protection: str | None = None,
    ) -> list[Route]:
        """The routes that a router installs; by default the sidecar's own router."""
        return self._get(
            kinds.ROUTES,
            router=router,
            all_routers=all_routers,
            algorithm=algorithm,
            dataplane=dataplane,
            protection=protection,
        )

    def topology(
        self, algorithm: int, *, dataplane: str = Dataplane.SOFT, area: str | None = None
    ) -> list[TopologyRouter]:
        """The routers and links that are left after the algorithm's pruning."""
        return self._get(kinds.TOPOLOGY, algorithm=algorithm, dataplane=dataplane, area=area)

    def path(
        self,
        algorithm: int,
        destination: str,
        *,
        source: str | None = None,
        dataplane: str = Dataplane.SOFT,
        area: str | None = None,
    ) -> Path:
        """The path between two routers or addresses; by default from the sidecar's own router."""
        return self._get(
            kinds.PATH,
            algorithm=algorithm,
            destination=destination,
            source=source,
            dataplane=dataplane,
            area=area,
        )

    def tree(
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
        return self._get(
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
    ) -> Generator[Update[list[Algorithm]], None, None]:
        return self._watch(kinds.ALGORITHMS, router=router, area=area)

    def watch_routes(
        self,
        *,
        router: str | None = None,
        algorithm: int | None = None,
        dataplane: str = Dataplane.IP,
        protection: str | None = None,
    ) -> Generator[Update[list[Route]], None, None]:
        return self._watch(
            kinds.ROUTES,
            router=router,
            algorithm=algorithm,
            dataplane=dataplane,
            protection=protection,
        )

    def watch_topology(
        self, algorithm: int, *, dataplane: str = Dataplane.SOFT, area: str | None = None
    ) -> Generator[Update[list[TopologyRouter]], None, None]:
        return self._watch(kinds.TOPOLOGY, algorithm=algorithm, dataplane=dataplane, area=area)

    def watch_path(
        self,
        algorithm: int,
        destination: str,
        *,
        source: str | None = None,
        dataplane: str = Dataplane.SOFT,
        area: str | None = None,
    ) -> Generator[Update[Path], None, None]:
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
    ) -> Generator[Update[Tree], None, None]:
        return self._watch(
            kinds.TREE,
            algorithm=algorithm,
            root=root,
            dataplane=dataplane,
            receivers=receivers,
            router=router,
            area=area,
        )

    def _call(self, rpc: Any, request: Any) -> Any:
        with translated(self._endpoint):
            return rpc(request, timeout=self._timeout_s)

    def _get(self, kind: kinds.Kind[T], **fields: Any) -> T:
        rpc, request = getattr(self._stub, kind.unary), self._request(kind, fields)
        pages: list[Any] = []
        while not pages or calls.advance_to_next_page(request, pages[-1]):
            pages.append(self._call(rpc, request))
        return calls.answer(kind, pages)

    def _watch(self, kind: kinds.Kind[T], **fields: Any) -> Generator[Update[T], None, None]:
        """Follow a stream. A thread reads it, so that a slow consumer gets no backlog."""
        request = self._request(kind, fields)
        unread, done = threading.Event(), threading.Event()
        mailbox = calls.Mailbox(unread.set)
        stream: Any = None

        def follow() -> None:
            nonlocal stream
            follower = Follower(kind)
            with translated(self._endpoint):
                stream = getattr(self._stub, kind.stream)(request)
                if done.is_set():
                    stream.cancel()
                for message in stream:
                    if update := follower.apply(message):
                        mailbox.put(update)
            raise UnavailableError("the sidecar ended the stream")

        def read() -> None:
            retrying = tenacity.Retrying(
                **calls.RECONNECT,
                stop=lambda _: done.is_set() or self._closed,
                before_sleep=mailbox.disconnected,
            )
            try:
                retrying(follow)
            except Exception as error:
                mailbox.put(error)

        threading.Thread(target=read, name="frr-flexalgo watch", daemon=True).start()
        try:
            while unread.wait() and not self._closed:
                unread.clear()
                yield from mailbox.take()
        finally:
            done.set()
            if stream is not None:
                stream.cancel()
