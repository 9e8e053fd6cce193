import time
from contextlib import closing

from frr_flexalgo.host.heartbeat import Heartbeat
from frr_flexalgo.igp.speaker import RepeatedHello
from lab.namespace import wait_for


def test_only_an_overdue_hello_is_repeated():
    sent = []
    with closing(Heartbeat(lambda *hello: sent.append(hello))) as heartbeat:
        now = time.monotonic()
        heartbeat.expect(
            [
                RepeatedHello("late", b"1", now, 0.01),
                RepeatedHello("in time", b"2", now + 600, 0.01),
            ]
        )
        wait_for(lambda: len(sent) > 2, "three hellos")
    assert set(sent) == {("late", b"1")}


def test_hellos_stop_once_the_loop_has_hung_for_too_long():
    sent = []
    with closing(Heartbeat(lambda *hello: sent.append(hello), longest_stall_s=0)) as heartbeat:
        heartbeat.expect([RepeatedHello("late", b"1", 0, 0.01)])
        wait_for(lambda: not heartbeat._hellos, "the thread to give up")
    assert sent == []
