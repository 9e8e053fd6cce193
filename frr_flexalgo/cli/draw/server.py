"""The HTTP server of `draw --serve`. It listens on loopback, and nothing in it changes anything."""

import json
import math
import re
import signal
import threading
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from urllib.parse import parse_qsl, urlsplit

from frr_flexalgo.cli.draw import files, page
from frr_flexalgo.cli.draw.follower import Follower
from frr_flexalgo.cli.draw.request import Request
from frr_flexalgo.cli.failure import FAILED, fail, warn
from frr_flexalgo.cli.sources import Source
from frr_flexalgo.cli.times import unix_time
from frr_flexalgo.config.definition_keys import Object
from frr_flexalgo.model.results import QueryError
from frr_flexalgo.model.text import printable

_LOOPBACK = "127.0.0.1"
# Another site's name can be made to resolve to loopback. The port is free, as SSH may change it.
_OWN_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
_LAST_TIME = 2**35
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def serve(source: Source, request: Request, port: int) -> None:
    """Serve until SIGINT or SIGTERM. Only a sidecar may be away at the start."""
    follower = Follower(source, request.dataplane)
    if source.is_live and (trouble := follower.status()["trouble"]):
        warn(f"{trouble}; the map will appear when it answers")
    else:
        with source.network() as network:
            request = files.by_names(request, files.drawing(network, request))
    opening = request.opening()
    if source.at is not None:
        opening["at"] = datetime.fromtimestamp(unix_time("--at", source.at), UTC).isoformat()
    try:
        server = _Server(port, page.render(opening, None), follower)
    except OSError as error:
        fail(
            f"cannot listen on {_LOOPBACK}:{port}: {error.strerror}; choose another --port", FAILED
        )
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with server, suppress(KeyboardInterrupt):
        print(f"The map is at http://localhost:{server.server_address[1]}/", flush=True)
        server.serve_forever()


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, port: int, html: str, follower: Follower) -> None:
        self.html, self._follower, self._lock = html, follower, threading.Lock()
        super().__init__((_LOOPBACK, port), _Handler)

    def answer(self, path: str, query: Mapping[str, str]) -> Object | None:
        """None for an unknown path. Raises KeyError or ValueError for a bad query."""
        follower = self._follower
        with self._lock:
            match path:
                case "/status":
                    return follower.status()
                case "/atlas":
                    at = _time(query["at"]) if "at" in query else None
                    return follower.atlas(at, query.get("have"))
                case "/ways":
                    end = int(query["to"]) if "to" in query else None
                    view, start = int(query["view"]), int(query["from"])
                    return follower.ways(query["version"], view, start, end)
                case "/link":
                    return follower.link(query["version"], int(query["link"]))
                case "/events":
                    return follower.events(query.get("have"))
        return None


def _time(text: str) -> float:
    if not (math.isfinite(at := float(text)) and 0 <= at < _LAST_TIME):
        raise ValueError(text)
    return at


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    def do_GET(self) -> None:
        hosts = self.headers.get_all("Host", [])
        if len(hosts) != 1 or not _OWN_HOST.fullmatch(hosts[0]):
            self.send_error(HTTPStatus.MISDIRECTED_REQUEST, explain="Ask for localhost.")
            return
        try:
            url = urlsplit(self.path)
            if url.path == "/":
                self._send("text/html", self.server.html)
                return
            answer = self.server.answer(url.path, dict(parse_qsl(url.query)))
        except QueryError as error:
            answer = {"error": printable(str(error))}
        except (KeyError, ValueError):
            self.send_error(HTTPStatus.BAD_REQUEST)
            return
        if answer is None:
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            self._send("application/json", json.dumps(answer, separators=(",", ":")))

    def _send(self, kind: str, text: str) -> None:
        body = text.encode()
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        """The page asks every few seconds, which is no news."""
