"""A lab router before any program runs on it: all that a host needs to configure itself."""

from pathlib import Path

from lab import crashes, plan
from lab.hosts import HOSTS
from lab.igp import Igp, Ospf
from lab.namespace import Namespace


class Node(Namespace):
    """A namespace that forwards, with the addresses, areas and ports of one router."""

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
        self.has_sidecar = document.get("sidecar") is not False
        self.host_daemons: set[str] = set()
        """The labels in `processes` that belong to FRR or BIRD."""
        self._host_title = HOSTS[host].title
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
