"""FRR on one lab router."""

import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager

from frr_flexalgo.doctor import stanzas
from lab import grpc_module
from lab.hosts import HOSTS, root_of
from lab.igp import Isis, Ospf, is_point_to_point
from lab.jail import write_entry
from lab.namespace import wait_for
from lab.node import Node

_DAEMONS = {"isis": "isisd", "ospfv2": "ospfd", "ospfv3": "ospf6d"}
_IS_TYPES = {"1": "level-1", "2": "level-2-only", "1-2": "level-1-2"}
_NETLINK_BUFFER = 90_000_000
"""As in Debian's /etc/frr/daemons. zebra exits if a burst of route changes overflows it."""
_BINDS = {"run/frr": "run", "etc/frr": "etc", "var/lib/frr": "state", "var/tmp": "state"}


class Frr:
    """The daemons and the configuration of FRR on a router. `daemon` is the IGP's daemon."""

    shell = "vtysh"

    def __init__(self, router: Node, host: str) -> None:
        self.daemon = _DAEMONS[router.igp.protocol]
        self.route_protocol = "isis" if self.daemon == "isisd" else "ospf"
        self.flags: dict[str, list[str]] = {}
        self.netlink_buffer = _NETLINK_BUFFER
        if isinstance(router.igp, Ospf):
            areas = {f"flexalgo{n}": str(area) for n, area in enumerate(router.areas)}
            self.stanza = stanzas.frr_ospf(router.igp.protocol, areas)
            self.flags["ospfd"] = ["-a"] if router.document.get("api", router.igp.api) else []
        else:
            self.stanza = stanzas.frr_isis("flexalgo0", "1")
        self._router = router
        self._host = HOSTS[host]
        root = root_of(self._host.suite)
        if router.document.get("grpc"):
            root = grpc_module.root()
            self.flags |= {d: ["-M", f"grpc:{port}"] for d, port in grpc_module.PORTS.items()}
        self._enter = write_entry(router, router.name, root, _BINDS, self.shell)
        (router.directory / "etc/vtysh.conf").touch()

    def start(self) -> None:
        """Start the daemons that are not running, and configure them."""
        for daemon in (*self._host.base_daemons, self.daemon):
            self.start_daemon(daemon)
        self.reconfigure()

    def reconfigure(self) -> None:
        """Configure FRR from the router's `document` and `ports`, as they are now."""
        router = self._router
        lines = self._isis(router.igp) if isinstance(router.igp, Isis) else self._ospf(router.igp)
        stanza = self.stanza if router.has_sidecar else ""
        if router.companion_dead_s:
            stanza = re.sub(r"(?<=dead-interval )\d+", str(router.companion_dead_s), stanza)
        self.configure("\n".join([*lines, stanza, router.document.get("frr", "")]))

    def start_daemon(self, daemon: str) -> None:
        router = self._router
        if daemon not in router.processes:
            run, vty = router.directory / "run", f"{daemon}*.vty"  # That of ospfd -n has a number.
            for stale in run.glob(vty):
                stale.unlink()
            flags = ["-P", "0", "--log", "stdout", *self.flags.get(daemon, [])]
            if daemon == "zebra":
                flags += ["-s", str(self.netlink_buffer)]
            router.start_host_daemon(daemon, self._enter, f"/usr/lib/frr/{daemon}", *flags)
            wait_for(lambda: any(run.glob(vty)), f"{daemon} on {router.name}")

    def lsdb(self) -> str:
        """The daemon's listing of its link-state database."""
        protocol = {"isisd": "isis", "ospfd": "ip ospf", "ospf6d": "ipv6 ospf6"}[self.daemon]
        return self.show(f"show {protocol} database")

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        self._router.stop(self.daemon, how)

    @contextmanager
    def restarting_gracefully(self) -> Iterator[None]:
        """Stop ospfd or ospf6d as in RFC 3623, and start it again after the block."""
        self.show(f"graceful-restart prepare {'ip' if self.daemon == 'ospfd' else 'ipv6'} ospf")
        self.stop()
        yield
        self.start()

    def show(self, command: str) -> str:
        return self._router.run(self._enter, "vtysh", "-c", command)

    def configure(self, text: str) -> None:
        (self._router.directory / "run/change.conf").write_text(text + "\n")
        self._router.run(self._enter, "vtysh", "-f", "/run/frr/change.conf")

    def paste(self, text: str) -> None:
        """Type lines into vtysh after `configure`. Unlike a file, they may run commands by `do`."""
        lines = ["configure", *(line for line in text.splitlines() if not line.startswith("!"))]
        self._router.run(self._enter, "vtysh", *(word for line in lines for word in ("-c", line)))

    def add_static_route(self, prefix: str, gateway: str) -> None:
        self.start_daemon("staticd")
        self.configure(f"{'ipv6' if ':' in prefix else 'ip'} route {prefix} {gateway}")

    def originate_default(self) -> None:
        """Advertise a default route in each of the IGP's families, in IS-IS at level 2."""
        originate = " default-information originate"
        if self.daemon == "isisd":
            lines = ["router isis 1", *(f"{originate} ipv{v} level-2 always" for v in (4, 6))]
        else:
            lines = [f"router {self.daemon.removesuffix('d')}", f"{originate} always"]
        self.configure("\n".join(lines))

    def _isis(self, igp: Isis) -> list[str]:
        router = self._router
        is_type = _IS_TYPES.get(router.document.get("level", ""), igp.is_type)
        enable = [" ip router isis 1", " ipv6 router isis 1"]
        lines = [
            "router isis 1",
            # Set before the NET, or the default of 30 s holds back the first LSPs.
            " lsp-gen-interval 1",
            " spf-interval 1",
            *([f" is-type {is_type}"] if is_type else []),
            *igp.settings,
            f" net 49.{router.document.get('area', '0001')}.{router.id}.00",
            "interface lo",
            *enable,
            " isis passive",
        ]
        for port in router.ports:
            lines += [
                f"interface {port.interface}",
                *enable[: 2 if port.link.get("ipv6", True) else 1],
                *([" isis network point-to-point"] if is_point_to_point(igp, port) else []),
                " isis hello-interval 1",
                " isis hello-multiplier 6",
                f" isis metric {port.link.get('metric', 10)}",
            ]
        if router.document.get("overload"):
            lines += ["router isis 1", " set-overload-bit"]
        return lines

    def _ospf(self, igp: Ospf) -> list[str]:
        router = self._router
        name, command = ("ospf", "ip ospf") if igp.version == 2 else ("ospf6", "ipv6 ospf6")
        lines = [
            f"router {name}",
            f" {name} router-id {router.id}",
            " timers throttle spf 20 50 500",
        ]
        if igp.version == 2:
            lines += [" timers throttle lsa all 1100", " capability opaque"]
        lines += [f" area {a} {kind}" for a, kind in router.area_types.items() if a in router.areas]
        lines += ["exit", "interface lo", f" {command} area {router.areas[0]}"]
        for port in router.ports:
            settings = [
                *(["network point-to-point"] if is_point_to_point(igp, port) else []),
                "hello-interval 1",
                f"dead-interval {port.link.get('dead_s', 5)}",
                "retransmit-interval 3",
                f"cost {port.link.get('metric', 10)}",
                f"area {port.link.get('area', 0)}",
            ]
            lines += [f"interface {port.interface}", *(f" {command} {s}" for s in settings)]
        return lines
