"""Converts `model` values to protobuf messages and back, by the field names that they share."""

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from ipaddress import ip_address
from types import NoneType, UnionType
from typing import Any, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

from google.protobuf.message import Message

from frr_flexalgo.api.v1 import flexalgo_pb2 as pb
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.topology import Dataplane

T = TypeVar("T")

DATAPLANES = {
    Dataplane.IP: pb.DATAPLANE_IP,
    Dataplane.SOFT: pb.DATAPLANE_SOFT,
    Dataplane.SR_MPLS: pb.DATAPLANE_SR_MPLS,
    Dataplane.SRV6: pb.DATAPLANE_SRV6,
}
DATAPLANE_OF = {number: dataplane for dataplane, number in DATAPLANES.items()}


class _Codec(NamedTuple):
    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]


def _same(value: T) -> T:
    return value


_PLAIN = _Codec(_same, _same)
_PARTICIPANTS = _Codec(
    lambda participants: [
        {"dataplane": DATAPLANES[d], "routers": names} for d, names in participants.items()
    ],
    lambda participants: {
        DATAPLANE_OF[p.dataplane]: tuple(p.routers)
        for p in participants
        if p.dataplane in DATAPLANE_OF
    },
)
_CODECS: dict[object, _Codec] = {
    Prefix: _Codec(str, Prefix.parse),
    Address: _Codec(str, ip_address),
    Dataplane: _Codec(DATAPLANES.__getitem__, DATAPLANE_OF.__getitem__),
    Mapping[Dataplane, tuple[str, ...]]: _PARTICIPANTS,
    Mapping[str, int]: _Codec(dict, dict),
}


def to_fields(value: object) -> dict[str, Any]:
    """The keyword arguments that make a value's message."""
    encoded: dict[str, Any] = _codec(type(value)).encode(value)
    return encoded


def from_message(kind: type[T], message: Message) -> T:
    decoded: T = _codec(kind).decode(message)
    return decoded


def _codec(hint: Any) -> _Codec:
    if hint not in _CODECS:
        _CODECS[hint] = _derive(hint)
    return _CODECS[hint]


def _derive(hint: Any) -> _Codec:
    """The codec for a type hint: a container, a dataclass, or a value that protobuf takes as is."""
    if get_origin(hint) in (tuple, frozenset):
        container, item = get_origin(hint), _codec(get_args(hint)[0])
        arrange = sorted if container is frozenset else list
        return _Codec(
            lambda values: arrange(map(item.encode, values)),
            lambda values: container(map(item.decode, values)),
        )
    return _record_codec(hint) if is_dataclass(hint) else _PLAIN


def _record_codec(kind: Any) -> _Codec:
    """The codec for a dataclass.

    A field that may be None must be one whose presence protobuf tracks. The message may lack a
    tuple field whose items are sent as entries, as `TreeSummary` lacks `Tree.nodes`.
    """
    hints = get_type_hints(kind)
    layout = []
    for field in fields(kind):
        hint = hints[field.name]
        optional = isinstance(hint, UnionType) and NoneType in get_args(hint)
        if optional:
            hint = Union[tuple(arg for arg in get_args(hint) if arg is not NoneType)]  # noqa: UP007
        layout.append((field.name, optional, _codec(hint)))

    def encode(value: object) -> dict[str, Any]:
        return {
            name: codec.encode(item)
            for name, _, codec in layout
            if (item := getattr(value, name)) is not None and item != ()
        }

    def decode(message: Message) -> object:
        return kind(
            *(
                None
                if optional and not message.HasField(name)
                else codec.decode(getattr(message, name, ()))
                for name, optional, codec in layout
            )
        )

    return _Codec(encode, decode)
