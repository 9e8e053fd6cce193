"""What the running ospfd or ospf6d says, and what is wrong in it."""

import json
from collections.abc import Iterator, Sequence

from frr_flexalgo.doctor import stanzas
from frr_flexalgo.doctor.findings import (
    Finding,
    Fix,
    IgpInterface,
    Results,
    Symptom,
    area_id,
    placed,
    stanza_finding,
    vtysh,
)
from frr_flexalgo.doctor.frr import Block, FrrIgp
from frr_flexalgo.model.companion_link import companion_ipv4
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code
from frr_flexalgo.model.settings import FibSettings

HEADS = {"ospfv2": "router ospf", "ospfv3": "router ospf6"}


class FrrOspf(FrrIgp):
    """`state` is `show ip ospf interface json`, which alone tells where `network` lines apply."""

    def __init__(self, text: str, protocol: str, state: str | None = None) -> None:
        super().__init__(text, HEADS[protocol])
        self.protocol = protocol
        self._v2 = protocol == "ospfv2"
        self._command = "ip ospf" if self._v2 else "ipv6 ospf6"
        self._networks = self.router.find_all(r"network (\S+) area (\S+)")
        in_area = {
            name: found[1]
            for name, block in self.interfaces.items()
            if (found := block.find(rf"{self._command} area (\S+)"))
        }
        running = json.loads(state or "{}").get("interfaces", {})
        in_area |= {name: e["area"].split()[0] for name, e in running.items() if "area" in e}
        self.igp_interfaces = {
            name: IgpInterface(self._passive(name), (4 if self._v2 else 6,), area_id(area))
            for name, area in in_area.items()
        }

    @property
    def api_is_safe(self) -> bool:
        return self._v2 and not self.router.find("segment-routing|router-info")

    def stanza(self, links: Sequence[str]) -> Iterator[Finding]:
        command, areas = self._command, placed(self, links)
        for number, link in enumerate(links):
            area, block = areas[link], self.interfaces.get(link, Block())
            present = (
                self.igp_interfaces[link].area
                if link in self.igp_interfaces
                else self._covering(number)
            )
            cures: dict[str, list[str]] = {}
            fix: list[Fix] = []
            if present != area:
                lines, fix = self._placement(link, number, area, block)
                cures[f"is in area {present}, not {area}" if present else "is in no area"] = lines
            elif not block.find(f"{command} network point-to-point"):
                cures["is not point-to-point"] = [f"{command} network point-to-point"]
            if self._passive(link):
                cures["is passive"] = [f"no {command} passive"]
            if self._authenticated(block, area):
                cures["has authentication"] = ["ip ospf authentication null"]
            if cures:
                lines = [line for cure in cures.values() for line in cure]
                yield stanza_finding(link, list(cures), vtysh(f"interface {link}", *lines), *fix)

    def settings(self, fib: FibSettings | None) -> Results:
        if self._v2 and "capability opaque" not in self.router:
            yield Finding(
                "opaque-lsas",
                "ospfd floods no opaque LSAs; turning them on restarts its adjacencies",
                (vtysh(self.head, "capability opaque"),),
                (Symptom(Code.NO_OPAQUE_LSAS),),
            )
        yield from self.leaks(fib)

    def _placement(
        self, link: str, number: int, area: str, block: Block
    ) -> tuple[list[str], list[Fix]]:
        """The interface's lines and the router's. ospfd cannot mix the two ways to name an area."""
        text = stanzas.frr_ospf(self.protocol, {link: area})
        whole = [line.strip() for line in text.splitlines()]
        own = [line for line in whole if line.startswith(self._command)]
        shared = [line for line in whole if line.startswith("graceful-restart")]
        if self._networks:
            peer = f"{companion_ipv4(number)}/32"
            shared += [f"no {found[0]}" for found in self._networks if found[1] == peer]
            shared.append(f"network {peer} area {area}")
            own = [line for line in own if " area " not in line]
        undo = [f"no {found[0]}" for found in block.find_all(f"{self._command} area")]
        return undo + own, [vtysh(self.head, *shared)]

    def _covering(self, number: int) -> str | None:
        """The area that `network` lines give a companion link which does not exist yet."""
        networks = {Prefix.parse(found[1]): area_id(found[2]) for found in self._networks}
        covering = [prefix for prefix in networks if prefix.covers(companion_ipv4(number))]
        return networks[max(covering, key=lambda prefix: prefix.length)] if covering else None

    def _passive(self, name: str) -> bool:
        block = self.interfaces.get(name, Block())
        if "passive-interface default" in self.router:
            return not block.find("no ip ospf passive")
        return bool(block.find(f"{self._command} passive"))

    def _authenticated(self, block: Block, area: str) -> bool:
        if own := block.find("ip ospf authentication"):
            return "null" not in own[0].split()
        demanding = self.router.find_all(r"area (\S+) authentication")
        return any(area_id(found[1]) == area for found in demanding)
