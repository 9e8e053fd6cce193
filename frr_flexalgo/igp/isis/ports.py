"""The interface and next hops of each link in the host's LSP.

Without `mpls-te` the host names only the neighbour and the metric, so the rest is inferred from
overheard hellos. A port exists only for a link that the host lists: a hello alone makes none.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from frr_flexalgo.igp.hellos import best_ipv4
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import Gateway
from frr_flexalgo.wire.isis.links import NO_END, LinkEnd, NeighborEntry
from frr_flexalgo.wire.isis.pdu import Hello, SourceId, State
from frr_flexalgo.wire.isis.prefixes import PrefixEntry


class Port(NamedTuple):
    """An interface with a two-way adjacency, or with all those of one segment."""

    interface: Interface
    gateways: tuple[Gateway, ...]
    near_id: int
    far: LinkEnd = NO_END


@dataclass(slots=True)
class Matching:
    """The host's links, each paired with its port, and what could not be paired."""

    links: list[tuple[NeighborEntry, Port]] = field(default_factory=list)
    without_hello: list[NeighborEntry] = field(default_factory=list)
    """The host's links that no overheard hello confirms."""
    silent_members: list[RouterId] = field(default_factory=list)
    """The members of the host's segments that no hello has come from."""
    ambiguous: list[str] = field(default_factory=list)
    """The interfaces of parallel links whose differing metrics could not be told apart."""


def _gateway(hello: Hello, interface: Interface) -> Gateway:
    ipv6 = next((address for address in hello.ipv6 if address.is_link_local), None)
    return Gateway(hello.source, best_ipv4(hello.ipv4, interface), ipv6)


def ports_by_neighbor(
    overheard: Iterable[tuple[Interface, Hello]],
    host: RouterId,
    level: int,
    segments: Mapping[SourceId, Sequence[RouterId]],
) -> dict[SourceId, list[Port]]:
    """The ports that lead to each neighbour or pseudonode, going by the hellos.

    `segments` has the members of each pseudonode that the host lists.
    """
    ports: dict[SourceId, list[Port]] = defaultdict(list)
    on_lans: dict[Interface, list[Hello]] = defaultdict(list)
    for interface, hello in overheard:
        if hello.lan:
            if hello.lan.level == level and interface.mac in hello.lan.neighbor_macs:
                on_lans[interface].append(hello)
        elif level in hello.levels and (port := _point_to_point(interface, hello, host)):
            ports[hello.source << 8].append(port)

    unnamed = []
    for interface, hellos in on_lans.items():
        port = Port(interface, tuple(_gateway(h, interface) for h in hellos), interface.index)
        named = {hello.lan.id for hello in hellos if hello.lan} & segments.keys()
        for segment in named:
            ports[segment].append(port)
        if not named:
            unnamed.append(port)
    # When the host has just become the DIS, its LSP may be here before any hello names the segment.
    for segment in segments.keys() - ports.keys():
        fitting = [p for p in unnamed if any(g.neighbor in segments[segment] for g in p.gateways)]
        if len(fitting) == 1 and _fits_only(fitting[0], segment, segments, ports):
            ports[segment] = fitting
    return ports


def _fits_only(
    port: Port,
    segment: SourceId,
    segments: Mapping[SourceId, Sequence[RouterId]],
    taken: Mapping[SourceId, list[Port]],
) -> bool:
    others = segments.keys() - taken.keys() - {segment}
    return not any(g.neighbor in segments[other] for other in others for g in port.gateways)


def _point_to_point(interface: Interface, hello: Hello, host: RouterId) -> Port | None:
    three_way = hello.three_way
    if three_way and (three_way.state is not State.UP or three_way.neighbor not in (None, host)):
        return None
    gateway = _gateway(hello, interface)
    # RFC 5307 section 1.1: the extended circuit IDs of the handshake are the link's IDs.
    near_id, far_id = (three_way.neighbor_circuit_id, three_way.circuit_id) if three_way else (0, 0)
    far = LinkEnd(far_id or None, gateway.ipv4.packed if gateway.ipv4 else None)
    return Port(interface, (gateway,), near_id or interface.index, far)


def match_ports(
    entries: Iterable[NeighborEntry],
    ports: Mapping[SourceId, list[Port]],
    prefixes: Iterable[PrefixEntry],
    before: Matching,
    prefixes_of: Callable[[RouterId], Iterable[PrefixEntry]],
) -> Matching:
    """Give each of the host's links a port, on the best evidence first."""
    subnet_metrics = {(entry.prefix, entry.metric) for entry in prefixes}
    earlier = {(e.neighbor, e.metric, port.interface.index) for e, port in before.links}
    groups: dict[tuple[SourceId, int], list[NeighborEntry]] = defaultdict(list)
    for entry in entries:
        groups[entry.neighbor, entry.topology].append(entry)

    matching = Matching()
    for (neighbor, _), waiting in groups.items():
        free = list(ports.get(neighbor, ()))
        if len(free) > len(waiting):
            theirs = {entry.prefix for entry in prefixes_of(neighbor >> 8)}
            free = _most_credible(free, waiting, theirs, subnet_metrics, earlier)
        subnets = [subnet for port in free for subnet in set(port.interface.subnets)]
        _pair(waiting, free, matching, lambda e, p: _identifies(e, p) is True)
        _pair(waiting, free, matching, _by_subnet_metric(subnet_metrics, subnets))
        if len({entry.metric for entry in waiting}) > 1 and len(free) > 1:
            matching.ambiguous += (port.interface.name for port in free)
        _pair(
            waiting,
            free,
            matching,
            lambda e, p: (e.neighbor, e.metric, p.interface.index) in earlier,
        )
        _pair(waiting, free, matching, lambda e, p: True)
        matching.without_hello += waiting
    return matching


def _most_credible(
    ports: list[Port],
    entries: list[NeighborEntry],
    theirs: set[Prefix],
    ours: set[tuple[Prefix, int]],
    earlier: set[tuple[SourceId, int, int]],
) -> list[Port]:
    """Choose among the ports of a neighbour that has more of them than the host has links.

    Some hello is then stale or forged, so nothing that a hello says counts as evidence.
    """
    named = {address for entry in entries for address in (entry.near.ipv4, entry.near.ipv6)}
    in_use = {index for neighbor, _, index in earlier if neighbor == entries[0].neighbor}

    def evidence(port: Port) -> tuple[bool, ...]:
        shared = theirs.intersection(port.interface.subnets)
        return (
            any(address.packed in named for address in port.interface.addresses),
            bool(shared),
            any((subnet, entry.metric) in ours for subnet in shared for entry in entries),
            port.interface.index in in_use,
        )

    least = sorted(map(evidence, ports))[-len(entries)]
    return [port for port in ports if evidence(port) >= least]


def _by_subnet_metric(
    advertised: set[tuple[Prefix, int]], subnets: list[Prefix]
) -> Callable[[NeighborEntry, Port], bool]:
    """A test that pairs by metric: a host gives a subnet its interface's metric."""
    return lambda entry, port: any(
        (subnet, entry.metric) in advertised and subnets.count(subnet) == 1
        for subnet in port.interface.subnets
    )


def _identifies(entry: NeighborEntry, port: Port) -> bool | None:
    """Whether the entry's local address or link ID names this port; None if it cannot tell.

    The remote address is not used, so that a wrong one in a TE sub-TLV cannot move a next hop.
    """
    own = {address.packed for address in port.interface.addresses}
    if addresses := {entry.near.ipv4, entry.near.ipv6} - {None}:
        return bool(addresses & own)
    return True if entry.near.id == port.near_id else None


def _pair(
    entries: list[NeighborEntry],
    ports: list[Port],
    matching: Matching,
    fits: Callable[[NeighborEntry, Port], bool],
) -> None:
    for entry in list(entries):
        for port in ports:
            if _identifies(entry, port) is not False and fits(entry, port):
                matching.links.append((entry, port))
                entries.remove(entry)
                ports.remove(port)
                break
