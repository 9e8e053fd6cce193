from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Dataplane(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    DATAPLANE_UNSPECIFIED: _ClassVar[Dataplane]
    DATAPLANE_IP: _ClassVar[Dataplane]
    DATAPLANE_SOFT: _ClassVar[Dataplane]
    DATAPLANE_SR_MPLS: _ClassVar[Dataplane]
    DATAPLANE_SRV6: _ClassVar[Dataplane]

class State(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    STATE_UNSPECIFIED: _ClassVar[State]
    STATE_AVAILABLE: _ClassVar[State]
    STATE_NO_ALGORITHM: _ClassVar[State]
    STATE_NO_ROUTER: _ClassVar[State]
    STATE_NO_PATH: _ClassVar[State]
    STATE_NOT_SYNCED: _ClassVar[State]
DATAPLANE_UNSPECIFIED: Dataplane
DATAPLANE_IP: Dataplane
DATAPLANE_SOFT: Dataplane
DATAPLANE_SR_MPLS: Dataplane
DATAPLANE_SRV6: Dataplane
STATE_UNSPECIFIED: State
STATE_AVAILABLE: State
STATE_NO_ALGORITHM: State
STATE_NO_ROUTER: State
STATE_NO_PATH: State
STATE_NOT_SYNCED: State

class GetStatusRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ReloadRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class AuditRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class AuditResponse(_message.Message):
    __slots__ = ("differences",)
    DIFFERENCES_FIELD_NUMBER: _ClassVar[int]
    differences: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, differences: _Optional[_Iterable[str]] = ...) -> None: ...

class LinksRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class LinksResponse(_message.Message):
    __slots__ = ("links",)
    LINKS_FIELD_NUMBER: _ClassVar[int]
    links: _containers.RepeatedCompositeFieldContainer[LocalLink]
    def __init__(self, links: _Optional[_Iterable[_Union[LocalLink, _Mapping]]] = ...) -> None: ...

class LocalLink(_message.Message):
    __slots__ = ("interface", "neighbor", "neighbor_id", "delay_us", "source", "loss_percent", "max_delay_us", "average_delay_us", "variation_us")
    INTERFACE_FIELD_NUMBER: _ClassVar[int]
    NEIGHBOR_FIELD_NUMBER: _ClassVar[int]
    NEIGHBOR_ID_FIELD_NUMBER: _ClassVar[int]
    DELAY_US_FIELD_NUMBER: _ClassVar[int]
    SOURCE_FIELD_NUMBER: _ClassVar[int]
    LOSS_PERCENT_FIELD_NUMBER: _ClassVar[int]
    MAX_DELAY_US_FIELD_NUMBER: _ClassVar[int]
    AVERAGE_DELAY_US_FIELD_NUMBER: _ClassVar[int]
    VARIATION_US_FIELD_NUMBER: _ClassVar[int]
    interface: str
    neighbor: str
    neighbor_id: str
    delay_us: int
    source: str
    loss_percent: float
    max_delay_us: int
    average_delay_us: int
    variation_us: int
    def __init__(self, interface: _Optional[str] = ..., neighbor: _Optional[str] = ..., neighbor_id: _Optional[str] = ..., delay_us: _Optional[int] = ..., source: _Optional[str] = ..., loss_percent: _Optional[float] = ..., max_delay_us: _Optional[int] = ..., average_delay_us: _Optional[int] = ..., variation_us: _Optional[int] = ...) -> None: ...

class SnapshotRequest(_message.Message):
    __slots__ = ("known_fields", "at")
    class KnownFieldsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    KNOWN_FIELDS_FIELD_NUMBER: _ClassVar[int]
    AT_FIELD_NUMBER: _ClassVar[int]
    known_fields: _containers.ScalarMap[str, int]
    at: float
    def __init__(self, known_fields: _Optional[_Mapping[str, int]] = ..., at: _Optional[float] = ...) -> None: ...

class HistoryRequest(_message.Message):
    __slots__ = ("since", "until")
    SINCE_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    since: float
    until: float
    def __init__(self, since: _Optional[float] = ..., until: _Optional[float] = ...) -> None: ...

class HistoryPart(_message.Message):
    __slots__ = ("events",)
    EVENTS_FIELD_NUMBER: _ClassVar[int]
    events: _containers.RepeatedCompositeFieldContainer[Event]
    def __init__(self, events: _Optional[_Iterable[_Union[Event, _Mapping]]] = ...) -> None: ...

class LinkHistoryRequest(_message.Message):
    __slots__ = ("area", "router", "to", "to_segment", "position")
    AREA_FIELD_NUMBER: _ClassVar[int]
    ROUTER_FIELD_NUMBER: _ClassVar[int]
    TO_FIELD_NUMBER: _ClassVar[int]
    TO_SEGMENT_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    area: str
    router: int
    to: int
    to_segment: bool
    position: int
    def __init__(self, area: _Optional[str] = ..., router: _Optional[int] = ..., to: _Optional[int] = ..., to_segment: _Optional[bool] = ..., position: _Optional[int] = ...) -> None: ...

class LinkHistory(_message.Message):
    __slots__ = ("samples",)
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    samples: _containers.RepeatedCompositeFieldContainer[LinkSample]
    def __init__(self, samples: _Optional[_Iterable[_Union[LinkSample, _Mapping]]] = ...) -> None: ...

class LinkSample(_message.Message):
    __slots__ = ("time", "metric", "delay_us", "loss_ppm")
    TIME_FIELD_NUMBER: _ClassVar[int]
    METRIC_FIELD_NUMBER: _ClassVar[int]
    DELAY_US_FIELD_NUMBER: _ClassVar[int]
    LOSS_PPM_FIELD_NUMBER: _ClassVar[int]
    time: float
    metric: int
    delay_us: int
    loss_ppm: int
    def __init__(self, time: _Optional[float] = ..., metric: _Optional[int] = ..., delay_us: _Optional[int] = ..., loss_ppm: _Optional[int] = ...) -> None: ...

class Event(_message.Message):
    __slots__ = ("time", "kind", "text", "router", "to", "algorithm", "dscp", "before", "after", "cause", "code", "resolved")
    TIME_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    ROUTER_FIELD_NUMBER: _ClassVar[int]
    TO_FIELD_NUMBER: _ClassVar[int]
    ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    DSCP_FIELD_NUMBER: _ClassVar[int]
    BEFORE_FIELD_NUMBER: _ClassVar[int]
    AFTER_FIELD_NUMBER: _ClassVar[int]
    CAUSE_FIELD_NUMBER: _ClassVar[int]
    CODE_FIELD_NUMBER: _ClassVar[int]
    RESOLVED_FIELD_NUMBER: _ClassVar[int]
    time: float
    kind: str
    text: str
    router: str
    to: str
    algorithm: int
    dscp: _containers.RepeatedScalarFieldContainer[int]
    before: _containers.RepeatedScalarFieldContainer[str]
    after: _containers.RepeatedScalarFieldContainer[str]
    cause: str
    code: str
    resolved: bool
    def __init__(self, time: _Optional[float] = ..., kind: _Optional[str] = ..., text: _Optional[str] = ..., router: _Optional[str] = ..., to: _Optional[str] = ..., algorithm: _Optional[int] = ..., dscp: _Optional[_Iterable[int]] = ..., before: _Optional[_Iterable[str]] = ..., after: _Optional[_Iterable[str]] = ..., cause: _Optional[str] = ..., code: _Optional[str] = ..., resolved: _Optional[bool] = ...) -> None: ...

class SnapshotPart(_message.Message):
    __slots__ = ("data",)
    DATA_FIELD_NUMBER: _ClassVar[int]
    data: bytes
    def __init__(self, data: _Optional[bytes] = ...) -> None: ...

class Status(_message.Message):
    __slots__ = ("version", "protocol", "attach", "synced", "adjacency", "router", "router_id", "companion_id", "areas", "algorithms", "routes_wanted", "routes_installed", "problems", "attach_reason", "advice", "config", "problem_details", "not_steered")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    ATTACH_FIELD_NUMBER: _ClassVar[int]
    SYNCED_FIELD_NUMBER: _ClassVar[int]
    ADJACENCY_FIELD_NUMBER: _ClassVar[int]
    ROUTER_FIELD_NUMBER: _ClassVar[int]
    ROUTER_ID_FIELD_NUMBER: _ClassVar[int]
    COMPANION_ID_FIELD_NUMBER: _ClassVar[int]
    AREAS_FIELD_NUMBER: _ClassVar[int]
    ALGORITHMS_FIELD_NUMBER: _ClassVar[int]
    ROUTES_WANTED_FIELD_NUMBER: _ClassVar[int]
    ROUTES_INSTALLED_FIELD_NUMBER: _ClassVar[int]
    PROBLEMS_FIELD_NUMBER: _ClassVar[int]
    ATTACH_REASON_FIELD_NUMBER: _ClassVar[int]
    ADVICE_FIELD_NUMBER: _ClassVar[int]
    CONFIG_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_DETAILS_FIELD_NUMBER: _ClassVar[int]
    NOT_STEERED_FIELD_NUMBER: _ClassVar[int]
    version: str
    protocol: str
    attach: str
    synced: bool
    adjacency: str
    router: str
    router_id: str
    companion_id: str
    areas: _containers.RepeatedCompositeFieldContainer[AreaStatus]
    algorithms: _containers.RepeatedCompositeFieldContainer[Membership]
    routes_wanted: int
    routes_installed: int
    problems: _containers.RepeatedScalarFieldContainer[str]
    attach_reason: str
    advice: _containers.RepeatedScalarFieldContainer[str]
    config: str
    problem_details: _containers.RepeatedCompositeFieldContainer[Problem]
    not_steered: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, version: _Optional[str] = ..., protocol: _Optional[str] = ..., attach: _Optional[str] = ..., synced: _Optional[bool] = ..., adjacency: _Optional[str] = ..., router: _Optional[str] = ..., router_id: _Optional[str] = ..., companion_id: _Optional[str] = ..., areas: _Optional[_Iterable[_Union[AreaStatus, _Mapping]]] = ..., algorithms: _Optional[_Iterable[_Union[Membership, _Mapping]]] = ..., routes_wanted: _Optional[int] = ..., routes_installed: _Optional[int] = ..., problems: _Optional[_Iterable[str]] = ..., attach_reason: _Optional[str] = ..., advice: _Optional[_Iterable[str]] = ..., config: _Optional[str] = ..., problem_details: _Optional[_Iterable[_Union[Problem, _Mapping]]] = ..., not_steered: _Optional[_Iterable[str]] = ...) -> None: ...

class Problem(_message.Message):
    __slots__ = ("code", "subject", "text")
    CODE_FIELD_NUMBER: _ClassVar[int]
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    code: str
    subject: str
    text: str
    def __init__(self, code: _Optional[str] = ..., subject: _Optional[str] = ..., text: _Optional[str] = ...) -> None: ...

class AreaStatus(_message.Message):
    __slots__ = ("name", "routers", "advertisements")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ROUTERS_FIELD_NUMBER: _ClassVar[int]
    ADVERTISEMENTS_FIELD_NUMBER: _ClassVar[int]
    name: str
    routers: int
    advertisements: int
    def __init__(self, name: _Optional[str] = ..., routers: _Optional[int] = ..., advertisements: _Optional[int] = ...) -> None: ...

class Membership(_message.Message):
    __slots__ = ("algorithm", "dataplanes", "participating", "reason", "ordered", "unordered_reason", "steered_dscp", "steered_routes", "steered_packets", "class_counts")
    ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    DATAPLANES_FIELD_NUMBER: _ClassVar[int]
    PARTICIPATING_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    ORDERED_FIELD_NUMBER: _ClassVar[int]
    UNORDERED_REASON_FIELD_NUMBER: _ClassVar[int]
    STEERED_DSCP_FIELD_NUMBER: _ClassVar[int]
    STEERED_ROUTES_FIELD_NUMBER: _ClassVar[int]
    STEERED_PACKETS_FIELD_NUMBER: _ClassVar[int]
    CLASS_COUNTS_FIELD_NUMBER: _ClassVar[int]
    algorithm: int
    dataplanes: _containers.RepeatedScalarFieldContainer[Dataplane]
    participating: bool
    reason: str
    ordered: bool
    unordered_reason: str
    steered_dscp: _containers.RepeatedScalarFieldContainer[int]
    steered_routes: int
    steered_packets: int
    class_counts: _containers.RepeatedCompositeFieldContainer[ClassCount]
    def __init__(self, algorithm: _Optional[int] = ..., dataplanes: _Optional[_Iterable[_Union[Dataplane, str]]] = ..., participating: _Optional[bool] = ..., reason: _Optional[str] = ..., ordered: _Optional[bool] = ..., unordered_reason: _Optional[str] = ..., steered_dscp: _Optional[_Iterable[int]] = ..., steered_routes: _Optional[int] = ..., steered_packets: _Optional[int] = ..., class_counts: _Optional[_Iterable[_Union[ClassCount, _Mapping]]] = ...) -> None: ...

class ClassCount(_message.Message):
    __slots__ = ("dscp", "packets", "bytes")
    DSCP_FIELD_NUMBER: _ClassVar[int]
    PACKETS_FIELD_NUMBER: _ClassVar[int]
    BYTES_FIELD_NUMBER: _ClassVar[int]
    dscp: int
    packets: int
    bytes: int
    def __init__(self, dscp: _Optional[int] = ..., packets: _Optional[int] = ..., bytes: _Optional[int] = ...) -> None: ...

class AlgorithmsRequest(_message.Message):
    __slots__ = ("router", "area", "page_token")
    ROUTER_FIELD_NUMBER: _ClassVar[int]
    AREA_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    router: str
    area: str
    page_token: str
    def __init__(self, router: _Optional[str] = ..., area: _Optional[str] = ..., page_token: _Optional[str] = ...) -> None: ...

class AlgorithmsResponse(_message.Message):
    __slots__ = ("generation", "entries", "next_page_token")
    GENERATION_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    generation: int
    entries: _containers.RepeatedCompositeFieldContainer[Algorithm]
    next_page_token: str
    def __init__(self, generation: _Optional[int] = ..., entries: _Optional[_Iterable[_Union[Algorithm, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class Algorithm(_message.Message):
    __slots__ = ("id", "defined_by", "definition", "participants", "problem", "area", "affinity_names")
    class AffinityNamesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    DEFINED_BY_FIELD_NUMBER: _ClassVar[int]
    DEFINITION_FIELD_NUMBER: _ClassVar[int]
    PARTICIPANTS_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    AREA_FIELD_NUMBER: _ClassVar[int]
    AFFINITY_NAMES_FIELD_NUMBER: _ClassVar[int]
    id: int
    defined_by: str
    definition: Definition
    participants: _containers.RepeatedCompositeFieldContainer[Participants]
    problem: str
    area: str
    affinity_names: _containers.ScalarMap[str, int]
    def __init__(self, id: _Optional[int] = ..., defined_by: _Optional[str] = ..., definition: _Optional[_Union[Definition, _Mapping]] = ..., participants: _Optional[_Iterable[_Union[Participants, _Mapping]]] = ..., problem: _Optional[str] = ..., area: _Optional[str] = ..., affinity_names: _Optional[_Mapping[str, int]] = ...) -> None: ...

class Participants(_message.Message):
    __slots__ = ("dataplane", "routers")
    DATAPLANE_FIELD_NUMBER: _ClassVar[int]
    ROUTERS_FIELD_NUMBER: _ClassVar[int]
    dataplane: Dataplane
    routers: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, dataplane: _Optional[_Union[Dataplane, str]] = ..., routers: _Optional[_Iterable[str]] = ...) -> None: ...

class Definition(_message.Message):
    __slots__ = ("metric", "priority", "exclude", "include_any", "include_all", "exclude_srlgs", "unsupported", "exclude_reverse", "include_any_reverse", "include_all_reverse", "min_bandwidth", "max_delay_us", "reference_bandwidth", "granularity_bandwidth", "bandwidth_thresholds", "group_parallel_links", "prefix_metric")
    METRIC_FIELD_NUMBER: _ClassVar[int]
    PRIORITY_FIELD_NUMBER: _ClassVar[int]
    EXCLUDE_FIELD_NUMBER: _ClassVar[int]
    INCLUDE_ANY_FIELD_NUMBER: _ClassVar[int]
    INCLUDE_ALL_FIELD_NUMBER: _ClassVar[int]
    EXCLUDE_SRLGS_FIELD_NUMBER: _ClassVar[int]
    UNSUPPORTED_FIELD_NUMBER: _ClassVar[int]
    EXCLUDE_REVERSE_FIELD_NUMBER: _ClassVar[int]
    INCLUDE_ANY_REVERSE_FIELD_NUMBER: _ClassVar[int]
    INCLUDE_ALL_REVERSE_FIELD_NUMBER: _ClassVar[int]
    MIN_BANDWIDTH_FIELD_NUMBER: _ClassVar[int]
    MAX_DELAY_US_FIELD_NUMBER: _ClassVar[int]
    REFERENCE_BANDWIDTH_FIELD_NUMBER: _ClassVar[int]
    GRANULARITY_BANDWIDTH_FIELD_NUMBER: _ClassVar[int]
    BANDWIDTH_THRESHOLDS_FIELD_NUMBER: _ClassVar[int]
    GROUP_PARALLEL_LINKS_FIELD_NUMBER: _ClassVar[int]
    PREFIX_METRIC_FIELD_NUMBER: _ClassVar[int]
    metric: str
    priority: int
    exclude: _containers.RepeatedScalarFieldContainer[int]
    include_any: _containers.RepeatedScalarFieldContainer[int]
    include_all: _containers.RepeatedScalarFieldContainer[int]
    exclude_srlgs: _containers.RepeatedScalarFieldContainer[int]
    unsupported: _containers.RepeatedScalarFieldContainer[str]
    exclude_reverse: _containers.RepeatedScalarFieldContainer[int]
    include_any_reverse: _containers.RepeatedScalarFieldContainer[int]
    include_all_reverse: _containers.RepeatedScalarFieldContainer[int]
    min_bandwidth: int
    max_delay_us: int
    reference_bandwidth: int
    granularity_bandwidth: int
    bandwidth_thresholds: _containers.RepeatedCompositeFieldContainer[Threshold]
    group_parallel_links: bool
    prefix_metric: bool
    def __init__(self, metric: _Optional[str] = ..., priority: _Optional[int] = ..., exclude: _Optional[_Iterable[int]] = ..., include_any: _Optional[_Iterable[int]] = ..., include_all: _Optional[_Iterable[int]] = ..., exclude_srlgs: _Optional[_Iterable[int]] = ..., unsupported: _Optional[_Iterable[str]] = ..., exclude_reverse: _Optional[_Iterable[int]] = ..., include_any_reverse: _Optional[_Iterable[int]] = ..., include_all_reverse: _Optional[_Iterable[int]] = ..., min_bandwidth: _Optional[int] = ..., max_delay_us: _Optional[int] = ..., reference_bandwidth: _Optional[int] = ..., granularity_bandwidth: _Optional[int] = ..., bandwidth_thresholds: _Optional[_Iterable[_Union[Threshold, _Mapping]]] = ..., group_parallel_links: _Optional[bool] = ..., prefix_metric: _Optional[bool] = ...) -> None: ...

class Threshold(_message.Message):
    __slots__ = ("bandwidth", "metric")
    BANDWIDTH_FIELD_NUMBER: _ClassVar[int]
    METRIC_FIELD_NUMBER: _ClassVar[int]
    bandwidth: int
    metric: int
    def __init__(self, bandwidth: _Optional[int] = ..., metric: _Optional[int] = ...) -> None: ...

class RoutesRequest(_message.Message):
    __slots__ = ("router", "all_routers", "algorithm", "dataplane", "protection", "page_token")
    ROUTER_FIELD_NUMBER: _ClassVar[int]
    ALL_ROUTERS_FIELD_NUMBER: _ClassVar[int]
    ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    DATAPLANE_FIELD_NUMBER: _ClassVar[int]
    PROTECTION_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    router: str
    all_routers: bool
    algorithm: int
    dataplane: Dataplane
    protection: str
    page_token: str
    def __init__(self, router: _Optional[str] = ..., all_routers: _Optional[bool] = ..., algorithm: _Optional[int] = ..., dataplane: _Optional[_Union[Dataplane, str]] = ..., protection: _Optional[str] = ..., page_token: _Optional[str] = ...) -> None: ...

class RoutesResponse(_message.Message):
    __slots__ = ("generation", "entries", "next_page_token")
    GENERATION_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    generation: int
    entries: _containers.RepeatedCompositeFieldContainer[Route]
    next_page_token: str
    def __init__(self, generation: _Optional[int] = ..., entries: _Optional[_Iterable[_Union[Route, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class Route(_message.Message):
    __slots__ = ("router", "algorithm", "prefix", "cost", "next_hops", "backups", "type", "protection", "dscp")
    ROUTER_FIELD_NUMBER: _ClassVar[int]
    ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    PREFIX_FIELD_NUMBER: _ClassVar[int]
    COST_FIELD_NUMBER: _ClassVar[int]
    NEXT_HOPS_FIELD_NUMBER: _ClassVar[int]
    BACKUPS_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    PROTECTION_FIELD_NUMBER: _ClassVar[int]
    DSCP_FIELD_NUMBER: _ClassVar[int]
    router: str
    algorithm: int
    prefix: str
    cost: int
    next_hops: _containers.RepeatedCompositeFieldContainer[NextHop]
    backups: _containers.RepeatedCompositeFieldContainer[NextHop]
    type: str
    protection: str
    dscp: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, router: _Optional[str] = ..., algorithm: _Optional[int] = ..., prefix: _Optional[str] = ..., cost: _Optional[int] = ..., next_hops: _Optional[_Iterable[_Union[NextHop, _Mapping]]] = ..., backups: _Optional[_Iterable[_Union[NextHop, _Mapping]]] = ..., type: _Optional[str] = ..., protection: _Optional[str] = ..., dscp: _Optional[_Iterable[int]] = ...) -> None: ...

class NextHop(_message.Message):
    __slots__ = ("neighbor", "interface", "address", "via", "via_address", "label")
    NEIGHBOR_FIELD_NUMBER: _ClassVar[int]
    INTERFACE_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    VIA_FIELD_NUMBER: _ClassVar[int]
    VIA_ADDRESS_FIELD_NUMBER: _ClassVar[int]
    LABEL_FIELD_NUMBER: _ClassVar[int]
    neighbor: str
    interface: str
    address: str
    via: str
    via_address: str
    label: int
    def __init__(self, neighbor: _Optional[str] = ..., interface: _Optional[str] = ..., address: _Optional[str] = ..., via: _Optional[str] = ..., via_address: _Optional[str] = ..., label: _Optional[int] = ...) -> None: ...

class TopologyRequest(_message.Message):
    __slots__ = ("algorithm", "dataplane", "area", "page_token")
    ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    DATAPLANE_FIELD_NUMBER: _ClassVar[int]
    AREA_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    algorithm: int
    dataplane: Dataplane
    area: str
    page_token: str
    def __init__(self, algorithm: _Optional[int] = ..., dataplane: _Optional[_Union[Dataplane, str]] = ..., area: _Optional[str] = ..., page_token: _Optional[str] = ...) -> None: ...

class TopologyResponse(_message.Message):
    __slots__ = ("generation", "entries", "next_page_token")
    GENERATION_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    generation: int
    entries: _containers.RepeatedCompositeFieldContainer[TopologyRouter]
    next_page_token: str
    def __init__(self, generation: _Optional[int] = ..., entries: _Optional[_Iterable[_Union[TopologyRouter, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class TopologyRouter(_message.Message):
    __slots__ = ("name", "id", "overload", "links")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    OVERLOAD_FIELD_NUMBER: _ClassVar[int]
    LINKS_FIELD_NUMBER: _ClassVar[int]
    name: str
    id: str
    overload: bool
    links: _containers.RepeatedCompositeFieldContainer[TopologyLink]
    def __init__(self, name: _Optional[str] = ..., id: _Optional[str] = ..., overload: _Optional[bool] = ..., links: _Optional[_Iterable[_Union[TopologyLink, _Mapping]]] = ...) -> None: ...

class TopologyLink(_message.Message):
    __slots__ = ("to", "metric", "delay_us", "interface", "segment")
    TO_FIELD_NUMBER: _ClassVar[int]
    METRIC_FIELD_NUMBER: _ClassVar[int]
    DELAY_US_FIELD_NUMBER: _ClassVar[int]
    INTERFACE_FIELD_NUMBER: _ClassVar[int]
    SEGMENT_FIELD_NUMBER: _ClassVar[int]
    to: str
    metric: int
    delay_us: int
    interface: str
    segment: str
    def __init__(self, to: _Optional[str] = ..., metric: _Optional[int] = ..., delay_us: _Optional[int] = ..., interface: _Optional[str] = ..., segment: _Optional[str] = ...) -> None: ...

class PathRequest(_message.Message):
    __slots__ = ("algorithm", "dataplane", "source", "destination", "area")
    ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    DATAPLANE_FIELD_NUMBER: _ClassVar[int]
    SOURCE_FIELD_NUMBER: _ClassVar[int]
    DESTINATION_FIELD_NUMBER: _ClassVar[int]
    AREA_FIELD_NUMBER: _ClassVar[int]
    algorithm: int
    dataplane: Dataplane
    source: str
    destination: str
    area: str
    def __init__(self, algorithm: _Optional[int] = ..., dataplane: _Optional[_Union[Dataplane, str]] = ..., source: _Optional[str] = ..., destination: _Optional[str] = ..., area: _Optional[str] = ...) -> None: ...

class PathResponse(_message.Message):
    __slots__ = ("generation", "summary")
    GENERATION_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    generation: int
    summary: Path
    def __init__(self, generation: _Optional[int] = ..., summary: _Optional[_Union[Path, _Mapping]] = ...) -> None: ...

class Path(_message.Message):
    __slots__ = ("algorithm", "dataplane", "source", "destination", "cost", "delay_us", "hops")
    ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    DATAPLANE_FIELD_NUMBER: _ClassVar[int]
    SOURCE_FIELD_NUMBER: _ClassVar[int]
    DESTINATION_FIELD_NUMBER: _ClassVar[int]
    COST_FIELD_NUMBER: _ClassVar[int]
    DELAY_US_FIELD_NUMBER: _ClassVar[int]
    HOPS_FIELD_NUMBER: _ClassVar[int]
    algorithm: int
    dataplane: Dataplane
    source: str
    destination: str
    cost: int
    delay_us: int
    hops: _containers.RepeatedCompositeFieldContainer[TreeNode]
    def __init__(self, algorithm: _Optional[int] = ..., dataplane: _Optional[_Union[Dataplane, str]] = ..., source: _Optional[str] = ..., destination: _Optional[str] = ..., cost: _Optional[int] = ..., delay_us: _Optional[int] = ..., hops: _Optional[_Iterable[_Union[TreeNode, _Mapping]]] = ...) -> None: ...

class TreeRequest(_message.Message):
    __slots__ = ("algorithm", "dataplane", "root", "receivers", "router", "area", "page_token")
    ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    DATAPLANE_FIELD_NUMBER: _ClassVar[int]
    ROOT_FIELD_NUMBER: _ClassVar[int]
    RECEIVERS_FIELD_NUMBER: _ClassVar[int]
    ROUTER_FIELD_NUMBER: _ClassVar[int]
    AREA_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    algorithm: int
    dataplane: Dataplane
    root: str
    receivers: _containers.RepeatedScalarFieldContainer[str]
    router: str
    area: str
    page_token: str
    def __init__(self, algorithm: _Optional[int] = ..., dataplane: _Optional[_Union[Dataplane, str]] = ..., root: _Optional[str] = ..., receivers: _Optional[_Iterable[str]] = ..., router: _Optional[str] = ..., area: _Optional[str] = ..., page_token: _Optional[str] = ...) -> None: ...

class TreeResponse(_message.Message):
    __slots__ = ("generation", "entries", "summary", "next_page_token")
    GENERATION_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    generation: int
    entries: _containers.RepeatedCompositeFieldContainer[TreeNode]
    summary: TreeSummary
    next_page_token: str
    def __init__(self, generation: _Optional[int] = ..., entries: _Optional[_Iterable[_Union[TreeNode, _Mapping]]] = ..., summary: _Optional[_Union[TreeSummary, _Mapping]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class TreeSummary(_message.Message):
    __slots__ = ("algorithm", "dataplane", "root", "router", "upstream", "downstream", "unreached", "area")
    ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    DATAPLANE_FIELD_NUMBER: _ClassVar[int]
    ROOT_FIELD_NUMBER: _ClassVar[int]
    ROUTER_FIELD_NUMBER: _ClassVar[int]
    UPSTREAM_FIELD_NUMBER: _ClassVar[int]
    DOWNSTREAM_FIELD_NUMBER: _ClassVar[int]
    UNREACHED_FIELD_NUMBER: _ClassVar[int]
    AREA_FIELD_NUMBER: _ClassVar[int]
    algorithm: int
    dataplane: Dataplane
    root: str
    router: str
    upstream: NextHop
    downstream: _containers.RepeatedCompositeFieldContainer[NextHop]
    unreached: _containers.RepeatedScalarFieldContainer[str]
    area: str
    def __init__(self, algorithm: _Optional[int] = ..., dataplane: _Optional[_Union[Dataplane, str]] = ..., root: _Optional[str] = ..., router: _Optional[str] = ..., upstream: _Optional[_Union[NextHop, _Mapping]] = ..., downstream: _Optional[_Iterable[_Union[NextHop, _Mapping]]] = ..., unreached: _Optional[_Iterable[str]] = ..., area: _Optional[str] = ...) -> None: ...

class TreeNode(_message.Message):
    __slots__ = ("router", "parent", "cost", "hops", "delay_us")
    ROUTER_FIELD_NUMBER: _ClassVar[int]
    PARENT_FIELD_NUMBER: _ClassVar[int]
    COST_FIELD_NUMBER: _ClassVar[int]
    HOPS_FIELD_NUMBER: _ClassVar[int]
    DELAY_US_FIELD_NUMBER: _ClassVar[int]
    router: str
    parent: str
    cost: int
    hops: int
    delay_us: int
    def __init__(self, router: _Optional[str] = ..., parent: _Optional[str] = ..., cost: _Optional[int] = ..., hops: _Optional[int] = ..., delay_us: _Optional[int] = ...) -> None: ...

class Progress(_message.Message):
    __slots__ = ("generation", "snapshot", "more", "state", "reason")
    GENERATION_FIELD_NUMBER: _ClassVar[int]
    SNAPSHOT_FIELD_NUMBER: _ClassVar[int]
    MORE_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    generation: int
    snapshot: bool
    more: bool
    state: State
    reason: str
    def __init__(self, generation: _Optional[int] = ..., snapshot: _Optional[bool] = ..., more: _Optional[bool] = ..., state: _Optional[_Union[State, str]] = ..., reason: _Optional[str] = ...) -> None: ...

class AlgorithmsUpdate(_message.Message):
    __slots__ = ("progress", "changed", "removed")
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    CHANGED_FIELD_NUMBER: _ClassVar[int]
    REMOVED_FIELD_NUMBER: _ClassVar[int]
    progress: Progress
    changed: _containers.RepeatedCompositeFieldContainer[Algorithm]
    removed: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, progress: _Optional[_Union[Progress, _Mapping]] = ..., changed: _Optional[_Iterable[_Union[Algorithm, _Mapping]]] = ..., removed: _Optional[_Iterable[int]] = ...) -> None: ...

class RoutesUpdate(_message.Message):
    __slots__ = ("progress", "changed", "removed")
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    CHANGED_FIELD_NUMBER: _ClassVar[int]
    REMOVED_FIELD_NUMBER: _ClassVar[int]
    progress: Progress
    changed: _containers.RepeatedCompositeFieldContainer[Route]
    removed: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, progress: _Optional[_Union[Progress, _Mapping]] = ..., changed: _Optional[_Iterable[_Union[Route, _Mapping]]] = ..., removed: _Optional[_Iterable[str]] = ...) -> None: ...

class TopologyUpdate(_message.Message):
    __slots__ = ("progress", "changed", "removed")
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    CHANGED_FIELD_NUMBER: _ClassVar[int]
    REMOVED_FIELD_NUMBER: _ClassVar[int]
    progress: Progress
    changed: _containers.RepeatedCompositeFieldContainer[TopologyRouter]
    removed: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, progress: _Optional[_Union[Progress, _Mapping]] = ..., changed: _Optional[_Iterable[_Union[TopologyRouter, _Mapping]]] = ..., removed: _Optional[_Iterable[str]] = ...) -> None: ...

class PathUpdate(_message.Message):
    __slots__ = ("progress", "summary")
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    progress: Progress
    summary: Path
    def __init__(self, progress: _Optional[_Union[Progress, _Mapping]] = ..., summary: _Optional[_Union[Path, _Mapping]] = ...) -> None: ...

class TreeUpdate(_message.Message):
    __slots__ = ("progress", "changed", "summary", "removed")
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    CHANGED_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    REMOVED_FIELD_NUMBER: _ClassVar[int]
    progress: Progress
    changed: _containers.RepeatedCompositeFieldContainer[TreeNode]
    summary: TreeSummary
    removed: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, progress: _Optional[_Union[Progress, _Mapping]] = ..., changed: _Optional[_Iterable[_Union[TreeNode, _Mapping]]] = ..., summary: _Optional[_Union[TreeSummary, _Mapping]] = ..., removed: _Optional[_Iterable[str]] = ...) -> None: ...
