"""The lines that each kind of host needs in its configuration for the companion links.

In OSPF the companion adopts the host's timers. The short hello interval lets it attach at once, and
the dead interval is the time that the sidecar has for a restart.
"""

import re
from collections.abc import Mapping


def isis_instance(configuration: str) -> str | None:
    """The name of the default VRF's first IS-IS instance in FRR's configuration."""
    found = re.search(r"^router isis ([!-~]+)\s*$", configuration, re.MULTILINE)
    return found[1] if found else None


def frr_isis(link: str, instance: str) -> str:
    lines = [f"ip router isis {instance}", "isis network point-to-point", "isis metric 0"]
    return _block(f"interface {link}", lines)


def frr_ospf(protocol: str, areas: Mapping[str, str]) -> str:
    """The stanza for ospfd or ospf6d. `areas` has the area of each companion link."""
    command = "ip ospf" if protocol == "ospfv2" else "ipv6 ospf6"
    settings = ["network point-to-point", "hello-interval 1", "dead-interval 30"]
    blocks = [
        _block(f"interface {link}", [f"{command} {s}" for s in (*settings, f"area {area}")])
        for link, area in areas.items()
    ]
    # With the host as a helper, a restart of the sidecar goes unnoticed in the network.
    helper = "graceful-restart helper enable"
    if protocol == "ospfv2":
        return "\n".join([_block("router ospf", ["capability opaque", helper]), *blocks])
    return "\n".join([_block("router ospf6", [helper]), *blocks])


def bird(areas: Mapping[str, str]) -> str:
    """The stanza for BIRD. `areas` has the area of each companion link."""
    return "\n".join(
        f"# Inside area {area} {{ ... }} of the ospf protocol, before any matching pattern:\n"
        f'interface "{link}" {{ type ptp; hello 1; dead 30; }};'
        for link, area in areas.items()
    )


def _block(head: str, lines: list[str]) -> str:
    return "\n".join([head, *(f" {line}" for line in lines), "exit"])
