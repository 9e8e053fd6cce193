"""Checks of the running configuration of ospfd or ospf6d."""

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
    assign_areas,
    stanza_finding,
    vtysh,
)
from frr_flexalgo.doctor.frr import Block, FrrIgp
from frr_flexalgo.model.companion_link import companion_ipv4
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code
from frr_flexalgo.model.settings import FibSettings

_SPF_DELAY_MS = 20
_DEFAULT_SPF_HOLD_MS = "50 5000"


class FrrOspf(FrrIgp):
    """An OSPFv2 or OSPFv3 instance of FRR, as a `HostIgp`.

    `state` is the output of `show ip ospf interface json`. Only that tells which interfaces the
    `network` lines cover. `instance` is that of `ospfd -n`.
    """

    def __init__(
        self, text: str, protocol: str, state: str | None = None, instance: int = 0
    ) -> None:
        head, self._area_command = stanzas.ospf_words(protocol, instance)
        super().__init__(text, head)
        self.instance = instance
        self.protocol = protocol
        self._v2 = protocol == "ospfv2"
        self._command = "ip ospf" if self._v2 else "ipv6 ospf6"
        self._networks = self.router.find_all(r"network (\S+) area (\S+)")
        in_area = {
            name: found[1]
            for name, block in self.interfaces.items()
            if (found := block.find(rf"{self._area_command} (\S+)"))
        }
        running = json.loads(state or "{}").get("interfaces", {})
        in_area |= {name: e["area"].split()[0] for name, e in running.items() if "area" in e}
        self.igp_interfaces = {
            name: IgpInterface(self._passive(name), (4 if self._v2 else 6,), area_id(area))
            for name, area in in_area.items()
        }

    @property
    def restarts_gracefully(self) -> bool:
        return "graceful-restart" in self.router or bool(
            self.router.find("graceful-restart grace-period")
        )

    @property
    def opaque_needs_reset(self) -> bool:
        """Whether typing `capability opaque` would lose routes until ospfd's process is cleared.

        That line makes ospfd flush its LSAs. It then fails to originate three kinds again: the
        default route, a `summary-address`, and those that it translates from an NSSA.
        """
        at_risk = self.router.find(r"default-information originate|summary-address|area \S+ nssa")
        return self._v2 and "capability opaque" not in self.router and at_risk is not None

    def stanza(self, links: Sequence[str]) -> Iterator[Finding]:
        command, areas = self._command, assign_areas(self, links)
        for number, link in enumerate(links):
            area, block = areas[link], self.interfaces.get(link, Block())
            present = (
                self.igp_interfaces[link].area
                if link in self.igp_interfaces
                else self._covering(number)
            )
            remedies: dict[str, list[str]] = {}
            fix: list[Fix] = []
            if present != area:
                lines, fix = self._placement(link, number, area, block)
                fault = f"is in area {present}, not {area}" if present else "is in no area"
                remedies[fault] = lines
            elif not block.find(f"{command} network point-to-point"):
                remedies["is not point-to-point"] = [f"{command} network point-to-point"]
            if self._passive(link):
                remedies["is passive"] = [f"no {command} passive"]
            if self._authenticated(block, area):
                remedies["has authentication"] = ["ip ospf authentication null"]
            if remedies:
                lines = [line for remedy in remedies.values() for line in remedy]
                yield stanza_finding(link, list(remedies), vtysh(f"interface {link}", *lines), *fix)

    def settings(self, fib: FibSettings | None) -> Results:
        if self._v2 and "capability opaque" not in self.router:
            reset = [stanzas.ospf_reset(self.instance)] if self.opaque_needs_reset else []
            yield Finding(
                "opaque-lsas",
                "ospfd floods no opaque LSAs; turning them on restarts its adjacencies",
                (vtysh(self.head, "capability opaque", *reset),),
                (Symptom(Code.NO_OPAQUE_LSAS),),
            )
        timers = self.router.find(r"timers throttle spf (\d+) (\d+ \d+)")
        if timers is None or timers[1] == "0":
            hold_ms = timers[2] if timers else _DEFAULT_SPF_HOLD_MS
            yield Finding(
                "spf-delay",
                "with an SPF delay of 0 the host computes before it floods a change to the "
                f"sidecar, which converges later; the fix delays the host by {_SPF_DELAY_MS} ms",
                (vtysh(self.head, f"timers throttle spf {_SPF_DELAY_MS} {hold_ms}"),),
            )
        yield from self.leaks(fib)

    def _placement(
        self, link: str, number: int, area: str, block: Block
    ) -> tuple[list[str], list[Fix]]:
        """The interface's lines and the router's fixes that put a companion link into an area.

        ospfd cannot mix `network` lines with `ip ospf area`, so this keeps to the form in use.
        """
        text = stanzas.frr_ospf(self.protocol, {link: area}, self.instance)
        whole = [line.strip() for line in text.splitlines()]
        own = [line for line in whole if line.startswith(self._command)]
        router_lines = [line for line in whole if line.startswith("graceful-restart")]
        if self._networks:
            peer = f"{companion_ipv4(number)}/32"
            router_lines += [f"no {found[0]}" for found in self._networks if found[1] == peer]
            router_lines.append(f"network {peer} area {area}")
            own = [line for line in own if " area " not in line]
        undo = [f"no {found[0]}" for found in block.find_all(self._area_command)]
        return undo + own, [vtysh(self.head, *router_lines)]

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
