"""Which protocol a lab runs, and how."""

from dataclasses import dataclass
from typing import TypeAlias

from lab.plan import Port


@dataclass(frozen=True)
class Isis:
    """IS-IS, which only FRR has."""

    is_type: str | None = "level-2-only"
    """None leaves FRR's default, both levels at once."""
    point_to_point: bool = True
    settings: tuple[str, ...] = ()
    """More lines under `router isis`."""

    protocol = "isis"


@dataclass(frozen=True)
class Ospf:
    """OSPFv2 or OSPFv3."""

    version: int = 2
    api: bool = False
    """Start ospfd with -a, and attach by its API on the hosts where that can work."""
    point_to_point: bool = True

    @property
    def protocol(self) -> str:
        return f"ospfv{self.version}"


Igp: TypeAlias = Isis | Ospf

PROTOCOLS: dict[str, Igp] = {"isis": Isis(), "ospfv2": Ospf(2), "ospfv3": Ospf(3)}


def is_point_to_point(igp: Igp, port: Port) -> bool:
    """Whether the IGP treats an interface as point-to-point. A LAN is always broadcast."""
    return igp.point_to_point and "to" in port.link
