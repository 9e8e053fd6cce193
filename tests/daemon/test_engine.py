"""Start, loss of the host, reload, failure and stop, with a made-up clock."""

from unittest.mock import Mock

import pytest

from frr_flexalgo.daemon.actions import (
    Advertise,
    Detach,
    Install,
    LogFailure,
    LogProblems,
    Publish,
    Withdraw,
)
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.tables import ALGORITHMS
from frr_flexalgo.model.topology import Dataplane
from frr_flexalgo.model.tunnels import TunnelPlan
from frr_flexalgo.rib.state import Hop, Route
from frr_flexalgo.wire.isis.pdu import Lsp
from lab import isis_bytes as b
from tests.daemon.engine_rig import P2, P3, EngineRig
from tests.igp.isis_rig import DOWN, HOST, OWN, UP

DIRECT = {P2: ["eth1"], P3: ["eth2"]}
AROUND = {P2: ["eth1"], P3: ["eth1"]}
LEFT_BY_EARLIER_RUN = {Prefix.parse("192.0.2.9/32"): Route(frozenset([Hop(1, None)]))}


def running(**settings):
    """A synced router, at 100 s."""
    rig = EngineRig(**settings).start()
    rig.wait(100)
    assert (rig.table(), rig.status().synced) == (DIRECT, True)
    rig.did()
    return rig


def restarted():
    rig = EngineRig()
    rig.kernel = LEFT_BY_EARLIER_RUN
    return rig


def lose_host(rig):
    rig.receive(b.hello(HOST, DOWN))


def codes(rig):
    return [(problem.code, problem.subject) for problem in rig.status().problem_details]


def dataplanes(rig):
    """Those in which the companion's LSPs on the wire have algorithm 128."""
    return {plane for plane, algorithms in rig.advertised().participation if 128 in algorithms}


def test_a_start_installs_routes_before_it_advertises_and_publishes():
    rig = EngineRig().start()
    first, second = [a.state for _, a in rig.done if isinstance(a, Install) and a.state.tables][:2]
    assert (first.tunnels, second.tunnels) == (
        None,
        TunnelPlan(),
    )  # An earlier run's stay at first.
    done = rig.did(Install, Advertise, Publish)[:4]
    assert done == [(0, Install), (0, Install), (0, Advertise), (0, Publish)]
    assert (rig.table(), dataplanes(rig)) == (DIRECT, {Dataplane.IP})


def test_local_addresses_are_wanted_before_there_is_a_database_and_at_once_after_a_reload():
    def wanted():
        state = [action.state for _, action in rig.done if isinstance(action, Install)][-1]
        return set(map(str, state.local_addresses)), state.tables

    own = {"algorithm": 128, "local": True}
    rig = EngineRig(prefixes=[{"prefix": "192.0.2.8/32", **own}])
    rig.step()
    assert wanted() == ({"192.0.2.8/32"}, None)
    rig.reload(prefixes=[{"prefix": "192.0.2.9/32", **own}])
    assert wanted() == ({"192.0.2.9/32"}, None)


def test_the_first_advertisement_waits_until_the_kernel_has_settled():
    rig = EngineRig()
    rig.change(settled=False)
    rig.start().wait(1)
    assert (rig.table(), rig.did(Advertise)) == (DIRECT, [])
    rig.change(settled=True)
    assert rig.did(Advertise) == [(1, Advertise)]


def test_a_start_is_synced_only_once_the_host_has_taken_the_advertisements():
    rig = EngineRig()
    rig.acknowledging = False
    rig.start().wait(1)
    assert (rig.table(), rig.status().synced) == (DIRECT, False)
    rig.acknowledging = True
    rig.wait(10)
    assert rig.status().synced


def test_the_first_computation_does_not_wait_for_the_spf_delay():
    assert EngineRig(spf_delay={"initial_ms": 5000}).start().table() == DIRECT


def test_an_earlier_runs_routes_stay_until_the_database_replaces_them():
    rig = restarted()
    rig.wait(29)
    assert rig.did(Install, Advertise, Publish) == []
    assert rig.start().table() == DIRECT


def test_without_a_host_an_earlier_runs_routes_go_after_the_hold_time_and_status_says_why():
    rig = restarted()
    rig.wait(100)
    assert (rig.did(Install, Advertise), rig.table()) == ([(30, Install)], {})
    assert (rig.status().synced, codes(rig)) == (False, [(Code.NO_HOST_HELLO, "flexalgo0")])


def test_a_change_is_installed_at_once_and_only_what_it_moves():
    rig = running()
    rig.fail_link_to_3()
    (install,) = [action for _, action in rig.done if isinstance(action, Install)]
    assert (install.verify, list(map(str, install.state.tables[ALGORITHMS].changed))) == (
        False,
        [P3],
    )
    assert rig.table() == AROUND


def test_the_spf_delay_holds_back_routes_but_not_advertisements_and_the_router_stays_synced():
    rig = running(spf_delay={"initial_ms": 50})
    rig.fail_link_to_3()
    assert (rig.table(), rig.status().synced) == (DIRECT, True)
    rig.wait(1)
    assert rig.did(Install, Advertise)[:2] == [(100, Advertise), (100.05, Install)]
    assert rig.table() == AROUND


def test_a_slow_computation_is_followed_by_as_long_a_rest():
    rig = running()
    rig.install_takes_s = 2
    rig.fail_link_to_3()
    rig.update(2, b.neighbor(1), b.neighbor(3), b.joins(128))
    rig.wait(5)
    assert rig.did(Install) == [(100, Install), (104, Install)]


def test_asking_for_the_status_changes_nothing():
    """Here the host's acknowledgement has come, and the engine has not stepped since."""
    rig = EngineRig()
    rig.acknowledging = False
    rig.start().wait(1)
    lsps = [lsp.raw for lsp in rig.sent_of(Lsp)]
    rig.companion.receive("flexalgo0", b.frame(b.snp(HOST, lsps, complete=False)), rig.now)
    rig.companion.poll(rig.now)
    before = dict(vars(rig.engine))
    assert rig.status().synced
    assert vars(rig.engine) == before


def test_when_the_host_is_lost_the_api_says_so_at_once_and_the_routes_stay_for_the_hold_time():
    rig = running()
    rig.receive(b.hello(HOST, UP, to=OWN))
    lose_host(rig)
    assert [a.analysis for _, a in rig.done if isinstance(a, Publish)] == [None]
    assert (rig.table(), rig.status().synced) == (DIRECT, False)
    rig.wait(100)
    assert (rig.did(Install, Advertise), rig.table()) == ([(130, Install)], {})


def test_a_host_that_is_back_within_the_hold_time_costs_no_route():
    rig = running()
    rig.receive(b.hello(HOST, UP, to=OWN))
    lose_host(rig)
    rig.wait(29)
    assert rig.table() == DIRECT
    rig.start().wait(100)
    installed = [a.state.tables[ALGORITHMS].primary for _, a in rig.done if isinstance(a, Install)]
    assert installed
    assert all(set(map(str, prefixes)) == {P2, P3} for prefixes in installed)
    assert rig.status().synced


def test_a_reload_moves_routes_and_advertisements():
    rig = running()
    rig.reload(
        algorithms=[{"id": 128, "definition": {"exclude": [0]}}, {"id": 129, "definition": {}}],
        links=[{"interface": "eth2", "affinity": [0]}],
    )
    rig.wait(1)
    assert rig.table() == AROUND
    assert [part.algorithm for part in rig.advertised().definitions] == [128, 129]


def test_a_reload_of_the_same_settings_does_nothing():
    rig = running()
    rig.reload()
    rig.wait(10)
    assert rig.did(Install, Advertise, Publish) == []


def test_a_reload_with_other_delays_ends_a_long_back_off():
    rig = running(spf_delay={"initial_ms": 9000})
    rig.fail_link_to_3()
    rig.wait(1)
    assert rig.table() == DIRECT
    rig.reload(spf_delay={"initial_ms": 10})
    rig.wait(0.01)
    assert rig.table() == AROUND


def test_an_interface_event_makes_the_table_be_read_again():
    rig = running()
    rig.change(interface_events=1)
    assert [a.verify for _, a in rig.done if isinstance(a, Install)] == [True]


def test_a_burst_of_foreign_changes_costs_one_repair():
    rig = running()
    for _ in range(3):
        rig.engine.reinstall(rig.now)
        rig.wait(0.01)
    rig.wait(10)
    assert rig.did(Install) == [(100.05, Install)]


def test_refused_routes_are_reported_and_offered_again_until_they_are_taken():
    rig, refused = running(), Problem(Code.ROUTE_REFUSED, P3, "no")
    rig.change(fib_problems=[refused])
    rig.fail_link_to_3()
    rig.wait(3)
    assert (rig.status().synced, rig.status().problems) == (False, ("no",))
    assert LogProblems([refused]) in [action for _, action in rig.done]
    rig.change(fib_problems=[])
    rig.wait(10)
    assert rig.did(Install) == [(100, Install), (102, Install), (104, Install)]
    assert rig.status().synced


def test_a_router_that_cannot_forward_leaves_the_ip_dataplane_only():
    rig = running(algorithms=[{"id": 128, "definition": {}, "dataplanes": ["ip", "soft"]}])
    rig.change(forwarding=False)
    rig.wait(1)
    assert (dataplanes(rig), rig.status().synced) == ({Dataplane.SOFT}, False)
    rig.change(forwarding=True)
    rig.wait(1)
    assert dataplanes(rig) == {Dataplane.IP, Dataplane.SOFT}


def test_status_lists_at_most_a_hundred_problems():
    rig = running()
    rig.change(other_problems=[Problem(Code.NORTHBOUND, "", str(n)) for n in range(150)])
    status = rig.status()
    assert (len(status.problems), status.problems[-2:]) == (100, ("98", "and 51 more"))
    assert status.problems == tuple(problem.text for problem in status.problem_details)


@pytest.mark.parametrize("stage", ["decide_routes", "back end", "complete"])
def test_a_bug_in_a_computation_takes_the_router_out_until_one_succeeds(stage, monkeypatch):
    rig = running()
    if stage == "back end":
        rig.install_errors = [ZeroDivisionError()]
    else:
        bug = Mock(side_effect=ZeroDivisionError)
        monkeypatch.setattr(f"frr_flexalgo.daemon.engine.{stage}", bug)
    rig.fail_link_to_3()
    assert (rig.table(), dataplanes(rig)) == ({}, set())
    assert (rig.status().synced, codes(rig)) == (False, [(Code.COMPUTATION_FAILED, "")])
    rig.wait(1)
    rig.update(2, b.neighbor(1), b.neighbor(3), b.joins(128), b.prefix(P2, metric=1))
    assert rig.did(LogFailure) == [(100, LogFailure)]
    monkeypatch.undo()
    rig.update(2, b.neighbor(1), b.neighbor(3), b.joins(128), b.prefix(P2))
    assert (rig.table(), dataplanes(rig), codes(rig)) == (AROUND, {Dataplane.IP}, [])


def test_a_back_end_that_cannot_even_remove_the_routes_ends_the_daemon():
    rig = running()
    rig.install_errors = [ZeroDivisionError(), ZeroDivisionError()]
    with pytest.raises(ZeroDivisionError):
        rig.fail_link_to_3()


def test_a_stop_withdraws_and_keeps_the_routes_until_it_has_drained():
    rig = running(fib={"drain_s": 7})
    rig.stop()
    rig.wait(1)
    assert (dataplanes(rig), rig.table(), rig.engine.stopped) == (set(), DIRECT, False)
    rig.fail_link_to_3()
    rig.wait(100)
    done = rig.did(Withdraw, Advertise, Detach, Install)
    assert done == [(100, Withdraw), (107, Detach)]
    assert (rig.table(), rig.engine.stopped) == (DIRECT, True)


def test_a_stop_keeps_routing_while_the_protocol_needs_a_gap_before_the_withdrawal():
    rig = running()
    rig.companion.withdrawal_gap_s = 1.1
    rig.stop()
    rig.fail_link_to_3()
    assert rig.table() == AROUND
    rig.wait(10)
    assert rig.did(Withdraw, Detach) == [(101.1, Withdraw), (102.1, Detach)]


def test_a_stop_just_after_a_restart_waits_for_the_database_so_that_it_can_withdraw():
    rig = restarted()
    rig.stop()
    rig.wait(4)
    rig.start().wait(10)
    assert rig.did(Withdraw, Detach) == [(4, Withdraw), (5, Detach)]
    assert (dataplanes(rig), rig.engine.stopped) == (set(), True)


def test_a_stop_gives_up_on_a_database_that_does_not_come():
    rig = restarted()
    rig.stop()
    rig.wait(100)
    assert (rig.did(Detach, Install), rig.engine.stopped) == ([(15, Detach)], True)


def running_only_multicast():
    algorithms = [{"id": 128, "dataplanes": ["soft"], "definition": {}}]
    rig = EngineRig(algorithms=algorithms, multicast={"algorithm": 128}).start()
    rig.wait(100)
    return rig


def test_a_router_that_has_only_multicast_routes_drains_too():
    rig = running_only_multicast()
    rig.stop()
    rig.wait(10)
    assert rig.did(Withdraw, Detach) == [(100, Withdraw), (101, Detach)]


def test_a_router_that_has_only_multicast_watches_its_host():
    assert running_only_multicast().engine.watches_host


def test_a_router_stays_out_of_the_multicast_trees_while_pimd_cannot_be_given_them():
    rig = running_only_multicast()
    for fed, expected in ((False, 0xFA030000), (True, 0xFA030080)):
        rig.change(feeds_multicast=fed)
        rig.wait(10)
        assert [tag for tag in rig.advertised().node_tags if tag >> 16 == 0xFA03] == [expected]
        assert dataplanes(rig) == {Dataplane.SOFT}


def test_a_stop_with_no_routes_does_not_wait():
    rig = EngineRig()
    rig.stop()
    assert rig.engine.stopped
