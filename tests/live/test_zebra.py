"""Routes through a real zebra."""

import json
import signal
import socket
from contextlib import contextmanager
from ipaddress import ip_address

import pytest

from frr_flexalgo.fib.zebra import zapi
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.rib.state import Hop
from lab.namespace import wait_for
from lab.router import CLI
from tests.live.checks import eventually, expect_path
from tests.networks import Net

pytestmark = [pytest.mark.live, pytest.mark.parametrize("host", ["frr8", "frr10"])]

V4, V6 = "10.128.0.2/32", "2001:db8:128::2/128"


def kernel(router, selector="protocol 194"):
    routes = router.kernel_routes(selector)
    return {prefix: sorted(hop["dev"] for hop in hops) for prefix, hops in routes.items()}


def rib(router, command):
    """The sidecar's routes: whether each is selected, and its interfaces."""
    return {
        prefix: (
            route.get("selected", False),
            sorted(h["interfaceName"] for h in route["nexthops"]),
        )
        for prefix, routes in json.loads(router.host.show(f"{command} json") or "{}").items()
        for route in routes
        if (route["protocol"], route.get("instance"), route["distance"]) == ("sharp", 200, 250)
    }


def has_problem(router, words):
    return any(words in problem for problem in router.status().problems)


def test_routes_pass_through_zebra_lose_to_ordinary_ones_and_outlast_restarts(build, host):
    net = Net("a b", metric="delay").prefix_everywhere()
    net.link("a", "b", delay_us=5).link("a", "b", delay_us=5, unnumbered=True)
    net.link("a", "b", delay_us=5, ipv4=False)
    net.router("a")["sidecar"] = {"fib": {"backend": "zebra"}}
    lab = build(net, host).start()
    a, links = lab["a"], ["to-b", "to-b-2", "to-b-3"]
    both = {V4: links, V6: links}
    eventually(lambda: kernel(a), both)
    assert rib(a, "show ip route") == {V4: (True, links)}
    assert rib(a, "show ipv6 route") == {V6: (True, links)}
    assert a.kernel_routes() == {}
    # The kernel has a route before zebra has told the sidecar so.
    eventually(lambda: (a.status().routes_installed, a.status().problems), (2, ()))
    # With these sources the replies follow algorithm routes too, and not isisd's.
    expect_path(lab, "10.128.0.2", "a b", source="10.128.0.1")
    expect_path(lab, "2001:db8:128::2", "a b", source="2001:db8:128::1")

    a.host.start_daemon("staticd")
    a.host.configure(f"ip route {V4} to-b 240")
    eventually(lambda: rib(a, "show ip route"), {V4: (False, links)})
    eventually(lambda: kernel(a), {V6: links})
    eventually(a.synced, True)
    a.host.configure(f"no ip route {V4} to-b 240")
    eventually(lambda: kernel(a), both)

    a.ip(*(f"link set {link} {state}" for state in ("down", "up") for link in links))
    expect_path(lab, "10.128.0.2", "a b", source="10.128.0.1")
    if host == "frr10":  # zebra 8.4 may not refill a next-hop group, for isisd's routes either.
        eventually(lambda: kernel(a), both)

    # A crash leaves the routes in the kernel. The next zebra must clear away the unwanted one.
    a.stop("zebra", signal.SIGKILL)
    eventually(lambda: has_problem(a, "not taking part in the ip dataplane"), True)
    eventually(lab["b"].kernel_routes, {})
    lab["b"].stop_sidecar()
    lab["b"].settings["prefixes"] = [{"prefix": V4, "algorithm": 128}]
    lab["b"].start_sidecar()
    a.host.start_daemon("zebra")
    eventually(lambda: kernel(a), {V4: links})
    eventually(lambda: len(lab["b"].kernel_routes()), 2)

    a.stop_sidecar(signal.SIGKILL)
    a.start_sidecar()
    eventually(a.synced, True)
    eventually(lambda: kernel(a), {V4: links})
    assert a.stop_sidecar() == 0
    eventually(lambda: kernel(a), {})


def test_the_multicast_rib_follows_its_algorithm_and_what_fails_is_reported(build, host):
    net = Net("a b", metric="delay").algorithm(129).prefix_everywhere().prefix_everywhere(129)
    net.link("a", "b", delay_us=9, metric=1).link("a", "b", delay_us=5, metric=10)
    net.setting("a")["protection"] = "lfa"
    fib = {"backend": "zebra", "multicast_algorithm": 128, "table": 1000}
    net.router("a")["sidecar"] = {"fib": fib}
    lab = build(net, host)
    a = lab["a"]
    a.settings["fib"]["zebra_socket"] = str(a.directory / "run/zserv.api")
    lab.start()
    selector = "table 1000 protocol 194"
    eventually(lambda: rib(a, "show ip rpf"), {V4: (True, ["to-b-2"])})
    # Both algorithms use whichever adjacency comes up first, until the other is up too.
    by_delay = {V4: ["to-b-2"], V6: ["to-b-2"]}
    by_metric = {"10.129.0.2/32": ["to-b"], "2001:db8:129::2/128": ["to-b"]}
    eventually(lambda: kernel(a, selector), by_delay | by_metric)
    assert kernel(a) == {}
    if host == "frr10":
        eventually(lambda: rib(a, "show ipv6 rpf"), {V6: (True, ["to-b-2"])})
    eventually(lambda: has_problem(a, "no backup routes"), True)
    eventually(a.synced, True)

    a.host.configure("route-map NONE deny 1\nexit\nip protocol any route-map NONE")
    a.ip("link set to-b-2 down")

    def status_if_refused(kind):
        """A refusal lapses while zebra considers new next hops, so one status must show both."""
        status = a.status()
        return f"zebra refuses the {kind} to {V4}" in "".join(status.problems) and status

    for kind in ("route", "multicast route"):
        assert not wait_for(lambda k=kind: status_if_refused(k), f"the refused {kind}").synced
    a.host.configure("no ip protocol any route-map NONE")
    eventually(lambda: a.status().problems, ())
    eventually(lambda: rib(a, "show ip rpf"), {V4: (True, ["to-b"])})
    eventually(lambda: kernel(a, selector).get(V4), ["to-b"])

    # zebra keeps a client's multicast routes when it hangs up, so these need real deletions.
    assert a.stop_sidecar() == 0
    eventually(lambda: kernel(a, selector), {})
    eventually(lambda: rib(a, "show ip rpf"), {})


@contextmanager
def sharpd(router, prefix, gateway):
    """Debian ships no sharpd. This client has its type and instance, and one route."""
    dialect = zapi.dialect_of(router.host.show("show version"))
    hops = zapi.next_hops([Hop(router.ip_json("link show to-b")[0]["ifindex"], gateway)], 1)
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(router.directory / "run/zserv.api"))
        client.sendall(zapi.hello(dialect, 0))
        client.sendall(zapi.route(dialect, zapi.Key(Prefix.parse(prefix), False), 254, hops, 0))
        eventually(lambda: instances(router).get(prefix), [0])
        yield


def instances(router):
    """For each prefix, the instance numbers of the sharp routes in zebra's RIB."""
    return {
        prefix: found
        for family in ("ip", "ipv6")
        for prefix, routes in json.loads(router.host.show(f"show {family} route json")).items()
        if (found := sorted(r.get("instance", 0) for r in routes if r["protocol"] == "sharp"))
    }


@pytest.mark.slow
def test_what_a_crashed_zebra_left_of_ours_goes_and_sharpds_routes_stay(build, host):
    net = Net("a b", metric="delay").prefix_everywhere().link("a", "b", delay_us=5)
    net.router("a")["sidecar"] = {"fib": {"backend": "zebra", "multicast_algorithm": 128}}
    lab = build(net, host).start()
    a, b, link = lab["a"], lab["b"], ["to-b"]
    foreign, everything = "198.51.100.0/24", b.settings["prefixes"]
    cleanup = (*CLI, "cleanup", "--config", a.write_settings())
    eventually(lambda: kernel(a), {V4: link, V6: link})
    via = {prefix: hops[0]["gateway"] for prefix, hops in a.kernel_routes("protocol 194").items()}
    via[foreign] = via[V4]

    def advertise(prefixes):
        b.stop_sidecar()
        b.settings["prefixes"] = prefixes
        b.start_sidecar()

    def crash_both():
        a.stop("zebra", signal.SIGKILL)
        a.stop_sidecar(signal.SIGKILL)

    def start_zebra_unaware_of(*prefixes):
        """Start zebra with these routes in the kernel but not in its RIB, as after a lost race."""
        a.run("ip", "nexthop", "flush")
        for family in ("-4", "-6"):
            a.run("ip", family, "route", "flush", "protocol", "194")
        a.host.start_daemon("zebra")
        eventually(lambda: "to-b" in a.host.show("show ip route connected"), True)
        a.ip(*(f"route add {p} via {via[p]} dev to-b protocol 194 metric 20" for p in prefixes))
        assert instances(a) == {}

    def start_after_cleanup():
        """isisd 8.4 keeps the ifindex of a flexalgo0 that went while it had no zebra.

        It reconnects to a new zebra only after 10 s.
        """
        a.host.stop()
        a.host.start()
        a.start_sidecar()

    # The sidecar lives on, and the IPv6 prefix goes while zebra is away.
    a.stop("zebra", signal.SIGKILL)
    advertise([{"prefix": V4, "algorithm": 128}])
    eventually(lambda: [route["prefix"] for route in a.query("routes")["routes"]], [V4])
    a.processes["sidecar"].send_signal(signal.SIGSTOP)
    start_zebra_unaware_of(V4, V6, foreign)
    a.processes["sidecar"].send_signal(signal.SIGCONT)
    eventually(lambda: (instances(a), kernel(a)), ({V4: [200]}, {V4: link, foreign: link}))

    # Both crash, and sharpd takes one of our prefixes, by our next hop.
    advertise(everything)
    eventually(lambda: V6 in kernel(a), True)
    crash_both()
    advertise([{"prefix": V4, "algorithm": 128}])
    start_zebra_unaware_of(V6, foreign)
    with sharpd(a, V4, ip_address(via[V4])):
        a.start_sidecar()
        eventually(lambda: (instances(a), kernel(a)), ({V4: [0, 200]}, {V4: link, foreign: link}))
        eventually(lambda: V4 in rib(a, "show ip rpf"), True)
        a.stop_sidecar(signal.SIGKILL)
        eventually(lambda: instances(a), {V4: [0, 200]})
        assert rib(a, "show ip rpf")
        a.run(*cleanup)
        assert rib(a, "show ip rpf") == {}
        # zebra lists cleanup's probe route until it has noticed the hang-up.
        eventually(lambda: instances(a), {V4: [0]})
        assert kernel(a) == {V4: link, foreign: link}

    # With -K zebra keeps what it reads back, and would put back what is taken from the kernel.
    advertise(everything)
    start_after_cleanup()
    eventually(lambda: instances(a), {V4: [200], V6: [200]})
    eventually(lambda: len(kernel(a)), 3)
    crash_both()
    a.host.flags["zebra"] = ["--graceful_restart=600"]
    a.host.start_daemon("zebra")
    eventually(lambda: instances(a), {V4: [0], V6: [0], foreign: [0]})
    assert "2 routes" in a.run(*cleanup)
    assert kernel(a) == {foreign: link}
    eventually(lambda: (instances(a), kernel(a)), ({foreign: [0]}, {foreign: link}))

    # With no zebra at all, both a stop and cleanup go to the kernel.
    for how in (signal.SIGTERM, signal.SIGKILL):
        start_after_cleanup()
        eventually(lambda: len(kernel(a)), 3)
        a.stop("zebra", signal.SIGKILL)
        eventually(lambda: has_problem(a, "not taking part in the ip dataplane"), True)
        a.stop_sidecar(how)
        if how == signal.SIGKILL:
            assert "2 routes" in a.run(*cleanup)
        assert kernel(a) == {foreign: link}
    assert not list(a.directory.glob("zebra-routes*"))
