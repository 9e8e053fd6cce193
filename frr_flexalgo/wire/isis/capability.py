"""The Router Capability TLV (RFC 7981), with the FAD and the IP Algorithm sub-TLV."""

from functools import lru_cache
from ipaddress import IPv4Address
from typing import NamedTuple

from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.settings import DEFAULT_TAG_BASE
from frr_flexalgo.model.topology import Dataplane, Definition, Participation
from frr_flexalgo.wire import definition as fad
from frr_flexalgo.wire.cursor import Cursor, MalformedError, skipped_if_malformed
from frr_flexalgo.wire.isis import tlv
from frr_flexalgo.wire.values import (
    NodeTags,
    concatenated,
    decode_label_block,
    encode_node_tags,
    node_tags,
    rebased,
)

ROUTER_CAPABILITY = 242

_SR_CAPABILITIES = 2
_IPV6_TE_ROUTER_ID = 12
_SR_ALGORITHM = 19
_NODE_ADMIN_TAG = 21
_DEFINITION = 26
_IP_ALGORITHM = 29
_S_BIT = 0x01
_TAGS_IN_A_SUB_TLV = 50

Joined = tuple[Dataplane, frozenset[int]]
"""The algorithms that one sub-TLV lists for a dataplane."""


class Capability(NamedTuple):
    """One Router Capability TLV."""

    identified: bool
    """It has a router ID other than 0.0.0.0, or an IPv6 TE Router ID (RFC 7981 section 3)."""
    definitions: tuple[fad.DefinitionPart, ...]
    participation: tuple[Joined, ...]
    srgbs: tuple[list[range], ...]
    node_tags: tuple[int, ...] = ()


def _dataplanes(soft_codepoint: int) -> dict[int, Dataplane]:
    return {_IP_ALGORITHM: Dataplane.IP, soft_codepoint: Dataplane.SOFT}


def decode_capability(
    value: bytes, soft_codepoint: int, problems: list[str], tag_base: int = DEFAULT_TAG_BASE
) -> Capability:
    cursor = Cursor(value)
    identified, domain_wide = cursor.number(4) != 0, cursor.number(1) & _S_BIT
    dataplanes = _dataplanes(soft_codepoint)
    definitions: list[fad.DefinitionPart] = []
    participation: list[Joined] = []
    srgbs: list[list[range]] = []
    tags: tuple[int, ...] = ()
    with skipped_if_malformed(problems, f"the rest of TLV {ROUTER_CAPABILITY}"):
        for kind, body in tlv.split(cursor.rest()):
            if kind == _IPV6_TE_ROUTER_ID and len(body) == 16:
                identified = True
            elif kind == _SR_CAPABILITIES and not domain_wide:
                srgbs.append(_decode_srgb(body))
            elif kind == _SR_ALGORITHM and not domain_wide:
                participation += fad.decode_sr_algorithms(body)
            elif kind == _NODE_ADMIN_TAG:
                tags += node_tags(rebased(body, tag_base))
            if kind != _DEFINITION and kind not in dataplanes:
                continue
            with skipped_if_malformed(problems, f"capability sub-TLV {kind}"):
                if domain_wide:
                    raise MalformedError("its Router Capability TLV must not have the S bit")
                if kind == _DEFINITION:
                    definitions.append(fad.decode_part(body, tlv.FRAMING, problems))
                else:
                    participation.append((dataplanes[kind], fad.decode_algorithms(body, problems)))
    return Capability(identified, tuple(definitions), _interned(*participation), tuple(srgbs), tags)


def _decode_srgb(value: bytes) -> list[range]:
    """RFC 8667 section 3.1: flags, then each block's size and its first label's sub-TLV."""
    return [
        decode_label_block(value[at : at + 3], value[at + 5 : at + 8])
        for at in range(1, len(value) - 7, 8)
    ]


@lru_cache(maxsize=256)
def _interned(*participation: Joined) -> tuple[Joined, ...]:
    """One shared object for equal participation, which most routers have, to save memory."""
    return participation


def _head(router_id: Address) -> bytes:
    """The start of each TLV that is sent: the router ID, and flags with the S bit clear."""
    if isinstance(router_id, IPv4Address):
        return router_id.packed + b"\0"
    return bytes(5) + tlv.tlv(_IPV6_TE_ROUTER_ID, router_id.packed)


def encode_participation(
    participation: Participation,
    soft_codepoint: int,
    router_id: Address,
    said: NodeTags | None = None,
    tag_base: int = DEFAULT_TAG_BASE,
) -> bytes:
    sub_tlvs = [
        tlv.tlv(kind, algorithms)
        for kind, dataplane in _dataplanes(soft_codepoint).items()
        if (algorithms := bytes(sorted(a for plane, a in participation if plane is dataplane)))
    ]
    if sub_tlvs and said and soft_codepoint != _NODE_ADMIN_TAG:
        tags = [rebased(tag, tag_base) for tag in encode_node_tags(said)]
        for at in range(0, len(tags), _TAGS_IN_A_SUB_TLV):
            sub_tlvs.append(tlv.tlv(_NODE_ADMIN_TAG, b"".join(tags[at : at + _TAGS_IN_A_SUB_TLV])))
    return b"".join(tlv.pack(ROUTER_CAPABILITY, sub_tlvs, _head(router_id)))


def encode_definition(algorithm: int, definition: Definition, router_id: Address) -> bytes:
    """The FAD in one TLV, or in several if it must be split (RFC 9350 section 6)."""
    head, fixed = _head(router_id), fad.encode_fixed_part(algorithm, definition)
    room = tlv.MAX_VALUE - len(head) - len(tlv.tlv(_DEFINITION, fixed))
    pieces = []
    for kind, value in fad.encode_constraints(definition, tlv.FRAMING):
        size = (room - 2) // 4 * 4 if kind == fad.EXCLUDE_SRLGS else len(value)
        # A full piece of SRLGs fills a part, so no part gets that sub-TLV twice.
        pieces += [tlv.tlv(kind, value[at : at + size]) for at in range(0, len(value), size)]
    parts = list(concatenated(pieces, room)) or [b""]
    return b"".join(
        tlv.tlv(ROUTER_CAPABILITY, head + tlv.tlv(_DEFINITION, fixed + part)) for part in parts
    )
