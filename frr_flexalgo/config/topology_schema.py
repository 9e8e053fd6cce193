"""The keys of a topology file."""

from ipaddress import IPv4Address
from typing import Annotated

from pydantic import BeforeValidator, PlainValidator

from frr_flexalgo.config.advertised import (
    AffinityNames,
    AlgorithmTable,
    AttributesTable,
    Delay,
    MulticastTable,
    PrefixTable,
)
from frr_flexalgo.config.schema import (
    ListOf,
    Name,
    Percentage,
    Table,
    between,
    one_of,
    parsed_by,
    shown,
    whole_number,
)
from frr_flexalgo.model.ids import RouterId, parse_router_id, without_area
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import MAX_LINK_METRIC, Dataplane, Performance, SteeringException

WrittenId = tuple[RouterId, str]
"""A system ID or router ID, as a number and as the file spells it."""


def _written_id(text: str) -> WrittenId:
    return parse_router_id(text), without_area(text).lower()


def _area_id(value: object) -> int:
    if not isinstance(value, str) or value.strip().isdecimal():
        return whole_number(value, 0, 2**32 - 1)
    try:
        return int(IPv4Address(value.strip()))
    except ValueError:
        raise ValueError(f"{shown(value)} is neither a number nor an ID like 0.0.0.1") from None


_Level = Annotated[
    str, one_of("1", "2", "1-2"), BeforeValidator(lambda v: str(v) if type(v) is int else v)
]
_AreaId = Annotated[int, PlainValidator(_area_id)]


class _AreaTable(Table):
    id: _AreaId
    type: Annotated[str, one_of("normal", "stub", "nssa")] = "normal"


class _MeasuredTable(Table):
    """What is measured on a link besides `delay_us`. Only `lossy` moves routes."""

    max_delay_us: Delay | None = None
    average_delay_us: Delay | None = None
    variation_us: Delay | None = None
    loss_percent: Percentage | None = None
    lossy: bool = False

    def value(self) -> Performance:
        loss_ppm = None if self.loss_percent is None else round(self.loss_percent * 10_000)
        delays = self.max_delay_us, self.average_delay_us, self.variation_us
        return Performance(*delays, loss_ppm, anomalous_loss=self.lossy)


class LinkTable(AttributesTable):
    """An entry of a router's `links`: one direction of a link, to a router or onto a LAN."""

    to: Name | None = None
    lan: Name | None = None
    interface: Name | None = None
    to_interface: Name | None = None
    unlisted: bool = False
    measured: _MeasuredTable | None = None
    area: _AreaId | None = None
    level: _Level | None = None
    metric: Annotated[int, between(0, MAX_LINK_METRIC)] = 10


class PlacedTable(Table):
    """An entry that holds in one of its router's areas or levels, or by default in all."""

    area: _AreaId | None = None
    level: _Level | None = None

    def holds_in(self, number: int) -> bool:
        """Whether it holds in the OSPF area, or the IS-IS level, with this number."""
        if self.level:
            return str(number) in self.level.split("-")
        return self.area in (None, number)


class _PrefixTable(PrefixTable, PlacedTable):
    dataplane: Annotated[str, one_of(Dataplane.IP, Dataplane.SR_MPLS, Dataplane.SRV6)] = (
        Dataplane.IP
    )
    carried_into: _AreaId | None = None
    sid: Annotated[int, between(0, 2**20 - 1)] | None = None
    link_subnet: bool = False


class _ExceptionTable(PlacedTable):
    """An entry of a router's `exceptions`."""

    prefix: Annotated[Prefix, parsed_by(Prefix.parse)]
    longer: bool = False

    def value(self) -> SteeringException:
        return SteeringException(self.prefix, self.longer)


def _as_exception(value: object) -> object:
    """An entry of `exceptions` as a table. It may also be a bare prefix."""
    return {"prefix": value} if isinstance(value, str) else value


class RouterTable(Table):
    """An entry of `routers`."""

    name: Name
    id: Annotated[WrittenId, parsed_by(_written_id)] | None = None
    companion_id: Annotated[WrittenId, parsed_by(_written_id)] | None = None
    native: bool = False
    uses_unfit_links: bool = False
    overload: bool = False
    level: _Level | None = None
    area: Name | None = None
    srgb: Annotated[int, between(16, 2**20 - 1)] = 16000
    algorithms: ListOf[AlgorithmTable] = []
    multicast: MulticastTable | None = None
    links: ListOf[LinkTable] = []
    prefixes: ListOf[_PrefixTable] = []
    exceptions: ListOf[Annotated[_ExceptionTable, BeforeValidator(_as_exception)]] = []


class TopologyTable(Table):
    """A whole topology file."""

    affinities: AffinityNames = {}
    areas: ListOf[_AreaTable] = []
    routers: ListOf[RouterTable]
