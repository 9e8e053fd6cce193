"""Reloading, stopping, cleaning up, and what monitoring sees."""

import json
import signal
import urllib.request
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from lab.igp import Isis, Ospf
from lab.namespace import wait_for
from lab.router import CLI
from tests.live.checks import (
    eventually,
    expect_tables,
    route_events,
)
from tests.networks import Net

pytestmark = pytest.mark.live


def triangle():
    return Net("a b c", metric="delay").chain("a b c a", delay_us=10).prefix_everywhere()


@pytest.mark.parametrize(
    ("host", "igp"), [("frr8", Isis()), ("frr10", Ospf(2, api=True)), ("bird3", Ospf(2))], ids=str
)
def test_a_reload_changes_only_what_the_file_changes_and_a_bad_file_nothing(build, host, igp):
    net = triangle()
    lab = build(net, host, igp).start()
    a = lab["a"]
    expect_tables(lab)
    families = 1 if isinstance(igp, Ospf) else 2
    with route_events(a) as events, route_events(lab["b"]) as elsewhere:
        for links in (a.settings["links"], net.router("a")["links"]):
            next(link for link in links if link["interface"] == "to-c")["delay_us"] = 50
        a.write_settings()
        a.processes["sidecar"].send_signal(signal.SIGHUP)
        expect_tables(lab)
    assert (len(events), elsewhere) == (families, [])

    a.settings["prefixes"].append({"prefix": "192.0.2.0/24", "algorithm": 128})
    net.prefix("a", "192.0.2.0/24")
    assert a.run(*CLI, "reload", "--config", a.write_settings()).endswith(": applied\n")
    expect_tables(lab)
    (other := a.directory / "other.json").write_text(json.dumps(a.settings))
    assert "other.json is not applied" in a.attempt(*CLI, "reload", "--config", other).stderr

    good = json.dumps(a.settings)
    for change, complaint in (
        ({"links": [{"dely_us": 1}]}, "dely_us"),
        ({"fib": {"table": 7}}, "fib.table: only a restart"),
    ):
        a.settings = json.loads(good) | change
        a.write_settings()
        with pytest.raises(RuntimeError, match=complaint):
            a.run(*CLI, "reload", "--api", a.api)
        assert any(complaint in problem for problem in a.status().problems)
        expect_tables(lab)
    assert "adjacency with the host ended" not in a.log("sidecar")


def test_sighup_while_the_sidecar_starts_is_a_reload(build):
    lab = build(Net("a b").chain("a b").prefix_everywhere(), "frr10", Isis())
    lab.start_hosts()
    a = lab["a"]
    a.may_fork = False
    a.start_sidecar()
    process = a.processes["sidecar"]

    def is_importing():
        return "numpy" in Path(f"/proc/{process.pid}/maps").read_text()

    wait_for(is_importing, "the sidecar's imports")
    process.send_signal(signal.SIGHUP)
    lab["b"].start_sidecar()
    expect_tables(lab)
    wait_for(lambda: "applied" in a.log("sidecar"), "the reload")


def test_cleanup_waits_for_the_sidecar_to_stop_and_then_leaves_nothing(build):
    net = Net("a b c").chain("a b c").prefix_everywhere()
    net.setting("b")["protection"] = "remote-lfa"
    lab = build(net).start()
    b = lab["b"]
    expect_tables(lab)
    eventually(lambda: "flexalgo-tun" in b.run("ip", "link") and b.synced(), True)
    cleanup = (*CLI, "cleanup", "--config", b.write_settings())
    with pytest.raises(RuntimeError, match="stop it first"):
        b.run(*cleanup)
    b.stop_sidecar(signal.SIGKILL)
    assert "flexalgo0" in b.run(*cleanup)
    assert "flexalgo" not in b.run("sh", "-c", "ip -brief link; nft list ruleset")
    assert (b.own_routes(), b.ip_json("nexthop show protocol 200")) == ([], [])
    assert b.run(*cleanup) == "There is nothing to remove.\n"


def test_monitoring_gets_metrics_json_logs_and_advice(build):
    net = Net("a b c", metric="delay").link("a", "b", delay_us=1).link("a", "c").prefix_everywhere()
    net.router("c")["sidecar"] = False
    net.router("a")["sidecar"] = {
        "metrics": {"listen": "127.0.0.1:9502"},
        "log": {"format": "json"},
    }
    lab = build(net).start()
    a = lab["a"]

    def samples():
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        text = a.call(lambda: opener.open("http://127.0.0.1:9502/metrics").read().decode())
        return {s.name: s.value for f in text_string_to_metric_families(text) for s in f.samples}

    wait_for(lambda: samples()["frr_flexalgo_routes_installed"] == 2, "two routes")
    wait_for(lambda: '"taking part' in a.log("sidecar"), "the line in the log")
    eventually(a.synced, True)
    found = samples()
    assert found["frr_flexalgo_synced"] == found["frr_flexalgo_participating"] == 1
    assert found["frr_flexalgo_computation_seconds_count"] > 0
    assert "9502" not in lab["b"].run("ss", "-ltn")
    lines = [json.loads(line) for line in a.log("sidecar").splitlines()]
    assert {"level": "info", "message": "taking part in algorithm 128"}.items() <= next(
        line for line in lines if line["message"].startswith("taking")
    ).items()
    eventually(
        lambda: [advice.split(";")[0] for advice in a.status().advice],
        [
            "to-c has no delay metric, so algorithm 128 cannot use it",
            "the neighbour c on to-c takes no part in algorithm 128 (ip)",
        ],
    )


def test_a_stop_just_after_a_restart_still_withdraws_first(build):
    lab = build(Net("a b").link("a", "b").prefix_everywhere(), "frr10").start()
    a, b = lab
    expect_tables(lab)
    b.stop_sidecar(signal.SIGUSR2)
    b.start_sidecar()
    wait_for(lambda: b.log("sidecar").count("API at") == 2, "the second start")
    assert (b.stop_sidecar(), b.own_routes()) == (0, [])
    eventually(a.kernel_routes, {}, 10)


def test_routes_of_a_run_with_netlink_give_way_to_zebras(build):
    lab = build(Net("a b").link("a", "b").prefix_everywhere(), "frr10").start()
    a = lab["a"]
    expect_tables(lab)
    a.stop_sidecar(signal.SIGUSR2)
    a.settings["fib"] = {"backend": "zebra"}
    a.start_sidecar()
    eventually(lambda: (a.kernel_routes(), len(a.kernel_routes("protocol 194"))), ({}, 2))
