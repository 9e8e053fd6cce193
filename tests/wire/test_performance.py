"""Link delay and loss, against bytes written out from RFC 8570 and RFC 7471."""

from dataclasses import replace

import pytest

from frr_flexalgo.model.topology import LinkAttributes, Performance
from frr_flexalgo.wire import performance
from frr_flexalgo.wire.isis import links as isis
from frr_flexalgo.wire.isis.content import decode_content
from frr_flexalgo.wire.ospf import links as ospf
from lab import isis_bytes as b
from tests import ospf_bytes as o

MEASURED = LinkAttributes(delay_us=0x1000, performance=Performance(0x3000, 0x2000, 0x40, 30_000))
VALUES = ("00002000", "00001000 00003000", "00000040", "000f4240")
"""The average, the minimum and maximum, the variation, and 3% in units of 0.000003%."""
ANOMALOUS = LinkAttributes(
    delay_us=0x1000, performance=Performance(0x3000, 0x2000, 0x40, 30_000, True, True)
)
WITH_A_BITS = ("80002000", "80001000 00003000", "00000040", "800f4240")
CASES = [(MEASURED, VALUES), (ANOMALOUS, WITH_A_BITS)]


@pytest.mark.parametrize(("attributes", "values"), CASES)
def test_isis_has_sub_tlvs_33_to_36(attributes, values):
    expected = b.neighbor(2, b.asla(*map(b.tlv, (33, 34, 35, 36), values)), kind=23)
    (entry,) = decode_content(expected, 251).neighbor_attributes
    assert entry.attributes == attributes
    assert isis.encode_neighbor(23, entry) == expected


@pytest.mark.parametrize(("attributes", "values"), CASES)
@pytest.mark.parametrize(
    ("version", "head", "asla", "kinds"),
    [
        (2, "01000000 00000002 0a000101", 10, (12, 13, 14, 15)),
        (3, "01000001 00000005 00000006 00000002", 11, (13, 14, 15, 16)),
    ],
)
def test_ospf_has_the_sub_tlvs_of_rfc_9492(attributes, values, version, head, asla, kinds):
    sub_tlv = o.tlv(asla, "04000000 10000000", *map(o.tlv, kinds, values))
    link = ospf.decode_link_tlv(version, o.join(head, sub_tlv), [])
    assert link.attributes == attributes
    assert ospf.encode_link_tlv(version, link).endswith(sub_tlv)


def test_loss_beyond_the_fields_range_is_sent_as_its_largest_value():
    attributes = LinkAttributes(performance=Performance(loss_ppm=900_000))
    entry = isis.NeighborEntry(2 << 8, 10, attributes=attributes)
    assert isis.encode_neighbor(23, entry).endswith(b.tlv(36, "00fffffe"))


def test_a_full_isis_entry_gives_up_the_figures_that_no_route_needs():
    ends = isis.LinkEnd(1, bytes(4), bytes(16))
    metrics = tuple((kind, 1) for kind in range(128, 154))
    attributes = replace(MEASURED, affinity=frozenset([100]), generic_metrics=metrics)
    entry = isis.NeighborEntry(2 << 8, 10, ends, ends, attributes)
    (read,) = decode_content(isis.encode_neighbor(23, entry), 251).neighbor_attributes
    assert read.attributes == replace(attributes, performance=Performance(0x3000))


def test_reserved_bits_are_ignored_and_a_variation_of_0_is_not_measured():
    words = {
        performance.AVERAGE: "7f000006",
        performance.MIN_MAX: "7f000005 ff000007",
        performance.VARIATION: "ff000000",
        performance.LOSS: "7f000064",
    }
    found = performance.decode({kind: bytes.fromhex(word) for kind, word in words.items()})
    assert found == (5, Performance(max_delay_us=7, average_delay_us=6, loss_ppm=3))
