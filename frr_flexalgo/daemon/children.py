"""Starts one of the sidecar's modules as a process of its own."""

import os
import subprocess
import sys
from typing import Any


def start_module(name: str, *arguments: object, **options: Any) -> "subprocess.Popen[bytes]":
    """The child imports from where this process does. `options` are Popen's."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", name, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        **options,
    )
