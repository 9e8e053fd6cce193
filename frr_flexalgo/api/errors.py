"""The project's errors as gRPC status codes, and back."""

import os
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc

from frr_flexalgo.model.endpoint import Endpoint
from frr_flexalgo.model.results import (
    BadRequestError,
    NoAlgorithmError,
    NoPathError,
    NotFoundError,
    NotParticipatingError,
    QueryError,
    UnavailableError,
)

NOT_SYNCED = "the sidecar has no complete link-state database now; its status says why"


class TooMuchError(QueryError):
    """The request exceeds one of the limits that `flexalgo.proto` lists."""


class PageExpiredError(QueryError):
    """The server no longer has the answer that a page token belongs to."""


_CODES: dict[type[QueryError], grpc.StatusCode] = {
    BadRequestError: grpc.StatusCode.INVALID_ARGUMENT,
    NotFoundError: grpc.StatusCode.NOT_FOUND,
    NoAlgorithmError: grpc.StatusCode.FAILED_PRECONDITION,
    NotParticipatingError: grpc.StatusCode.FAILED_PRECONDITION,
    NoPathError: grpc.StatusCode.FAILED_PRECONDITION,
    UnavailableError: grpc.StatusCode.UNAVAILABLE,
    TooMuchError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    PageExpiredError: grpc.StatusCode.ABORTED,
}
_ERRORS = {code: error for error, code in _CODES.items()}
_BY_NAME = {error.__name__: error for error in _CODES}
_CLASS_TRAILER = "flexalgo-error"
"""Tells apart the errors that share a status code. Released clients rely on the class names."""


def aborting(handler: Callable[[Any, Any], Awaitable[Any]]) -> Callable[[Any, Any], Awaitable[Any]]:
    """Make a `QueryError` end an RPC with its status code, and with its class name in a trailer."""

    async def handle(request: Any, context: Any) -> Any:
        try:
            return await handler(request, context)
        except QueryError as error:
            code = _CODES.get(type(error), grpc.StatusCode.UNKNOWN)
            await context.abort(code, str(error)[:500], ((_CLASS_TRAILER, type(error).__name__),))

    return handle


@contextmanager
def translated(endpoint: Endpoint) -> Iterator[None]:
    """Raise a failed RPC as the `QueryError` that the server raised, or as the nearest one."""
    try:
        yield
    except grpc.RpcError as failure:
        raise _query_error(failure, endpoint) from None


def _query_error(failure: grpc.RpcError, endpoint: Endpoint) -> QueryError:
    code, details = failure.code(), failure.details() or ""
    trailers: Any = failure.trailing_metadata() or ()
    if known := _BY_NAME.get({key: value for key, value in trailers}.get(_CLASS_TRAILER, "")):  # noqa: C416
        return known(details)
    if code is grpc.StatusCode.DEADLINE_EXCEEDED:
        return UnavailableError(f"the sidecar at {endpoint} did not answer in time")
    if code in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED):
        return UnavailableError(
            f"cannot reach the sidecar at {endpoint}: {_why_unreachable(endpoint, details)}"
        )
    if code is grpc.StatusCode.UNIMPLEMENTED:
        return QueryError(f"the sidecar at {endpoint} is too old to answer this; restart it")
    return _ERRORS.get(code, QueryError)(details or code.name)


def _why_unreachable(endpoint: Endpoint, details: str) -> str:
    if "Permission denied" in details:
        return "permission denied; the socket is for its owner and group, so try sudo"
    if endpoint.path is not None and not os.access(endpoint.path, os.F_OK):
        return 'there is no such socket; is "frr-flexalgo run" running?'
    if "Connection refused" in details:
        return 'nothing listens there; is "frr-flexalgo run" running?'
    return details
