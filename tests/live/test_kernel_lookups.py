"""What the kernel really does with algorithm addresses, and what the sidecar says of it."""

import json
import signal
import socket
import subprocess
from contextlib import closing

import pytest

from frr_flexalgo.fib.kernel.links import LocalAddresses
from frr_flexalgo.fib.kernel.lookups import Lookups
from frr_flexalgo.fib.kernel.rtnetlink import Owner
from frr_flexalgo.fib.kernel.sockets import RouteSocket
from frr_flexalgo.model.prefix import Prefix
from lab.namespace import wait_for
from lab.router import CLI
from tests.live.checks import eventually, expect_path, expect_tables
from tests.networks import Net

pytestmark = pytest.mark.live

FAR = {4: "10.128.0.2", 6: "2001:db8:128::2"}


def pair():
    return Net("a b").link("a", "b").prefix_everywhere()


def problems(router, code):
    return [problem.text for problem in router.status().problem_details if problem.code == code]


def report(router, command):
    """The JSON of a command that exits with 1 when it finds something."""
    words = ["ip", "netns", "exec", router.namespace, *CLI, command, "--api", router.api, "--json"]
    return json.loads(subprocess.run(words, capture_output=True, check=False).stdout)


def source_towards(router, address):
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with router.socket(family, socket.SOCK_DGRAM) as probe:
        return probe.getsockname()[0] if probe.connect_ex((address, 9)) == 0 else None


@pytest.mark.parametrize("backend", ["netlink", "zebra"])
def test_status_verify_and_doctor_name_what_outranks_a_route(build, backend):
    net = pair()
    net.router("a")["sidecar"] = {"fib": {"backend": backend}}
    lab = build(net).start()
    a = lab["a"]
    eventually(lambda: a.status().routes_installed, 2)
    assert report(a, "verify")["errors"] == []

    a.ip(
        f"route add {FAR[4]} via 10.0.1.2 protocol 12 metric 5",
        f"route add {FAR[6]} dev to-b table 7",
    )
    a.run("ip", "-6", "rule", "add", "to", "2001:db8:128::/48", "table", "7")
    eventually(lambda: len(problems(a, "route-outranked")), 2)
    texts = problems(a, "route-outranked")
    assert f"{FAR[4]}/32 is outranked by a BIRD route of metric 5" in texts[0]
    assert f"{FAR[6]}/128 is outranked by a route in table 7" in texts[1]
    assert set(texts) <= {error["message"] for error in report(a, "verify")["errors"]}
    assert set(texts) <= {finding["problem"] for finding in report(a, "doctor")["findings"]}

    a.ip(f"route delete {FAR[4]} protocol 12", f"route delete {FAR[6]} table 7")
    eventually(lambda: a.status().problems, ())


def test_ibgp_that_redistributes_an_algorithm_address_is_named_with_the_fix(build):
    lab = build(pair(), "frr10").start()
    a, b = lab
    expect_tables(lab)
    for router, peer in ((a, "10.0.1.2"), (b, "10.0.1.1")):
        router.host.start_daemon("bgpd")
        router.host.configure(
            f"router bgp 1\n neighbor {peer} remote-as 1\n neighbor {peer} timers connect 1\n"
            " address-family ipv4 unicast\n  redistribute connected"
        )
    (text,) = wait_for(lambda: problems(a, "route-outranked"), "the problem")
    assert f"{FAR[4]}/32 is outranked by a BGP route" in text
    assert "redistribute" in text
    assert text in [error["message"] for error in report(a, "verify")["errors"]]
    assert text in [finding["problem"] for finding in report(a, "doctor")["findings"]]
    b.host.configure("router bgp 1\n address-family ipv4 unicast\n  no redistribute connected")
    eventually(lambda: a.status().problems, ())


def test_a_local_address_is_kept_until_a_stop_and_one_that_nothing_holds_is_named(build):
    lab = build(pair())
    b = lab["b"]
    b.ip("link delete algo0")
    lab.start()
    b.ip("route add default via 10.0.1.1")
    (text,) = wait_for(
        lambda: [t for t in problems(b, "address-not-held") if FAR[6] in t], "the problem"
    )
    assert f"advertises {FAR[4]}/32, {FAR[6]}/128, which no interface holds" in text

    def held():
        ours = (i for i in b.ip_json("address show") if i["ifname"] == "flexalgo-lo200")
        return {a["local"] for i in ours for a in i["addr_info"] if a["scope"] == "global"}

    for entry in b.settings["prefixes"]:
        entry["local"] = True
    b.reload_sidecar()
    for address in FAR.values():
        expect_path(lab, address, "a b")
    eventually(lambda: b.status().problems, ())
    for damage in ("link delete", "link set down", "address flush"):
        b.ip(f"{damage} dev flexalgo-lo200")
        eventually(held, set(FAR.values()))

    b.settings["prefixes"].pop()
    b.reload_sidecar()
    eventually(held, {FAR[4]})
    b.stop_sidecar(signal.SIGKILL)
    assert held() == {FAR[4]}
    assert "flexalgo-lo200" in b.run(*CLI, "cleanup", "--config", b.write_settings())
    assert held() == set()

    b.start_sidecar()
    eventually(held, {FAR[4]})
    wait_for(b.status, "the sidecar")
    b.stop_sidecar()
    assert "flexalgo-lo200" not in b.run("ip", "link")


def test_routes_have_the_hosts_source_or_a_configured_one_while_the_router_has_it(build):
    net = pair()
    net.setting("a")["protection"] = "lfa"
    net.router("a")["frr"] = (
        "route-map SRC permit 10\n set src 10.128.0.1\nexit\nip protocol isis route-map SRC"
    )
    lab = build(net).start()
    a = lab["a"]
    expect_tables(lab)
    eventually(lambda: source_towards(a, FAR[4]), "10.128.0.1")
    assert report(a, "doctor")["findings"] == []

    a.settings["fib"] = {"source_addresses": list(a.loopbacks.values())}
    a.reload_sidecar()
    eventually(lambda: {v: source_towards(a, FAR[v]) for v in FAR}, a.loopbacks)

    a.ip("address delete 10.255.0.1/32 dev lo")
    wait_for(lambda: problems(a, "source-not-held"), "the problem")
    eventually(lambda: source_towards(a, FAR[4]), "10.0.1.1")
    a.ip("address add 10.255.0.1/32 dev lo")
    eventually(lambda: source_towards(a, FAR[4]), "10.255.0.1")
    eventually(lambda: a.status().problems, ())


def test_a_prefix_is_judged_as_a_whole_and_not_by_its_longer_routes(build):
    a = build(pair())["a"]
    ours = ["0.0.0.0/0", "10.8.0.0/16", "10.9.0.0/16"]
    a.ip(
        *(f"route add {prefix} via 10.0.1.2 protocol 200 metric 9" for prefix in ours),
        "route add blackhole 10.8.128.0/24",
        "route add 10.9.128.0/24 via 10.0.1.2",
        "route add 10.9.0.0/16 via 10.0.1.2 protocol 186 metric 5",
    )
    with closing(a.call(RouteSocket)) as netlink:
        (text,) = Lookups(netlink, Owner(254, 200)).audit(map(Prefix.parse, ours))
    assert "10.9.0.0/16 is outranked by a BGP route" in text


def test_a_second_sidecar_leaves_the_local_addresses_of_the_first_alone(build):
    a = build(pair())["a"]

    def keeping(*prefixes):
        addresses = LocalAddresses(netlink, 200, (4, 6))
        addresses.write(set(map(Prefix.parse, prefixes)))
        return addresses

    with closing(a.call(RouteSocket)) as netlink:
        _, first, _, last = a.call(
            lambda: [keeping(), keeping("192.0.2.1"), keeping(), keeping("192.0.2.2")]
        )
    first.lock.close()
    (link,) = a.ip_json("-4 address show dev flexalgo-lo200")
    assert [address["local"] for address in link["addr_info"]] == ["192.0.2.1"]
    assert (first.problem, "another sidecar" in last.problem.text) == (None, True)
