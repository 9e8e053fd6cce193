"""The neighbours that are probed, and what is found."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.topology import Gateway

LinkKey: TypeAlias = tuple[str, RouterId]
"""An interface's name, and one neighbour on it."""


class Peer(NamedTuple):
    """A neighbour that the host is adjacent to, on one interface."""

    interface: Interface
    gateway: Gateway
    addresses: frozenset[Address]
    """Every address that its hellos give for this link."""

    @property
    def key(self) -> LinkKey:
        return self.interface.name, self.gateway.neighbor


class Measurement(NamedTuple):
    """The one-way delay and the loss towards one neighbour, over a window of probes."""

    min_us: int
    max_us: int
    average_us: int
    variation_us: int
    loss_ppm: int = 0
    lossy: bool = False
    """The loss is above the configured threshold."""


Measurements: TypeAlias = Mapping[LinkKey, Measurement]
