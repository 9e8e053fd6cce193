"""BIRD on one lab router."""

import re
import signal

from frr_flexalgo.doctor import stanzas
from lab.hosts import HOSTS, root_of
from lab.igp import Ospf, is_point_to_point
from lab.jail import write_entry
from lab.namespace import wait_for
from lab.node import Node


class Bird:
    """The daemon and the configuration of BIRD on a router. Its methods match those of `Frr`."""

    daemon = "bird"
    shell = "birdc"
    route_protocol = "bird"

    def __init__(self, router: Node, host: str) -> None:
        self._router = router
        self.ospf_export = ""
        """What follows `export` in OSPF's channel, if anything is exported."""
        self.area_settings: dict[int, str] = {}
        """More lines in the block of each area."""
        self._blocks: dict[str, str] = {}
        root = root_of(HOSTS[host].suite)
        self._enter = write_entry(router, router.name, root, {"run/bird": "run"}, self.shell)

    def start(self) -> None:
        router = self._router
        control = router.directory / "run/bird.ctl"
        control.unlink(missing_ok=True)
        self._write_configuration()
        router.start_host_daemon(
            self.daemon, self._enter, "/usr/sbin/bird", "-f", "-c", "/run/bird/bird.conf"
        )
        wait_for(control.exists, f"BIRD on {router.name}")

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        self._router.stop(self.daemon, how)

    def show(self, command: str) -> str:
        return self._router.run(self._enter, "/usr/sbin/birdc", command)

    def lsdb(self) -> str:
        return self.show("show ospf lsadb")

    def reconfigure(self) -> None:
        """Configure BIRD from the router's `document` and `ports`, as they are now."""
        self._write_configuration()
        self.show("configure")

    def configure(self, text: str) -> None:
        """Add top-level blocks, each in place of the one with the same head, if there is one.

        A block starts with its head, such as `protocol kernel {`, and ends with an unindented `}`.
        """
        for block in re.finditer(r"^(\w[^{\n]*) \{$.*?^\}", text, re.MULTILINE | re.DOTALL):
            self._blocks[block[1]] = block[0]
        self._write_configuration()
        answer = self.show("configure")
        assert "Reconfigur" in answer, answer

    def add_static_route(self, prefix: str, gateway: str) -> None:
        family, name = "ipv6" if ":" in prefix else "ipv4", re.sub(r"\W", "_", prefix)
        self.configure(
            f"protocol static to_{name} {{\n {family}; route {prefix} via {gateway};\n}}"
        )

    def originate_default(self) -> None:
        """Advertise the default route that another of BIRD's protocols has."""
        self.ospf_export = "where net.len = 0"
        self.reconfigure()

    def _write_configuration(self) -> None:
        (self._router.directory / "run/bird.conf").write_text(self._configuration())

    def _configuration(self) -> str:
        router, igp = self._router, self._router.igp
        assert isinstance(igp, Ospf), "BIRD has no IS-IS"
        family = "ipv4" if igp.version == 2 else "ipv6"
        kernel = f"protocol kernel {{ {family} {{ export all; }}; merge paths on; }}"
        export = f" export {self.ospf_export};" if self.ospf_export else ""
        blocks = {"protocol kernel": kernel} | self._blocks
        lines = [
            f"router id {router.id};",
            "log stderr all;",
            "protocol device {}",
            *blocks.values(),
            f"protocol ospf v{igp.version} {{ {family} {{ import all;{export} }};",
            router.document.get("bird", ""),
        ]
        for number, area in enumerate(router.areas):
            lines += [f"area {area} {{", self.area_settings.get(area, "")]
            if area in router.area_types:
                lines += [f"{router.area_types[area]};", "summary yes;"]
            loopback = (
                router.loopbacks[4] + "/32" if igp.version == 2 else router.loopbacks[6] + "/128"
            )
            if number == 0:
                lines.append(f"stubnet {loopback} {{ cost 1; }};")
            stanza = stanzas.bird({f"flexalgo{number}": str(area)})
            if router.companion_dead_s:
                stanza = re.sub(r"dead \d+", f"dead {router.companion_dead_s}", stanza)
            if router.has_sidecar:
                lines.append(stanza)
            for port in router.ports:
                if port.link.get("area", 0) == area:
                    kind = "ptp" if is_point_to_point(igp, port) else "broadcast"
                    timers = f"hello 1; dead {port.link.get('dead_s', 5)}; wait 2; retransmit 2;"
                    cost = port.link.get("metric", 10)
                    lines += [
                        f'interface "{port.interface}" {{ type {kind}; cost {cost}; {timers} }};'
                    ]
            lines += ["};"]
        return "\n".join([*lines, "}"])
