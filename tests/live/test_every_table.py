"""What holds for each of the sidecar's tables alike: the audit, repair, and a clean end."""

import os
import signal
import urllib.request

import pytest
from prometheus_client.parser import text_string_to_metric_families

from lab.forks import CLI
from lab.igp import Isis, Ospf
from lab.stream import stream
from tests.live.checks import eventually, expect_links, frozen, wait_for_quiet_lsdb
from tests.live.counting import expect_links_used, over
from tests.live.test_kernel_lookups import report
from tests.live.test_steering import AF41, BY_MARK, CHEAP, EF, QUICK, diamond
from tests.networks import Net
from tests.tools import tool

pytestmark = pytest.mark.live

METRIC = 250 << 24


@pytest.fixture
def nft():
    return tool("nft", "nftables")


def gauges(router):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    text = router.call(lambda: opener.open("http://127.0.0.1:9502/metrics").read().decode())
    found = {s.name: s.value for f in text_string_to_metric_families(text) for s in f.samples}
    return found["frr_flexalgo_routes_wanted"], found["frr_flexalgo_routes_installed"]


def kernel_errors(router):
    return [e["message"] for e in report(router, "verify")["errors"] if e["check"] == "kernel"]


def stand_in_for_nft(router, nft, monkeypatch):
    """Sidecars started from now on get an `nft` that hangs, or fails, while a file exists."""
    hang, fail, script = (router.directory / name for name in ("hang", "fail", "bin/nft"))
    script.parent.mkdir()
    script.write_text(
        f"#!/bin/sh\nwhile [ -e {hang} ]; do touch {hang}ing; sleep 0.05; done\n"
        f'[ ! -e {fail} ] || exit 1\nexec {nft} "$@"\n'
    )
    script.chmod(0o755)
    monkeypatch.setenv("PATH", f"{script.parent}{os.pathsep}{os.environ['PATH']}")
    return hang, fail


def test_a_router_that_only_steers_counts_and_audits_its_routes_whatever_nft_does(
    build, nft, monkeypatch
):
    net = diamond().steer(["ef"])
    net.router("a")["sidecar"] = {"metrics": {"listen": "127.0.0.1:9502"}}
    lab = build(net, "frr10")
    a, _, c, d = lab
    hang, fail = stand_in_for_nft(a, nft, monkeypatch)
    lab.start()
    far = d.loopbacks[4]
    expect_links_used(lab, a, far, EF, QUICK)

    # The loopbacks of three routers in two families, and the two links that a is not on.
    def counts():
        status = a.status()
        in_kernel = len(a.kernel_routes("table all protocol 200"))
        return status.routes_wanted, status.routes_installed, in_kernel

    eventually(counts, (8, 8, 8))
    assert (gauges(a), kernel_errors(a)) == ((8, 8), [])

    theirs = f"{far} via 10.0.1.2 table 20000046 metric {METRIC} protocol static"
    a.ip(f"route replace {theirs}")
    eventually(counts, (8, 7, 7))
    assert (gauges(a), a.synced()) == ((8, 7), False)
    assert kernel_errors(a) == [f"{far}/32 in table 20000046 is computed but not installed"]
    a.ip(f"route delete {theirs}")
    eventually(counts, (8, 8, 8))

    hang.touch()
    a.run(nft, "flush", "ruleset")
    eventually((a.directory / "hanging").exists, True)
    c.ip("link set to-d down")
    eventually(lambda: a.kernel_routes("table 20000046", 4)[f"{far}/32"][0]["dev"], "to-b", 8)
    assert a.status().routes_installed
    hang.unlink()
    c.ip("link set to-d up")
    eventually(lambda: (a.status().problems, kernel_errors(a)), ((), []))
    expect_links_used(lab, a, far, EF, QUICK)

    fail.touch()
    a.run(nft, "flush", "ruleset")
    eventually(lambda: [p.code for p in a.status().problem_details], ["steering"])
    assert "the nftables table inet frr_flexalgo_200 is not as computed" in kernel_errors(a)
    withdrawn = [{"dscp": [46], "left_out": ["a"]}]
    eventually(lambda: c.query("explain", "--algorithm", "128")["steering"], withdrawn)
    expect_links_used(lab, a, far, EF, CHEAP)
    fail.unlink()
    expect_links_used(lab, a, far, EF, QUICK)
    eventually(lambda: (a.status().problems, kernel_errors(a)), ((), []))


@pytest.mark.parametrize(("host", "igp"), [("frr10", Isis()), ("bird2", Ospf(2))])
def test_adding_and_removing_a_class_moves_no_packet_of_another(build, host, igp, nft):
    """The IGP's path from a is one link long, and the algorithm's two."""
    net = Net("a b c", metric="delay").chain("a b c", delay_us=1).link("a", "c", delay_us=90)
    net.steer(["ef", "cs1"]).router("b")["sidecar"] = BY_MARK
    lab = build(net, host, igp).start()
    a, b, c = lab
    ends = (a, a.loopbacks[4]), (c, c.loopbacks[4])
    quick, direct = over("a>b", "b>c"), over("a>c")
    expect_links(lab)
    expect_links_used(lab, a, c.loopbacks[4], EF, quick)
    wait_for_quiet_lsdb(a)

    def roll_out(classes, routers):
        for router in routers:
            router.settings["algorithms"][0]["steer"] = {"dscp": classes}
            router.reload_sidecar()
            eventually(lambda: router.status().algorithms[0].steered_dscp, tuple(classes))  # noqa: B023

    # EF starts in the table of CS1, which then goes, while AF41 comes with a lower number too.
    with stream(*ends, 0.001, EF) as voice:
        roll_out([8, 34, 46], (a, b, c))
        expect_links_used(lab, a, c.loopbacks[4], AF41, quick)
        roll_out([46], (b, a, c))
        expect_links_used(lab, a, c.loopbacks[4], AF41, direct)
    assert (voice.lost, set(voice.hops)) == (0, {2})
    assert {route["table"] for route in a.ip_json("route show table all protocol 200")} == {
        "20000046"
    }


def everything(router, nft):
    """All that a sidecar could leave on a router."""
    return {
        "rules": [router.run("ip", family, "rule") for family in ("-4", "-6")],
        "nftables": router.run(nft, "list", "ruleset"),
        "routes": router.own_routes(),
        "nexthops": router.ip_json("nexthop show protocol 200"),
        "links": [link["ifname"] for link in router.ip_json("link show")],
        "files": [
            path.name
            for pattern in ("api.sock*", "zebra-routes*", "measurements*")
            for path in router.directory.glob(pattern)
        ],
    }


def test_a_flush_of_nftables_is_repaired_and_neither_a_stop_nor_cleanup_leaves_anything(build, nft):
    """In the square, b would send back through a, so only a tunnel to e protects the way to d."""
    net = Net("a b e d", ("ip", "soft"), metric="delay").prefix_everywhere()
    net.chain("a b e d a", delay_us=10).steer(["ef"], protection="remote-lfa", no_path="drop")
    for name in "ae":
        net.router(name)["sidecar"] = {"multicast": {"algorithm": 128}, "measure": {}}
    lab = build(net, "frr10")
    a, _, e, d = lab
    for router in (a, e):
        router.settings["prefixes"].append(
            {"prefix": router.loopbacks[4].replace("255", "129"), "algorithm": 128, "local": True}
        )
    before = [everything(router, nft) for router in (a, e)]
    lab.start()
    expect_links(lab)
    wait_for_quiet_lsdb(a)
    listing = f"route show table 20000046 type unicast {d.loopbacks[4]}"
    eventually(lambda: len(a.ip_json(listing)), 2)

    def chains(router):
        lines = router.run(nft, "--stateless", "list", "ruleset").splitlines()
        return sorted(line for line in lines if "elements" not in line)

    eventually(lambda: any("counter name" in line for line in chains(e)), True)
    whole = chains(e)
    assert sum(line.startswith("table") for line in whole) == 3
    for damage in (
        "flush ruleset",
        "flush table inet frr_flexalgo",
        "delete table netdev frr_flexalgo",
        "flush chain inet frr_flexalgo_200 before_output",
    ):
        e.run(nft, damage)
        eventually(lambda: chains(e), whole)
    e.ip("link delete flexalgo-tun")
    eventually(lambda: (chains(e), kernel_errors(e), e.status().problems), (whole, [], ()))
    wait_for_quiet_lsdb(a)
    device = e.ip_json("link show flexalgo-tun")[0]["ifindex"]
    with frozen(a):
        d.ip("link set to-a down")
        expect_links_used(lab, a, d.loopbacks[4], EF, over("a>b", "b>e", "e>d"))
        with stream((a, a.loopbacks[4]), (d, d.loopbacks[4]), 0.001, EF) as tunnelled:
            e.stop_sidecar(signal.SIGUSR2)
            e.start_sidecar()
            eventually(e.synced, True)
    assert (tunnelled.lost, e.ip_json("link show flexalgo-tun")[0]["ifindex"]) == (0, device)

    assert all(everything(e, nft)[kind] != was for kind, was in before[1].items())
    assert a.stop_sidecar() == 0
    e.stop_sidecar(signal.SIGKILL)
    e.run(*CLI, "cleanup", "--config", e.write_settings())
    assert [everything(router, nft) for router in (a, e)] == before
    assert a.run(*CLI, "cleanup", "--config", a.write_settings()) == "There is nothing to remove.\n"
