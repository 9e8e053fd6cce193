"""The VXLAN device that carries remote LFA traffic, and the nftables filter that guards it."""

import asyncio
import errno
import os
import socket
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from pyroute2 import AsyncIPRoute
from pyroute2.netlink.exceptions import NetlinkError

from frr_flexalgo.fib.kernel.nftables import deletion, run_nft
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.tunnels import TunnelPlan
from frr_flexalgo.rib.state import TUNNEL_DEVICE
from frr_flexalgo.sockets import try_lock

_TABLE = "inet frr_flexalgo"
_LINK_TABLE = "netdev frr_flexalgo"
_ADDRESS = "169.254.251.1"
"""The device's address. Without one, any reverse-path filter drops its incoming IPv4 packets."""

_UP_WITHOUT_ARP = 0x1 | 0x80
_MTU = 9000
_RETRY_S = 5


def _set(name: str, kind: str, elements: Iterable[str]) -> str:
    listed = ", ".join(sorted(elements))
    return f"set {name} {{ {kind}; {f'elements = {{ {listed} }};' if listed else ''} }}"


def _ruleset(plan: TunnelPlan, port: int) -> str:
    """nftables rules that admit only the plan's tunnels, and only to its inner destinations."""
    sets, outer, inner = [], [], []
    for version, header in ((4, "ip"), (6, "ip6")):
        kind = f"ipv{version}_addr"
        pairs = (
            f"{t.source} . {t.destination}" for t in plan.accepted if t.source.version == version
        )
        prefixes = (str(prefix) for prefix in plan.inner if prefix.version == version)
        sets.append(_set(f"ends{version}", f"type {kind} . {kind}", pairs))
        sets.append(_set(f"inner{version}", f"type {kind}; flags interval; auto-merge", prefixes))
        outer.append(f"udp dport {port} {header} saddr . {header} daddr @ends{version} accept")
        inner.append(f'iifname "{TUNNEL_DEVICE}" {header} daddr @inner{version} accept')
    return "\n".join(
        [
            f"table {_TABLE} {{",
            *sets,
            "chain outer { type filter hook input priority filter - 1;",
            *outer,
            f"udp dport {port} counter drop; }}",
            "chain inner { type filter hook prerouting priority raw;",
            *inner,
            f'iifname "{TUNNEL_DEVICE}" counter drop; }}',
            "}",
            # Without ARP, the inner frame is addressed to the sender's own MAC. Accept it anyway.
            f"table {_LINK_TABLE} {{",
            f'chain claim {{ type filter hook ingress device "{TUNNEL_DEVICE}" priority filter;',
            "meta pkttype set host; }",
            "}",
        ]
    )


async def _nft(ruleset: str) -> None:
    """Replace the sidecar's nftables tables with `ruleset`, in one transaction."""
    await asyncio.to_thread(run_nft, f"{deletion(_TABLE)}{deletion(_LINK_TABLE)}{ruleset}\n")


async def remove_tunnels() -> bool:
    """Delete the tunnel device and its filter, and return whether the device existed.

    The device goes first, so that its UDP port is never open without the filter. Nothing is done
    while a sidecar is using it.
    """
    if (lock := try_lock(TUNNEL_DEVICE)) is None:
        return False
    lock.close()
    async with AsyncIPRoute() as netlink:
        try:
            await netlink.link("del", ifname=TUNNEL_DEVICE)
        except NetlinkError as error:
            if error.code != errno.ENODEV:
                raise
            return False
    with suppress(OSError):
        await _nft("")
    return True


class Tunnels:
    """Keeps the tunnel device and its filter in line with the latest `TunnelPlan`.

    The UDP port is open only while some router needs a tunnel, and never without the filter.
    `on_change` is called when `own_ends` has changed.
    """

    def __init__(self, port: int, on_change: Callable[[], None]) -> None:
        self.applied: TunnelPlan | None = None
        self.problem: Problem | None = None
        self.own_ends: frozenset[Prefix] = frozenset()
        """This router's addresses at which tunnels are now accepted."""
        self._port = port
        self._lock: socket.socket | None = None
        self._on_change = on_change
        self._wanted: TunnelPlan | None = None
        self._changed = asyncio.Event()

    def want(self, plan: TunnelPlan, *, device_up: bool) -> None:
        """Have `maintain` apply the plan, if it is new or the device has gone down."""
        lost = self.applied == plan != TunnelPlan() and not device_up
        if plan != self._wanted or lost:
            self._wanted = plan
            self._changed.set()

    async def maintain(self) -> None:
        """Apply each new plan, and retry one that failed, until cancelled."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_RETRY_S if self.problem else None):
                    await self._changed.wait()
            self._changed.clear()
            plan = self._wanted or TunnelPlan()
            try:
                await (self.remove() if plan == TunnelPlan() else self._apply(plan))
                self.applied, self.problem = plan, None
            except (OSError, NetlinkError) as error:
                reason = (
                    os.strerror(error.code) if isinstance(error, NetlinkError) else error.strerror
                )
                self.applied, self.problem = (
                    None,
                    Problem(Code.NO_TUNNELS, "", f"no remote LFA tunnels: {reason}"),
                )
            if (ends := _own_ends(self.applied)) != self.own_ends:
                self.own_ends = ends
                self._on_change()

    async def remove(self) -> None:
        if self._lock:
            self._lock.close()
            self._lock = None
        await remove_tunnels()

    async def _apply(self, plan: TunnelPlan) -> None:
        self._lock = self._lock or try_lock(TUNNEL_DEVICE)
        if self._lock is None:
            raise OSError(0, f"another sidecar on this router uses {TUNNEL_DEVICE}")
        async with AsyncIPRoute() as netlink:
            device: dict[str, Any] = {
                # A random MAC: VXLAN drops frames from its own, and udev gives cloned systems
                # the same one.
                "address": f"02:{os.urandom(5).hex(':')}",
                "vxlan_collect_metadata": 1,
                "vxlan_learning": 0,
                "vxlan_port": self._port,
            }
            await _unless_it_exists(
                netlink.link("add", ifname=TUNNEL_DEVICE, kind="vxlan", mtu=_MTU, **device)
            )
            (link,) = await netlink.link("get", ifname=TUNNEL_DEVICE)
            await _unless_it_exists(
                netlink.addr("add", index=link["index"], address=_ADDRESS, prefixlen=32, scope=253)
            )
            await _nft(_ruleset(plan, self._port))
            await netlink.link(
                "set", index=link["index"], flags=_UP_WITHOUT_ARP, change=_UP_WITHOUT_ARP
            )


def _own_ends(plan: TunnelPlan | None) -> frozenset[Prefix]:
    ends = {tunnel.destination for tunnel in plan.accepted} if plan else ()
    return frozenset(Prefix(end.version, int(end), end.max_prefixlen) for end in ends)


async def _unless_it_exists(request: Any) -> None:
    try:
        await request
    except NetlinkError as error:
        if error.code != errno.EEXIST:
            raise
