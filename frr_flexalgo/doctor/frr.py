"""An FRR daemon's running configuration, and the checks that all its protocols share."""

import json
import re
from collections.abc import Mapping

from frr_flexalgo.doctor.findings import (
    Fix,
    IgpInterface,
    Results,
    Unchecked,
    installs_beside_host,
    leak_finding,
    ordinary_finding,
    vtysh,
)
from frr_flexalgo.host import vty
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.settings import FibSettings

_SIDECAR_DISTANCE = 250
"""zebra reads this from the highest byte of the metric of the sidecar's routes."""
_MAX_LISTED_ROUTES = 200


class Block(list[str]):
    """The indented lines under one heading of FRR's configuration."""

    def find(self, pattern: str) -> re.Match[str] | None:
        """The first line that begins with these whole words."""
        return next(iter(self.find_all(pattern)), None)

    def find_all(self, pattern: str) -> list[re.Match[str]]:
        return [found for line in self if (found := re.fullmatch(f"(?:{pattern})(?: .*)?", line))]


def blocks(text: str) -> dict[str, Block]:
    """FRR's configuration, by heading, such as `interface eth0`."""
    found: dict[str, Block] = {}
    block = Block()
    for line in text.splitlines():
        if line.startswith(" "):
            block.append(line.strip())
        else:
            block = found.setdefault(line.strip(), Block())
    return found


class FrrIgp:
    """One IGP instance in FRR's running configuration `text`.

    `head` is its `router` line. Interfaces and instances of other VRFs are left out.
    """

    igp_interfaces: Mapping[str, IgpInterface]

    def __init__(self, text: str, head: str) -> None:
        found = blocks(text)
        self.head = head
        self.router = found[head]
        self.interfaces = {
            words[1]: block
            for words, block in ((heading.split(), block) for heading, block in found.items())
            if len(words) == 2 and words[0] == "interface"
        }

    def leaks(self, fib: FibSettings | None) -> Results:
        """Check that `redistribute kernel` does not advertise the sidecar's routes."""
        if not installs_beside_host(fib):
            return
        for found in self.router.find_all(_redistribute("kernel")):
            if "route-map" in found[0]:
                yield Unchecked(f'whether the route map of "{found[0]}" denies algorithm prefixes')
            else:
                yield leak_finding(f'"{found[0]}"', *self._keep_present_routes(found))

    def _keep_present_routes(self, line: re.Match[str]) -> tuple[Fix, ...]:
        """Fixes that hold `redistribute kernel` to the routes that it advertises today.

        No route map can tell the sidecar's routes from other kernel routes, so the others are
        listed. If they cannot be, the sidecar must give its own to zebra instead.
        """
        version = 6 if "ipv6" in line[1] or self.head == "router ospf6" else 4
        present = _kernel_routes(version)
        if present is None or len(present) > _MAX_LISTED_ROUTES:
            return (Fix("sidecar", '# Under [fib]:\nbackend = "zebra"'),)
        if not present:
            return (vtysh(self.head, f"no {line[1]}"),)
        family, name = "ip" if version == 4 else "ipv6", f"FLEXALGO-KERNEL-V{version}"
        entries = [f"{family} prefix-list {name} permit {prefix}" for prefix in present]
        return (
            Fix("vtysh", "\n".join(["! List any later kernel route here too.", *entries])),
            vtysh(f"route-map {name} permit 10", f"match {family} address prefix-list {name}"),
            vtysh(self.head, f"{line[0]} route-map {name}"),
        )

    def ordinary(self, prefix: Prefix, holder: str) -> Results:
        interface = self.igp_interfaces.get(holder)
        hidden = "advertise-passive-only" in self.router and interface and not interface.passive
        if interface and prefix.version in interface.versions and not hidden:
            yield ordinary_finding(prefix, f"the IGP runs on {holder}")
            return
        for found in self.router.find_all(_redistribute("connected", f"ipv{prefix.version}")):
            if "route-map" in found[0]:
                yield Unchecked(f'whether the route map of "{found[0]}" denies {prefix}')
            elif self.routes_ip_version(prefix.version):
                yield ordinary_finding(
                    prefix, f'the host has "{found[0]}"', *self._filter(prefix, found[0])
                )

    def routes_ip_version(self, version: int) -> bool:
        return any(version in interface.versions for interface in self.igp_interfaces.values())

    def _filter(self, prefix: Prefix, line: str) -> tuple[Fix, ...]:
        """A route map that keeps the prefix out of the `redistribute` command `line`."""
        family, name = "ip" if prefix.version == 4 else "ipv6", f"FLEXALGO-V{prefix.version}"
        return (
            Fix("vtysh", f"{family} prefix-list {name} permit {prefix}"),
            vtysh(f"route-map {name} deny 10", f"match {family} address prefix-list {name}"),
            vtysh(f"route-map {name} permit 20"),
            vtysh(self.head, f"{line} route-map {name}"),
        )


def _kernel_routes(version: int) -> list[str] | None:
    """The prefixes of zebra's kernel routes, but for the sidecar's; None if it cannot be asked."""
    answer = vty.show("zebra", f"show {'ip' if version == 4 else 'ipv6'} route kernel json")
    if answer is None:
        return None
    return [
        prefix
        for prefix, routes in json.loads(answer or "{}").items()
        if any(route.get("distance") != _SIDECAR_DISTANCE for route in routes)
    ]


def _redistribute(source: str, family: str = "ipv[46]") -> str:
    return rf"(redistribute (?:{family} )?{source}(?: level-\d)?)"
