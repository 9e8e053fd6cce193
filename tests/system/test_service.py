"""The install guide's own commands, under real systemd and beside Debian's own services."""

from pathlib import Path

import pytest

from lab.igp import Isis, Ospf
from lab.namespace import wait_for
from lab.stream import stream
from tests.live.checks import eventually, expect_path, wait_for_quiet_lsdb
from tests.networks import Net
from tests.system.guide import (
    CONFIGURATION,
    OURS,
    commands_after,
    follow,
    guest_as_router_a,
    init_without_steering,
    main_pid,
    paste,
    shell,
    traces,
)
from tests.system.outside import PREFIX


@pytest.fixture
def installed(build, host, igp):
    """A lab whose router a is the guest itself, installed without the package."""
    net = Net("a b", priority=200).link("a", "b").prefix("a", "10.128.0.1/32")
    net.setting("b")["definition"] = {"priority": 255}
    lab = guest_as_router_a(build, net.prefix("b", OURS[0]), host, igp)
    a = lab["a"]
    try:
        follow(*commands_after("Install the program"))
        paste(host, init_without_steering())
        CONFIGURATION.write_text(CONFIGURATION.read_text() + PREFIX)
        start, *checks = commands_after("Start it and check it")
        follow(start)
        expect_path(lab, "10.128.0.2", "a b", source="10.128.0.1")
        eventually(lambda: shell(checks[0]).stdout.splitlines()[-1], "No findings.")
        assert OURS[0] in follow(*checks)
        yield lab
        follow(*commands_after("### Removing it"))
        assert traces() == []
        assert a.kernel_routes() == a.kernel_routes("protocol 194") == {}
    finally:
        print(shell("journalctl -n 60 -u frr-flexalgo").stdout)
        for command in (*commands_after("### Removing it"), f"systemctl stop {host}"):
            shell(command)
        shell("ip link delete to-b")


def survives_a_restart_and_a_crash(lab):
    a, b = lab
    wait_for_quiet_lsdb(b)
    with stream((a, "10.128.0.1"), (b, "10.128.0.2")) as traffic:
        for command in ("restart", "kill --kill-whom=main --signal=KILL"):
            before = main_pid()
            follow(f"systemctl {command} frr-flexalgo")
            wait_for(lambda before=before: main_pid() not in (before, "0"), "a new sidecar")
            wait_for(a.synced, "the new sidecar")
            wait_for_quiet_lsdb(b)
    assert traffic.lost == 0 < traffic.sent


def answers_only_its_group():
    ask = "setpriv --reuid=nobody --regid=nogroup {} frr-flexalgo status --check"
    assert shell(ask.format("--clear-groups")).returncode != 0
    follow(ask.format("--groups=frr-flexalgo"))


@pytest.mark.parametrize(("host", "igp"), [("bird", Ospf(2))])
def test_the_service_reloads_restarts_and_is_removed(installed):
    survives_a_restart_and_a_crash(installed)
    answers_only_its_group()
    good = CONFIGURATION.read_text()
    CONFIGURATION.write_text("[igp")
    assert shell("systemctl reload frr-flexalgo").returncode != 0
    CONFIGURATION.write_text(good + PREFIX.replace(".1/", ".9/"))
    follow("systemctl reload frr-flexalgo")
    expect_path(installed, "10.128.0.1", "b a", source="10.128.0.2")
    wait_for(lambda: "10.128.0.9/32" in installed["b"].kernel_routes(), "the new prefix")


@pytest.mark.parametrize(("host", "igp"), [("frr", Isis())])
def test_the_service_changes_to_zebra_and_keeps_its_group(installed):
    a = installed["a"]
    survives_a_restart_and_a_crash(installed)
    follow("systemctl stop frr-flexalgo", "frr-flexalgo cleanup")
    CONFIGURATION.write_text(CONFIGURATION.read_text() + '[fib]\nbackend = "zebra"\n')
    follow(*commands_after("### Through zebra"), "systemctl start frr-flexalgo")
    eventually(lambda: list(a.kernel_routes("protocol 194")), OURS)
    expect_path(installed, "10.128.0.2", "a b", source="10.128.0.1")
    assert Path("/proc", main_pid()).owner() == "frr"
    answers_only_its_group()
    survives_a_restart_and_a_crash(installed)

    # After this signal systemd starts no other sidecar, and must spare the sweeper.
    follow("systemctl kill --kill-whom=main --signal=USR2 frr-flexalgo")
    wait_for(lambda: main_pid() == "0", "the sidecar to exit")
    assert list(a.kernel_routes("protocol 194")) == OURS
    eventually(lambda: a.kernel_routes("protocol 194"), {}, 60)
