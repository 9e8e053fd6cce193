"""One lab router: a namespace with a host and a sidecar."""

import json
import signal
from pathlib import Path
from typing import Any

from frr_flexalgo.api import Client, Status, UnavailableError
from lab import crashes, plan
from lab.bird import Bird
from lab.forks import CLI as CLI
from lab.frr import Frr
from lab.hosts import HOSTS
from lab.igp import Igp, Ospf
from lab.namespace import Namespace, wait_for


class Router(Namespace):
    """A router of a lab. `document` is its entry in the topology file.

    The entry may have keys that only labs know: `host` (a name in HOSTS), `frr` and `bird` (more
    lines of configuration), `api` (start ospfd with -a), `grpc` (load FRR's northbound module),
    `sidecar` (more settings, or false for no sidecar) and `rootless` (run it in a user namespace).
    """

    def __init__(
        self,
        network: plan.Document,
        document: plan.Document,
        prefix: str,
        directory: Path,
        host: str,
        igp: Igp,
    ) -> None:
        self.name: str = document["name"]
        super().__init__(
            f"{prefix}-{self.name}", directory / self.name, rootless=document.get("rootless", False)
        )
        number = plan.numbers(network)[self.name]
        self.document = document
        self.igp = igp
        ospf = isinstance(igp, Ospf)
        self.id: str = document.get(
            "id", f"10.255.0.{number}" if ospf else f"0000.0000.{number:04x}"
        )
        self.areas = sorted({link.get("area", 0) for link in document.get("links", [])}) or [0]
        self.area_types = {area["id"]: area["type"] for area in network.get("areas", [])}
        self.loopbacks = {4: f"10.255.0.{number}", 6: f"2001:db8:ffff::{number}"}
        self.companion_dead_s: int | None = None
        """The OSPF dead interval on the companion link, if not the recommended one."""
        self.ports: list[plan.Port] = []
        self.api = f"unix:{self.directory}/api.sock"
        self.has_sidecar = document.get("sidecar") is not False
        self.settings = plan.sidecar_settings(network, document)
        self.settings |= {"igp": {"protocol": igp.protocol}, "api": {"listen": self.api}}
        if ospf:
            links = [f"flexalgo{n}" for n in range(len(self.areas))]
            self.settings["igp"] |= {"hostname": self.name, "companion_links": links}
        for table, keys in (document.get("sidecar") or {}).items():
            self.settings[table] = {**self.settings.get(table, {}), **keys}
        host = document.get("host", host)
        self._host_title = HOSTS[host].title
        self.host_daemons: set[str] = set()
        """The labels in `processes` that belong to FRR or BIRD."""
        self.host = Bird(self, host) if host.startswith("bird") else Frr(self, host)
        self._prepare()

    def _prepare(self) -> None:
        self.sysctl(
            "net.ipv4.ip_forward=1",
            "net.ipv6.conf.all.forwarding=1",
            # An algorithm's path there and the path back differ, which strict filtering drops.
            "net.ipv4.conf.all.rp_filter=0",
            "net.ipv4.conf.default.rp_filter=0",
            "net.ipv6.conf.default.accept_dad=0",
            "net.ipv4.icmp_ratemask=0",
            "net.ipv6.icmp.ratelimit=0",
            "net.ipv4.icmp_errors_use_inbound_ifaddr=1",
        )
        prefixes = self.document.get("prefixes", [])
        self.ip(
            "link set lo up",
            *(f"address add {address} dev lo" for address in self.loopbacks.values()),
            # Algorithm prefixes go on an interface that the IGP does not advertise.
            "link add algo0 type bridge",
            "link set algo0 up",
            *(
                f"address add {p['prefix']} dev {'algo0' if p['algorithm'] else 'lo'}"
                for p in prefixes
            ),
        )

    def start_host_daemon(self, daemon: str, *command: object) -> None:
        """Start a daemon of the host, and watch it for a crash."""
        self.start(daemon, *command)
        self.host_daemons.add(daemon)
        description = f"{daemon} ({self._host_title}) of router {self.name}"
        crashes.watch(self.processes[daemon], description, self.directory / f"{daemon}.log")

    def write_settings(self) -> Path:
        path = self.directory / "sidecar.json"
        path.write_text(json.dumps(self.settings, indent=1))
        return path

    def start_sidecar(self) -> None:
        self.start("sidecar", *self.as_owner, *CLI, "run", "--config", self.write_settings())

    def stop_sidecar(self, how: signal.Signals = signal.SIGTERM) -> int:
        return self.stop("sidecar", how)

    def reload_sidecar(self) -> None:
        """Write `settings`, and wait until the sidecar has applied them."""
        applied = self.log("sidecar").count("applied")
        self.write_settings()
        self.processes["sidecar"].send_signal(signal.SIGHUP)
        wait_for(lambda: self.log("sidecar").count("applied") > applied, "the reload")

    def status(self) -> Status | None:
        """The sidecar's status, or None if it does not answer."""
        try:
            with Client(self.api) as client:
                return client.status()
        except UnavailableError:
            return None

    def synced(self) -> bool:
        status = self.status()
        return status is not None and status.synced

    def has_all_links(self) -> bool:
        """Whether the sidecar knows a neighbour on each of the router's ports."""
        try:
            with Client(self.api) as client:
                known = {link.interface for link in client.links()}
        except UnavailableError:
            return False
        return all(port.interface in known for port in self.ports)

    def query(self, *arguments: str) -> Any:
        """The JSON that a command of frr-flexalgo prints when it asks this sidecar."""
        return json.loads(self.run(*CLI, *arguments, "--api", self.api, "--json"))

    def kernel_routes(
        self, selector: str = "protocol 200", version: int | None = None
    ) -> dict[str, list[Any]]:
        """The next hops of each prefix, as `ip` gives them."""
        routes: dict[str, list[Any]] = {}
        for family in [version] if version else [4, 6]:
            bits = 32 if family == 4 else 128
            for route in self.ip_json(f"-{family} route show {selector}"):
                prefix = route["dst"] if "/" in route["dst"] else f"{route['dst']}/{bits}"
                routes.setdefault(prefix, []).extend(route.get("nexthops", [route]))
        return routes
