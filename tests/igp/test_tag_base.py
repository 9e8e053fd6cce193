"""Every node tag and prefix tag moves with `codepoints.tag_base`, when sent and when read."""

import pytest

from frr_flexalgo.config.document import MistakeError
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.igp.participation import as_configured
from frr_flexalgo.model.topology import TunnelEnd
from frr_flexalgo.wire.isis import pdu
from frr_flexalgo.wire.ospf import packet as ospf
from lab import isis_bytes as i
from tests import ospf_bytes as o
from tests.igp.isis_rig import companion_of
from tests.igp.test_exceptions import isis_pair, routers
from tests.igp.test_ospf_companion import JOINS, OspfRig
from tests.wire.test_exceptions import ALONE, ISIS, OSPFV2

STEER = {"dscp": "ef", "exit": "nearest"}
MOVED = {
    "codepoints": {"tag_base": 0x7B000000},
    "algorithms": [{"id": 128, "definition": {}, "protection": "remote-lfa", "steer": STEER}],
    "prefixes": [{"prefix": "10.128.0.1/32", "algorithm": 128}],
}
LOWER_BYTES = ("0100fa", "020080", "258040", "000001", "000003")
"""Of the tags for ordered updates, the nearest exit, EF, a tunnel's end and an exception."""
BASES = pytest.mark.parametrize(("base", "counts"), [("7b", True), ("fa", False)])


def with_base(exception_tlv, base):
    return exception_tlv.replace(bytes.fromhex("fa000003"), bytes.fromhex(f"{base}000003"))


def check(rig, area, flooded, counts):
    """The local router has sent and read its own tags, and router 2's count only if they fit."""
    rig.companion.set_exceptions({area: frozenset([ALONE])})
    rig.step()
    rig.wait(6)
    rig.companion.advertise({area: as_configured(rig.settings)})
    rig.step()
    rig.wait(6)
    sent = flooded()
    assert [tag for tag in LOWER_BYTES if bytes.fromhex(f"7b{tag}") not in sent] == []
    assert [tag for tag in LOWER_BYTES if bytes.fromhex(f"fa{tag}") in sent] == []
    own, other = (routers(rig.companion)[number] for number in (1, 2))
    assert (own.steering, own.exceptions) == ({(128, 46)}, (ALONE,))
    assert [entry.tunnel for entry in own.algorithm_prefixes] == [TunnelEnd.SENDS]
    assert (other.steering, other.exceptions) == (
        ({(128, 46)}, (ALONE,)) if counts else (set(), ())
    )


@BASES
def test_isis_tags_move_with_their_base(base, counts):
    rig = isis_pair(**MOVED)
    tags = i.tlv(242, "0a000002 00 1d0180", i.tlv(21, f"{base}258040"))
    rig.update(companion_of(2), i.alias(2), tags, with_base(ISIS[ALONE], base))
    check(rig, "level-2", lambda: b"".join(lsp.body for lsp in rig.sent_of(pdu.Lsp)), counts)


@BASES
def test_ospf_tags_move_with_their_base(base, counts):
    rig = OspfRig(o.lsa(2, 10, 7 << 24, with_base(OSPFV2, base)), **MOVED)
    tlvs = (JOINS, o.tlv(10, f"{base}258040"), o.tlv(32769, "00000002"))
    rig.flood(o.information(2, *tlvs, sequence=0x80000002))

    def flooded():
        return b"".join(lsa.body for update in rig.sent_of(ospf.Update) for lsa in update.lsas)

    check(rig, "0.0.0.0", flooded, counts)


def test_a_change_of_tags_is_advertised_and_rebuilds_the_router():
    for rig, protocol in ((isis_pair(), "isis"), (OspfRig(), "ospfv2")):
        rig.wait(6)
        assert routers(rig.companion)[1].nearest_exit == set()
        algorithms = [{"id": 128, "definition": {}, "steer": STEER}]
        rig.settings = read_settings({"igp": {"protocol": protocol}, "algorithms": algorithms})
        rig.companion.reconfigure(rig.settings)
        rig.step()
        rig.wait(6)
        sent = rig.sent_of(pdu.Lsp) + [lsa for u in rig.sent_of(ospf.Update) for lsa in u.lsas]
        assert any(bytes.fromhex("fa020080") in one.body for one in sent)
        assert routers(rig.companion)[1].nearest_exit == {128}


@pytest.mark.parametrize("base", [0, 0xFA, 0xFA010000, 2**32, -(2**24)])
def test_a_base_is_a_highest_byte_other_than_0(base):
    with pytest.raises(MistakeError):
        read_settings({"igp": {"protocol": "isis"}, "codepoints": {"tag_base": base}})
