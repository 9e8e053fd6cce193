"""The filters that guard the tunnel device of remote LFA. No I/O.

A tunnelled packet is delivered only if each of three parts is in place, so losing nftables closes
the tunnel's end:

1. The `inet` table admits it from an IGP neighbour, and gives it a priority as proof.
2. The device's tc filter passes only frames for another MAC address, which Linux then ignores.
   Every sender's frames are such: without ARP, it addresses them to itself.
3. The `netdev` table claims those frames for this router that have the proof.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from heapq import nlargest
from socket import PACKET_OTHERHOST

from frr_flexalgo.fib.kernel.guard import Surroundings, sole_neighbors
from frr_flexalgo.fib.kernel.rulesets import HEADERS, Ruleset
from frr_flexalgo.model.prefix import ADDRESS_BITS, Prefix
from frr_flexalgo.model.tunnels import TUNNEL_DEVICE, TunnelPlan
from frr_flexalgo.traffic_control import DROP, PASS

TUNNEL_TABLES = ("inet frr_flexalgo", "netdev frr_flexalgo")

ONLY_UNCLAIMED = (
    (0x20, 0, 0, 2**32 - 0x1000 + 4),  # SKF_AD_PKTTYPE: load whom the frame is for
    (0x15, 0, 1, PACKET_OTHERHOST),
    PASS,
    DROP,
)
"""The tc filter on the device's ingress, which runs before nftables does."""

MOST_RANGES = 64
"""The destinations of each family are widened to this many ranges of addresses."""

_ADMITTED = "fa:fa"
"""A packet's priority outlasts decapsulation, and unlike its mark has no meaning to routing."""

_CLAIM = Ruleset(
    f'chain claim {{ type filter hook ingress device "{TUNNEL_DEVICE}" priority filter;\n'
    f"meta priority {_ADMITTED} meta protocol {{ ip, ip6 }} "
    "meta priority set none meta pkttype set host; }"
)


@lru_cache(maxsize=1)
def tunnel_tables(plan: TunnelPlan, port: int, around: Surroundings) -> Mapping[str, Ruleset]:
    """The tables that admit only the plan's tunnels, and only to its inner destinations."""
    chains = {"neighbors": tuple(_from_neighbors(around)), "destinations": _allowing(plan.inner)}
    admit = Ruleset("\n".join([*_outer(plan, port), *_inner()]), chains)
    return dict(zip(TUNNEL_TABLES, (admit, _CLAIM), strict=True))


def _outer(plan: TunnelPlan, port: int) -> Iterator[str]:
    for version in HEADERS:
        tunnels = [tunnel for tunnel in plan.accepted if tunnel.source.version == version]
        address = f"ipv{version}_addr"
        pairs = (f"{tunnel.source} . {tunnel.destination}" for tunnel in tunnels)
        yield _set(f"ends{version}", f"{address} . {address}", pairs)
        yield _set(f"senders{version}", address, (str(tunnel.source) for tunnel in tunnels))
    ends = [f"{ip} saddr . {ip} daddr @ends{version}" for version, ip in HEADERS.items()]
    yield "chain admit {"
    yield from (f"{end} meta priority set {_ADMITTED}" for end in ends)
    yield "accept; }"
    yield "chain neighbors { }"
    yield "chain sender { jump neighbors; counter drop; }"
    yield "chain outer { type filter hook input priority filter - 1;"
    yield from (f"udp dport {port} {end} goto sender" for end in ends)
    yield f"udp dport {port} counter drop; }}"
    # The far end cannot tell a forgery that this router has forwarded from the real thing.
    yield "chain transit { type filter hook forward priority filter - 1;"
    for version, ip in HEADERS.items():
        yield f"udp dport {port} {ip} saddr @senders{version} goto sender"
    yield "}"


def _set(name: str, kind: str, elements: Iterable[str]) -> str:
    listed = ", ".join(sorted(set(elements)))
    return f"set {name} {{ type {kind}; {f'elements = {{ {listed} }};' if listed else ''} }}"


def _from_neighbors(around: Surroundings) -> Iterator[str]:
    """On a shared link a neighbour is known by its MAC address, if the link has such addresses."""
    only_ones = sole_neighbors(around.adjacencies)
    tests = {f"iif {one.ifindex} ether saddr {mac}" for one, mac in around.macs}
    for one in around.adjacencies:
        tests.add(f"iif {one.ifindex}" + ("" if one in only_ones else " meta iiftype != ether"))
    # After two failures, one tunnel can run inside another.
    for test in (*sorted(tests), f'iifname "{TUNNEL_DEVICE}"'):
        yield f"{test} goto admit"


def _inner() -> Iterator[str]:
    yield "chain destinations { }"
    yield "chain tunnelled {"
    yield "ip daddr { 169.254.0.0/16, 224.0.0.0/3 } drop"
    yield "ip6 daddr { fe80::/10, ff00::/8 } drop"
    yield "jump destinations; counter drop; }"
    yield "chain inner { type filter hook prerouting priority raw;"
    yield f'iifname "{TUNNEL_DEVICE}" goto tunnelled; }}'


@lru_cache(maxsize=1)
def _allowing(prefixes: frozenset[Prefix]) -> tuple[str, ...]:
    rules = []
    for version, ip in HEADERS.items():
        ranges = [
            "-".join(str(Prefix(version, end, ADDRESS_BITS[version]).address) for end in ends)
            for ends in covering_ranges(prefix for prefix in prefixes if prefix.version == version)
        ]
        if ranges:
            rules.append(f"{ip} daddr {{ {', '.join(ranges)} }} accept")
    return tuple(rules)


def covering_ranges(prefixes: Iterable[Prefix]) -> list[tuple[int, int]]:
    """The first and last address of at most MOST_RANGES ranges that hold one family's prefixes.

    They hold as few other addresses as possible, since the widest gaps stay out.
    """
    firsts: list[int] = []
    lasts: list[int] = []
    for version, first, length in sorted(prefixes):
        last = first + (1 << ADDRESS_BITS[version] - length) - 1
        if lasts and first <= lasts[-1] + 1:
            lasts[-1] = max(lasts[-1], last)
        else:
            firsts.append(first)
            lasts.append(last)
    if not firsts:
        return []
    after_gaps = nlargest(
        MOST_RANGES - 1, range(1, len(firsts)), key=lambda n: firsts[n] - lasts[n - 1]
    )
    starts = [0, *sorted(after_gaps)]
    stops = [*starts[1:], len(firsts)]
    return [(firsts[start], lasts[stop - 1]) for start, stop in zip(starts, stops, strict=True)]
