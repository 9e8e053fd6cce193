"""An enterprise steers a TCP port between a branch's OSPF area and the backbone.

The client h is behind p, in the branch. a and b are the ABRs. z has the default route to the
upstream u, and the LAN of the server s. p and z have firewalls. e is the standby on that LAN, and
redistributes routes through s, their forwarding address.

The IGP goes p-a-z over slow links, and the class p-q-a-c-z. The ways through b and e are quicker
still, but lead to other exits than the IGP's.
"""

import socket

import pytest

from lab.igp import Ospf
from lab.namespace import wait_for
from lab.network import Lab
from lab.outside import DEFAULT_ROUTES, edge_addresses
from lab.stream import stream
from tests.live.conftest import check_processes
from tests.live.conversations import Conversation, both_ways, expect_conversation
from tests.live.sites import Site, steering_everywhere, with_hosts
from tests.live.test_steering import BY_MARK
from tests.networks import Net
from tests.tools import tool

pytestmark = [pytest.mark.live, pytest.mark.slow]

SETUPS = {  # The kind of the branch's area, and the hosts of a, c, z, b, p, q and e.
    "ospfv2": (Ospf(2), None, "frr10 frr8 frr10 bird2 frr8 frr10 frr10"),
    "ospfv2-nssa": (Ospf(2), "nssa", "frr10 frr10 frr8 frr10 frr10 frr8 bird3"),
    "ospfv3": (Ospf(3), None, "frr10 frr10 frr10 frr8 frr10 frr10 bird2"),
    "ospfv3-stub": (Ospf(3), "stub", "bird3 frr10 frr10 frr10 frr8 frr8 frr10"),
}
BACKUP, VOICE, OTHER = 873, 5060, 443
SERVERS, UPSTREAM = 32, 101
"""The subnets of the edges."""
CLIENT, SERVER = edge_addresses(1, 2), edge_addresses(SERVERS, 2)
BRANCH_RANGE = {4: "198.18.0.0/20", 6: "2001:db8:18::/60"}
TYPE_1, TYPE_2, IN_BRANCH = ({4: f"172.16.{n}.9", 6: f"2001:db8:16:{n}::9"} for n in (1, 2, 3))
"""Addresses in external prefixes: e redistributes the first two, and p the last."""
INTERNET = {4: "192.0.2.9", 6: "2001:db8:192::9"}

FIREWALL = f"""table inet firewall {{
chain input {{ type filter hook input priority 0; policy drop;
  ct state established,related accept; iif lo accept; meta l4proto {{ 89, icmpv6 }} accept; }}
chain forward {{ type filter hook forward priority 0; policy drop;
  ct state established,related accept; ct state invalid drop;
  tcp dport {{ {BACKUP}, {OTHER} }} tcp flags == syn accept;
  udp dport {{ {VOICE}, {OTHER} }} accept; }}
}}"""
QUICK, DIRECT = "h p q a c z", "h p a z"


def network(kind, hosts):
    net = Net("a c z b p q e", metric="delay", exclude=["red"])
    net.link("p", "a", delay_us=20_000, area=1).lan("clients", "p", area=1)
    net.link("p", "q", delay_us=1000, area=1).link("q", "a", delay_us=1000, metric=100, area=1)
    net.link("p", "b", delay_us=500, metric=2000, area=1)
    net.link("a", "z", delay_us=20_000)
    net.link("a", "c", delay_us=1000).link("c", "z", delay_us=1000, metric=100)
    net.lan("servers", "z", delay_us=5000).lan("servers", "e", delay_us=5000, metric=2000)
    net.link("b", "z", delay_us=500, metric=2000).link("c", "e", delay_us=100, metric=2000)
    net["areas"] = [{"id": 1, "type": kind}] if kind else []
    net.router("p")["sidecar"] = BY_MARK
    return with_hosts(
        steering_everywhere(
            net,
            match=[{"protocol": "tcp", "ports": [BACKUP]}, {"protocol": "udp", "ports": [VOICE]}],
        ),
        hosts,
    )


def subnet_of(address):
    return address.removesuffix("9") + ("/64" if ":" in address else "0/24")


def redistribute(router, gateway, metric_types):
    """Make a static route for each address's subnet, and an external of this type from it."""
    v = 4 if router.igp.version == 2 else 6
    types = {subnet_of(addresses[v]): number for addresses, number in metric_types}
    if router.host.shell == "birdc":
        routes = (
            f"route {p} via {gateway[v]} {{ ospf_metric{n} = 20; }};" for p, n in types.items()
        )
        router.host.ospf_export = "where source = RTS_STATIC"
        router.host.configure(f"protocol static {{\n ipv{v}; {' '.join(routes)}\n}}")
        return
    ip, lines = "ip" if v == 4 else "ipv6", []
    for prefix, number in types.items():
        lines += [
            f"{ip} route {prefix} {gateway[v]}",
            f"{ip} prefix-list TYPE{number} permit {prefix}",
            f"route-map OUT permit {number}\n match {ip} address prefix-list TYPE{number}",
            f" set metric-type type-{number}\nexit",
        ]
    lines += [
        f"router {router.host.daemon.removesuffix('d')}",
        " redistribute static route-map OUT",
    ]
    router.host.start_daemon("staticd")
    router.host.configure("\n".join(lines))


def summarize_branch(router, *, is_nssa):
    """Give an ABR a range for the branch. An NSSA gets only a default route.

    It is a summary, since ospfd would follow the other ABR's type 7 default route, and loop.
    """
    prefix = BRANCH_RANGE[4 if router.igp.version == 2 else 6]
    if router.host.shell == "birdc":
        router.host.area_settings[1] = f"networks {{ {prefix}; }};"
        router.host.reconfigure()
        return
    default = "\n area 1 nssa no-summary" if is_nssa else ""
    process = router.host.daemon.removesuffix("d")
    router.host.configure(f"router {process}\n area 1 range {prefix}{default}")


class Enterprise(Site):
    kind = socket.SOCK_STREAM

    def __init__(self, lab):
        super().__init__(lab)
        self.area_type = lab["p"].area_types.get(1)
        self.server = self.on_lan("s", "servers", SERVERS, "z e")
        self.to_externals = "e s" if self.versions == (6,) else "s"
        """The way on from z. ospf6d routes to the ASBR, whatever the forwarding address."""
        self.server.hold([*TYPE_1.values(), *TYPE_2.values()])
        self.client.hold(IN_BRANCH.values())
        upstream = lab.add_outsider("u")
        upstream.connect(lab["z"], UPSTREAM)
        upstream.route_by(UPSTREAM)
        upstream.hold(INTERNET.values())

    def start(self):
        a, _, z, b, p, _, e = self.lab
        for edge in (p, z):
            edge.run(tool("nft", "nftables"), "-f", "-", stdin=FIREWALL)
        self.lab.start()
        (v,) = self.versions
        z.host.add_static_route(DEFAULT_ROUTES[v], edge_addresses(UPSTREAM, 2)[v])
        z.host.originate_default()
        redistribute(e, SERVER, [(TYPE_1, 1), (TYPE_2, 2)])
        if self.area_type != "stub":
            redistribute(p, CLIENT, [(IN_BRANCH, 2)])
        for abr in (a, b):
            summarize_branch(abr, is_nssa=self.area_type == "nssa")

    def expect_everywhere(self, port, way):
        """Connections to each kind of destination come to take this way to z, and back."""
        back = both_ways(way).back
        self.expect(SERVER, port, both_ways(f"{way} s"))
        for external in (TYPE_1, TYPE_2):
            self.expect(external, port, Conversation(f"{way} {self.to_externals}", f"s {back}"))
        self.expect(INTERNET, port, both_ways(f"{way} u"))


@pytest.fixture(
    scope="module",
    params=[pytest.param(n, marks=pytest.mark.xdist_group(f"enterprise-{n}")) for n in SETUPS],
)
def shared_enterprise(request):
    igp, kind, hosts = SETUPS[request.param]
    with Lab(network(kind, hosts), igp=igp) as lab:
        made = Enterprise(lab)
        made.start()
        yield made


@pytest.fixture
def enterprise(shared_enterprise, request):
    shared_enterprise.expect(SERVER, BACKUP, both_ways(f"{QUICK} s"))
    yield shared_enterprise
    check_processes([shared_enterprise.lab], request.node)


def test_the_port_is_steered_both_ways_to_summaries_externals_and_the_default_route(enterprise):
    enterprise.expect_everywhere(OTHER, DIRECT)
    enterprise.expect_everywhere(BACKUP, QUICK)
    if enterprise.area_type != "stub":
        enterprise.expect(IN_BRANCH, OTHER, both_ways("s z a p h"), enterprise.server)
        enterprise.expect(IN_BRANCH, BACKUP, both_ways("s z c a q p h"), enterprise.server)
    enterprise.expect_no_problems()


def test_the_firewalls_still_drop_what_they_do_not_allow(enterprise):
    (v,) = enterprise.versions
    expect_conversation(enterprise.lab, enterprise.client, SERVER[v], 22, Conversation("h p"))


def test_a_reload_of_match_moves_a_stream_and_loses_nothing(enterprise):
    (v,), p = enterprise.versions, enterprise.lab["p"]
    ends = (enterprise.client, CLIENT[v]), (enterprise.server, SERVER[v])
    steer = p.settings["algorithms"][0]["steer"]
    usual, added = steer["match"], {"addresses": [CLIENT[v]], "interfaces": ["on-cl*"]}
    with stream(*ends, 0.001, port=VOICE) as kept, stream(*ends, 0.001, port=OTHER) as moved:
        for match, way in (([added, *usual], QUICK), (usual, DIRECT)) * 2:
            steer["match"] = match
            p.reload_sidecar()
            enterprise.expect(SERVER, OTHER, Conversation(f"{way} s", "s z a p h"))
            wait_for(lambda enough=moved.sent + 20: moved.sent > enough, "packets")
    assert (kept.lost, set(kept.hops)) == (0, {6})
    assert (moved.lost, set(moved.hops)) == (0, {4, 6})


def test_a_constraint_holds_for_summaries_externals_and_the_default_route(enterprise):
    """Datagrams show where a packet is refused, as they need no handshake."""
    (v,) = enterprise.versions

    def expect_refusal(words):
        enterprise.expect_everywhere(OTHER, DIRECT)
        for addresses in (SERVER, TYPE_1, TYPE_2, INTERNET):
            refused = Conversation("h p q a")
            expect_conversation(enterprise.lab, enterprise.client, addresses[v], VOICE, refused)
        enterprise.expect_problem("a", "no-path", words)

    with enterprise.excluding("a", "z"):
        with enterprise.with_no_path("a", "drop"), enterprise.with_no_path("z", "drop"):
            enterprise.expect_everywhere(BACKUP, QUICK)
        with enterprise.without_link("c", "a"):
            expect_refusal("refusing packets of DSCP ef")
            with enterprise.with_no_path("a", "drop"), enterprise.with_no_path("z", "drop"):
                expect_refusal("dropping packets of DSCP ef")
