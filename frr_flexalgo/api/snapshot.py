"""The sidecar's whole `Topology` as bytes, for commands such as `explain` that compute on it.

The encoding follows the class names and field order in `model/topology.py`. So that a command of
one release can ask a sidecar of another, a new field goes last and has a default, and the sidecar
leaves out the fields that the command does not know. The `export` command writes the
public format.
"""

import json
import zlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from enum import Enum
from ipaddress import IPv4Address, IPv6Address
from typing import Any

import grpc

from frr_flexalgo.api.calls import Tls, open_channel
from frr_flexalgo.api.errors import translated
from frr_flexalgo.api.v1 import flexalgo_pb2 as pb
from frr_flexalgo.api.v1.flexalgo_pb2_grpc import FlexAlgoStub
from frr_flexalgo.model import topology as model
from frr_flexalgo.model.endpoint import Endpoint
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import QueryError

_TIMEOUT_S = 300.0
_RECORDS: dict[str, Any] = {
    name: kind
    for name, kind in vars(model).items()
    if isinstance(kind, type) and kind.__module__ == model.__name__
} | {kind.__name__: kind for kind in (Prefix, IPv4Address, IPv6Address, range)}
_CONTAINERS: dict[str, Any] = {kind.__name__: kind for kind in (tuple, frozenset, dict, bytes)}

_KNOWN_FIELDS = {
    name: len(fields(kind) if is_dataclass(kind) else kind._fields)
    for name, kind in _RECORDS.items()
    if is_dataclass(kind) or hasattr(kind, "_fields")
}


def fetch(address: str, tls: Tls | None = None) -> model.Topology:
    """The topology of the sidecar at `address`. The arguments and errors are `Client`'s."""
    endpoint = Endpoint.parse(address)
    with open_channel(grpc, endpoint, tls) as channel, translated(endpoint):
        stub = FlexAlgoStub(channel)  # type: ignore[no-untyped-call]
        parts = stub.GetSnapshot(pb.SnapshotRequest(known_fields=_KNOWN_FIELDS), timeout=_TIMEOUT_S)
        return decode(b"".join(part.data for part in parts))


def as_advertised(topology: model.Topology, steering: model.Steering | None) -> model.Topology:
    """The topology in which the local router steers only these classes, if they are known."""

    def limited(area: model.Area) -> model.Area:
        if steering is None or topology.local is None or topology.local not in area.routers:
            return area
        own = area.routers[topology.local]
        own = replace(own, steering=own.steering & steering)
        return replace(area, routers={**area.routers, own.id: own})

    return replace(topology, areas=tuple(map(limited, topology.areas)))


def encode(topology: model.Topology, known_fields: Mapping[str, int] = _KNOWN_FIELDS) -> bytes:
    """`known_fields` is the request's: how many fields of each record the reader knows."""
    data = _to_json(topology, known_fields)
    return zlib.compress(json.dumps(data).encode(), 1)


def decode(data: bytes) -> model.Topology:
    try:
        topology: model.Topology = _from_json(json.loads(zlib.decompress(data)))
    except (KeyError, TypeError, ValueError, zlib.error):
        raise QueryError("the sidecar runs another release than this command; restart it") from None
    return topology


def _to_json(value: Any, known_fields: Mapping[str, int]) -> object:
    """A value as JSON data: a scalar as it is, anything else as `[class name, *parts]`."""
    if value is None or type(value) in (int, str, bool):
        return value
    if isinstance(value, Enum):
        parts = [value.value]
    elif is_dataclass(value):
        parts = [getattr(value, field.name) for field in fields(value)]
    elif isinstance(value, range):
        parts = [value.start, value.stop]
    elif isinstance(value, IPv4Address | IPv6Address):
        parts = [int(value)]
    else:
        parts = list(value.items() if isinstance(value, dict) else value)
    name = "dict" if isinstance(value, dict) else type(value).__name__
    return [name, *(_to_json(part, known_fields) for part in parts[: known_fields.get(name)])]


def _from_json(value: Any) -> Any:
    """The value that `_to_json` encoded."""
    if not isinstance(value, list):
        return value
    name, parts = value[0], map(_from_json, value[1:])
    return _CONTAINERS[name](parts) if name in _CONTAINERS else _RECORDS[name](*parts)
