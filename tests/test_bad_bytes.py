import random

import pytest

from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.igp.ospf.api_session import API_LINK
from frr_flexalgo.igp.ospf.speaker import OspfSpeaker
from lab import isis_bytes
from tests import fuzz, ospf_bytes
from tests.igp.isis_rig import HOST, TO_COMPANION, Rig
from tests.igp.test_ospf_companion import OspfRig


@pytest.mark.parametrize("target", fuzz.TARGETS)
def test_no_damaged_message_raises(target):
    for seed in range(40):
        target(random.Random(seed))


def test_a_database_beyond_its_limit_takes_the_router_out_until_it_fits_again():
    rig = Rig({"max_database_mb": 1})
    host = rig.lsp(HOST, TO_COMPANION)
    assert rig.sync(host).companion.ready
    rig.receive(*(rig.lsp(n, isis_bytes.tlv(250, bytes(255)) * 5) for n in range(2, 800)))
    assert (rig.companion.ready, rig.companion.hold_until) == (False, rig.now)
    assert "larger than 1 MB" in rig.problems()
    assert not rig.sync(host).companion.ready
    rig.wait(61)
    assert rig.sync(host).companion.ready


def test_an_ospf_database_has_the_same_limit():
    rig = OspfRig()
    rig.companion.reconfigure(read_settings({"igp": {"protocol": "ospfv2", "max_database_mb": 1}}))
    for number in range(40):
        assert rig.companion.ready == (number <= 34)
        rig.flood(ospf_bytes.lsa(2, 10, 200 << 24 | number, bytes(30_000)))
    assert "larger than 1 MB" in rig.problems()


@pytest.mark.parametrize("at_once", [False, True])
def test_the_ospf_api_has_the_same_limit_and_is_tried_again(at_once):
    igp = {"protocol": "ospfv2", "attach": "ospf-api", "max_database_mb": 1}
    speaker = OspfSpeaker(read_settings({"igp": igp}), 0.0)
    ballast = [ospf_bytes.lsa(2, 10, 200 << 24 | n, bytes(1400)) for n in range(700)]

    fuzz.open_api(speaker, 0.0, *ballast * at_once)
    assert speaker.ready != at_once
    for lsa in ballast:
        speaker.receive(API_LINK, ospf_bytes.api_message(12, bytes(12), lsa), 20.0)
    speaker.poll(20.0)
    assert (speaker.ready, speaker.wants_api) == (False, False)
    assert at_once or speaker.hold_until <= 20.0

    speaker.api_lost("it was closed", 20.0)
    assert "larger than 1 MB" in speaker.report(20.0).problems[0].text
    assert speaker.wants_api
    fuzz.open_api(speaker, 80.0)
    assert (speaker.ready, speaker.report(100.0).attach) == (True, "ospf-api")
    assert "larger" not in "".join(p.text for p in speaker.report(100.0).problems)
