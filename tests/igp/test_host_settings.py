"""What the companion advertises for a drained host, and how large its LSPs are."""

import pytest

from frr_flexalgo.igp.isis.lsp_size import lsp_size
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.wire.isis import pdu
from lab import isis_bytes as b
from tests.igp.isis_rig import HOST, OWN, TO_COMPANION, Rig

MAXIMUM = 2**24 - 1
LINKS = [
    {"interface": "eth1", "delay_us": 5, "te_metric": 6, "bandwidth": "1G"},
    {"interface": "eth2", "affinity": [3]},
]


def advertised_links(*metrics):
    """The attributes of two links, if the host has these metrics to them and to the companion."""
    rig = Rig(links=LINKS)
    neighbors = [b.neighbor(n, metric=m) for n, m in zip((2, 3, OWN), metrics, strict=True)]
    rig.sync(rig.lsp(HOST, *neighbors), *(rig.lsp(n, b.neighbor(HOST)) for n in (2, 3)))
    rig.hear(1, 2)
    rig.hear(2, 3)
    rig.wait(2)
    return [entry.attributes for entry in rig.advertised().neighbor_attributes], rig.problems()


@pytest.mark.parametrize("high", [MAXIMUM, MAXIMUM - 1])
def test_a_drain_raises_each_metric_that_a_link_has_and_adds_none(high):
    """RFC 9350 section 15.3. A delay on the second link would bring it into an algorithm."""
    (first, second), problems = advertised_links(high, high, high)
    assert (first.delay_us, first.te_metric) == (MAXIMUM, MAXIMUM)
    assert first.generic_metrics == ((3, MAXIMUM),)  # The bandwidth metric of RFC 9843.
    assert (second.delay_us, second.te_metric, second.generic_metrics) == (None, None, None)
    assert "drained" in problems


def test_links_that_are_costed_out_by_hand_are_no_drain():
    (first, _), problems = advertised_links(MAXIMUM, MAXIMUM, 0)
    assert (first.delay_us, first.te_metric, "drained" in problems) == (5, 6, False)


def test_another_systems_lsp_size_counts_while_it_lasts_and_is_not_passed_on():
    prefixes = [{"prefix": f"10.128.0.{n}/32", "algorithm": 128} for n in range(250)]
    rig = Rig(prefixes=prefixes)
    rig.sync(rig.lsp(HOST, TO_COMPANION, b.neighbor(2)), rig.lsp(2, b.neighbor(HOST)))
    rig.hear(1, 2)

    def largest():
        rig.wait(5)
        latest = {lsp.entry.id: len(lsp.raw) for lsp in rig.sent_of(pdu.Lsp)}
        assert len(rig.advertised().algorithm_prefixes) == len(prefixes)
        assert rig.advertised().lsp_buffer_sizes == ()
        return max(latest.values())

    assert 1000 < largest() <= 1280
    rig.update(2, b.neighbor(HOST), b.tlv(14, "0001"))
    assert 1000 < largest() <= 1280  # That is below the TLV's range.
    rig.update(2, b.neighbor(HOST), b.tlv(14, "0258"))
    assert largest() <= 600


@pytest.mark.parametrize(
    ("lsp_mtu", "link_mtu", "expected"),
    [
        (1280, 1500, (1280, None)),
        (1280, 1400, (1280, 1397)),  # Another sidecar may have raised its lsp_mtu.
        (1200, 1500, (1200, 1200)),
        (1492, 1230, (1227, 1227)),
        (4000, 9000, (4000, None)),
    ],
)
def test_a_size_is_advertised_wherever_it_may_be_too_small_for_others(lsp_mtu, link_mtu, expected):
    assert lsp_size(lsp_mtu, [Interface(1, "eth1", True, mtu=link_mtu)], []) == expected


def test_a_drain_raises_the_bandwidth_metric_of_a_whole_group_of_parallel_links():
    """RFC 9843 ignores a group's explicit metrics unless each of its links has one."""
    rig = Rig(links=LINKS)
    ends = [b.neighbor(2, b.tlv(6, f"0a000{n}01"), metric=MAXIMUM) for n in (1, 2)]
    rig.sync(rig.lsp(HOST, *ends, b.neighbor(OWN, metric=MAXIMUM)), rig.lsp(2, b.neighbor(HOST)))
    rig.hear(1, 2)
    rig.hear(2, 2)
    rig.wait(2)
    metrics = [entry.attributes.generic_metrics for entry in rig.advertised().neighbor_attributes]
    assert metrics == [((3, MAXIMUM),)] * 2
