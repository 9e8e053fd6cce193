"""The attributes that the sidecar advertises for its host's links, in any protocol."""

from collections.abc import Sequence
from typing import NamedTuple

from frr_flexalgo.igp.drain import last_resort
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.settings import Advertised
from frr_flexalgo.model.topology import NO_ATTRIBUTES, Gateway, LinkAttributes


class OwnLink(NamedTuple):
    """One of the host's links, with the attributes that the host itself advertises for it."""

    interface: Interface
    gateways: tuple[Gateway, ...]
    of_host: LinkAttributes = NO_ATTRIBUTES


def own_attributes(
    links: Sequence[OwnLink], advertised: Advertised, widest_metric: int, *, drained: bool
) -> list[LinkAttributes]:
    """The attributes of each link: those configured, raised if the host is drained."""
    found = [advertised.links.get(link.interface.name, NO_ATTRIBUTES) for link in links]
    if not drained:
        return found
    # RFC 9843 ignores the explicit metrics of parallel links unless all of them have one.
    with_bandwidth = {
        gateway.neighbor
        for link, own in zip(links, found, strict=True)
        if link.of_host.over(own).bandwidth_bps is not None
        for gateway in link.gateways
    }
    return [
        last_resort(
            own,
            widest_metric,
            has_bandwidth=any(gateway.neighbor in with_bandwidth for gateway in link.gateways),
        )
        for link, own in zip(links, found, strict=True)
    ]
