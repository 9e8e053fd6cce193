"""Parses FRR's YANG data, in JSON, into `model` values. Unknown nodes are ignored."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import AliasPath, BaseModel, BeforeValidator, Field, ValidationError

from frr_flexalgo.model.ids import FLEX_ALGORITHMS
from frr_flexalgo.model.topology import (
    MAX_LINK_METRIC,
    NO_ATTRIBUTES,
    Definition,
    LinkAttributes,
    Metric,
)

_METRICS = {"igp": Metric.IGP, "min-uni-link-delay": Metric.DELAY, "te-default": Metric.TE}


class BadAnswerError(Exception):
    """A daemon's answer cannot be parsed, or contradicts itself."""


def _at(*path: str, default: Any = ()) -> Any:
    """A field that is read from a nested node of the JSON."""
    return Field(default, validation_alias=AliasPath(*path))


def _bits_per_second(value: object) -> int:
    """A bandwidth in bits per second, from FRR's hexadecimal float in bytes per second."""
    try:
        return round(float.fromhex(str(value)) * 8)
    except OverflowError:
        raise ValueError("too large for a bandwidth") from None


_Uint32 = Annotated[int, Field(ge=0, lt=2**32)]
_Delay = Annotated[int, Field(ge=0, lt=2**24)]
_Bandwidth = Annotated[int, BeforeValidator(_bits_per_second), Field(ge=0, le=10**18)]


class _Affinity(BaseModel):
    name: str
    value: int = Field(ge=0, le=1023)


class _LinkParams(BaseModel):
    metric: _Uint32 | None = None
    delay: _Delay | None = None
    min_delay: _Delay | None = _at("min-max-delay", "delay-min", default=None)
    bandwidth: _Bandwidth | None = _at("max-bandwidth", default=None)
    admin_group: _Uint32 | None = _at("legacy-admin-group", default=None)
    affinities: tuple[str, ...] = _at("affinities", "affinity")


class _Adjacency(BaseModel):
    state: str = ""


class _Interface(BaseModel):
    name: str
    params: _LinkParams | None = _at("frr-zebra:zebra", "link-params", default=None)
    level_1_metric: int = _at("frr-isisd:isis", "metric", "level-1", default=10)
    level_2_metric: int = _at("frr-isisd:isis", "metric", "level-2", default=10)
    adjacencies: tuple[_Adjacency, ...] = _at("state", "frr-isisd:isis", "adjacencies", "adjacency")


class _FlexAlgo(BaseModel):
    number: int = Field(alias="flex-algo", ge=FLEX_ALGORITHMS[0], le=FLEX_ALGORITHMS[-1])
    advertised: bool = _at("advertise-definition", default=False)
    metric: str = _at("metric-type", default="igp")
    priority: int = Field(128, ge=0, le=255)
    exclude: tuple[str, ...] = _at("affinity-exclude-anies", "affinity-exclude-any")
    include_any: tuple[str, ...] = _at("affinity-include-anies", "affinity-include-any")
    include_all: tuple[str, ...] = _at("affinity-include-alls", "affinity-include-all")
    # YANG's empty leaf is [null] when present.
    prefix_metric: tuple[None, ...] = _at("prefix-metric")


class _Instance(BaseModel):
    algorithms: tuple[_FlexAlgo, ...] = _at("flex-algos", "flex-algo")
    vrf: str = "default"


class YangTree(BaseModel):
    """The nodes that the sidecar uses, from one answer of zebra or isisd."""

    affinities: tuple[_Affinity, ...] = _at("frr-affinity-map:lib", "affinity-maps", "affinity-map")
    interfaces: tuple[_Interface, ...] = _at("frr-interface:lib", "interface")
    instances: tuple[_Instance, ...] = _at("frr-isisd:isis", "instance")

    @classmethod
    def parse(cls, text: str) -> "YangTree":
        try:
            return cls.model_validate_json(text.strip() or "{}")
        except ValidationError as error:
            first = error.errors()[0]
            place = "/".join(map(str, first["loc"]))
            raise BadAnswerError(f"{place or 'the answer'}: {first['msg']}") from None

    def links(self) -> dict[str, LinkAttributes]:
        """The attributes of each interface that has `link-params`."""
        found = {i.name: self._attributes(i.params) for i in self.interfaces if i.params}
        return {name: value for name, value in found.items() if value != NO_ATTRIBUTES}

    def definitions(self) -> dict[int, Definition]:
        """The definitions with `advertise-definition`. FRR itself makes no use of the others."""
        return {
            algorithm.number: self._definition(algorithm)
            for instance in self.instances
            for algorithm in instance.algorithms
            if algorithm.advertised and instance.vrf == "default"
        }

    def max_metric_interfaces(self) -> set[str]:
        """The interfaces with the maximum IS-IS metric at both levels."""
        return {
            i.name
            for i in self.interfaces
            if i.level_1_metric == i.level_2_metric == MAX_LINK_METRIC
        }

    def adjacent_interfaces(self) -> set[str]:
        return {i.name for i in self.interfaces if any(a.state == "up" for a in i.adjacencies)}

    def _bits(self, names: Iterable[str]) -> frozenset[int]:
        known: Mapping[str, int] = {entry.name: entry.value for entry in self.affinities}
        try:
            return frozenset(known[name] for name in names)
        except KeyError as error:
            raise BadAnswerError(f'no affinity-map names "{error.args[0]}"') from None

    def _attributes(self, params: _LinkParams) -> LinkAttributes:
        affinity = self._bits(params.affinities) or None
        if params.admin_group is not None:
            affinity = frozenset(bit for bit in range(32) if params.admin_group >> bit & 1)
        return LinkAttributes(
            # The delay metric is the minimum delay (RFC 9350 section 5.1).
            delay_us=params.delay if params.min_delay is None else params.min_delay,
            te_metric=params.metric,
            affinity=affinity,
            bandwidth_bps=params.bandwidth,
        )

    def _definition(self, algorithm: _FlexAlgo) -> Definition:
        if algorithm.metric not in _METRICS:
            raise BadAnswerError(
                f'flex-algo {algorithm.number} has the unknown metric-type "{algorithm.metric}"'
            )
        return Definition(
            metric=_METRICS[algorithm.metric],
            priority=algorithm.priority,
            exclude=self._bits(algorithm.exclude),
            include_any=self._bits(algorithm.include_any),
            include_all=self._bits(algorithm.include_all),
            prefix_metric=bool(algorithm.prefix_metric),
        )
