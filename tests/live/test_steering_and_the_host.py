"""Steering beside the routers' own routes, rules and filters, with real hosts and packets.

The tests of each protocol share one lab, and each takes back what would disturb the next.
"""

import socket
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from ipaddress import ip_network

import pytest

from lab.igp import Isis, Ospf
from lab.namespace import Namespace, wait_for
from lab.network import Lab
from lab.stream import stream
from lab.trace import set_tos
from tests.live.checks import eventually, expect_links, wait_for_quiet_lsdb
from tests.live.conftest import check_processes
from tests.live.counting import expect_links_used, links_used, over
from tests.live.test_kernel_lookups import problems, report
from tests.live.test_steering import BY_MARK, EF, customer_of, versions
from tests.networks import Net
from tests.tools import tool

pytestmark = [pytest.mark.live, pytest.mark.slow]

SETUPS = {
    "isis": (Isis(), "frr10 frr8 frr8 frr10"),
    "ospfv2": (Ospf(2), "frr10 frr8 bird2 bird3"),
    "ospfv3": (Ospf(3), "bird3 bird2 frr10 frr8"),
}
QUICK, DIRECT = over("a>b", "b>c", "c>z"), over("a>z")

SERVERS = {4: "172.16.0.0/16", 6: "2001:db8:16::/48"}
PART = {4: "172.16.5.0/24", 6: "2001:db8:16:5::/64"}
SERVER = {4: "172.16.5.9", 6: "2001:db8:16:5::9"}
OTHER_SERVER = {4: "172.16.6.9", 6: "2001:db8:16:6::9"}
SERVICE = {4: "172.17.0.1", 6: "2001:db8:17::1"}
"""z advertises its subnet at cost 10, and the standby c at cost 1000."""
CUSTOMER = {4: "198.18.0.2", 6: "2001:db8:18::2"}
UPSTREAM = {4: "198.19.0.2", 6: "2001:db8:19::2"}
A_FROM_C = {4: "10.0.2.1", 6: "2001:db8:2::1"}
ALGORITHM_ADDRESS = {4: "10.128.0.4", 6: "2001:db8:128::4"}
LENGTH = {4: 24, 6: 64}

REDISTRIBUTE = """
ip prefix-list EDGE permit 198.18.0.0/24
route-map EDGE permit 10
 match ip address prefix-list EDGE
exit
"""
REDISTRIBUTE_IN = {
    "isis": "router isis 1\n redistribute ipv4 connected level-2 route-map EDGE",
    "ospfv2": "router ospf\n redistribute connected route-map EDGE",
}


def network(igp, hosts):
    """EF goes from a by b and c to z. The IGP takes a's own link to z, from b and c too."""
    net = Net("a b c z", metric="delay", exclude=["red"]).prefix_everywhere().steer(["ef"])
    net.link("a", "z", delay_us=20_000).link("a", "c", delay_us=20_000)
    net.chain("a b c", delay_us=1000).link("c", "z", delay_us=1000, metric=100)
    net.lan("servers", "z").lan("service", "z")
    net.lan("standby", "c", metric=1000)
    for router, host in zip(net["routers"], hosts.split(), strict=True):
        router["host"] = host
    net.router("b")["sidecar"] = BY_MARK
    if igp.protocol in REDISTRIBUTE_IN:
        net.router("a")["frr"] = REDISTRIBUTE + REDISTRIBUTE_IN[igp.protocol]
    return net


def frr_source(router):
    """The lines that give the IGP's routes the loopback's address as their source."""
    protocol = router.host.daemon.removesuffix("d")
    return "".join(
        f"\nroute-map SRC{v} permit 10\n set src {router.loopbacks[v]}\nexit\n"
        f"{'ip' if v == 4 else 'ipv6'} protocol {protocol} route-map SRC{v}"
        for v in versions(router.igp)
    )


def bird_source(router):
    """The same for BIRD. When a route gives way to an earlier one, 3.1 waits for its next scan."""
    (v,) = versions(router.igp)
    channel = f"ipv{v} {{ export filter {{ krt_prefsrc = {router.loopbacks[v]}; accept; }}; }};"
    return f"protocol kernel {{\n {channel} merge paths on; scan time 2;\n}}"


class Upstream(Namespace):
    """A router outside the IGP, which routes the algorithm's block back to a."""

    name = "u"

    def __init__(self, lab):
        a = lab["a"]
        super().__init__(f"{a.namespace}-upstream", lab.directory / "upstream")
        self.sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1")
        self.sysctl("net.ipv6.conf.default.accept_dad=0")
        a.ip(
            f"link add to-u type veth peer name to-a netns {self.namespace}",
            "address add 198.19.0.1/24 dev to-u",
            "address add 2001:db8:19::1/64 dev to-u",
            "link set to-u up",
        )
        self.ip(
            *(f"address add {UPSTREAM[v]}/{LENGTH[v]} dev to-a" for v in UPSTREAM),
            "link set to-a up",
            "route add 10.128.0.0/16 via 198.19.0.1",
            "route add 2001:db8:128::/48 via 2001:db8:19::1",
        )


class Site:
    """The lab, with a customer and an upstream at a."""

    def __init__(self, lab):
        self.lab = lab
        self.a, self.b, self.c, self.z = lab
        self.versions = versions(self.a.igp)
        self.customer, self.upstream = customer_of(lab, self.a), Upstream(lab)
        self.a.ip("address add 2001:db8:2::1/64 dev to-c")
        self.c.ip("address add 2001:db8:2::3/64 dev to-a")
        for v in self.versions:
            servers = ip_network(SERVERS[v])
            self.c.ip(f"address add {SERVICE[v]}/{LENGTH[v]} dev on-standby")
            self.z.ip(
                f"address add {SERVICE[v]}/{LENGTH[v]} dev on-service",
                f"address add {servers[1]}/{servers.prefixlen} dev on-servers",
                *(f"address add {address[v]} dev algo0" for address in (SERVER, OTHER_SERVER)),
            )

    def used(self, address, tos=EF):
        return links_used([*self.lab, self.upstream], self.customer, address, tos)

    def expect(self, addresses, links, tos=EF):
        """The customer's packets to these addresses, one of each family, come to take the links."""
        for version in self.versions:
            eventually(lambda v=version: self.used(addresses[v], tos), links)

    def expect_arrival(self, source, address, hops):
        def arrivals():
            with stream(source, (self.z, address), tos=EF) as packets:
                wait_for(lambda: packets.sent > 10, "some packets")
            return packets.lost, set(packets.hops)

        eventually(arrivals, (0, {hops}))


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=pytest.mark.xdist_group(f"host-{name}")) for name in SETUPS],
)
def shared_site(request):
    tool("nft", "nftables")
    igp, hosts = SETUPS[request.param]
    with Lab(network(igp, hosts), igp=igp) as lab:
        made = Site(lab)
        on_frr = [router for router in (made.a, made.c) if router.host.shell == "vtysh"]
        for router in on_frr:
            router.document["frr"] = router.document.get("frr", "") + frr_source(router)
        lab.start()
        for router in (made.a, made.c):
            if router in on_frr:
                router.host.start_daemon("staticd")
            else:
                router.host.configure(bird_source(router))
        expect_links(lab)
        yield made


@pytest.fixture
def site(shared_site, request):
    for addresses in (SERVER, OTHER_SERVER, shared_site.z.loopbacks):
        shared_site.expect(addresses, QUICK)
        shared_site.expect(addresses, DIRECT, tos=0)
    yield shared_site
    check_processes([shared_site.lab], request.node)


@contextmanager
def static_routes(router, prefixes, gateways=None):
    """The host has a static route in each of its families. Without gateways it is a null route."""
    own = versions(router.igp)
    if router.host.shell == "vtysh":
        lines = [
            f"{'ip' if v == 4 else 'ipv6'} route {prefixes[v]} "
            + (gateways[v] if gateways else "blackhole")
            for v in own
        ]
        add, remove = "\n".join(lines), "\n".join(f"no {line}" for line in lines)
    else:
        (v,) = own
        route = f"route {prefixes[v]} " + (f"via {gateways[v]};" if gateways else "blackhole;")
        add, remove = (f"protocol static {{\n ipv{v}; {line}\n}}" for line in (route, ""))
    router.host.configure(add)
    try:
        yield
    finally:
        router.host.configure(remove)


@contextmanager
def firewall(router, hook, rule):
    nft = tool("nft", "nftables")
    chain = f"chain c {{ type filter hook {hook} priority 0; {rule}; }}"
    router.run(nft, f"table inet theirs {{ {chain}; }}")
    try:
        yield
    finally:
        router.run(nft, "delete table inet theirs")


def expect_problem(router, words, code="steering"):
    eventually(lambda: any(words in text for text in problems(router, code)), True)


def expect_not_steered(router, line):
    prefixes = line.partition(": ")[0]
    eventually(lambda: [one for one in router.status().not_steered if prefixes in one], [line])


def test_a_static_route_on_a_transit_router_leaves_its_prefix_to_the_igp_everywhere(site):
    a, c = site.a, site.c
    with static_routes(c, PART, A_FROM_C):
        site.expect(SERVER, DIRECT)
        site.expect(OTHER_SERVER, QUICK)
        for v in site.versions:
            site.expect_arrival((site.customer, CUSTOMER[v]), SERVER[v], hops=2)
        prefixes = ", ".join(PART[v] for v in site.versions)
        kind = "static" if c.host.shell == "vtysh" else "BIRD"
        expect_not_steered(c, f"{prefixes}: this router has a {kind} route over to-a")
        expect_not_steered(a, f"{prefixes}: c has another route than the IGP's, or none")
    site.expect(SERVER, QUICK)


def test_a_loop_that_a_new_route_starts_is_over_within_two_seconds(site):
    """The loop is of a, b and c, so the guard does not see it. The second route follows at once."""
    wait_for_quiet_lsdb(site.a)
    routes = [
        (address[v], A_FROM_C[v]) for address in (SERVER, OTHER_SERVER) for v in site.versions
    ]
    with ExitStack() as stack:
        for address, gateway in routes:
            site.c.ip(f"route add {address} via {gateway}")
            added_at = time.monotonic()
            stack.callback(site.c.ip, f"route delete {address}")
            eventually(lambda to=address: site.used(to), DIRECT)
            assert time.monotonic() - added_at < 2, address


def test_a_rule_on_a_transit_router_makes_the_class_go_around_it(site):
    for v in site.versions:
        rule = "priority", 100, "to", ip_network(SERVERS[v]).supernet(4), "lookup", "main"
        site.c.run("ip", f"-{v}", "rule", "add", *rule)
        try:
            expect_problem(site.c, f"the IPv{v} policy rule of priority 100")
            site.expect(site.z.loopbacks, DIRECT)
            site.expect_arrival((site.customer, CUSTOMER[v]), SERVER[v], hops=2)
        finally:
            site.c.run("ip", f"-{v}", "rule", "delete", *rule)
        site.expect(SERVER, QUICK)


def test_the_class_obeys_a_static_route_for_the_very_prefix(site):
    with static_routes(site.a, SERVERS, UPSTREAM):
        for tos in (0, EF):
            site.expect(SERVER, over("a>u"), tos)
        site.expect(site.z.loopbacks, QUICK)


def test_the_class_obeys_a_null_route(site):
    loopbacks = site.z.loopbacks
    with static_routes(site.a, {v: ip_network(address) for v, address in loopbacks.items()}):
        for tos in (0, EF):
            site.expect(loopbacks, {}, tos)
        site.expect(SERVER, QUICK)


def test_a_nearer_standby_gets_the_class_only_when_the_igp_turns_to_it(site):
    a, z = site.a, site.z
    for v in site.versions:
        eventually(
            lambda v=v: bool(a.ip_json(f"-{v} route show table 20000046 match {SERVICE[v]}")), True
        )
        assert site.used(SERVICE[v]) == DIRECT

    assert z.stop_sidecar() == 0
    try:
        site.expect(SERVER, DIRECT)
        assert [site.used(SERVICE[v]) for v in site.versions] == [DIRECT] * len(site.versions)
    finally:
        z.start_sidecar()

    z.ip("link set on-service down")
    site.expect(SERVICE, over("a>c"), tos=0)
    site.expect(SERVICE, over("a>b", "b>c"))


def test_packets_arrive_past_a_carrier_that_erases_the_dscp_and_status_names_the_neighbor(site):
    """b sends them back by the IGP, and a's firewall marks them again."""
    marking = "meta l4proto udp ip dscp set ef; meta l4proto udp ip6 dscp set ef"
    erasing = "iifname to-a ip dscp set 0; iifname to-a ip6 dscp set 0"
    with (
        firewall(site.a, "prerouting", marking),
        firewall(site.b, "prerouting", erasing),
        ExitStack() as stack,
    ):
        streams = [
            stack.enter_context(stream((site.customer, CUSTOMER[v]), (site.z, SERVER[v]), 0.02))
            for v in site.versions
        ]
        expect_problem(site.a, "steered packets come back from b:")
    for packets in streams:
        assert (packets.lost, packets.hops.most_common(1)[0][0]) == (0, 2)


def test_an_algorithm_prefix_without_a_path_is_refused_and_follows_no_default_route(site):
    a, c = site.a, site.c

    def colour_links_to_z(affinity):
        for router in (a, c):
            link = next(one for one in router.settings["links"] if one["interface"] == "to-z")
            link["affinity"] = affinity
            router.reload_sidecar()

    site.expect(ALGORITHM_ADDRESS, QUICK, tos=0)
    with static_routes(a, {4: "0.0.0.0/0", 6: "::/0"}, UPSTREAM):
        for v in site.versions:
            unknown = ALGORITHM_ADDRESS[v] + "9"
            wait_for(lambda to=unknown: "u>a" in site.used(to, 0), "the upstream to send back")
        colour_links_to_z(["red"])
        try:
            site.expect(ALGORITHM_ADDRESS, {}, tos=0)
            for v in site.versions:
                expect_links_used([*site.lab, site.upstream], a, ALGORITHM_ADDRESS[v], 0, {})
        finally:
            colour_links_to_z([])
    site.expect(ALGORITHM_ADDRESS, QUICK, tos=0)


def test_too_many_routes_of_the_host_let_no_class_cross_an_excluded_link(site):
    a = site.a
    own = {4: "172.16.{}.0/24", 6: "2001:db8:16:{}::/64"}
    routes = [f"{own[v].format(n)} via {UPSTREAM[v]}" for v in site.versions for n in range(50, 90)]
    link = next(one for one in a.settings["links"] if one["interface"] == "to-z")
    link["affinity"] = ["red"]
    a.reload_sidecar()
    a.ip(*(f"route add {route}" for route in routes))
    try:
        expect_problem(a, "unless they have a longer route", "no-path")
        site.expect(SERVER, {})
        site.expect(SERVER, DIRECT, tos=0)
        site.expect({4: "172.16.50.9", 6: "2001:db8:16:50::9"}, over("a>u"))
    finally:
        a.ip(*(f"route delete {route}" for route in routes))
        link["affinity"] = []
        a.reload_sidecar()


def test_the_class_goes_around_a_strict_reverse_path_filter(site):
    """The customer's subnet is redistributed, and c's way back to it is not by b."""
    a, c = site.a, site.c
    if 4 in site.versions:
        source = site.customer, CUSTOMER[4]
        wait_for(lambda: "198.18.0.0/24" in c.kernel_routes("", 4), "the customer's subnet")
        c.sysctl("net.ipv4.conf.all.rp_filter=1")
        try:
            expect_problem(c, "rp_filter is strict")
            site.expect_arrival(source, SERVER[4], hops=2)
            c.sysctl("net.ipv4.conf.all.rp_filter=2")
            site.expect_arrival(source, SERVER[4], hops=4)
            # No router advertises the upstream's subnet.
            site.upstream.ip("route replace 172.16.0.0/16 via 198.19.0.1")
            with stream((site.upstream, UPSTREAM[4]), (site.z, SERVER[4]), 0.02, EF):
                expect_problem(c, "this router has no route to their source")
        finally:
            c.sysctl("net.ipv4.conf.all.rp_filter=0")

    # firewalld's rule, on the router whose rules match by mark.
    with firewall(site.b, "prerouting", "fib saddr . mark . iif oif missing drop"):
        expect_problem(site.b, "has a strict reverse-path filter")
        for v in site.versions:
            site.expect_arrival((a, a.loopbacks[v]), SERVER[v], hops=1)


def test_doctor_names_a_transit_router_that_tracks_connections(site):
    def is_named():
        return "mark both ways" in str(report(site.c, "doctor"))

    assert not is_named()
    with firewall(site.c, "forward", "ct state invalid drop"):
        wait_for(is_named, "the advice")


def source_on_arrival(sender, sink, address, tos):
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with (
        sender.socket(family, socket.SOCK_DGRAM) as client,
        sink.socket(family, socket.SOCK_DGRAM) as server,
    ):
        server.bind((address, 0))
        server.settimeout(10)
        set_tos(client, tos)
        client.sendto(b"x", server.getsockname())
        return server.recvfrom(1)[1][0]


def test_the_routers_own_packets_take_the_source_that_the_host_sets(site):
    """Left to itself, the kernel would take the address of a link or of a LAN."""
    for router, links in ((site.a, QUICK), (site.c, over("c>z"))):
        for v in site.versions:
            expect_links_used(site.lab, router, SERVER[v], EF, links)
            for tos in (0, EF):
                source = partial(source_on_arrival, router, site.z, SERVER[v], tos)
                eventually(source, router.loopbacks[v])
