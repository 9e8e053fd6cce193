"""A whole lab: built from a topology file's content, and removed without a trace."""

import secrets
import shutil
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Self

from lab import crashes, plan
from lab.igp import Igp, Isis
from lab.namespace import Namespace, remove_namespace, wait_for
from lab.outside import Outsider
from lab.router import Router
from lab.trace import TRACEROUTE_PORT, trace
from lab.tun import tun_link
from lab.wires import DelayedWires


def remove_lab(directory: Path) -> None:
    for record in directory.glob("*/namespace"):
        remove_namespace(record.parent)
    shutil.rmtree(directory)


class Lab:
    """A network of routers, as a context manager.

    Entering builds the namespaces and wires, and `start` runs the hosts and sidecars. Leaving
    removes everything, unless `keep` is set.
    """

    def __init__(
        self,
        network: plan.Document,
        host: str = "frr8",
        igp: Igp | None = None,
        directory: Path | None = None,
    ) -> None:
        self.network = network
        self.keep = False
        self.routers: dict[str, Router] = {}
        self.outsiders: dict[str, Outsider] = {}
        self.switches: dict[str | None, Namespace] = {}
        self.wires = plan.wires(network)
        self._host = host
        self._relays = ExitStack()
        self.delayed: DelayedWires | None = None
        self._igp = igp or Isis()
        self._prefix = f"flexalgo-{secrets.token_hex(3)}"
        self.directory = directory or Path(tempfile.gettempdir(), self._prefix)

    def __enter__(self) -> Self:
        self.directory.mkdir(mode=0o700)
        try:
            self._build()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        namespaces: list[Namespace] = [
            *self,
            *self.outsiders.values(),
            *filter(None, [self.delayed]),
        ]
        processes = [process for one in namespaces for process in one.processes.values()]
        try:
            crashes.raise_on_host_crash()
        finally:
            self._relays.close()
            for process in processes:
                crashes.unwatch(process)
            if not self.keep:
                remove_lab(self.directory)
                for process in processes:
                    process.kill()
                    process.wait()

    def __getitem__(self, name: str) -> Router:
        return self.routers[name]

    def __iter__(self) -> Iterator[Router]:
        return iter(self.routers.values())

    def add_outsider(self, name: str) -> Outsider:
        self.outsiders[name] = Outsider(name, self._prefix, self.directory)
        return self.outsiders[name]

    def start(self) -> Self:
        self.start_hosts()
        self.start_sidecars()
        self.wait_until_synced()
        # A sidecar can be synced before its host has every adjacency. Some labs never get them all.
        with suppress(TimeoutError):
            running = [router for router in self if router.has_sidecar]
            wait_for(lambda: all(router.has_all_links() for router in running), "every link", 5)
        return self

    def start_hosts(self) -> None:
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(lambda router: router.host.start(), self))

    def start_sidecars(self) -> None:
        for router in self:
            if router.has_sidecar:
                router.start_sidecar()

    def wait_until_synced(self) -> None:
        for router in self:
            if "sidecar" in router.processes:
                wait_for(router.synced, f"the sidecar of {router.name} to be synced", 90)

    def path(
        self,
        origin: str,
        destination: str,
        source: str | None = None,
        tos: int = 0,
        udp_port: int = TRACEROUTE_PORT,
    ) -> list[str] | None:
        """The routers that real packets pass on their way to an address."""
        source = source or self[origin].loopbacks[ip_address(destination).version]
        hops = trace(self[origin], source, destination, tos, udp_port)
        if hops is None:
            return None
        owners = {port.address: port.router for wire in self.wires for port in wire.ports}
        for router in self:
            owners |= dict.fromkeys(router.loopbacks.values(), router.name)
            for entry in router.document.get("prefixes", []):
                owners[entry["prefix"].split("/")[0]] = router.name
        return [origin, *(owners.get(hop, hop) for hop in hops)]

    def impair(self, name: str, interface: str, *, both_ways: bool = True, **values: float) -> None:
        """Change the `wire` of a router's link."""
        assert self.delayed is not None
        own = next(port for port in self[name].ports if port.interface == interface)
        wire = next(wire for wire in self.wires if own in wire.ports)
        for port in wire.ports if both_ways and not wire.lan else [own]:
            self.delayed.impair((self[port.router], port.interface), **values)
        if both_ways and wire.lan:
            self.delayed.impair((self.switches[wire.lan], f"p{wire.ports.index(own)}"), **values)

    def _build(self) -> None:
        for document in self.network["routers"]:
            router = Router(
                self.network, document, self._prefix, self.directory, self._host, self._igp
            )
            self.routers[router.name] = router
        for wire in self.wires:
            if wire.lan:
                self._bridge(wire)
            elif wire.ports[0].link.get("tun"):
                ends = ((self[port.router], port.interface) for port in wire.ports)
                self._relays.enter_context(tun_link(*ends))
            else:
                near, far = wire.ports
                self._join((self[near.router], near.interface), near, far)
            for port in wire.ports:
                self._bring_up(port)

    def _bridge(self, wire: plan.Wire) -> None:
        switch = Namespace(f"{self._prefix}-lan-{wire.lan}", self.directory / f"lan-{wire.lan}")
        self.switches[wire.lan] = switch
        switch.ip("link add switch type bridge mcast_snooping 0", "link set switch up")
        for number, port in enumerate(wire.ports):
            self._join((switch, f"p{number}"), port, port)
            switch.ip(f"link set p{number} master switch up")

    def _join(self, near: tuple[Namespace, str], outward: plan.Port, back: plan.Port) -> None:
        """Make a link from `near` to the port `back`. Each port's `wire` is for one direction."""
        far = self[back.router], back.interface
        if "wire" not in outward.link | back.link:
            peer = f"peer name {far[1]} netns {far[0].namespace}"
            near[0].ip(f"link add name {near[1]} type veth {peer}")
            return
        if self.delayed is None:
            self.delayed = DelayedWires(f"{self._prefix}-wires", self.directory / "delayed-wires")
        self.delayed.join(near, far)
        self.delayed.impair(near, **outward.link.get("wire", {}))
        self.delayed.impair(far, **back.link.get("wire", {}))

    def _bring_up(self, port: plan.Port) -> None:
        """Address an interface and set it up. An `unnumbered` link has the loopback's address."""
        router = self[port.router]
        router.ports.append(port)
        address = (
            f"{router.loopbacks[4]}/32" if port.link.get("unnumbered") else f"{port.address}/24"
        )
        if port.link.get("unnumbered") and self._igp.protocol == "ospfv2":
            address = f"{router.loopbacks[4]} peer {self[port.link['to']].loopbacks[4]}/32"
        has_ipv4 = port.link.get("ipv4", True)
        router.ip(
            *([f"address add {address} dev {port.interface}"] if has_ipv4 else []),
            f"link set dev {port.interface} mtu {port.link.get('mtu', 1500)} up",
        )
