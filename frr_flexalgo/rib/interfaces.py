"""The interfaces, beside the IGP's, whose changes call for resolving every route again."""

from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.tunnels import TUNNEL_DEVICE


def routes_depend_on(interface: Interface, settings: Settings) -> bool:
    """Whether routes may depend on an interface although the IGP does not run on it.

    They do on the tunnel device, on one that holds their source address, and on one in an algorithm
    prefix of this router, which may hold a tunnel's end or lead to an OSPF forwarding address.
    """
    if interface.name == TUNNEL_DEVICE:
        return True
    if any(source in interface.addresses for source in settings.fib.source_addresses):
        return True
    held = set(map(Prefix.of, interface.addresses))
    held = {prefix for prefix in (*held, *interface.subnets) if not prefix.address.is_link_local}
    if not held:
        return False
    own = set(settings.advertised.internal_prefixes)
    return _any_within(held, own) or _any_within(own, held)


def _any_within(inner: set[Prefix], outer: set[Prefix]) -> bool:
    lengths = {(prefix.version, prefix.length) for prefix in outer}
    return any(
        Prefix.masked(version, prefix.network, length) in outer
        for version, length in lengths
        for prefix in inner
        if prefix.version == version and prefix.length >= length
    )
