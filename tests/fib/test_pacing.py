"""When routes wait for zebra. `tests/live/test_pacing.py` has the real one."""

import errno

from frr_flexalgo.fib.kernel.pacing import Pacer, Queue

SIZE = 2 * 1280 * 100


def test_a_queue_is_filled_to_half_and_the_fullest_decides():
    assert Pacer(lambda: [Queue(1, 0, SIZE), Queue(2, 1280 * 30, SIZE)]).room() == 70


def test_a_slow_listener_is_waited_for_but_a_stuck_one_only_briefly():
    used, now = SIZE, 0
    pacer = Pacer(lambda: [Queue(1, used, SIZE)], lambda: now)
    for _ in range(10):
        used, now = used - 1, now + 2
        assert (pacer.room(), pacer.has_caught_up()) == (0, False)
    now += 3
    assert (pacer.room(), pacer.has_caught_up()) == (None, True)
    used -= 1
    assert pacer.room() == 0


def test_nothing_waits_if_the_kernel_does_not_show_the_queues():
    def unsupported():
        raise OSError(errno.ENOENT, "no netlink_diag")

    assert (Pacer(unsupported).room(), Pacer(unsupported).has_caught_up()) == (None, True)


def test_a_quarter_of_the_room_can_be_spent_without_another_look():
    pacer = Pacer(lambda: [Queue(1, 0, SIZE)])
    assert not pacer.spends(1)
    pacer.set_aside()
    assert [pacer.spends(count) for count in (20, 6, 1)] == [True, False, False]
