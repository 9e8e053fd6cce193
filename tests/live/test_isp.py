"""A small ISP steers a game's port to the internet and to its customers in iBGP.

The client h is behind p, which is with q in a level-1 or stub area behind a. The borders x and y
have the upstreams u and v, each behind a NAT, and only they have the full table. k is a customer of
both, and c reflects its routes. In OSPF one border is BIRD, whose default route has a worse metric.

The IGP goes p-a-x over slow links, and the class p-q-a-c-x.
"""

import socket
from contextlib import contextmanager
from ipaddress import ip_network
from itertools import islice

import pytest

from frr_flexalgo.rib.own_exits import MOST_OFFERED
from lab.igp import Isis, Ospf
from lab.namespace import wait_for
from lab.network import Lab
from lab.outside import DEFAULT_ROUTES
from tests.live.bgp import Announcer, external, internal, start_bgp
from tests.live.checks import eventually
from tests.live.conftest import check_processes
from tests.live.conversations import Conversation, both_ways
from tests.live.journeys import FAMILIES, queued
from tests.live.sites import Site, steering_everywhere, with_hosts
from tests.live.test_steering import BY_MARK
from tests.networks import Net
from tests.tools import tool

pytestmark = [pytest.mark.live, pytest.mark.slow]

SETUPS = {  # The hosts of a, c, x, y, p and q.
    "isis": (Isis(), "frr10 frr8 frr10 frr8 frr8 frr10"),
    "ospfv2": (Ospf(2), "frr8 bird3 bird2 frr10 frr10 bird2"),
    "ospfv3": (Ospf(3), "bird2 frr8 frr10 bird3 bird3 frr10"),
}
GAME, OTHER = 27015, 5000
U, V, K_AT_X, K_AT_Y = 101, 102, 103, 104
"""The subnets of the edges."""


def numbered(block, length, count):
    return [str(one) for one in islice(ip_network(block).subnets(new_prefix=length), count)]


def address_in(prefixes):
    return {v: str(ip_network(prefix)[9]) for v, prefix in prefixes.items()}


TABLE = {4: numbered("11.0.0.0/8", 24, 3000), 6: numbered("3fff::/20", 48, 3000)}
IN_TABLE = address_in({v: prefixes[1500] for v, prefixes in TABLE.items()})
ONLY_BY_V = {4: "203.0.113.0/24", 6: "2001:db8:113::/48"}
BY_DEFAULT = {4: "192.0.2.9", 6: "2001:db8:192::9"}

CUSTOMERS = {4: "100.64.0.0/10", 6: "2001:db8:6400::/40"}
AT_X, AT_BOTH, PREFERRED_AT_Y = (
    {4: f"100.64.{n}.0/24", 6: f"2001:db8:6400:{n}::/64"} for n in (1, 2, 3)
)
MANY = {4: ("100.80.0.0/12", 28), 6: ("2001:db8:6480::/44", 64)}

NAT = """table inet nat { chain out { type nat hook postrouting priority srcnat;
oifname { "to-u", "to-v" } meta l4proto udp masquerade; }; }"""
AGGREGATE = """
ip route 198.18.0.0/20 blackhole
ipv6 route 2001:db8:18::/60 blackhole
router isis 1
 redistribute ipv4 static level-2
 redistribute ipv6 static level-2
"""
"""isisd passes no prefix from level 1 to level 2 by itself."""

TO_U = Conversation("h p q a c x u", "u x y a q p h")


def network(igp, hosts):
    """The quickest way from a to x is through y, where a packet would meet the wrong NAT."""
    net = Net("a c x y p q", metric="delay", exclude=["red"])
    area = {"area": 1} if isinstance(igp, Ospf) else {}
    net.link("p", "a", delay_us=20_000, **area).lan("clients", "p", **area)
    net.link("p", "q", delay_us=1000, **area).link("q", "a", delay_us=1000, metric=100, **area)
    net.link("a", "x", delay_us=20_000)
    net.link("a", "c", delay_us=2000).link("c", "x", delay_us=2000, metric=100)
    net.link("a", "y", delay_us=1000, metric=50).link("y", "x", delay_us=1000)
    if area:
        net["areas"] = [{"id": 1, "type": "stub"}]
    else:
        for name, level in (("a", "1-2"), ("p", "1"), ("q", "1")):
            net.router(name).update(level=level, area="0002")
    net.router("x")["sidecar"] = BY_MARK
    match = [{"protocol": "udp", "ports": [GAME]}]
    return with_hosts(steering_everywhere(net, match=match, to=[*CUSTOMERS.values()]), hosts)


class Isp(Site):
    def __init__(self, lab):
        super().__init__(lab)
        u, v, self.customer = (lab.add_outsider(name) for name in "uvk")
        for outsider, border, subnet in (
            (u, "x", U),
            (v, "y", V),
            (self.customer, "x", K_AT_X),
            (self.customer, "y", K_AT_Y),
        ):
            outsider.connect(lab[border], subnet)
        self.customer.route_by(K_AT_X)
        self.customer.hold(
            a for p in (AT_X, AT_BOTH, PREFERRED_AT_Y) for a in address_in(p).values()
        )
        for upstream in (u, v):
            upstream.hold(
                a for one in (IN_TABLE, BY_DEFAULT, address_in(ONLY_BY_V)) for a in one.values()
            )
        table = [*DEFAULT_ROUTES.values(), *(p for one in self.versions for p in TABLE[one])]
        Announcer(u, 64501, {U: table})
        Announcer(v, 64502, {V: [*table, *ONLY_BY_V.values()]})
        self._announcer = Announcer(self.customer, 64510, self._announced())

    def start(self):
        a, c, x, y, _, _ = self.lab.start()
        start_bgp(c, *(internal(c, client, is_client=True) for client in (a, x, y)))
        start_bgp(a, internal(a, c))
        for border, other, *outside in (
            (x, y, external("u", U, 64501), external("k", K_AT_X, 64510)),
            (y, x, external("v", V, 64502), external("k", K_AT_Y, 64510, preferred=PREFERRED_AT_Y)),
        ):
            border.run(tool("nft", "nftables"), NAT)
            start_bgp(
                border, internal(border, other), internal(border, c, only=CUSTOMERS), *outside
            )
            border.host.originate_default()
        if isinstance(a.igp, Isis):
            a.host.start_daemon("staticd")
            a.host.configure(AGGREGATE)
        for border in (x, y):
            for v in self.versions:
                wait_for(
                    lambda b=border, v=v: len(b.kernel_routes("", v)) > len(TABLE[v]), "the table"
                )

    @contextmanager
    def announcing(self, **changed):
        self._announcer.announce(self._announced(**changed))
        try:
            yield
        finally:
            self._announcer.announce(self._announced())

    @staticmethod
    def _announced(
        at_x=(AT_X, AT_BOTH, PREFERRED_AT_Y), at_y=(AT_BOTH, PREFERRED_AT_Y), more_at_x=()
    ):
        return {
            K_AT_X: [*(prefix for one in at_x for prefix in one.values()), *more_at_x],
            K_AT_Y: [prefix for one in at_y for prefix in one.values()],
        }


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=pytest.mark.xdist_group(f"isp-{name}")) for name in SETUPS],
)
def shared_isp(request):
    tool("nft", "nftables")
    igp, hosts = SETUPS[request.param]
    with Lab(network(igp, hosts), igp=igp) as lab:
        made = Isp(lab)
        made.start()
        yield made


@pytest.fixture
def isp(shared_isp, request):
    shared_isp.expect(IN_TABLE, GAME, TO_U)
    yield shared_isp
    check_processes([shared_isp.lab], request.node)


def test_the_game_is_steered_to_the_internet_and_back_and_keeps_its_border(isp):
    for addresses in (IN_TABLE, BY_DEFAULT):
        isp.expect(addresses, GAME, TO_U)
        isp.expect(addresses, OTHER, both_ways("h p a x u"))
    isp.expect(address_in(ONLY_BY_V), GAME, Conversation("h p q a c x y v", "v y a q p h"))
    isp.expect(address_in(ONLY_BY_V), OTHER, both_ways("h p a x y v"))
    isp.expect_no_problems()


def expect_customer(isp, prefixes, steered, unmarked):
    """`steered` and `unmarked` are the routers after a. The customer always answers through x."""
    addresses = address_in(prefixes)
    isp.expect(addresses, OTHER, Conversation(f"h p a {unmarked} k", "k x a p h"))
    isp.expect(addresses, GAME, Conversation(f"h p q a {steered} k", "k x y a q p h"))


def test_the_game_reaches_a_customer_by_the_exit_that_bgp_chose(isp):
    expect_customer(isp, AT_X, "y x", "x")
    expect_customer(isp, AT_BOTH, "c x", "x")
    expect_customer(isp, PREFERRED_AT_Y, "y", "x y")


def test_the_game_follows_a_customers_withdrawals(isp):
    with isp.announcing(at_x=[PREFERRED_AT_Y], at_y=[AT_BOTH]):
        expect_customer(isp, AT_BOTH, "y", "x y")
        expect_customer(isp, PREFERRED_AT_Y, "y x", "x")
        isp.expect(address_in(AT_X), GAME, Conversation("h p q a c x u"))
    expect_customer(isp, AT_X, "y x", "x")
    expect_customer(isp, AT_BOTH, "c x", "x")


@contextmanager
def bridge(routers, subnets):
    for router in routers:
        own = (f"{ip_network(p)[1]}/{ip_network(p).prefixlen}" for p in subnets.values())
        router.ip(
            "link add private type veth peer name private-end",
            *(f"address add {address} dev private" for address in own),
            "link set private up",
            "link set private-end up",
        )
    try:
        yield
    finally:
        for router in routers:
            router.ip("link delete private")


@pytest.mark.parametrize(
    "subnets",
    [{4: "100.127.0.0/24", 6: "2001:db8:64ff::/64"}, {4: "172.17.0.0/16", 6: "fd00:17::/64"}],
    ids=["in steer.to", "outside it"],
)
def test_a_subnet_that_is_in_no_routing_protocol_attracts_nothing(isp, subnets):
    addresses, lab = address_in(subnets), isp.lab
    with bridge(list(lab), subnets):
        for port in (OTHER, GAME):
            isp.expect(addresses, port, Conversation("h p"))
        isp.expect(IN_TABLE, GAME, TO_U)
    # Like a management network, it is only on routers that unmarked packets do not pass.
    with bridge([lab["c"], lab["y"]], subnets):
        isp.expect(addresses, OTHER, Conversation("h p a x u"))
        isp.expect(addresses, GAME, Conversation("h p q a x u"))
        subnet = subnets[isp.versions[0]]
        wait_for(lambda: subnet in str(lab["a"].status().not_steered), "the exception")
        isp.expect(IN_TABLE, GAME, TO_U)


def test_the_game_is_refused_rather_than_cross_an_excluded_link_or_change_its_border(isp):
    with isp.excluding("a", "x"), isp.without_link("c", "x"):
        isp.expect(IN_TABLE, GAME, Conversation("h p q a"))
        isp.expect_problem("a", "no-path", "refusing packets of DSCP ef")
        isp.expect(IN_TABLE, OTHER, both_ways("h p a x u"))
        expect_customer(isp, AT_X, "y x", "x")
        with isp.with_no_path("a", "fall-back"):
            isp.expect(IN_TABLE, GAME, Conversation("h p q a x u", TO_U.back))
            isp.expect_problem("a", "no-path", "fall back to the IGP")
    isp.expect(IN_TABLE, GAME, TO_U)
    isp.expect_no_problems()


def hops_to_each(isp, version, addresses):
    """For each packet of the game that reaches the customer, how many routers forwarded it."""
    family = FAMILIES[version]
    tap = socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(family.ethertype)
    hops = []
    with (
        isp.client.socket(family.number, socket.SOCK_DGRAM) as sender,
        isp.customer.socket(*tap) as end,
    ):
        sender.setsockopt(*family.ttl_option, 64)
        for address in addresses:
            sender.sendto(b"each one", (address, GAME))
            hops += [64 - p[family.ttl_at] for p, _ in queued(end) if p.endswith(b"each one")]
    return hops


@pytest.mark.alone
@pytest.mark.parametrize("shared_isp", ["isis"], indirect=True)
def test_past_the_cap_status_says_so_and_every_customer_is_still_reached(isp):
    version = isp.versions[0]
    prefixes = numbered(*MANY[version], MOST_OFFERED + 100)
    addresses = [str(ip_network(prefix)[1]) for prefix in prefixes]

    def outcome():
        hops = hops_to_each(isp, version, addresses)
        return len(hops), hops.count(len("pqayx")) >= MOST_OFFERED - 10

    with isp.announcing(more_at_x=prefixes):
        isp.expect_problem("x", "steering", f"more than {MOST_OFFERED} of this router's routes")
        eventually(outcome, (len(addresses), True))
        isp.expect(IN_TABLE, GAME, TO_U)
    isp.expect_no_problems()
    expect_customer(isp, AT_X, "y x", "x")
