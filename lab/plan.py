"""From a topology file's content to namespaces' interfaces and addresses."""

from collections import defaultdict
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, TypeAlias

Document: TypeAlias = dict[str, Any]

_ATTRIBUTES = ("delay_us", "te_metric", "affinity", "srlgs", "bandwidth", "metrics")


@dataclass
class Port:
    """One router's end of a wire. `link` is its entry in the topology file.

    In a lab the entry may have `dead_s`, OSPF's dead interval.
    """

    router: str
    interface: str
    link: Document
    address: str = ""


@dataclass
class Wire:
    """A veth pair, a bridge if `lan` names it, or TUN devices if its links have `tun`.

    A link's `wire` has the `delay_us`, `jitter_us` and `loss_percent` that packets really meet.
    """

    ports: list[Port] = field(default_factory=list)
    lan: str | None = None


def numbers(network: Document) -> dict[str, int]:
    """Each router's number, from which its addresses and its ID are made."""
    return {router["name"]: n for n, router in enumerate(network["routers"], start=1)}


def interface_of(link: Document) -> str:
    name: str = link.get("interface") or link.get("to") or link["lan"]
    return name


def wires(network: Document) -> list[Wire]:
    """Wire N has the subnet 10.0.N.0/24, where router M has the address M."""
    found: dict[object, Wire] = defaultdict(Wire)
    for router in network["routers"]:
        for link in router.get("links", []):
            port = Port(router["name"], interface_of(link), link)
            if "lan" in link:
                found[link["lan"]].lan = link["lan"]
                found[link["lan"]].ports.append(port)
            else:
                far = (link["to"], link.get("to_interface", port.router))
                found[frozenset([(port.router, port.interface), far])].ports.append(port)
    number = numbers(network)
    for subnet, wire in enumerate(found.values(), start=1):
        for port in wire.ports:
            port.address = f"10.0.{subnet}.{number[port.router]}"
    return list(found.values())


def sidecar_settings(network: Document, router: Document) -> Document:
    """The part of a topology file that is one sidecar's to advertise."""
    return {
        "affinities": network.get("affinities", {}),
        "algorithms": router.get("algorithms", []),
        "links": [
            {"interface": interface_of(link), **{k: link[k] for k in _ATTRIBUTES if k in link}}
            for link in router.get("links", [])
        ],
        "prefixes": [prefix for prefix in router.get("prefixes", []) if prefix["algorithm"]],
    }


def measured(network: Document, **measure: object) -> Document:
    """A copy in which each typed delay is its wire's real one, and each sidecar measures."""
    network = deepcopy(network)
    for router in network["routers"]:
        if router.get("sidecar") is not False:
            router["sidecar"] = {"measure": measure, **router.get("sidecar", {})}
        for link in router.get("links", []):
            if "delay_us" in link:
                link["wire"] = {"delay_us": link.pop("delay_us"), **link.get("wire", {})}
    return network
