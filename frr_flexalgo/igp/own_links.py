"""The host's links in any protocol: who is on them, and the attributes to advertise for them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from frr_flexalgo.igp.drain import last_resort
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.measurement import Measurement, Measurements, Peer
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.settings import MeasureSettings, Settings
from frr_flexalgo.model.topology import (
    MAX_LINK_METRIC,
    NO_ATTRIBUTES,
    Gateway,
    LinkAttributes,
    Performance,
)


class OwnLink(NamedTuple):
    """One of the host's links, with the attributes that the host itself advertises for it."""

    interface: Interface
    gateways: tuple[Gateway, ...]
    of_host: LinkAttributes = NO_ATTRIBUTES


def global_ipv6(interface: Interface) -> bytes | None:
    """The packed IPv6 address to advertise for a link, which tells others the link's subnet.

    It is the lowest, so that an address typed by hand outlasts those of SLAAC, which come and go.
    A /128 is left out: it has no subnet, and may be an anycast address.
    """
    usable = (
        address.packed
        for address in interface.addresses
        if address.version == 6
        and not address.is_link_local
        and Prefix.of(address) not in interface.subnets
    )
    return min(usable, default=None)


def peers_on(
    links: Iterable[OwnLink], heard: Iterable[tuple[Interface, RouterId, Iterable[Address]]]
) -> list[Peer]:
    """Each neighbour on these links, once. `heard` has the addresses in each overheard hello."""
    addresses: dict[tuple[int, RouterId], set[Address]] = defaultdict(set)
    for interface, router, found in heard:
        addresses[interface.index, router].update(found)
    peers = {}
    for interface, gateways, _ in links:
        for gateway in gateways:
            known = addresses[interface.index, gateway.neighbor]
            known.update(filter(None, (gateway.ipv4, gateway.ipv6)))
            peer = Peer(interface, gateway, frozenset(known))
            peers[peer.key] = peer
    return list(peers.values())


def own_attributes(
    links: Sequence[OwnLink],
    settings: Settings,
    measurements: Measurements,
    widest_metric: int,
    *,
    drained: bool,
) -> list[LinkAttributes]:
    """The attributes of each link: those configured and measured, raised if the host is drained."""
    found = [_with_measured(link, settings, measurements) for link in links]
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


def _with_measured(link: OwnLink, settings: Settings, measurements: Measurements) -> LinkAttributes:
    """A link's configured attributes with the measured ones. A typed delay wins.

    The IGP has one value for a link onto a segment, so that gets the worst of its neighbours'.
    """
    name, measure = link.interface.name, settings.measure
    typed = settings.advertised.links.get(name, NO_ATTRIBUTES)
    each = [found for g in link.gateways if (found := measurements.get((name, g.neighbor)))]
    if measure is None or not each:
        return typed
    delay_us, performance = typed.delay_us, Performance()
    if delay_us is None:
        offset_us = settings.advertised.delay_offsets_us.get(name, 0)
        delay_us, performance = _delays(max(each), offset_us, measure)
    lossy = any(found.lossy for found in each)
    if lossy or "loss" in measure.advertise:
        loss_ppm = max(found.loss_ppm for found in each)
        performance = performance._replace(loss_ppm=loss_ppm, anomalous_loss=lossy)
    affinity = typed.affinity
    if lossy and measure.loss.affinity is not None:
        affinity = (affinity or frozenset()) | {measure.loss.affinity}
    return replace(typed, delay_us=delay_us, affinity=affinity, performance=performance)


def _delays(
    found: Measurement, offset_us: int, measure: MeasureSettings
) -> tuple[int, Performance]:
    """The minimum delay and the other figures of delay, within the 24 bits of their fields."""
    minimum, maximum, average = (min(us + offset_us, MAX_LINK_METRIC) for us in found[:3])
    limit_us = measure.anomalous_delay_us
    return minimum, Performance(
        max_delay_us=maximum,
        average_delay_us=average if "average" in measure.advertise else None,
        variation_us=found.variation_us if "variation" in measure.advertise else None,
        anomalous_delay=limit_us is not None and minimum > limit_us,
    )
