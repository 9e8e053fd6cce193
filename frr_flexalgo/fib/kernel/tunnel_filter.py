"""The tables of nftables that guard the tunnel device of remote LFA. No I/O."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from operator import itemgetter

from frr_flexalgo.fib.kernel.rulesets import HEADERS, Ruleset, prefix_set
from frr_flexalgo.model.prefix import ADDRESS_BITS, Prefix
from frr_flexalgo.model.tunnels import TUNNEL_DEVICE, TunnelPlan

TUNNEL_TABLES = ("inet frr_flexalgo", "netdev frr_flexalgo")


@lru_cache(maxsize=1)
def tunnel_tables(plan: TunnelPlan, port: int) -> Mapping[str, Ruleset]:
    """The tables that admit only the plan's tunnels, and only to its inner destinations."""
    admit = Ruleset("\n".join([*_outer(plan, port), *_inner(plan)]), prefixes=plan.inner)
    # Without ARP, the inner frame is addressed to the sender's own MAC. Accept it anyway.
    claim = Ruleset(
        f'chain claim {{ type filter hook ingress device "{TUNNEL_DEVICE}" priority filter;\n'
        "meta pkttype set host; }"
    )
    return dict(zip(TUNNEL_TABLES, (admit, claim), strict=True))


def _outer(plan: TunnelPlan, port: int) -> Iterator[str]:
    for version in HEADERS:
        tunnels = (tunnel for tunnel in plan.accepted if tunnel.source.version == version)
        pairs = ", ".join(sorted(f"{t.source} . {t.destination}" for t in tunnels))
        elements = f"elements = {{ {pairs} }};" if pairs else ""
        yield f"set ends{version} {{ type ipv{version}_addr . ipv{version}_addr; {elements} }}"
    yield "chain outer { type filter hook input priority filter - 1;"
    for version, header in HEADERS.items():
        yield f"udp dport {port} {header} saddr . {header} daddr @ends{version} accept"
    yield f"udp dport {port} counter drop; }}"


def _inner(plan: TunnelPlan) -> Iterator[str]:
    """Each prefix length has a set, since `nft` reads a whole set of intervals to add one."""
    lengths = sorted(set(map(itemgetter(0, 2), plan.inner)), reverse=True)
    for version, length in lengths:
        yield f"set {prefix_set(version, length)} {{ type ipv{version}_addr; }}"
    yield "chain tunnelled {"
    for version, length in lengths:
        mask = Prefix.masked(version, (1 << ADDRESS_BITS[version]) - 1, length).address
        yield f"{HEADERS[version]} daddr & {mask} == @{prefix_set(version, length)} accept"
    yield "counter drop; }"
    yield "chain inner { type filter hook prerouting priority raw;"
    yield f'iifname "{TUNNEL_DEVICE}" goto tunnelled; }}'
