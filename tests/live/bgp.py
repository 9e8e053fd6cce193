"""BGP in a lab: the sessions of its FRR and BIRD routers, and outsiders that announce prefixes."""

from typing import NamedTuple

from lab.hosts import HOSTS, root_of
from lab.jail import write_entry
from lab.namespace import wait_for
from lab.outside import edge_addresses
from tests.live.test_steering import versions

OWN_AS = 65000
_BIRD_TIMERS = "connect delay time 1; connect retry time 1; error wait time 1, 1;"


class Session(NamedTuple):
    """One session in each of the IGP's families."""

    name: str
    local: dict
    peer: dict
    peer_as: int = OWN_AS
    is_client: bool = False
    """The router reflects routes to and from this peer."""
    only: dict | None = None
    """The block whose routes alone are sent."""
    preferred: dict | None = None
    """A prefix that gets a high local preference when it comes from this peer."""


def internal(router, peer, **options):
    return Session(peer.name, router.loopbacks, peer.loopbacks, **options)


def external(name, subnet, peer_as, **options):
    return Session(name, edge_addresses(subnet, 1), edge_addresses(subnet, 2), peer_as, **options)


def start_bgp(router, *sessions):
    each = [(session, version) for session in sessions for version in versions(router.igp)]
    if router.host.shell == "birdc":
        router.host.configure("\n".join(_bird_session(*one) for one in each))
        return
    router.host.start_daemon("bgpd")
    lines = [
        "bgp route-map delay-timer 1",
        f"router bgp {OWN_AS}",
        f" bgp router-id {router.loopbacks[4]}",
        " no bgp ebgp-requires-policy",
        " no bgp default ipv4-unicast",
        "exit",
    ]
    router.host.configure("\n".join([*lines, *(_frr_session(*one) for one in each)]))


def _frr_session(session, v):
    name, ip, neighbor = (
        f"{session.name}{v}",
        "ip" if v == 4 else "ipv6",
        f" neighbor {session.peer[v]}",
    )
    lists, policy = [], [f"{neighbor} activate", f"{neighbor} next-hop-self"]
    if session.is_client:
        policy.append(f"{neighbor} route-reflector-client")
    if session.only:
        lists.append(f"{ip} prefix-list {name} permit {session.only[v]} le {32 if v == 4 else 128}")
        policy.append(f"{neighbor} prefix-list {name} out")
    if session.preferred:
        lists += [
            f"{ip} prefix-list {name}-best permit {session.preferred[v]}",
            f"route-map {name} permit 10\n match {ip} address prefix-list {name}-best",
            f" set local-preference 200\nexit\nroute-map {name} permit 20\nexit",
        ]
        policy.append(f"{neighbor} route-map {name} in")
    return "\n".join(
        [
            *lists,
            f"router bgp {OWN_AS}",
            f"{neighbor} remote-as {session.peer_as}",
            f"{neighbor} update-source {session.local[v]}",
            f"{neighbor} timers connect 1",
            f" address-family ipv{v} unicast",
            *policy,
            " exit-address-family\nexit",
        ]
    )


def _bird_session(session, v):
    """An upstream's default route must beat the other border's, which OSPF has."""
    taken = ["if net.len = 0 then preference = 200;"] if session.peer_as != OWN_AS else []
    if session.preferred:
        taken.append(f"if net = {session.preferred[v]} then bgp_local_pref = 200;")
    sent = f" && net ~ [{session.only[v]}+]" if session.only else ""
    role = "rr client;" if session.is_client else ""
    return f"""protocol bgp to_{session.name} {{
 local {session.local[v]} as {OWN_AS}; neighbor {session.peer[v]} as {session.peer_as};
 {role} {_BIRD_TIMERS}
 ipv{v} {{
  import filter {{ {" ".join(taken)} accept; }}; export where source = RTS_BGP{sent};
  next hop self ebgp;
 }};
}}"""


class Announcer:
    """BIRD on an outsider. It announces prefixes over each of its edges, and takes none."""

    def __init__(self, outsider, own_as, announced):
        """`announced` has the prefixes for the number of each edge's subnet."""
        self._outsider, self._own_as = outsider, own_as
        root = root_of(HOSTS["bird2"].suite)
        self._enter = write_entry(outsider, outsider.name, root, {"run/bird": "run"}, "birdc")
        self._write(announced)
        outsider.start("bird", self._enter, "/usr/sbin/bird", "-f", "-c", "/run/bird/bird.conf")
        wait_for((outsider.directory / "run/bird.ctl").exists, f"BIRD on {outsider.name}")

    def announce(self, announced):
        self._write(announced)
        answer = self._outsider.run(self._enter, "/usr/sbin/birdc", "configure")
        assert "Reconfigur" in answer, answer

    def _write(self, announced):
        lines = [f"router id {edge_addresses(min(announced), 2)[4]};", "protocol device {}"]
        for subnet, prefixes in announced.items():
            for v, local in edge_addresses(subnet, 2).items():
                name, peer = f"{subnet}_{v}", edge_addresses(subnet, 1)[v]
                routes = (f"route {p} blackhole;" for p in prefixes if (":" in p) == (v == 6))
                lines += [
                    f"ipv{v} table t{name};",
                    f"protocol static s{name} {{ ipv{v} {{ table t{name}; }};",
                    *routes,
                    f"}}\nprotocol bgp b{name} {{ {_BIRD_TIMERS}",
                    f"local {local} as {self._own_as}; neighbor {peer} as {OWN_AS};",
                    f"ipv{v} {{ table t{name}; import none; export all; }}; }}",
                ]
        (self._outsider.directory / "run/bird.conf").write_text("\n".join(lines))
