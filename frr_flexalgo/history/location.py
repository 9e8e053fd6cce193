"""Where a sidecar's history is, unless `history.path` says."""

import os
from pathlib import Path

from frr_flexalgo.model.endpoint import Endpoint
from frr_flexalgo.model.settings import DEFAULT_API

_RUN = Path(DEFAULT_API.removeprefix("unix:")).parent
_OF_THE_SERVICE = Path("/var/lib/frr-flexalgo")


def default_path(api: Endpoint) -> Path:
    """In systemd's state directory, or else beside the API's socket."""
    of_systemd = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    return Path(of_systemd or _socket_directory(api), _name(api))


def left_by(api: Endpoint) -> Path | None:
    """The latest history of a sidecar on this machine that has listened at this address."""
    if not api.is_local:
        return None
    places = [default_path(api), _socket_directory(api) / _name(api)]
    if _socket_directory(api).is_relative_to(_RUN):
        places.append(_OF_THE_SERVICE / _name(api))
    found = [path for path in places if os.access(path, os.F_OK)]
    return max(found, key=lambda path: path.stat().st_mtime, default=None)


def _socket_directory(api: Endpoint) -> Path:
    return Path(api.path).parent if api.path else _RUN


def _name(api: Endpoint) -> str:
    """Sidecars that share a directory differ in their socket or port."""
    return f"history-{Path(api.path).stem if api.path else api.port}.sqlite"
