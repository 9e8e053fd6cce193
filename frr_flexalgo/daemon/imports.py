"""Keeps out of the sidecar the parts of numpy and scipy that shortest paths do not need.

scipy's graph routines import all of numpy's sub-packages, and for one function all of its own
linear algebra, with a second copy of OpenBLAS. That is a fifth of a small sidecar's memory. Each
such part is still loaded if it is ever used.
"""

import sys
from importlib import import_module
from importlib.util import LazyLoader, find_spec, module_from_spec
from types import ModuleType
from typing import Any

import numpy as np

_UNUSED_OF_NUMPY = ("char", "ctypeslib", "f2py", "fft", "polynomial", "testing")
_LAPLACIAN = "scipy.sparse.csgraph._laplacian"


def defer_unused_imports() -> None:
    """Call this before anything imports scipy. Afterwards it does nothing."""
    if "scipy" in sys.modules:
        return
    for name in _UNUSED_OF_NUMPY:
        _load_on_first_use(np, name)
    # scipy takes a function from this module at once, so `LazyLoader` would gain nothing.
    stand_in = sys.modules[_LAPLACIAN] = ModuleType(_LAPLACIAN)
    vars(stand_in).update(laplacian=_laplacian, __getattr__=_other_name)


def _load_on_first_use(package: ModuleType, name: str) -> None:
    whole_name = f"{package.__name__}.{name}"
    if whole_name not in sys.modules and (spec := find_spec(whole_name)) and spec.loader:
        spec.loader = LazyLoader(spec.loader)
        module = sys.modules[whole_name] = module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(package, name, module)


def _laplacian(*args: Any, **kwargs: Any) -> Any:
    return _real_module().laplacian(*args, **kwargs)


def _other_name(name: str) -> Any:
    """A later scipy may take more from the module."""
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(_real_module(), name)


def _real_module() -> ModuleType:
    if sys.modules[_LAPLACIAN].laplacian is _laplacian:
        del sys.modules[_LAPLACIAN]
    return import_module(_LAPLACIAN)
