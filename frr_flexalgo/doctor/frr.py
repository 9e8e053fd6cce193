"""An FRR daemon's running configuration, and the checks that all its protocols share."""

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
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.settings import FibSettings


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
                yield leak_finding(f'"{found[0]}"', vtysh(self.head, f"no {found[1]}"))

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


def _redistribute(source: str, family: str = "ipv[46]") -> str:
    return rf"(redistribute (?:{family} )?{source}(?: level-\d)?)"
