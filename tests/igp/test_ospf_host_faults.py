"""What ospfd's API and ospf6d do beyond their documents, and how the sidecar copes."""

import pytest

from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.igp.ospf.adjacency import Adjacency
from frr_flexalgo.igp.ospf.api_session import API_LINK
from frr_flexalgo.igp.ospf.exchange import State
from frr_flexalgo.igp.ospf.origination import Originator
from frr_flexalgo.igp.ospf.speaker import OspfSpeaker
from frr_flexalgo.wire.ospf import packet as ospf
from frr_flexalgo.wire.ospf.frame import decode_ip
from frr_flexalgo.wire.ospf.lsa import Key, decode_lsa
from tests import ospf_bytes as b
from tests.fuzz import open_api


def speaker():
    return OspfSpeaker(read_settings({"igp": {"protocol": "ospfv2", "attach": "ospf-api"}}), 0.0)


@pytest.mark.parametrize("keys", [{}, {"attach": "auto"}, {"attach": "companion"}])
def test_the_api_is_left_alone_unless_it_is_asked_for(keys):
    companion = OspfSpeaker(read_settings({"igp": {"protocol": "ospfv2", **keys}}), 0.0)
    assert (companion.wants_api, companion.report(0.0).attach) == (False, "companion")
    assert speaker().wants_api


def test_the_database_is_asked_for_though_a_starting_ospfd_announces_its_id_first():
    api = speaker()
    api.api_connected(0.0)
    api.receive(API_LINK, b.api_message(20, "00000001"), 0.0)
    api.api_configuration("router ospf", 0.1)
    assert [request[1] for _, request in api.poll(0.1)] == [3, 4, 19]


@pytest.mark.parametrize(
    ("age", "links", "usable"), [(5, 123, False), (5, 122, True), (3600, 123, True)]
)
def test_the_api_is_given_up_if_a_router_lsa_is_too_large_for_it(age, links, usable):
    api = speaker()
    open_api(api, 0.0)
    assert [api.api_listing_due(now) for now in (0.0, 4.0)] == [True, False]
    api.receive(API_LINK, b.api_message(13, bytes(12), b.router_lsa(2, 1)), 5.0)
    assert api.api_listing_due(5.0)
    api.api_listing(f"0.0.0.2        0.0.0.2     {age:4} 0x80000081 0x36fd {links}\n")
    assert api.wants_api == usable


def test_an_ospfv3_lsa_of_a_new_run_outnumbers_those_that_the_last_run_flushed():
    def last_sequence(start, seconds):
        originator, sent = Originator(3, 0), []
        for tenth in range(10 * seconds):
            originator.want({Key(1, 0xA00C, 0): tenth.to_bytes(4)}, floods_domain=False)
            sent += originator.poll(start + tenth / 10)
        return sent[-1].header.sequence

    assert last_sequence(1032.0, 1) > last_sequence(1000.0, 30)


def test_an_ospfv3_lsa_that_is_flushed_twice_is_asked_for_once():
    settings = read_settings({"igp": {"protocol": "ospfv3"}})
    hello = ospf.Packet(3, 1, 0, ospf.Hello(1, 30, 0x13, frozenset(), 7))
    link = Adjacency(0, hello, 9, 1500, settings, [], 0.0)
    link.exchange.state = State.LOADING
    link.exchange.arrived(Key(2, 0xA00C, 0), 0.0)

    def answers(age):
        link.receive(ospf.Update((decode_lsa(3, b.lsa(2, 0xA00C, 0, age=age)),)), 0.0)
        bodies = (ospf.decode_packet(decode_ip(frame[14:])[1]).body for frame in link.poll(0.0))
        return [type(body) for body in bodies if not isinstance(body, ospf.Hello)]

    plain, asking = [ospf.Acknowledgement], [ospf.Request, ospf.Acknowledgement]
    assert [answers(age) for age in (1, 3600, 3600, 3600)] == [plain, plain, asking, plain]
