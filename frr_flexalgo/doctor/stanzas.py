"""The lines that each kind of host needs in its configuration for the companion links.

In OSPF the companion adopts the host's timers. The short hello interval lets it attach at once, and
the dead interval is the time that the sidecar has for a restart.
"""

import re
from collections.abc import Mapping

ISIS_DAEMONS = {"isis": "isisd", "openfabric": "fabricd"}
"""FRR's daemons that speak IS-IS, by the keyword of their commands."""


def isis_instance(configuration: str) -> tuple[str, str] | None:
    """The keyword and the name of the default VRF's first IS-IS instance in FRR's configuration."""
    found = re.search(r"^router (isis|openfabric) ([!-~]+)\s*$", configuration, re.MULTILINE)
    return (found[1], found[2]) if found else None


def frr_isis(link: str, instance: str, keyword: str = "isis") -> str:
    """The stanza for isisd, or for fabricd, whose every link is point-to-point."""
    network = ["isis network point-to-point"] if keyword == "isis" else []
    lines = [f"ip router {keyword} {instance}", *network, f"{keyword} metric 0"]
    return _block(f"interface {link}", lines)


def ospf_words(protocol: str, instance: int = 0) -> tuple[str, str]:
    """The `router` line of ospfd or ospf6d, and its command that puts an interface in an area."""
    if protocol == "ospfv3":
        return "router ospf6", "ipv6 ospf6 area"
    number = f" {instance}" if instance else ""
    return f"router ospf{number}", f"ip ospf{number} area"


def ospf_reset(instance: int = 0) -> str:
    """The command after which ospfd originates all of its LSAs anew, for `configure` mode."""
    return f"do clear ip ospf {instance} process" if instance else "do clear ip ospf process"


def frr_ospf(protocol: str, areas: Mapping[str, str], instance: int = 0) -> str:
    """The stanza for ospfd or ospf6d. `areas` has the area of each companion link."""
    head, area_command = ospf_words(protocol, instance)
    command = "ip ospf" if protocol == "ospfv2" else "ipv6 ospf6"
    settings = ["network point-to-point", "hello-interval 1", "dead-interval 30"]
    blocks = [
        _block(
            f"interface {link}", [*(f"{command} {s}" for s in settings), f"{area_command} {area}"]
        )
        for link, area in areas.items()
    ]
    opaque = ["capability opaque"] if protocol == "ospfv2" else []
    # With the host as a helper, a restart of the sidecar goes unnoticed in the network.
    return "\n".join([_block(head, [*opaque, "graceful-restart helper enable"]), *blocks])


def bird(areas: Mapping[str, str]) -> str:
    """The stanza for BIRD. `areas` has the area of each companion link."""
    return "\n".join(
        f"# Inside area {area} {{ ... }} of the ospf protocol, before any matching pattern:\n"
        f'interface "{link}" {{ type ptp; hello 1; dead 30; }};'
        for link, area in areas.items()
    )


def _block(head: str, lines: list[str]) -> str:
    return "\n".join([head, *(f" {line}" for line in lines), "exit"])
