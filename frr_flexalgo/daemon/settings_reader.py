"""Reads the configuration in a process of its own.

The schema and pydantic take an eighth of a small sidecar's memory, and Python never unloads them.
"""

import pickle
import sys
from pathlib import Path
from subprocess import PIPE

from frr_flexalgo import __version__
from frr_flexalgo.config.document import FileError
from frr_flexalgo.daemon.children import start_module
from frr_flexalgo.model.settings import Settings


def load_settings_apart(path: Path) -> Settings:
    """As `load_settings`, and it too raises FileError."""
    try:
        # The path may be that of a shell's pipe, in /dev/fd.
        child = start_module(__name__, __version__, path, stdout=PIPE, stderr=PIPE, close_fds=False)
    except OSError as error:
        raise FileError(f"{path}: cannot start a process to read it: {error.strerror}") from None
    output, errors = child.communicate()
    if child.returncode:
        said = errors.decode(errors="replace").splitlines()
        cause = said[-1] if said else f"status {child.returncode}"
        raise FileError(f"{path}: the process that reads it has failed: {cause}")
    result: Settings | FileError = pickle.loads(output)
    if isinstance(result, FileError):
        raise result
    return result


def _read(version: str, path: Path) -> Settings | FileError:
    from frr_flexalgo.config.settings_file import load_settings

    if version != __version__:  # The running sidecar could misread this release's `Settings`.
        return FileError(f"{path}: release {__version__} is installed now; restart the sidecar")
    try:
        return load_settings(path)
    except FileError as error:
        return error


if __name__ == "__main__":
    pickle.dump(_read(sys.argv[1], Path(sys.argv[2])), sys.stdout.buffer)
