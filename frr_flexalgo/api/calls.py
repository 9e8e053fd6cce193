"""What the blocking and the asyncio client share: channels, requests, pages and reconnection."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import grpc
import tenacity

from frr_flexalgo.api.kinds import Kind
from frr_flexalgo.api.messages import DATAPLANES, from_message
from frr_flexalgo.api.updates import State, Update
from frr_flexalgo.api.v1.flexalgo_pb2_grpc import FlexAlgoStub
from frr_flexalgo.model.endpoint import Endpoint
from frr_flexalgo.model.results import BadRequestError, UnavailableError, check_algorithm
from frr_flexalgo.model.settings import DEFAULT_API
from frr_flexalgo.model.topology import Dataplane

T = TypeVar("T")

_OPTIONS = [
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),
    # gRPC's own back-off would grow to two minutes, and a restart takes seconds.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    # An idle stream cannot otherwise tell a quiet network from a dead peer.
    ("grpc.keepalive_time_ms", 20_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
]

RECONNECT: dict[str, Any] = {
    "retry": tenacity.retry_if_exception_type(UnavailableError),
    "wait": tenacity.wait_random_exponential(multiplier=0.1, min=0.05, max=1),
    "reraise": True,
}
"""The arguments for tenacity with which a stream reconnects."""


@dataclass(frozen=True, slots=True)
class Tls:
    """A client's TLS files, in PEM. Without `ca` the usual public authorities are trusted."""

    ca: str | PathLike[str] | None = None
    certificate: str | PathLike[str] | None = None
    key: str | PathLike[str] | None = None


def open_channel(module: Any, endpoint: Endpoint, tls: Tls | None) -> Any:
    """A channel to the sidecar. `module` is `grpc` or `grpc.aio`."""
    if tls is None:
        return module.insecure_channel(str(endpoint), _OPTIONS)
    if (tls.certificate is None) != (tls.key is None):
        raise ValueError("a client certificate and its key go together")
    pems = (path and Path(path).read_bytes() for path in (tls.ca, tls.key, tls.certificate))
    credentials = grpc.ssl_channel_credentials(*(pem or None for pem in pems))
    return module.secure_channel(str(endpoint), credentials, _OPTIONS)


class BaseClient:
    """A client's channel to the sidecar."""

    _grpc: Any
    """The module that makes the channel: `grpc` or `grpc.aio`."""

    def __init__(
        self, address: str = DEFAULT_API, *, tls: Tls | None = None, timeout_s: float = 30.0
    ) -> None:
        self._endpoint = Endpoint.parse(address)
        self._timeout_s = timeout_s
        self._channel = open_channel(self._grpc, self._endpoint, tls)
        self._stub = FlexAlgoStub(self._channel)  # type: ignore[no-untyped-call]
        self._closed = False

    def _request(self, kind: Kind[Any], fields: dict[str, Any]) -> Any:
        if self._closed:
            raise UnavailableError("the client is closed")
        return request(kind, fields)


def request(kind: Kind[Any], fields: dict[str, Any]) -> Any:
    """The request message for a query. An address may be text or an `ipaddress` value."""
    if fields.get("algorithm") is not None:
        check_algorithm(fields["algorithm"])
    if isinstance(fields.get("receivers"), str):
        raise BadRequestError("receivers must be a list of routers or addresses, not one string")
    try:
        fields = {
            k: str(v) if isinstance(v, IPv4Address | IPv6Address) else v for k, v in fields.items()
        }
        if "receivers" in fields:
            fields["receivers"] = map(str, fields["receivers"])
        if "dataplane" in fields:
            fields["dataplane"] = DATAPLANES[Dataplane(fields["dataplane"])]
        return kind.message("Request")(**fields)
    except (TypeError, ValueError) as error:
        raise BadRequestError(str(error)) from None


def advance_to_next_page(sent: Any, page: Any) -> bool:
    """Turn the request `sent` into that for the page after `page`. False if none follows."""
    if token := getattr(page, "next_page_token", ""):
        sent.page_token = token
    return bool(token)


def answer(kind: Kind[T], pages: Sequence[Any]) -> T:
    """The whole answer to a query, from the pages of its response."""
    summary = from_message(kind.summary, pages[0].summary) if kind.summary else None
    entries = (entry for page in pages for entry in getattr(page, "entries", ()))
    return kind.join(summary, (from_message(kind.entry, entry) for entry in entries))


class Mailbox:
    """Passes updates from a stream's reader to its consumer, and drops those that are outdated.

    The mailbox keeps the latest update about the network, and after that the latest outage of the
    sidecar, if any. A slow consumer thus skips to the present, and still learns which answer was
    the last before an outage.
    """

    def __init__(self, notify: Callable[[], object]) -> None:
        self._unread: list[Update[Any]] = []
        self._error: BaseException | None = None
        self._state: State | None = None
        self._lock = threading.Lock()
        self._notify = notify

    def put(self, item: Update[Any] | BaseException) -> None:
        """Leave an update for the consumer, or the error that ends the stream."""
        with self._lock:
            if isinstance(item, BaseException):
                self._error = item
            else:
                kept = [] if item.from_network else [u for u in self._unread if u.from_network]
                self._unread, self._state = [*kept, item], item.state
        self._notify()

    def disconnected(self, attempt: tenacity.RetryCallState) -> None:
        """Report a lost connection, once for each outage however many attempts fail."""
        if self._state is not State.DISCONNECTED:
            error = attempt.outcome and attempt.outcome.exception()
            self.put(Update(None, State.DISCONNECTED, str(error), 0))

    def take(self) -> list[Update[Any]]:
        """Remove and return the unread updates, or raise the stream's error."""
        with self._lock:
            if self._error:
                raise self._error
            unread, self._unread = self._unread, []
        return unread
