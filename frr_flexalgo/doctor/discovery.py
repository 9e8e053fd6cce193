"""Finds out what runs on this router: the IGPs, FRR's APIs and the interfaces."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from frr_flexalgo.doctor import bird, stanzas
from frr_flexalgo.doctor.findings import HostIgp
from frr_flexalgo.doctor.frr import blocks
from frr_flexalgo.doctor.frr_isis import FrrIsis
from frr_flexalgo.doctor.frr_ospf import FrrOspf
from frr_flexalgo.host import processes, vty
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.settings import DEFAULT_COMPANION_LINK

_OSPF_DAEMONS = {"ospfv2": "ospfd", "ospfv3": "ospf6d"}
_PROTOCOLS = {"isis": "isis", "openfabric": "isis", "ospf": "ospfv2", "ospf6": "ospfv3"}


@dataclass
class Survey:
    """The routing daemons of this network namespace."""

    igps: dict[str, HostIgp] = field(default_factory=dict)
    """The instance of each protocol: `isis`, `ospfv2` or `ospfv3`."""
    out_of_reach: list[str] = field(default_factory=list)
    """Daemons that run here, but whose control sockets are out of reach."""
    in_vrfs: dict[str, str] = field(default_factory=dict)
    """For each protocol that has an instance in a VRF, the name of one such VRF."""

    def only_in_vrf(self, protocol: str | None) -> str | None:
        """Why a protocol, or with None any, has no instance in `igps`, if a VRF is the cause."""
        for running, vrf in self.in_vrfs.items():
            if protocol in (None, running):
                return f"the host runs {running} only in a VRF ({vrf}), which is not supported"
        return None

    def add(self, igp: HostIgp) -> None:
        """Keep the first instance of each protocol, or else the one that has a companion link."""
        first = self.igps.setdefault(igp.protocol, igp)
        if DEFAULT_COMPANION_LINK in igp.igp_interfaces.keys() - first.igp_interfaces.keys():
            self.igps[igp.protocol] = igp


def survey() -> Survey:
    """Ask each FRR daemon, and then BIRD, for its configuration."""
    found = Survey()
    for daemon in stanzas.ISIS_DAEMONS.values():
        for _, text in _configurations(daemon, found):
            if named := stanzas.isis_instance(text):
                keyword, name = named
                found.add(FrrIsis(text, name, keyword))
    for protocol, daemon in _OSPF_DAEMONS.items():
        for instance, text in _configurations(daemon, found):
            if stanzas.ospf_words(protocol, instance)[0] in blocks(text):
                state = vty.show_ospf(instance, "interface json") if daemon == "ospfd" else None
                found.add(FrrOspf(text, protocol, state, instance))
    if bird.show("show status") is None:
        if bird.sockets():
            found.out_of_reach.append("bird")
    else:
        for igp in bird.instances(bird.show, bird.configuration()):
            if igp.vrf:
                found.in_vrfs[igp.protocol] = igp.vrf
            else:
                found.add(igp)
    return found


def _configurations(daemon: str, found: Survey) -> Iterator[tuple[int, str]]:
    """The instance and configuration of each process of a daemon. Notes the rest in `found`."""
    for instance in vty.instances(daemon):
        if (text := vty.show(daemon, instance=instance)) is None:
            found.out_of_reach.append(daemon)
            continue
        for keyword, vrf in re.findall(r"^router (\S+) (?:\S+ )?vrf (\S+)", text, re.MULTILINE):
            if keyword in _PROTOCOLS:
                found.in_vrfs[_PROTOCOLS[keyword]] = vrf
        yield instance, text


def grpc_ports() -> dict[str, int]:
    """The northbound gRPC port of each FRR daemon that runs with `-M grpc:PORT`."""
    return {
        daemon: int(found[1])
        for daemon in ("isisd", "zebra")
        for module in processes.option(processes.arguments(daemon), "-M", "--module")
        if (found := re.fullmatch(r"grpc:(\d+)", module))
    }


def interfaces() -> dict[str, Interface]:
    """The kernel's interfaces, by name. The import is late so that `--help` stays quick."""
    from frr_flexalgo.host.interfaces import read_table

    return {interface.name: interface for interface in read_table().interfaces.values()}
