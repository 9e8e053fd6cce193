"""The HTTP server for Prometheus. Its clients can take only a few files and threads."""

import socket
import threading
from http.server import ThreadingHTTPServer
from typing import Any

from prometheus_client import CollectorRegistry, MetricsHandler

from frr_flexalgo.model.endpoint import Endpoint

_MOST_CLIENTS = 16
_IDLE_S = 5


class MetricsServer(ThreadingHTTPServer):
    """Listens at once, or raises OSError. A client beyond the limit is hung up on."""

    def __init__(self, listen: Endpoint, registry: CollectorRegistry) -> None:
        found = socket.getaddrinfo(listen.host, listen.port, type=socket.SOCK_STREAM)
        self.address_family = found[0][0]
        self._places = threading.Semaphore(_MOST_CLIENTS)
        super().__init__((listen.host, listen.port), MetricsHandler.factory(registry))

    def server_bind(self) -> None:
        """Unlike the method that it replaces, this asks no name server for the host's name."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.socket.bind(self.server_address)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            request.settimeout(_IDLE_S)
            super().finish_request(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up early is no event for the log."""
