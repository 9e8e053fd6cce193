"""The sidecar's whole `Topology` as bytes, for commands such as `explain` that compute on it.

So that a command of one release can ask a sidecar of another, the sidecar leaves out the fields
that the command does not know. The `export` command writes the public format.
"""

import json
import zlib
from collections.abc import Mapping
from dataclasses import replace

import grpc

from frr_flexalgo.api.calls import Tls, open_channel
from frr_flexalgo.api.errors import translated
from frr_flexalgo.api.messages import from_message, to_fields
from frr_flexalgo.api.v1 import flexalgo_pb2 as pb
from frr_flexalgo.api.v1.flexalgo_pb2_grpc import FlexAlgoStub
from frr_flexalgo.model import topology as model
from frr_flexalgo.model.encoding import KNOWN_FIELDS, from_data, to_data
from frr_flexalgo.model.endpoint import Endpoint
from frr_flexalgo.model.events import LinkKey, LinkSample
from frr_flexalgo.model.results import QueryError

_TIMEOUT_S = 300.0


def fetch(address: str, tls: Tls | None = None, at: float | None = None) -> model.Topology:
    """The topology of the sidecar at `address`, now or at a Unix time.

    The other arguments and the errors are `Client`'s.
    """
    endpoint = Endpoint.parse(address)
    with open_channel(grpc, endpoint, tls) as channel, translated(endpoint):
        stub = FlexAlgoStub(channel)  # type: ignore[no-untyped-call]
        rpc = stub.GetSnapshot if at is None else stub.GetPastSnapshot
        parts = rpc(pb.SnapshotRequest(known_fields=KNOWN_FIELDS, at=at), timeout=_TIMEOUT_S)
        return decode(b"".join(part.data for part in parts))


def link_history(address: str, tls: Tls | None, link: LinkKey) -> list[LinkSample]:
    """The values that a link of a snapshot has had, the oldest first."""
    endpoint = Endpoint.parse(address)
    with open_channel(grpc, endpoint, tls) as channel, translated(endpoint):
        stub = FlexAlgoStub(channel)  # type: ignore[no-untyped-call]
        # The ID of a segment in OSPFv3 has 64 bits besides its sign.
        unsigned = replace(link, to=max(link.to, ~link.to))
        request = pb.LinkHistoryRequest(**to_fields(unsigned), to_segment=link.to < 0)
        reply = stub.GetLinkHistory(request, timeout=_TIMEOUT_S)
        return [from_message(LinkSample, sample) for sample in reply.samples]


def as_advertised(topology: model.Topology, steering: model.Steering | None) -> model.Topology:
    """The topology in which the local router steers only these classes, if they are known."""

    def limited(area: model.Area) -> model.Area:
        if steering is None or topology.local is None or topology.local not in area.routers:
            return area
        own = area.routers[topology.local]
        own = replace(own, steering=own.steering & steering)
        return replace(area, routers={**area.routers, own.id: own})

    return replace(topology, areas=tuple(map(limited, topology.areas)))


def encode(topology: model.Topology, known_fields: Mapping[str, int] = KNOWN_FIELDS) -> bytes:
    """`known_fields` is the request's: how many fields of each record the reader knows."""
    data = to_data(topology, known_fields)
    return zlib.compress(json.dumps(data).encode(), 1)


def decode(data: bytes) -> model.Topology:
    try:
        topology: model.Topology = from_data(json.loads(zlib.decompress(data)))
    except (KeyError, TypeError, ValueError, zlib.error):
        raise QueryError("the sidecar runs another release than this command; restart it") from None
    return topology
