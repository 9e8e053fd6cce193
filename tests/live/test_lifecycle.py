"""Starting, stopping and restarting, in any order."""

import json
import signal
import stat
import subprocess
from pathlib import Path

import pytest

from lab.namespace import wait_for
from lab.router import CLI
from tests.live.checks import (
    eventually,
    expect_path,
    expect_tables,
    route_events,
    wait_for_quiet_lsdb,
)
from tests.live.setups import address, hold_briefly, on
from tests.networks import Net

pytestmark = pytest.mark.live

FRR = pytest.mark.parametrize("host", ["frr8", "frr10"])


def square():
    return Net("a b c d").chain("a b c").chain("a d c", metric=20).prefix_everywhere()


def logged(router, text):
    wait_for(lambda: text in router.log("sidecar"), f"{text!r} in the log")


@FRR
def test_sidecars_may_start_before_their_hosts_and_say_what_they_wait_for(build, host):
    lab = build(square(), host)
    lab.start_sidecars()
    logged(lab["a"], 'check that isisd runs and has the stanza that "frr-flexalgo snippet" prints')
    assert lab["a"].query("status")["synced"] is False
    lab.start_hosts()
    expect_tables(lab)
    eventually(lambda: lab["a"].query("status")["synced"], True)


@on("isis-frr8", "isis-frr10")
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_the_host_may_restart(build, host, igp, how):
    lab = build(square(), host, igp).start()
    expect_tables(lab)
    lab["b"].host.stop(how)
    lab["b"].host.start()
    logged(lab["b"], "the adjacency with the host ended")
    lab.wait_until_synced()
    expect_tables(lab)
    expect_path(lab, address(igp, 3), "a b c")


def test_a_restart_waits_for_every_router_on_a_segment(build):
    lab = build(Net("a b c d").lan("x", "a b c d").prefix_everywhere()).start()
    expect_tables(lab)
    wait_for_quiet_lsdb(lab["a"])
    with route_events(lab["a"]) as events:
        for _ in range(2):
            lab["a"].stop_sidecar(signal.SIGKILL)
            lab["a"].start_sidecar()
            lab.wait_until_synced()
    assert events == []


@on("isis-frr8", "ospfv2-api")
def test_the_network_routes_around_a_sidecar_that_stays_dead(build, host, igp):
    lab = build(net := square(), host, igp)
    hold_briefly(lab["b"])
    lab.start()
    expect_tables(lab)
    lab["b"].stop_sidecar(signal.SIGKILL)
    net.setting("b")["dataplanes"] = []
    expect_tables(lab)


@on("isis-frr8", but="ospfv2-api")
def test_a_companion_link_that_is_set_down_or_deleted_comes_back(build, host, igp):
    lab = build(square(), host, igp).start()
    lab["a"].ip("address add 10.9.9.9 peer 0.0.0.0 dev algo0", "link set flexalgo0 down")
    wait_for(lambda: "UP" in lab["a"].ip_json("link show flexalgo0")[0]["flags"], "the link")
    lab["b"].ip("link delete flexalgo0")
    logged(lab["b"], "the adjacency with the host ended")
    lab.wait_until_synced()
    expect_tables(lab)


def test_a_wrong_stanza_and_a_clash_of_ids_are_explained(build):
    net = Net("a b c").chain("a b c").prefix_everywhere()
    net.router("a")["sidecar"] = {"igp": {"companion_id": "0000.0000.0003"}}
    lab = build(net)
    lab["b"].host.stanza = lab["b"].host.stanza.replace("isis network point-to-point", "")
    lab.start_hosts()
    expect_path(lab, "10.255.0.3", "a b c")
    lab.start_sidecars()
    logged(lab["a"], "0000.0000.0003 clashes with another router's; set igp.companion_id")
    logged(lab["b"], 'add "isis network point-to-point"')
    expect_path(lab, "10.255.0.3", "a b c")


@on("isis-frr8")
def test_a_second_or_unprivileged_sidecar_is_refused_and_the_socket_is_private(build, host, igp):
    lab = build(Net("a b").link("a", "b").prefix_everywhere(), host, igp).start()
    expect_tables(lab)
    a = lab["a"]
    other = a.directory / "other.json"
    other.write_text(
        json.dumps(
            {
                "igp": {"protocol": igp.protocol, "companion_links": ["other0"]},
                "api": {"listen": a.api},
            }
        )
    )
    for wrapper, config, message in [
        ([], a.write_settings(), "another sidecar is already running"),
        ([], other, "another sidecar is already running"),
        (["setpriv", "--bounding-set=-net_admin,-net_raw"], other, "run it as root"),
    ]:
        command = ["ip", "netns", "exec", a.namespace, *wrapper, *CLI, "run", "--config", config]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
        assert (done.returncode, done.stderr.count("\n")) == (1, 1)
        assert message in done.stderr
    assert a.synced()
    expect_tables(lab)
    assert stat.S_IMODE(Path(a.api.removeprefix("unix:")).stat().st_mode) == 0o660
