"""An OSPFv2 and an OSPFv3 sidecar on each router, as in deploy/dual-stack."""

import json
import signal
import tomllib
from copy import copy
from pathlib import Path
from socket import AF_INET, AF_INET6

import pytest

from frr_flexalgo.config.settings_file import load_settings
from frr_flexalgo.fib.dataplane import claims_of
from frr_flexalgo.host.attachment import claim
from frr_flexalgo.model.tunnels import TUNNEL_DEVICE
from lab.forks import CLI
from lab.frr import Frr
from lab.igp import Ospf
from lab.namespace import temporary_namespace
from tests.live.checks import eventually, route_events, wait_for_quiet_lsdb
from tests.live.counting import expect_links_used, links_used, over
from tests.networks import Net
from tests.tools import tool

pytestmark = pytest.mark.live

EXAMPLES = Path(__file__).parents[2] / "deploy/dual-stack"
EF = 46 << 2


class Sidecar:
    """One of a router's two, with its OSPF daemon. Commands find it by its file alone."""

    def __init__(self, lab, router, version):
        self.router, self.version = router, version
        igp = Ospf(version // 2)
        self.label, self.path = igp.protocol, router.directory / f"{igp.protocol}.json"
        self.view = copy(router)
        self.view.igp, self.view.api = igp, f"unix:{router.directory}/{igp.protocol}.sock"
        self.host = self.view.host = Frr(self.view, "frr10")
        number = list(lab).index(router) + 1
        self.address = f"10.128.0.{number}" if version == 4 else f"2001:db8:128::{number}"
        self.prefix = f"{self.address}/{32 if version == 4 else 128}"
        self.settings = tomllib.loads((EXAMPLES / f"{igp.protocol}.toml").read_text()) | {
            "api": {"listen": self.view.api},
            "measure": {"interval_ms": 200, "window_s": 1, "step_percent": 1000},
            "multicast": {"algorithm": 128},
            "links": [{"interface": "to-cheap", "delay_us": 1_000_000}],
            "prefixes": [{"prefix": self.prefix, "algorithm": 128, "local": True}],
        }
        self.settings["algorithms"][0] |= {"dataplanes": ["ip", "soft"], "protection": "lfa"}
        self.host.stanza = self.command("snippet")

    def command(self, *words):
        self.path.write_text(json.dumps(self.settings))
        return self.router.run(*CLI, *words, "--config", self.path)

    def start(self):
        self.router.start(self.label, *CLI, "run", "--config", self.path)

    def stop(self, how=signal.SIGTERM):
        return self.router.stop(self.label, how)

    def codes(self):
        status = self.view.status()
        return status and status.synced and [problem.code for problem in status.problem_details]

    def routes(self):
        return self.router.kernel_routes("table all protocol 200", self.version)

    def state(self):
        """Its family's routes, rules, nexthop objects, local addresses and multicast routes."""
        router, family = self.router, f"-{self.version}"
        rpf = router.host.show(f"show {'ip' if self.version == 4 else 'ipv6'} rpf json")
        return {
            "routes": self.routes(),
            "rules": [r for r in router.ip_json(f"{family} rule") if r.get("protocol") == "200"],
            "nexthops": router.ip_json(f"{family} nexthop show protocol 200"),
            "addresses": [
                address["local"]
                for link in router.ip_json(f"{family} address show scope global")
                for address in link["addr_info"]
                if link.get("ifname") == "flexalgo-lo200" and address
            ],
            "rpf": [p for p, routes in json.loads(rpf).items() if routes[0]["protocol"] == "sharp"],
        }


def test_two_sidecars_serve_a_router_and_neither_disturbs_the_other(build):
    """The IGP takes the link named cheap. The one named quick has the lower, measured delay."""
    nft, net = tool("nft", "nftables"), Net("a b")
    for name, metric in (("to-cheap", 10), ("to-quick", 30)):
        net.link("a", "b", interface=name, to_interface=name, metric=metric)
    lab = build(net, "frr10", Ospf(2))
    a, b = lab
    sidecars = a4, a6, b4, b6 = [Sidecar(lab, router, v) for router in lab for v in (4, 6)]
    for sidecar in sidecars:
        sidecar.start()
    for sidecar in sidecars:
        sidecar.host.start()
    far = {a4: b4, a6: b6}

    def expect_service(near):
        loopback = b.loopbacks[near.version]
        for address, tos, link in ((loopback, EF, "quick"), (loopback, 0, "cheap")):
            expect_links_used(lab, a, address, tos, over(f"{link}>b"))
        expect_links_used(lab, a, far[near].address, 0, over("quick>b"))
        for prefix in (far[near].prefix, f"{loopback}/{far[near].prefix.split('/')[1]}"):
            eventually(
                lambda: sorted(hop["dev"] for hop in near.routes().get(prefix, [])),  # noqa: B023
                ["to-cheap", "to-quick"],
            )
        eventually(lambda: all(near.state().values()), True)
        eventually(near.codes, [])

    for near in far:
        expect_service(near)
        assert near.state()["addresses"] == [near.address]
        links = {link["interface"]: link["source"] for link in near.view.query("links")["links"]}
        assert links == {"to-cheap": "typed", "to-quick": "measured"}
        assert json.loads(near.command("doctor", "--json"))["findings"] == []
        eventually(far[near].codes, [])

    for leaving, staying, how in ((a6, a4, signal.SIGKILL), (a4, a6, signal.SIGTERM)):
        wait_for_quiet_lsdb(staying.view)
        before = staying.state()
        with route_events(a) as events:
            leaving.stop(how)
            if how is signal.SIGKILL:
                assert all(leaving.state().values())
            leaving.command("cleanup")
            assert not any(leaving.state().values())
            assert (staying.state(), staying.codes()) == (before, [])
            assert links_used(lab, a, b.loopbacks[staying.version], EF) == over("quick>b")
            if leaving is a6:
                leaving.start()
                expect_service(leaving)
        # The first byte after the netlink header is the route's family.
        assert {event[16] for event in events} == {AF_INET if leaving is a4 else AF_INET6}

    # A file that gives zebra nothing may name the instance of the running sidecar.
    del a4.settings["multicast"]
    a4.settings["fib"] = a6.settings["fib"]
    assert (a4.command("cleanup"), a6.state()) == ("There is nothing to remove.\n", before)

    for sidecar in (b4, b6):
        sidecar.settings["algorithms"][0]["protection"] = "remote-lfa"
        assert sidecar.command("reload") == f"{sidecar.path}: applied\n"
        eventually(lambda: TUNNEL_DEVICE in b.run("ip", "link"), True)
    eventually(b6.codes, ["no-tunnels"])
    assert set(b4.codes()) <= {"no-reflector"}  # In time it misses a4, which has stopped.

    assert a6.stop() == 0
    a6.command("cleanup")
    assert "flexalgo" not in a.run("ip", "-brief", "link") + a.run(nft, "list", "tables")


def test_cleanup_spares_a_sidecar_that_has_no_companion_link():
    """One on the OSPF API shows only by its claims."""
    settings = load_settings(EXAMPLES / "ospfv2.toml")
    with temporary_namespace() as router:
        path = router.directory / "ospfv3.toml"
        listen = f"unix:{router.directory}/"
        path.write_text(
            (EXAMPLES / path.name).read_text().replace("unix:/run/frr-flexalgo/", listen)
        )
        router.ip("link set lo up", f"route add 10.128.0.2 dev lo protocol 200 metric {250 << 24}")
        (resource,) = claims_of(settings)
        with router.call(lambda: claim(resource)):
            assert router.run(*CLI, "cleanup", "--config", path) == "There is nothing to remove.\n"
        router.run(*CLI, "cleanup", "--config", path)
        assert router.ip_json("route show protocol 200") == []
