"""The mirror against ospfd's listing: what the API has lost is put right, and nothing else."""

from ipaddress import ip_address

import pytest

from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.igp.ospf.api_session import API_LINK
from frr_flexalgo.igp.ospf.speaker import OspfSpeaker
from frr_flexalgo.wire.ospf.api import Type
from frr_flexalgo.wire.ospf.lsa import decode_lsa
from tests import ospf_bytes as b
from tests.fuzz import JOINS, open_api

BASE = [b.router_lsa(1, 2), b.router_lsa(2, 1), b.information(2, JOINS)]
WIDE = int(ip_address("192.168.100.200"))
OLD, NEW = (b.information(WIDE, JOINS, sequence=0x80000000 + n) for n in (1, 2))
EXTERNAL = b.lsa(WIDE, 5, WIDE, "ffffffff", bytes(12))
TITLES = {
    1: "Router Link States (Area 0.0.0.0)",
    5: "AS External Link States",
    7: "NSSA-external Link States (Area 0.0.0.0 [NSSA])",
    10: "Area-Local Opaque-LSA (Area 0.0.0.0)",
}


def listing(*lsas):
    lines = ["", "       OSPF Router with ID (0.0.0.1)", ""]
    for lsa in (*BASE, *lsas):
        h = decode_lsa(2, lsa).header
        lines += [
            f"{'':16}{TITLES[h.key.type]}\n\nLink ID         ADV Router      Age  Seq#       CkSum",
            f"{ip_address(h.key.id)!s:15}{ip_address(h.key.router)!s:15} {h.age_s:4} "
            f"0x{h.sequence & 0xFFFFFFFF:08x} 0x{h.checksum:04x}\n",
        ]
    return "\n".join(lines)


def speaker(*lsas):
    api = OspfSpeaker(read_settings({"igp": {"protocol": "ospfv2", "attach": "ospf-api"}}), 0.0)
    if lsas:
        open_api(api, 0.0, *lsas)
    return api


def tell(api, now, *lsas, kind=Type.LSA_UPDATE):
    for lsa in lsas:
        api.receive(API_LINK, b.api_message(kind, bytes(12), lsa), now)


def answer(api, request, now):
    marker = b.api_message(20, "00000001", sequence=int.from_bytes(request[4:8]))
    api.receive(API_LINK, marker, now)
    return [request[1] for _, request in api.poll(now)]


def show(api, now, text):
    assert api.api_listing_due(now)
    api.api_listing(text)
    ((_, marker),) = api.poll(now)
    return marker


def audit(api, now, *lsas):
    """Gives the requests that follow from a listing of these LSAs."""
    return answer(api, show(api, now, listing(*lsas)), now)


@pytest.mark.parametrize(("held", "lost"), [(OLD, NEW), (EXTERNAL, NEW), (OLD, EXTERNAL)])
def test_the_database_is_asked_for_again_if_an_lsa_is_missing_or_old(held, lost):
    api = speaker(held)
    assert audit(api, 2.0, lost) == [Type.SYNC_LSDB]
    tell(api, 2.0, lost)
    assert audit(api, 6.0, lost) == []
    assert api.wants_api


@pytest.mark.parametrize(
    ("held", "listed"), [(OLD, []), (EXTERNAL, []), (OLD, [b.information(WIDE, JOINS, age=3600)])]
)
def test_an_lsa_whose_deletion_was_lost_is_dropped(held, listed):
    api = speaker(held)
    assert audit(api, 2.0, *listed) == []
    api.poll(3.0)
    assert len(api.areas[0].lsdb) == len(BASE)


@pytest.mark.parametrize("listed", [[], [OLD], [NEW]])
def test_news_that_crosses_a_listing_is_no_loss(listed):
    api = speaker(EXTERNAL)
    marker = show(api, 2.0, listing(EXTERNAL, *listed))
    tell(api, 2.0, NEW)
    assert answer(api, marker, 2.0) == []
    api.poll(3.0)
    assert len(api.areas[0].lsdb) == len(BASE) + 2


def test_a_late_answer_is_not_taken_for_that_of_the_next_listing():
    api = speaker(OLD)
    late, awaited = (show(api, now, listing(NEW)) for now in (2.0, 6.0))
    assert answer(api, late, 6.0) == []
    assert answer(api, awaited, 6.0) == [Type.SYNC_LSDB]


@pytest.mark.parametrize("lsa", [b.lsa(2, 7, 9, bytes(16)), b.lsa(2, 10, 200 << 24)])
def test_an_lsa_that_cannot_be_fetched_or_is_of_no_use_is_not_asked_for(lsa):
    assert audit(speaker(OLD), 2.0, OLD, lsa) == []


@pytest.mark.parametrize("text", ["", listing(OLD).replace("Area-Local", "Area-Wide")])
def test_a_listing_that_is_missing_or_not_understood_changes_nothing(text):
    api = speaker(OLD)
    assert api.api_listing_due(2.0)
    api.api_listing(text)
    assert api.poll(3.0) == []
    assert len(api.areas[0].lsdb) == len(BASE) + 1


def test_a_loss_without_any_news_is_found_too():
    api = speaker(OLD)
    assert audit(api, 2.0, OLD) == []
    assert not api.api_listing_due(20.0)
    assert audit(api, 40.0, NEW) == [Type.SYNC_LSDB]


def test_the_api_is_given_up_if_asking_twice_does_not_help():
    api = speaker(OLD)
    assert [audit(api, now, NEW) for now in (2.0, 5.0, 8.0)] == [[Type.SYNC_LSDB]] * 2 + [[]]
    assert not api.wants_api
    api.api_lost("closed", 8.0)
    assert not api.ready
    assert "LSA 0xa 4.0.0.0 of 192.168.100.200" in api.report(8.0).problems[0].text


def test_a_router_does_not_begin_to_take_part_on_half_a_database():
    api = speaker()
    api.api_connected(0.0)
    api.api_configuration("router ospf", 0.0)
    tell(api, 0.0, *BASE)
    answer(api, api.poll(0.0)[-1][1], 0.0)
    marker = show(api, 1.0, listing(NEW))
    api.api_configuration("router ospf", 1.0)
    assert api.poll(1.0) == []
    assert answer(api, marker, 1.0) == [Type.SYNC_LSDB]
    assert api.deadline > 1.0
    tell(api, 1.0, NEW)
    assert audit(api, 4.0, NEW) == [Type.REGISTER_OPAQUE_TYPE]
