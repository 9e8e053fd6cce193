"""Finds out what runs on this router: the IGPs, FRR's APIs and the interfaces."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import ip_address

from frr_flexalgo.doctor import bird, stanzas
from frr_flexalgo.doctor.findings import HostIgp
from frr_flexalgo.doctor.frr import blocks
from frr_flexalgo.doctor.frr_isis import FrrIsis
from frr_flexalgo.doctor.frr_ospf import HEADS, FrrOspf
from frr_flexalgo.host import processes, vty
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Address

_DAEMONS = {"isis": "isisd", "ospfv2": "ospfd", "ospfv3": "ospf6d"}
_FIRST_RELEASE_WITH_API = 10


@dataclass
class Survey:
    """The routing daemons of this network namespace."""

    igps: dict[str, HostIgp] = field(default_factory=dict)
    """The instance of each protocol: `isis`, `ospfv2` or `ospfv3`."""
    out_of_reach: list[str] = field(default_factory=list)
    """Daemons that run here, but whose control sockets are out of reach."""


def survey() -> Survey:
    """Ask each FRR daemon and BIRD for its configuration. If both run a protocol, take FRR's."""
    found = Survey()
    for protocol, daemon in _DAEMONS.items():
        if (text := vty.show(daemon)) is None:
            if processes.sockets(f"/{daemon}.vty"):
                found.out_of_reach.append(daemon)
        elif protocol == "isis":
            if instance := stanzas.isis_instance(text):
                found.igps[protocol] = FrrIsis(text, instance)
        elif HEADS[protocol] in blocks(text):
            state = vty.show(daemon, "show ip ospf interface json") if daemon == "ospfd" else None
            found.igps[protocol] = FrrOspf(text, protocol, state)
    if bird.show("show status") is None:
        if bird.sockets():
            found.out_of_reach.append("bird")
    else:
        for igp in bird.instances(bird.show, bird.configuration()):
            found.igps.setdefault(igp.protocol, igp)
    return found


def offers_api(host: HostIgp) -> bool:
    """Whether `attach = "auto"` will take the OSPF API, and so need no stanza."""
    if not isinstance(host, FrrOspf) or not host.api_is_safe:
        return False
    release = re.search(r"FRRouting (\d+)", vty.show("ospfd", "show version") or "")
    enabled = {"-a", "--apiserver"} & set(processes.arguments("ospfd"))
    return bool(enabled and release and int(release[1]) >= _FIRST_RELEASE_WITH_API)


def source_addresses() -> list[Address]:
    """The source addresses that zebra's route maps or BIRD's filters give to kernel routes."""
    zebra = vty.show("zebra") or ""
    words = [
        found[1]
        for name in re.findall(
            r"^ip(?:v6)? protocol (?:isis|ospf6?|any) route-map (\S+)", zebra, re.MULTILINE
        )
        for heading, block in blocks(zebra).items()
        if heading.startswith(f"route-map {name} permit ")
        for found in block.find_all(r"set src (\S+)")
    ]
    if bird.sockets():
        words += re.findall(r"\bkrt_prefsrc\s*=\s*([0-9a-fA-F.:]+)\s*;", bird.configuration() or "")
    addresses = []
    for word in words:
        with suppress(ValueError):  # The name of one of BIRD's constants, such as "a".
            addresses.append(ip_address(word))
    return addresses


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
