"""explain, what-if, verify and export on a running sidecar."""

import json
import signal

import pytest

from lab.igp import Isis, Ospf
from lab.router import CLI
from tests.live.checks import eventually, expect_tables, wait_for_quiet_lsdb
from tests.networks import Net

pytestmark = pytest.mark.live


@pytest.mark.parametrize("igp", [Isis(None), Ospf(3)], ids=["isis", "ospfv3"])
def test_a_running_sidecar_answers_as_its_export_does(build, igp, cli):
    net = Net("a b c d", exclude=["red"]).chain("a b c d").link("a", "c", affinity=["red"])
    net.link("a", "b", metric=20).prefix_everywhere()
    if isinstance(igp, Ospf):
        net.router("c")["links"][1]["area"] = net.router("d")["links"][0]["area"] = 1
        net.setting("d")["definition"] = {}
    lab = build(net, "frr10", igp).start()
    a = lab["a"]
    eventually(lambda: len(a.kernel_routes(version=6)), 3)
    # No route takes the red link or the dearer one to b, so the table does not show them.
    eventually(lambda: len(a.query("explain", "--algorithm", "128", "--to", "c")["pruned"]), 2)
    eventually(lambda: all(router.has_all_links() for router in lab), True)
    wait_for_quiet_lsdb(a)
    exported = lab.directory / "network.json"
    done = cli("export", "--api", a.api, "--output", exported)
    assert (done.returncode, done.stderr) == (0, "")
    offline = json.loads(cli("routes", "--from", "a", "--topology", exported, "--json").stdout)
    live = a.query("routes")
    for hop in (hop for route in live["routes"] for hop in route["next_hops"]):
        hop["address"] = None
    assert offline["routes"] == live["routes"], exported.read_text()

    explained = a.query("explain", "--algorithm", "128", "--to", "c")
    assert [(x["from"], x["to"], x["rule"]) for x in explained["pruned"]] == [
        ("a", "c", "exclude"),
        ("c", "a", "exclude"),
    ]
    assert [[h["router"] for h in explained[k]] for k in ("path", "igp_path")] == [
        list("abc"),
        list("ac"),
    ]
    assert explained["pruned"][0]["detail"] == "it has affinity red; the definition has red"
    assert "exclude red" in cli("algorithms", "--api", a.api).stdout
    changes = a.query("what-if", "--fail-link", "a:to-b", "--from", "a")["changes"]
    assert {c["after"]["next_hops"][0]["interface"] for c in changes} == {"to-b-2"}
    assert a.query("verify")["errors"] == []


def test_verify_sees_a_route_that_the_kernel_lacks(build):
    lab = build(Net("a b").link("a", "b").prefix_everywhere()).start()
    a = lab["a"]
    expect_tables(lab)
    a.processes["sidecar"].send_signal(signal.SIGSTOP)
    a.ip(f"route replace blackhole 10.128.0.2/32 metric {250 << 24} protocol static")
    a.processes["sidecar"].send_signal(signal.SIGCONT)
    with pytest.raises(RuntimeError, match="2/32 is computed but not installed"):
        a.run(*CLI, "verify", "--api", a.api)
