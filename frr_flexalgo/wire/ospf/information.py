"""The Router Information LSA (RFC 7770), with definitions, participation and the alias."""

from typing import NamedTuple

from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.settings import DEFAULT_TAG_BASE
from frr_flexalgo.model.topology import Dataplane, Definition, Participation
from frr_flexalgo.wire import definition as fad
from frr_flexalgo.wire.ospf import tlv
from frr_flexalgo.wire.values import NodeTags, encode_node_tags, rebased

CAPABILITIES, HOSTNAME, DEFINITION, IP_ALGORITHM = 1, 7, 16, 21
SR_ALGORITHM, LABEL_RANGE, NODE_ADMIN_TAG = 8, 9, 10


class Codepoints(NamedTuple):
    """The configured types of the two TLVs that IANA has not assigned, and the tags' base."""

    soft_dataplane: int
    alias: int
    tag_base: int = DEFAULT_TAG_BASE

    @property
    def dataplanes(self) -> dict[int, Dataplane]:
        return {IP_ALGORITHM: Dataplane.IP, self.soft_dataplane: Dataplane.SOFT}


def encode_identity(
    host: RouterId,
    hostname: str | None,
    participation: Participation,
    codepoints: Codepoints,
    said: NodeTags | None = None,
) -> bytes:
    """The first TLVs of instance 0: capabilities, alias, hostname and participation.

    RFC 7770 requires the capabilities to come first.
    """
    body = tlv.tlv(CAPABILITIES, bytes(4)) + tlv.tlv(codepoints.alias, host.to_bytes(4))
    if hostname:
        body += tlv.tlv(HOSTNAME, hostname.encode(errors="replace")[:255])
    for kind, dataplane in codepoints.dataplanes.items():
        if algorithms := bytes(sorted(a for plane, a in participation if plane is dataplane)):
            body += tlv.tlv(kind, algorithms)
    tags = encode_node_tags(said) if said and participation else []
    if tags and NODE_ADMIN_TAG not in codepoints:
        body += tlv.tlv(NODE_ADMIN_TAG, rebased(b"".join(tags), codepoints.tag_base))
    return body


def encode_definition(algorithm: int, definition: Definition) -> bytes:
    constraints = (
        tlv.tlv(*constraint) for constraint in fad.encode_constraints(definition, tlv.FRAMING)
    )
    return tlv.tlv(DEFINITION, fad.encode_fixed_part(algorithm, definition) + b"".join(constraints))
