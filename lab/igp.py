"""Which protocol a lab runs, and how."""

from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Isis:
    is_type: str | None = "level-2-only"
    """None leaves FRR's default, both levels at once."""
    point_to_point: bool = True
    settings: tuple[str, ...] = ()
    """More lines under `router isis`."""

    protocol = "isis"


@dataclass(frozen=True)
class Ospf:
    version: int = 2
    api: bool = False
    """Start ospfd with -a."""
    point_to_point: bool = True

    @property
    def protocol(self) -> str:
        return f"ospfv{self.version}"


Igp: TypeAlias = Isis | Ospf

PROTOCOLS: dict[str, Igp] = {"isis": Isis(), "ospfv2": Ospf(2, api=True), "ospfv3": Ospf(3)}
