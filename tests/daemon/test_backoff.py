from math import inf

import pytest

from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.daemon.backoff import BackOff


def computations(events_ms, duration_ms=0, **file):
    """When it computes, in milliseconds."""
    delays = read_settings({"igp": {"protocol": "isis"}, **file}).spf_delay
    back_off, times = BackOff(), []
    for now in (*(ms / 1000 for ms in events_ms), 1e9):
        if (due := back_off.due_at) <= now:
            times.append(round(due * 1000))
            back_off.computed(due, due + duration_ms / 1000)
            assert back_off.due_at == inf
        back_off.event(delays, now)
    return times


@pytest.mark.parametrize(
    ("events_ms", "expected_ms"),
    [
        pytest.param([0], [50], id="quiet: the initial delay"),
        pytest.param([0, 40], [50], id="a running timer is not restarted"),
        pytest.param([0, 499], [50, 699], id="short wait"),
        pytest.param([0, 400, 700], [50, 600, 5700], id="learning counts from the first event"),
        pytest.param([0, 9000, 18_000], [50, 14_000, 23_000], id="each event renews the holddown"),
        pytest.param([0, 600, 10_700, 10_800], [50, 5600, 10_750, 11_000], id="quiet again"),
    ],
)
def test_the_back_off_is_the_state_machine_of_rfc_8405(events_ms, expected_ms):
    assert computations(events_ms, spf_delay={}) == expected_ms


def test_without_the_table_there_is_no_delay_but_a_rest_as_long_as_the_computation():
    assert computations([0, 101, 150, 1000], duration_ms=100) == [0, 200, 1000]
