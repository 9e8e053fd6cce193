"""Captures of a triangle of routers in IS-IS and in OSPFv2."""

from lab import isis_bytes as isis
from tests import ospf_bytes as ospf
from tests.capture.framing import ipv4, pcap, update

_NEIGHBORS = {1: (2, 3), 2: (1, 3), 3: (1, 2)}


def _isis_frames():
    companion = 0x8000_0000_0003

    def links(router, kind):
        return (
            isis.neighbor(far, isis.asla(isis.delay((router * far) ** 2)), kind=kind)
            for far in _NEIGHBORS[router]
        )

    def prefixes(router):
        return isis.prefix(f"10.128.0.{router}/32") + isis.prefix(f"2001:db8::{router}/128")

    definitions = isis.capability(
        isis.definition(128, isis.tlv(1, "00000001"), metric=1),
        isis.definition(129, calculation=9),
    )
    lsps = [
        isis.lsp(n, isis.joins(128, 129), definitions, *links(n, 22), prefixes(n)) for n in (1, 2)
    ]
    lsps += [
        isis.lsp(3, isis.tlv(137, b"c"), *map(isis.neighbor, (1, 2, companion))),
        isis.lsp(companion, isis.alias(3), isis.joins(128), *links(3, 23), prefixes(3)),
    ]
    others = [
        isis.hello(1, 0, to=2, addresses=["10.0.0.1", "fe80::1"]),
        isis.snp(1, lsps, complete=True),
        isis.snp(2, lsps[:1], complete=False),
    ]
    return [isis.frame(pdu) for pdu in lsps + others]


def _ospf_frames():
    def lsas(router):
        definition = ospf.tlv(16, [128, 0, 0, 100 + router])
        prefix = ospf.prefix_tlv([10, 128, 0, router], metric=router)
        return (
            ospf.router_lsa(router, *_NEIGHBORS[router], metric=router * 10),
            ospf.information(router, ospf.tlv(21, [128]), definition),
            ospf.lsa(router, 10, 7 << 24, prefix),
        )

    return [ipv4(update(*lsas(router))) for router in _NEIGHBORS]


CAPTURES = {"isis.pcap": pcap(_isis_frames()), "ospf.pcap": pcap(_ospf_frames())}
