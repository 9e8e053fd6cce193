"""The API's socket and its permissions or TLS, and gRPC's health and reflection services."""

import asyncio
import grp
import os
import resource
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing
from pathlib import Path
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from frr_flexalgo.api.server.service import SERVICE, Audit, HistoryPath, Links, Reload, Service
from frr_flexalgo.api.server.streams import Published
from frr_flexalgo.model.results import Status
from frr_flexalgo.model.settings import ApiSettings, ServerTls

_OPTIONS = [
    ("grpc.so_reuseport", 0),
    ("grpc.max_receive_message_length", 2**20),
    ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
    # Keepalives free the streams of a client that vanished.
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.keepalive_timeout_ms", 60_000),
    ("grpc.http2.max_pings_without_data", 0),
    # Room for every stream to come back at once after a restart.
    ("grpc.server.max_pending_requests", 8192),
    ("grpc.server.max_pending_requests_hard_limit", 8192),
    # A connection without a call gives its place back. Its client connects again when it needs to.
    ("grpc.server_handshake_timeout_ms", 10_000),
    ("grpc.max_connection_idle_ms", 60_000),
]
_MOST_CONNECTIONS = 5000
_OWNER_AND_GROUP_UMASK = 0o117


class ListenError(Exception):
    """The API cannot listen. The message says what to do."""


@asynccontextmanager
async def serve(
    settings: ApiSettings,
    published: Published,
    status: Callable[[], Status],
    reload: Reload | None = None,
    audit: Audit = list,
    links: Links = list,
    history: HistoryPath | None = None,
) -> AsyncIterator[None]:
    """Serve the API while the block runs. `reload` is offered only on a local address."""
    reload = reload if settings.listen.is_local else None
    with closing(Service(published, status, reload, audit, links, history)) as service:
        server = grpc.aio.server(handlers=[service.handler()], options=[*_OPTIONS, _cap()])
        checks = health.aio.HealthServicer()
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)
        names = (SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME)
        reflection.enable_server_reflection(names, server)
        _bind(server, settings)
        earlier_tasks = asyncio.all_tasks()
        reporting = asyncio.create_task(_report_health(checks, published))
        await server.start()
        try:
            yield
        finally:
            reporting.cancel()
            await server.stop(grace=0)
            # gRPC prints a traceback for each call that is still unwinding when the loop ends.
            if unwinding := asyncio.all_tasks() - earlier_tasks - {asyncio.current_task()}:
                await asyncio.wait(unwinding, timeout=1)


def _cap() -> tuple[str, int]:
    """Clients get at most half of the process's files, so that routing always has its own."""
    files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return "grpc.max_allowed_incoming_connections", min(files // 2, _MOST_CONNECTIONS)


async def _report_health(checks: Any, published: Published) -> None:
    """Keep the `FlexAlgo` service SERVING while the sidecar has a database, else NOT_SERVING.

    The server as a whole, whose service name is empty, is SERVING as long as it runs.
    """
    reported = None
    while True:
        changed, serving = published.next, published.analysis is not None
        if serving != reported:
            states = health_pb2.HealthCheckResponse
            await checks.set(SERVICE, states.SERVING if serving else states.NOT_SERVING)
            reported = serving
        await changed.wait()


def _bind(server: grpc.aio.Server, settings: ApiSettings) -> None:
    endpoint = settings.listen
    try:
        if endpoint.path is not None:
            _bind_unix(server, Path(endpoint.path), settings.group)
        elif settings.tls:
            server.add_secure_port(str(endpoint), _credentials(settings.tls))
        else:
            server.add_insecure_port(str(endpoint))
    except (OSError, RuntimeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is in use or not allowed"
        raise ListenError(f"cannot listen on {endpoint}: {cause}; change api.listen") from None


def _bind_unix(server: grpc.aio.Server, path: Path, group: str | None) -> None:
    try:
        group_id = grp.getgrnam(group).gr_gid if group else -1
    except (KeyError, ValueError):
        raise ListenError(f'api.group: this machine has no group "{group}"') from None
    path.parent.mkdir(parents=True, exist_ok=True)
    # gRPC removes whatever socket is in its way, even one that another program listens on.
    if path.exists() and not path.is_socket():
        raise OSError(0, "a file that is not a socket is in the way")
    with socket.socket(socket.AF_UNIX) as probe:
        if probe.connect_ex(str(path)) == 0:
            raise OSError(0, "another program, perhaps a second sidecar, listens there")
    umask = os.umask(_OWNER_AND_GROUP_UMASK)
    try:
        server.add_insecure_port(f"unix:{path}")
    finally:
        os.umask(umask)
    os.chown(path, -1, group_id)


def _credentials(tls: ServerTls) -> grpc.ServerCredentials:
    """The server's TLS credentials. `ssl` checks the files first, since gRPC gives no cause."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        pair = Path(tls.key).read_bytes(), Path(tls.certificate).read_bytes()
        authority = Path(tls.client_ca).read_bytes() if tls.client_ca else None
        context.load_cert_chain(tls.certificate, tls.key, password="")
        if tls.client_ca:
            context.load_verify_locations(tls.client_ca)
    except ssl.SSLError as error:
        raise ListenError(
            "api.tls: the files must be PEM, and the key unencrypted and that of the certificate "
            f"({error.reason or error.strerror})"
        ) from None
    except OSError as error:
        raise ListenError(f"api.tls: cannot read {error.filename}: {error.strerror}") from None
    return grpc.ssl_server_credentials([pair], authority, require_client_auth=bool(authority))
