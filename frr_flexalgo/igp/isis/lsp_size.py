"""The size of the companion's LSPs, which must fit every link of the level to be flooded.

A sidecar that knows of a small size passes it on in the originatingLSPBufferSize TLV, for the
sidecars whose own links are all larger.
"""

from collections.abc import Iterable
from typing import NamedTuple

from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.settings import DEFAULT_LSP_MTU
from frr_flexalgo.wire.isis.frame import LLC

_OF_ETHERNET = 1500 - len(LLC)
_SMALLEST_ADVERTISED = 512
"""The TLV's range begins here."""


class LspSize(NamedTuple):
    """The largest LSP to send, and the size to advertise, if any."""

    limit: int = DEFAULT_LSP_MTU
    advertised: int | None = None


def lsp_size(lsp_mtu: int, interfaces: Iterable[Interface], of_others: Iterable[int]) -> LspSize:
    """The least of `lsp_mtu`, what the IGP's interfaces carry, and what other systems advertise.

    Only local knowledge is advertised, so that a size does not outlive its cause.
    """
    carried = min((interface.mtu - len(LLC) for interface in interfaces), default=2**16)
    limit = min([lsp_mtu, carried, *(size for size in of_others if size >= _SMALLEST_ADVERTISED)])
    local = min(carried, lsp_mtu) if lsp_mtu < DEFAULT_LSP_MTU else carried
    return LspSize(limit, max(local, _SMALLEST_ADVERTISED) if local < _OF_ETHERNET else None)
