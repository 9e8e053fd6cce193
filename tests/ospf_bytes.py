"""What `lab.ospf_bytes` writes, and the LSAs and messages that only tests need."""

import struct

from frr_flexalgo.wire.ospf.content import decode_content
from frr_flexalgo.wire.ospf.information import Codepoints
from frr_flexalgo.wire.ospf.lsa import decode_lsa
from lab.ospf_bytes import join as join
from lab.ospf_bytes import lsa as lsa
from lab.ospf_bytes import prefix_tlv as prefix_tlv
from lab.ospf_bytes import tlv as tlv


def router_lsa(router, *neighbors, metric=10, flags=0):
    links = (
        struct.pack("!IIBBH", n, 0x0A000101 if router == 1 else n, 1, 0, metric) for n in neighbors
    )
    return lsa(router, 0x0201, router, [flags, 0], len(neighbors).to_bytes(2), *links)


def information(router, *tlvs, instance=0, kind=10, **header):
    return lsa(router, kind, 4 << 24 | instance, *tlvs, **header)


def api_message(kind, *parts, sequence=0):
    body = join(*parts)
    return struct.pack("!BBHI", 1, kind, len(body), sequence) + body


def content(version, raw):
    return decode_content(version, decode_lsa(version, raw), Codepoints(32768, 32769))
