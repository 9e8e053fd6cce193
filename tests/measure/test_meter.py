"""What a link's probes come to, over simulated wires. The figures are for the default settings."""

import struct
from ipaddress import ip_address
from itertools import count

import pytest

from frr_flexalgo.measure.reflector import Datagram
from frr_flexalgo.model.measurement import Measurement
from frr_flexalgo.wire import stamp
from tests.measure.wires import LINK, MeterRig, peer, wall_ns

LOSS = {"above_percent": 10, "affinity": 7}
SEEDS = range(20)


def settled(seed=0, wire=None, **measure):
    rig = MeterRig(seed, **measure)
    rig.run(30, **(wire or {}))
    return rig


def test_the_first_value_is_half_the_round_trip_whatever_the_reflectors_clock_and_load():
    ((after_s, value),) = MeterRig().run(600, busy_s=0.3)
    assert after_s < 5
    assert value == Measurement(10_000, 10_000, 10_000, 1, 0, False)


def test_the_38_bytes_of_twampys_reflector_give_a_delay():
    """It counts from 0, has one time for both stamps, and repeats the probe's first 14 bytes."""
    rig, numbers = MeterRig(), count()

    def reflect(_, probe, now):
        time = stamp.ntp_timestamp(wall_ns(now + 0.007))
        own = struct.pack("!IQHHQ", next(numbers), time, 1, 0, time)
        return [(now + 0.014, own + probe[:14])]

    rig.run(10, reflect=reflect)
    assert (rig.value.min_us, rig.value.loss_ppm) == (7000, 0)


def test_the_figures_are_those_of_the_probes():
    rig = MeterRig()
    delays = iter([4000, 4000, 6000, 6000] * 50)
    rig.wire._one_way_s = lambda: next(delays) / 1e6
    assert rig.run(4)[0][1][:4] == (4000, 6000, 5000, 2000)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("wire", [{"jitter_us": 4000}, {"queue_us": 8000}], ids=str)
def test_jitter_and_load_cause_at_most_one_advertisement_in_ten_minutes(seed, wire):
    rig = settled(seed, wire)
    assert len(rig.run(600)) <= 1


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("jitter_us", [0, 4000])
@pytest.mark.parametrize("delays", [(10_000, 20_000), (20_000, 10_000)], ids=str)
def test_a_real_step_comes_through_within_a_window_or_so(seed, jitter_us, delays):
    before, after = delays
    rig = settled(seed, {"delay_us": before, "jitter_us": jitter_us})
    after_s, value = rig.run(30, delay_us=after)[0]
    assert after_s <= 15
    assert abs(value.min_us - after) <= jitter_us


def test_a_small_change_waits_for_the_throttle_and_a_tiny_one_is_never_advertised():
    rig = settled()
    assert rig.run(600, delay_us=10_150) == []
    ((after_s, value),) = rig.run(600, delay_us=10_500)
    assert (value.min_us, 110 < after_s < 135) == (10_500, True)


def test_a_spike_shorter_than_a_window_is_not_advertised():
    rig = settled()
    assert rig.run(8, delay_us=50_000) + rig.run(30, delay_us=10_000) == []


def test_a_link_that_keeps_swinging_stays_at_its_worst_until_it_is_steady():
    rig = settled()
    found = [change for us in (20_000, 10_000) * 20 for change in rig.run(20, delay_us=us)]
    assert [value.min_us for _, value in found] == [20_000, 10_000] * 2 + [20_000]
    assert [value.min_us for _, value in rig.run(20, delay_us=40_000)] == [40_000]
    ((after_s, value),) = rig.run(900, delay_us=10_000)
    assert (value.min_us, after_s < 380) == (10_000, True)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_link_that_loses_a_fifth_is_lossy_in_45_s_and_until_the_loss_ends(seed):
    rig = settled(seed, loss=LOSS)
    lossy = [(after_s, value.lossy) for after_s, value in rig.run(120, loss=0.2, loss_back=0.2)]
    assert lossy[0][0] < 45
    assert all(is_lossy for _, is_lossy in lossy)
    rig.run(60, loss=0, loss_back=0)
    assert not rig.value.lossy


@pytest.mark.parametrize("seed", range(20))
def test_by_default_a_link_that_loses_a_fifth_is_lossy_in_half_a_minute(seed):
    rig = settled(seed)
    rig.run(28, loss=0.2, loss_back=0.2)
    assert rig.value.lossy


def test_by_default_a_link_that_loses_one_in_a_thousand_is_never_lossy():
    assert not any(value.lossy for _, value in settled().run(6 * 3600, loss=0.001, loss_back=0.001))


@pytest.mark.parametrize("wire", [{"loss": 0.02}, {"loss_back": 0.3}], ids=str)
def test_slight_loss_and_loss_on_the_way_back_do_not_make_a_link_lossy(wire):
    rig = settled(loss=LOSS)
    assert not any(value.lossy for _, value in rig.run(1800, **wire))


def test_with_a_stateless_reflector_every_missing_reply_counts():
    rig = stateless(MeterRig(loss=LOSS))
    assert [value.min_us for _, value in rig.run(60)] == [10_000]
    rig.run(60, loss_back=0.3)
    assert rig.value.lossy


@pytest.mark.parametrize("away_s", [0.5, 3, 8, 60])
@pytest.mark.parametrize("up_s", [3, 300])
def test_a_neighbours_restart_is_neither_delay_nor_loss(away_s, up_s):
    rig = MeterRig(loss=LOSS)
    rig.run(up_s)
    for _ in range(6):
        changes = rig.run(away_s, answers=False)
        rig.wire.restart()
        assert changes + rig.run(up_s, answers=True) == []
        assert rig.meter.links[LINK].loss_percent(rig.now) == 0


def test_a_stall_of_either_sidecar_is_neither_delay_nor_loss():
    rig = settled(loss=LOSS)
    for _ in range(10):
        rig.now += 4
        assert rig.run(5, busy_s=3) + rig.run(5, busy_s=0.001) == []
    assert rig.meter.links[LINK].loss_percent(rig.now) == 0


def test_a_neighbour_that_never_answers_has_no_value_and_one_that_stops_keeps_it():
    never, stops = MeterRig(), settled()
    for rig in (never, stops):
        assert rig.run(600, answers=False) == []
        assert rig.meter.links[LINK].is_silent(rig.now)
    assert (never.value, stops.value.min_us) == (None, 10_000)
    assert never.sockets.sent < 700


def test_a_restored_value_stays_and_is_corrected_like_any_other():
    rig = MeterRig()
    rig.meter.set_peers([], 0.0)
    rig.meter.restore({LINK: Measurement(10_050, 10_090, 10_060, 5)}, 0.0)
    rig.meter.set_peers([peer(1, 1, 2)], 0.0)
    assert (rig.run(600), rig.value.min_us) == ([], 10_050)
    assert rig.run(15, delay_us=30_000)[0][1].min_us == 30_000


def longer_held(reply):
    """The transmit timestamp is 15 ms later."""
    return reply[:4] + (int.from_bytes(reply[4:12]) + 2**32 * 15 // 1000).to_bytes(8) + reply[12:]


def guessed(reply, at):
    return [(at - 0.015, reply[:35] + bytes([reply[35] ^ 1]) + reply[36:]), (at, reply)]


FORGERIES = {
    "a wrong echo": guessed,
    "a longer residence first": lambda r, at: [(at - 0.001, longer_held(r)), (at, r)],
    "a longer residence last": lambda r, at: [(at, r), (at + 0.001, longer_held(r))],
    "a flood": lambda r, at: [
        *((at - 0.015, bytes([0, n]) + r[2:]) for n in range(1, 40)),
        (at, r),
        *((at + 0.001, bytes([1, n]) + longer_held(r)[2:]) for n in range(40)),
    ],
    "a replay": lambda r, at: [(at, r), *((at + s - 0.015, r) for s in (1, 2, 30))],
    "only late": lambda r, at: [(at + 30, r)],
}


@pytest.mark.parametrize("forge", FORGERIES.values(), ids=FORGERIES)
def test_no_forged_replayed_or_late_reply_lowers_a_delay(forge):
    rig = settled()
    reflect = rig.wire.reflect
    rig.wire.reflect = lambda *probe: [one for at, r in reflect(*probe) for one in forge(r, at)]
    assert rig.run(300) == []


@pytest.mark.parametrize(("ifindex", "source"), [(2, "10.0.1.2"), (1, "10.0.1.7")])
def test_a_reply_counts_only_from_the_neighbour_on_the_probed_link(ifindex, source):
    rig = MeterRig()
    reflect = rig.wire.reflect

    def elsewhere(*probe):
        for at, reply in reflect(*probe):
            rig.meter.receive(Datagram(reply, ifindex, ip_address(source), 862, 255, wall_ns(at)))
        return []

    rig.wire.reflect = elsewhere
    assert rig.run(30) == []


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_a_probe_during_which_the_wall_clock_is_set_has_no_delay(step_s):
    rig = MeterRig()
    rig.run(0.5)
    receive = rig.meter.receive
    rig.meter.receive = lambda reply: receive(reply._replace(wall_ns=wall_ns(step_s)))
    rig.run(0.5)
    rig.meter.receive = receive
    assert [value[:4] for _, value in rig.run(10)] == [(10_000, 10_000, 10_000, 1)]


def stateless(rig):
    reflect = rig.wire.reflect
    rig.wire.reflect = lambda *probe: [(at, r[24:28] + r[4:]) for at, r in reflect(*probe)]
    return rig


def test_a_stateless_reflectors_pause_does_not_make_a_link_lossy():
    rig = stateless(settled(loss=LOSS))
    rig.run(1, answers=False)
    rig.run(3, answers=True)
    assert rig.run(3, answers=False) + rig.run(30, answers=True) == []


def test_loss_in_long_bursts_counts_where_the_reflector_has_kept_counting():
    rig = settled(loss=LOSS)
    for _ in range(3):
        rig.run(6, loss=1)
        rig.run(14, loss=0)
    assert rig.value.lossy


def test_a_link_is_not_lossy_for_ever_once_its_reflector_has_gone():
    rig = settled(loss=LOSS)
    rig.run(60, loss=0.3)
    assert (rig.run(100, answers=False), rig.value.lossy) == ([], True)
    rig.run(30)
    assert (rig.value.lossy, rig.value.min_us) == (False, 10_000)
