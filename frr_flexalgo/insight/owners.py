"""Which router an address belongs to, as far as the link-state database tells."""

from collections import defaultdict
from ipaddress import ip_address

from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.topology import MAX_COST, Topology


class Owners:
    def __init__(self, topology: Topology, alive: set[RouterId]) -> None:
        self._stated: dict[Address, set[RouterId]] = defaultdict(set)
        self._attached: dict[Prefix, set[RouterId]] = defaultdict(set)
        for area in topology.areas:
            for segment, subnets in area.segment_prefixes.items():
                for subnet in subnets:
                    self._attached[subnet] |= alive.intersection(area.segments.get(segment, ()))
            for router in (router for router in area.routers.values() if router.id in alive):
                for packed in router.addresses:
                    self._stated[ip_address(packed)].add(router.id)
                for gateway in (gateway for link in router.links for gateway in link.gateways):
                    for address in (gateway.ipv4, gateway.ipv6):
                        if address:
                            self._stated[address].add(gateway.neighbor)
                ordinary = zip(router.ordinary_prefixes, router.ordinary_metrics, strict=False)
                own = [prefix for prefix, metric in ordinary if metric < MAX_COST]
                own += (entry.prefix for entry in router.algorithm_prefixes if entry.is_first_hand)
                for prefix in own:
                    self._attached[prefix].add(router.id)

    def stating(self, address: Address) -> set[RouterId]:
        """The routers that are known to have this very address on a link."""
        return self._stated.get(address, set())

    def is_guessed(self, address: Address) -> bool:
        """Whether only a shorter prefix tells whose an address is. That may be an aggregate."""
        return address not in self._stated and Prefix.of(address) not in self._attached

    def of(self, address: Address) -> set[RouterId]:
        """The routers that may have an address. One with another address in its subnet has not."""
        if stated := self.stating(address):
            return stated
        holding = (prefix for prefix in self._attached if prefix.length and prefix.covers(address))
        if (subnet := max(holding, key=lambda prefix: prefix.length, default=None)) is None:
            return set()
        others = (routers for other, routers in self._stated.items() if subnet.covers(other))
        return self._attached[subnet].difference(*others)
