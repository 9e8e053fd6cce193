"""One lab router: a namespace with a host and a sidecar."""

import json
import signal
from pathlib import Path
from typing import Any

from frr_flexalgo.api import Client, Status, UnavailableError
from lab import plan
from lab.bird import Bird
from lab.forks import CLI as CLI
from lab.frr import Frr
from lab.igp import Igp, Ospf
from lab.namespace import wait_for
from lab.node import Node

API_HOSTS = ("frr10", "frr-testing")
"""The hosts whose OSPF API can carry the sidecar's LSAs."""


class Router(Node):
    """A router of a lab. `document` is its entry in the topology file.

    The entry may have keys that only labs know: `host` (a name in HOSTS), `frr` and `bird` (more
    lines of configuration), `api` (attach by the OSPF API), `grpc` (load FRR's northbound module),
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
        host = document.get("host", host)
        super().__init__(network, document, prefix, directory, host, igp)
        self.api = f"unix:{self.directory}/api.sock"
        self.settings = plan.sidecar_settings(network, document)
        self.settings |= {"igp": {"protocol": igp.protocol}, "api": {"listen": self.api}}
        if isinstance(igp, Ospf):
            links = [f"flexalgo{n}" for n in range(len(self.areas))]
            self.settings["igp"] |= {"hostname": self.name, "companion_links": links}
            if igp.version == 2 and host in API_HOSTS and document.get("api", igp.api):
                self.settings["igp"]["attach"] = "ospf-api"
        for table, keys in (document.get("sidecar") or {}).items():
            self.settings[table] = {**self.settings.get(table, {}), **keys}
        self.host = Bird(self, host) if host.startswith("bird") else Frr(self, host)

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

    def own_routes(self) -> list[Any]:
        """The sidecar's routes of every type, in every table."""
        return [r for v in (4, 6) for r in self.ip_json(f"-{v} route show table all protocol 200")]

    def kernel_routes(
        self, selector: str = "protocol 200", version: int | None = None
    ) -> dict[str, list[Any]]:
        """The next hops of each prefix, as `ip` gives them. A route of last resort has none."""
        routes: dict[str, list[Any]] = {}
        for family in [version] if version else [4, 6]:
            bits = 32 if family == 4 else 128
            for route in self.ip_json(f"-{family} route show {selector}"):
                if route.get("type") in ("throw", "unreachable"):
                    continue
                prefix = route["dst"] if "/" in route["dst"] else f"{route['dst']}/{bits}"
                routes.setdefault(prefix, []).extend(route.get("nexthops", [route]))
        return routes
