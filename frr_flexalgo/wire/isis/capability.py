"""The Router Capability TLV (RFC 7981), with definitions and participation."""

from collections.abc import Iterator

from frr_flexalgo.model.ids import FLEX_ALGORITHMS
from frr_flexalgo.model.topology import Dataplane, Definition, Participation
from frr_flexalgo.wire import definition as fad
from frr_flexalgo.wire.cursor import Cursor, MalformedError, skipped_if_malformed
from frr_flexalgo.wire.isis import tlv
from frr_flexalgo.wire.values import decode_label_block

ROUTER_CAPABILITY = 242

_SR_CAPABILITIES = 2
_SR_ALGORITHM = 19
_DEFINITION = 26
_IP_ALGORITHM = 29
_S_BIT = 0x01

_HEAD = bytes(5)
"""The router ID and flags that are sent: no ID, which the host advertises, and the S bit clear."""

_CONSTRAINT_ROOM = tlv.MAX_VALUE - len(_HEAD) - 2 - 4
_SRLG_ROOM = (_CONSTRAINT_ROOM - 2) // 4 * 4

Capability = fad.DefinitionPart | tuple[Dataplane, frozenset[int]] | list[range]
"""A part of a definition, participation, or an SRGB."""


def _dataplanes(soft_codepoint: int) -> dict[int, Dataplane]:
    return {_IP_ALGORITHM: Dataplane.IP, soft_codepoint: Dataplane.SOFT}


def decode_capability(
    value: bytes, soft_codepoint: int, problems: list[str]
) -> Iterator[Capability]:
    cursor = Cursor(value)
    domain_wide = cursor.take(5)[4] & _S_BIT
    dataplanes = _dataplanes(soft_codepoint)
    for kind, body in tlv.split(cursor.rest()):
        if kind == _SR_CAPABILITIES and not domain_wide:
            # RFC 8667 section 3.1: flags, then each block's size and its first label's sub-TLV.
            yield [
                decode_label_block(body[at : at + 3], body[at + 5 : at + 8])
                for at in range(1, len(body) - 7, 8)
            ]
        elif kind == _SR_ALGORITHM and not domain_wide:
            joined = frozenset(body).intersection(FLEX_ALGORITHMS)
            yield from ((Dataplane.SR_MPLS, joined), (Dataplane.SRV6, joined))
        if kind != _DEFINITION and kind not in dataplanes:
            continue
        found: list[Capability] = []
        with skipped_if_malformed(problems, f"capability sub-TLV {kind}"):
            if domain_wide:
                raise MalformedError("its Router Capability TLV must not have the S bit")
            if kind == _DEFINITION:
                found.append(fad.decode_part(body, tlv.FRAMING))
            else:
                found.append((dataplanes[kind], fad.decode_algorithms(body, problems)))
        yield from found


def encode_participation(participation: Participation, soft_codepoint: int) -> bytes:
    sub_tlvs = (
        tlv.tlv(kind, algorithms)
        for kind, dataplane in _dataplanes(soft_codepoint).items()
        if (algorithms := bytes(sorted(a for plane, a in participation if plane is dataplane)))
    )
    return b"".join(tlv.pack(ROUTER_CAPABILITY, sub_tlvs, _HEAD))


def encode_definition(algorithm: int, definition: Definition) -> bytes:
    """The FAD in one TLV, or in several if it must be split (RFC 9350 section 6)."""
    parts = [b""]
    for kind, value in fad.encode_constraints(definition, tlv.FRAMING):
        size = _SRLG_ROOM if kind == fad.EXCLUDE_SRLGS else len(value)
        for at in range(0, len(value), size):
            # A full piece of SRLGs fills a part, so no part gets that sub-TLV twice.
            piece = tlv.tlv(kind, value[at : at + size])
            if len(parts[-1]) + len(piece) > _CONSTRAINT_ROOM:
                parts.append(b"")
            parts[-1] += piece
    fixed = fad.encode_fixed_part(algorithm, definition)
    return b"".join(
        tlv.tlv(ROUTER_CAPABILITY, _HEAD + tlv.tlv(_DEFINITION, fixed + part)) for part in parts
    )
