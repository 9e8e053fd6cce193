"""Where the files are that outlast the process."""

from pathlib import Path

from frr_flexalgo.model.settings import DEFAULT_API, Settings


def state_path(settings: Settings, name: str) -> Path:
    """A file that outlasts the process: beside the API's socket, one for each namespace."""
    directory = Path(settings.api.listen.path or DEFAULT_API.removeprefix("unix:")).parent
    return directory / f"{name}.{Path('/proc/self/ns/net').stat().st_ino}"
