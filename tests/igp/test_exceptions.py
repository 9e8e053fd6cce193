"""How the speakers flood their router's exceptions, and whose exceptions they accept."""

from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.igp.ospf.api_session import API_LINK
from frr_flexalgo.igp.ospf.speaker import OspfSpeaker
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import SteeringException
from frr_flexalgo.wire.isis import pdu
from frr_flexalgo.wire.ospf import packet as ospf
from lab import isis_bytes as i
from tests import fuzz
from tests import ospf_bytes as o
from tests.igp.isis_rig import HOST, TO_COMPANION, Rig, companion_of
from tests.igp.test_ospf_companion import JOINS, OspfRig
from tests.wire.test_exceptions import ALONE, ISIS, LONGER, OSPFV2

MANY = frozenset(SteeringException(Prefix(4, 0xAC110000 + n, 32)) for n in range(255))


def isis_pair(*host_tlvs, **settings):
    rig = Rig(**settings)
    rig.hear(1, 2)
    host = rig.lsp(HOST, TO_COMPANION, i.neighbor(2), *host_tlvs)
    rig.sync(host, rig.lsp(2, i.neighbor(HOST), i.neighbor(companion_of(2), metric=0)))
    rig.wait(1)
    return rig


def routers(speaker, position=0):
    return speaker.take_topology().areas[position].routers


def flooded_after(rig, exceptions, seconds):
    rig.sent.clear()
    rig.companion.set_exceptions(exceptions)
    rig.step()
    rig.wait(seconds)
    return rig.sent_of(pdu.Lsp) + [lsa for u in rig.sent_of(ospf.Update) for lsa in u.lsas]


def test_a_new_exception_rebuilds_only_the_local_router():
    for rig, area in ((isis_pair(), "level-2"), (OspfRig(), "0.0.0.0")):
        speaker, before = rig.companion, routers(rig.companion)
        speaker.set_exceptions({"another area": frozenset([ALONE])})
        speaker.poll(rig.now)
        assert not speaker.changed
        speaker.set_exceptions({area: MANY | {ALONE}})
        speaker.poll(rig.now)
        assert speaker.changed
        after = routers(speaker)
        assert after[1].exceptions == (ALONE, *sorted(MANY))
        assert after[1].ordinary_prefixes == ()
        assert after[2] is before[2]


def test_an_isis_level_floods_its_topologies_exceptions_though_it_takes_part_in_nothing():
    rig = isis_pair(i.tlv(229, "0000 0002"), algorithms=[])
    flooded_after(rig, {"level-2": frozenset([ALONE]), "level-2/ipv6": frozenset([LONGER])}, 1)
    assert rig.advertised().exceptions == (ALONE, LONGER)
    assert [routers(rig.companion, n)[HOST].exceptions for n in (0, 1)] == [(ALONE, LONGER)] * 2
    assert flooded_after(rig, {}, 1)
    assert rig.advertised().exceptions == ()


def test_exceptions_outlast_the_adjacency_with_the_host():
    rig = isis_pair()
    rig.companion.set_exceptions({"level-2": frozenset([ALONE])})
    rig.sync(rig.lsp(HOST, TO_COMPANION)).wait(2)
    assert rig.advertised().exceptions == (ALONE,)


def test_one_exception_more_or_less_floods_one_fragment():
    rig = isis_pair()
    assert len(flooded_after(rig, {"level-2": MANY}, 1)) > 3
    assert len(flooded_after(rig, {"level-2": MANY | {ALONE}}, 1)) == 1
    assert len(flooded_after(rig, {"level-2": (MANY | {ALONE}) - {min(MANY)}}, 1)) == 1


def test_each_ospf_exception_has_an_lsa_that_waits_for_no_other():
    rig = OspfRig()
    rig.wait(2)
    assert len(flooded_after(rig, {"0.0.0.0": MANY}, 0.01)) == len(MANY)
    (added,) = flooded_after(rig, {"0.0.0.0": MANY | {ALONE}}, 0.01)
    assert added.body == OSPFV2
    (flushed,) = flooded_after(rig, {"0.0.0.0": MANY}, 2)
    assert (flushed.header.key, flushed.header.flushed) == (added.header.key, True)


def test_ospfd_is_asked_for_an_exception_through_its_api():
    speaker = OspfSpeaker(read_settings({"igp": {"protocol": "ospfv2", "attach": "ospf-api"}}), 0.0)
    speaker.set_exceptions({"0.0.0.0": frozenset([ALONE])})
    fuzz.open_api(speaker, 0.0)
    assert routers(speaker)[1].exceptions == (ALONE,)
    speaker.advertise({})
    requests = [request for link, request in speaker.poll(2.0) if link == API_LINK]
    assert sum(request.endswith(OSPFV2) for request in requests) == 1


def test_isis_exceptions_count_only_from_a_companion():
    rig = isis_pair(ISIS[ALONE])
    rig.update(companion_of(2), i.alias(2), ISIS[LONGER], ISIS[ALONE], ISIS[LONGER])
    found = routers(rig.companion)
    assert (found[HOST].exceptions, found[2].exceptions) == ((), (ALONE, LONGER))
    assert found[HOST].ordinary_prefixes == found[2].ordinary_prefixes == ()


def test_ospf_exceptions_and_exits_count_only_from_a_router_with_a_sidecar():
    rig, tags = OspfRig(o.lsa(2, 10, 7 << 24, OSPFV2)), o.tlv(10, "fa020080")
    rig.flood(o.information(2, JOINS, tags, sequence=0x80000002))
    native = routers(rig.companion)[2]
    assert (native.exceptions, native.nearest_exit) == ((), set())
    rig.flood(o.information(2, JOINS, tags, o.tlv(32769, "00000002"), sequence=0x80000003))
    on_api = routers(rig.companion)[2]
    assert (on_api.exceptions, on_api.nearest_exit) == ((ALONE,), {128})


def test_the_nearest_exit_goes_from_the_settings_to_the_wire_and_the_router():
    steer = {"dscp": "ef", "exit": "nearest"}
    rig = isis_pair(algorithms=[{"id": 128, "definition": {}, "steer": steer}])
    assert 0xFA020080 in rig.advertised().node_tags
    assert routers(rig.companion)[HOST].nearest_exit == {128}
