"""What the checks of BGP on FRR and on BIRD share.

BGP need not follow an algorithm. So each check waits for a sign that it is meant to: a next hop
that is an algorithm address, or `fib.cost_as_metric`.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address

from frr_flexalgo.doctor.addresses import AlgorithmAddresses
from frr_flexalgo.doctor.findings import Finding
from frr_flexalgo.model.prefix import Address

ORDINARY_NEXT_HOPS = Finding(
    "bgp-next-hop",
    "fib.cost_as_metric is set, but no BGP route has a next hop that an algorithm routes; have "
    "each exit announce its algorithm address as the next hop, in place of its loopback",
)


def addresses_in(text: str) -> Iterator[Address]:
    """The IP addresses that a piece of configuration names."""
    for word in re.findall(r"[0-9a-fA-F]*[.:][0-9a-fA-F.:]+", text):
        with suppress(ValueError):
            yield ip_address(word)


def names_own_address(text: str, addresses: AlgorithmAddresses) -> bool:
    """Whether a piece of configuration names one of this router's algorithm addresses."""
    return any(map(addresses.is_own, addresses_in(text)))
