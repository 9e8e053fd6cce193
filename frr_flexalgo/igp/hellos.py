"""Neighbours' hellos, overheard on the host's real interfaces."""

from collections.abc import Hashable, Iterator, Mapping
from ipaddress import IPv4Address
from math import inf
from typing import Generic, TypeVar

from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import Settings

H = TypeVar("H")

MAX_NEIGHBORS_PER_INTERFACE = 2048


class HelloTable(Generic[H]):
    """The latest hello of each sender, until its holding time ends or the interface goes down.

    The host's instance runs in the VRF of `companion_link`, or else in the default VRF. Hellos in
    any other belong to another instance, even if their IDs and addresses are the same.
    """

    def __init__(self, companion_link: str) -> None:
        self.interfaces: Mapping[int, Interface] = {}
        self.version = 0
        """A counter that rises whenever a hello changes, or an interface that has one."""
        self.deadline = inf
        self._hellos: dict[int, dict[Hashable, tuple[H, float]]] = {}
        self._companion_link = companion_link
        self._vrf = 0

    def set_interfaces(self, interfaces: Mapping[int, Interface]) -> None:
        vrf = next((i.vrf for i in interfaces.values() if i.name == self._companion_link), 0)
        if vrf != self._vrf:
            self.version += 1
        for index in list(self._hellos):
            old, new = self.interfaces.get(index), interfaces.get(index)
            if old != new:
                self.version += 1
            if old and (new is None or (old.up and not new.up) or old.vrf != new.vrf):
                del self._hellos[index]
        self.interfaces, self._vrf = interfaces, vrf

    def usable(self, ifindex: int) -> Interface | None:
        """The interface, if it is up and in the host's VRF."""
        interface = self.interfaces.get(ifindex)
        return interface if interface and interface.up and interface.vrf == self._vrf else None

    def igp_in_vrf(self) -> Problem | None:
        """The cause of a silent host, if neighbours are heard in another VRF and nowhere else."""
        heard_on = (
            self.interfaces.get(index) for index, senders in self._hellos.items() if senders
        )
        vrfs = {interface.vrf for interface in heard_on if interface}
        if self._vrf in vrfs or not (vrf := self.interfaces.get(min(vrfs, default=0))):
            return None
        text = (
            f"the host sends no hello on {self._companion_link}, and its neighbours are all in the "
            f"VRF {vrf.name}; an IGP that runs only in a VRF is not supported"
        )
        return Problem(Code.IGP_IN_VRF, vrf.name, text)

    def store(self, ifindex: int, sender: Hashable, hello: H, expires_at: float) -> None:
        senders = self._hellos.setdefault(ifindex, {})
        if sender in senders or len(senders) < MAX_NEIGHBORS_PER_INTERFACE:
            if sender not in senders or senders[sender][0] != hello:
                self.version += 1
            senders[sender] = hello, expires_at
            self.deadline = min(self.deadline, expires_at)

    def expire(self, now: float) -> None:
        if now < self.deadline:
            return
        self.deadline = inf
        for senders in self._hellos.values():
            for sender, (_, expires_at) in list(senders.items()):
                if expires_at <= now:
                    del senders[sender]
                    self.version += 1
                else:
                    self.deadline = min(self.deadline, expires_at)

    def __iter__(self) -> Iterator[tuple[Interface, H]]:
        """The hellos on usable interfaces, by interface and then in the order first heard."""
        for index in sorted(self._hellos):
            if interface := self.usable(index):
                yield from ((interface, hello) for hello, _ in self._hellos[index].values())


def best_ipv4(addresses: tuple[IPv4Address, ...], interface: Interface) -> IPv4Address | None:
    """A neighbour's address in one of the interface's subnets, or any if unnumbered."""
    return max(addresses, key=interface.on_link, default=None)


def missing_interfaces(
    settings: Settings, interfaces: Mapping[int, Interface]
) -> Iterator[Problem]:
    """A problem for each configured link whose interface does not exist."""
    names = {interface.name for interface in interfaces.values()}
    for name in sorted(settings.advertised.links.keys() - names):
        yield Problem(Code.UNKNOWN_INTERFACE, name, f'links: this router has no interface "{name}"')
