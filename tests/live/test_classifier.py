"""What the rules and the classifier do to real packets: marks, lease, guard and counters."""

import asyncio
import socket
import struct
from dataclasses import replace
from ipaddress import ip_address

import pytest

from frr_flexalgo.fib.kernel import classifier, steering
from frr_flexalgo.fib.kernel.reconciler import Reconciler
from frr_flexalgo.model.dscp import ALL_CLASSES
from frr_flexalgo.model.prefix import DEFAULT_ROUTES, Prefix
from frr_flexalgo.model.results import ClassCount
from frr_flexalgo.rib.state import THROW, UNREACHABLE, Hop, Route
from lab.namespace import wait_for
from lab.trace import set_tos
from tests.live.kernel_rig import (
    AF41,
    CS6,
    EF,
    FAMILY,
    FAR,
    IGP_LINK,
    PREFIXES,
    address,
    is_icmp,
    mac,
    one_router,
)

pytestmark = pytest.mark.live

VERSIONS = (4, 6)
both_ways = pytest.mark.parametrize("by_mark", [False, True], ids=["by-dscp", "by-mark"])
TABLE = "inet frr_flexalgo_200"


@pytest.fixture
def router():
    with one_router() as made:
        yield made


def end_lease(router, kernel):
    kernel.kill()
    router.nft(f"flush set {TABLE} lease; flush set {TABLE} calm")


def links(router, dscp):
    """The links that forwarded and own packets of a class take, in both families."""
    return {way(version, dscp) for way in (router.forward, router.send) for version in VERSIONS}


@both_ways
def test_each_class_takes_its_table_and_is_counted(router, by_mark):
    state = router.state(({EF, 40}, 1), ({AF41}, 2))
    kernel = router.start(steer_by_mark=by_mark).apply(state)
    assert [links(router, dscp) for dscp in (EF, AF41, 0, 47)] == [{1}, {2}, {3}, {3}]
    for version in VERSIONS:
        assert router.forward(version, EF, link=1, to=address(version, 0, 3)) == 0
    size = 2 * (44 + 64)
    assert kernel.call(Reconciler.class_counts) == {
        128: (ClassCount(AF41, 4, size), ClassCount(40, 0, 0), ClassCount(EF, 4, size))
    }
    assert len(router.rules()) == 3 + (2 if by_mark else 3)
    assert (kernel.subjects(), kernel.audit()) == ([], [])


@both_ways
def test_a_saved_ruleset_can_be_loaded_again(router, by_mark):
    router.sysctl("net.ipv4.conf.all.rp_filter=2")
    router.start(steer_by_mark=by_mark).apply(router.state(({EF, 40}, 1), ({AF41}, 2))).kill()
    router.nft("flush ruleset\n" + router.nft("list ruleset"))
    assert links(router, EF) == {1}


@both_ways
def test_last_resorts_are_in_the_steered_table_itself(router, by_mark):
    state = router.state(({EF}, 1), ({AF41}, 2))
    voice, video = state.steered.values()
    inner = Prefix.parse("172.16.0.0/24")
    voice.last_resort[inner], video.last_resort[inner] = UNREACHABLE, THROW
    kernel = router.start(steer_by_mark=by_mark).apply(state)
    assert [router.forward(4, dscp) for dscp in (EF, AF41)] == [None, IGP_LINK]
    voice.primary[inner] = router.route(4, 2)
    del video.last_resort[inner]
    voice.changed = video.changed = [inner]
    kernel.apply(state)
    assert ([router.forward(4, dscp) for dscp in (EF, AF41)], kernel.audit()) == ([2, 2], [])


@both_ways
def test_in_a_crowded_prefix_a_class_takes_only_the_hosts_longer_routes(router, by_mark):
    own, outside = {4: "172.16.5.9", 6: "2001:db8:ff:5::9"}, {4: "192.0.2.9", 6: "2001:db8:ee::9"}
    for version in VERSIONS:
        gateways = address(version, 2), address(version, IGP_LINK)
        router.ip(*map("route add {} via {}".format, (own[version], "default"), gateways))
    state = router.state(({EF}, 1), ({AF41}, 2), versions=())
    voice, _ = state.steered.values()
    kernel = router.start(steer_by_mark=by_mark)

    def fates(*longer_only):
        voice.longer_only = longer_only
        assert kernel.apply(state).audit() == []
        assert links(router, AF41) == links(router, 0) == {IGP_LINK}
        return {tuple(router.forward(v, EF, to=to[v]) for to in (own, FAR, outside)) for v in own}

    assert fates(*PREFIXES.values()) == {(2, None, IGP_LINK)}
    assert fates(*DEFAULT_ROUTES.values(), *PREFIXES.values()) == {(2, None, None)}
    assert fates(*PREFIXES.values()) == {(2, None, IGP_LINK)}
    assert fates(*DEFAULT_ROUTES.values()) == {(2, IGP_LINK, None)}
    assert fates() == {(2, IGP_LINK, IGP_LINK)}
    fates(*DEFAULT_ROUTES.values(), *PREFIXES.values())
    kernel.kill()
    assert router.start().call(Reconciler.clear) == []
    assert [len(router.rules(version)) for version in VERSIONS] == [3, 2]


@both_ways
@pytest.mark.parametrize("crowded", [PREFIXES, DEFAULT_ROUTES], ids=["prefix", "default"])
def test_cleanup_ends_a_refusal_whose_tables_rule_was_deleted_by_hand(router, by_mark, crowded):
    state, before = router.state(({EF}, 1)), router.rules()
    (voice,) = state.steered.values()
    voice.longer_only = list(crowded.values())
    router.start(steer_by_mark=by_mark).apply(state).kill()
    router.ip("rule delete lookup 20000046")
    assert router.start().call(Reconciler.clear) == []
    assert (router.rules(), links(router, EF)) == (before, {IGP_LINK})


@both_ways
def test_once_the_lease_has_ended_only_a_class_that_must_not_fall_back_is_steered(router, by_mark):
    state = router.state(({EF}, 1), ({AF41}, 2), refusing=[AF41], holding_time_s=1)
    router.start(steer_by_mark=by_mark).apply(state).kill()
    wait_for(lambda: router.forward(4, EF) == IGP_LINK, "the end of the lease")
    wait_for(lambda: router.forward(6, EF) == IGP_LINK, "the end of the lease")
    counted = router.nft(f"list counter {TABLE} algorithm_128_dscp_46")
    assert (links(router, EF), links(router, AF41)) == ({IGP_LINK}, {2})
    assert router.nft(f"list counter {TABLE} algorithm_128_dscp_46") == counted


def test_the_lease_is_renewed_in_time_when_the_holding_time_gets_shorter(router):
    def is_renewed():
        return "elements" in router.nft(f"list set {TABLE} lease")

    kernel = router.start().apply(router.state(({EF}, 1), holding_time_s=3000))
    kernel.call(lambda _: asyncio.sleep(steering._LOOK_S))  # The first renewal is due earlier.
    kernel.apply(router.state(({EF}, 1), holding_time_s=10))
    router.nft(f"flush set {TABLE} lease")
    wait_for(is_renewed, "a renewal", 10)


def set_marks(router, mark):
    """Another program marks all test packets, and drops any that loses its mark."""
    router.nft(f"""table inet theirs
        delete table inet theirs
        table inet theirs {{
        chain a {{ type filter hook prerouting priority 0; udp dport 9 meta mark set {mark}; }}
        chain b {{ type route hook output priority 0; udp dport 9 meta mark set {mark}; }}
        chain c {{ type filter hook forward priority 0; udp dport 9 meta mark != {mark} drop; }}
        chain d {{ type filter hook postrouting priority 0; udp dport 9 meta mark != {mark} drop; }}
        chain e {{ type filter hook input priority 0; udp dport 9 meta mark {mark} counter; }}
    }}""")


@both_ways
@pytest.mark.parametrize("dead", [False, True], ids=["alive", "dead"])
def test_a_packet_keeps_the_mark_that_it_came_with(router, by_mark, dead):
    kernel = router.start(steer_by_mark=by_mark).apply(router.state(({EF}, 1)))
    if dead:
        end_lease(router, kernel)
    for mark in (0, 0x3F010F00, 0x01000000, 0x40000000, 0xFFFFFFFF):
        set_marks(router, mark)
        taken = links(router, EF), links(router, 0)
        if mark & 0x40000000:
            assert None not in set.union(*taken)
        else:
            assert taken == ({IGP_LINK if dead else 1}, {IGP_LINK})
        router.forward(4, EF, to=address(4, 1, 1))
        assert "packets 1 " in router.nft("list chain inet theirs e")


@both_ways
def test_no_mark_is_made_that_another_program_uses_too(router, by_mark):
    """Such a mark could not be cleared again."""
    kernel = router.start(steer_by_mark=by_mark).apply(router.state(({EF}, 1)))
    kernel.kill()
    if not by_mark:
        end_lease(router, kernel)
    set_marks(router, 0)
    router.nft(f"add element {TABLE} foreign {{ 0x40000000 timeout 60s }}")
    assert None not in links(router, EF)


@both_ways
def test_marks_are_kept_when_there_are_too_many_to_remember(router, by_mark):
    router.start(steer_by_mark=by_mark).apply(router.state(({EF}, 1))).kill()
    marks = ", ".join(f"{0x41000000 + n} timeout 60s" for n in range(classifier._MOST_ELEMENTS))
    router.nft(f"add element {TABLE} foreign {{ {marks} }}")
    set_marks(router, 0x42000000)
    assert None not in links(router, EF)


@both_ways
@pytest.mark.parametrize("dead", [False, True], ids=["alive", "dead"])
def test_the_routers_link_local_protocols_are_never_steered(router, by_mark, dead):
    state = router.state((ALL_CLASSES, 1), stamp_port=862)
    kernel = router.start(steer_by_mark=by_mark).apply(state)
    router.ip("route add default via 10.0.3.2")
    if dead:
        end_lease(router, kernel)
    for version in VERSIONS:
        for packet in (
            {"protocol": 89},
            {"port": 3784},
            {"port": 3785},
            {"port": 862},
            {"source_port": 862},
        ):
            assert router.send(version, CS6, **packet) == IGP_LINK, packet
    # A second route lookup would forget the interface that the sender has chosen.
    by_n2 = struct.pack("=8xi", router.index[2])
    multicast = [(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, by_n2)]
    assert router.send(4, CS6, to="224.0.0.9", options=multicast) == 2
    multicast = [(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, router.index[2])]
    assert router.send(6, CS6, to="ff02::9", options=multicast) == 2
    first_probe = [(socket.IPPROTO_IP, socket.IP_TTL, 1)]
    assert router.send(4, CS6, options=first_probe) == (IGP_LINK if dead else 1)


@both_ways
def test_the_router_still_answers_when_lookup_local_is_moved_while_the_sidecar_is_dead(
    router, by_mark
):
    state = router.state((ALL_CLASSES, 1))
    router.ip(f"address add {FAR[4]}/32 dev lo")
    end_lease(router, router.start(steer_by_mark=by_mark).apply(state))
    router.ip("rule add priority 32765 lookup local", "rule delete priority 0")
    server = router.socket(socket.AF_INET, socket.SOCK_DGRAM)
    server.bind((FAR[4], 9))
    server.settimeout(5)
    for dscp in (0, CS6):
        router.inject(4, dscp, b"hello")
        assert server.recv(100) == b"hello"


@both_ways
@pytest.mark.parametrize("version", VERSIONS)
def test_own_tcp_is_steered_with_its_hop_limit_unchanged(router, by_mark, version):
    router.start(steer_by_mark=by_mark).apply(router.state(({EF}, 1)))
    client = router.socket(FAMILY[version], socket.SOCK_STREAM)
    set_tos(client, EF << 2)
    client.setblocking(False)
    client.connect_ex((FAR[version], 80))
    router.link_of(b"")
    far = ip_address(FAR[version]).packed
    sent = {(n, frame[22 if version == 4 else 21]) for n, frame in router.frames if far in frame}
    assert sent == {(1, 64)}


@both_ways
@pytest.mark.parametrize("version", VERSIONS)
def test_no_redirect_is_sent_about_a_steered_packet(router, by_mark, version):
    """A customer shares the link of the next hop, for both classes."""
    gateway = address(4, 1) if version == 4 else "fe80::2"
    router.ip(
        f"neighbor replace {gateway} lladdr {mac(1)} dev n1",
        f"route replace {PREFIXES[version]} via {gateway} dev n1",
    )
    state = router.state(({EF}, 1))
    (table,) = state.steered.values()
    table.primary[PREFIXES[version]] = Route(frozenset([Hop(router.index[1], ip_address(gateway))]))
    router.start(steer_by_mark=by_mark).apply(state)

    def redirects(dscp, host):
        source = address(version, 1, host)
        router.ip(f"neighbor replace {source} lladdr {mac(1, host)} dev n1")
        router.forward(version, dscp, link=1, host=host, source=source)
        icmp_types = [f[34 if version == 4 else 54] for _, f in router.frames if is_icmp(f)]
        return icmp_types.count(5 if version == 4 else 137)

    assert (redirects(0, 4), redirects(EF, 5)) == (1, 0)
    # Without the next hop's MAC address, an IPv6 redirect has one option less.
    router.ip(f"neighbor delete {gateway} dev n1")
    assert (redirects(0, 6), redirects(EF, 7)) == (1, 0)


@both_ways
@pytest.mark.parametrize("version", VERSIONS)
def test_a_packet_that_comes_back_has_its_destination_follow_the_igp_for_a_second(
    router, by_mark, version
):
    router.start(steer_by_mark=by_mark).apply(router.state(({EF, 47, 14}, 1))).kill()
    assert router.forward(version, EF, link=2) == 1
    assert router.bounce(version, EF, link=1, host=3) == 1, "a customer on the neighbour's link"
    assert router.forward(version, EF) == 1

    def only_that_one_follows_the_igp():
        router.bounce(version, EF, link=1)
        return [
            router.forward(version, EF, link=1),
            router.send(version, EF),
            router.forward(version, EF, to=FAR[version] + "9"),
            *(router.forward(version, dscp) for dscp in (47, 14)),
        ] == [IGP_LINK, IGP_LINK, 1, 1, 1]

    wait_for(only_that_one_follows_the_igp, "the guard", 10)
    wait_for(lambda: router.forward(version, EF) == 1, "the end of the second", 10)


@both_ways
def test_a_packet_that_comes_back_with_the_routers_address_from_its_nat_is_caught(router, by_mark):
    router.start(steer_by_mark=by_mark).apply(router.state(({EF}, 1))).kill()

    def after_a_return():
        router.forward(4, EF, link=1, source=address(4, 1, 1))
        return router.forward(4, EF)

    wait_for(lambda: after_a_return() == IGP_LINK, "the guard", 10)


@both_ways
def test_the_whole_class_follows_the_igp_when_too_many_destinations_come_back(router, by_mark):
    router.start(steer_by_mark=by_mark).apply(router.state(({EF, AF41}, 1))).kill()
    full = (f"10.9.{n >> 8}.{n & 255} . 0 timeout 60s" for n in range(classifier._MOST_ELEMENTS))
    router.nft(f"add element {TABLE} returned4 {{ {', '.join(full)} }}")

    def after_a_catch():
        router.bounce(4, EF, link=1)
        return [router.forward(4, dscp, to="172.16.7.7") for dscp in (EF, AF41)]

    wait_for(lambda: after_a_catch() == [IGP_LINK, 1], "the guard", 10)


@both_ways
def test_a_packet_that_must_not_fall_back_is_dropped_when_it_comes_back(router, by_mark):
    router.start(steer_by_mark=by_mark).apply(router.state(({EF}, 1), refusing=[EF]))
    for version in VERSIONS:
        assert [router.bounce(version, EF, link=link) for link in (1, 0)] == [None, 1]


@both_ways
@pytest.mark.parametrize("version", VERSIONS)
def test_a_caught_packet_does_not_follow_the_igp_over_an_excluded_link(router, by_mark, version):
    state = router.state(({EF}, 1))
    (table,) = state.steered.values()
    table.excluded = frozenset([router.index[IGP_LINK]])
    router.start(steer_by_mark=by_mark).apply(state).kill()

    def after_a_catch():
        router.bounce(version, EF, link=1)
        return [router.forward(version, EF), router.send(version, EF), router.forward(version, 0)]

    wait_for(lambda: after_a_catch() == [None, None, IGP_LINK], "the guard", 10)
    wait_for(lambda: router.forward(version, EF) == 1, "the end of the second", 10)


@both_ways
@pytest.mark.parametrize("version", VERSIONS)
def test_a_packet_that_the_routers_nat_turns_back_is_not_caught(router, by_mark, version):
    """The client and the server of a forwarded port are behind the same neighbour."""
    family, hook = {4: "ip", 6: "ip6"}[version], "type nat hook prerouting priority dstnat;"
    router.nft(f"table {family} nat {{ chain c {{ {hook} dnat to {FAR[version]}; }}; }}")
    router.start(steer_by_mark=by_mark).apply(router.state(({EF}, 1), refusing=[EF]))
    public = address(version, 2, 1)
    for ttl in range(61, 65):
        client = address(version, 9, ttl)
        packet = {"link": 1, "source": client, "to": public, "ttl": ttl}
        assert [router.forward(version, EF, **packet) for _ in range(3)] == [1, 1, 1]
        assert router.forward(version, EF, **packet | {"ttl": ttl - 2}) is None, "a loop"


def is_caught(router, link, host=2):
    """EF must not fall back, so that a catch shows as a drop."""
    caught = {router.bounce(version, EF, link=link, host=host) is None for version in VERSIONS}
    (in_both_families,) = caught
    return in_both_families


@pytest.mark.parametrize("few_links", [0, 4])
def test_the_guard_follows_the_neighbors_and_the_counters_stay(router, monkeypatch, few_links):
    monkeypatch.setattr(classifier, "_FEW_LINKS", few_links)
    state = router.state(({EF}, 1), refusing=[EF])
    kernel = router.start().apply(state)
    assert not is_caught(router, 2)
    parallel = router.adjacency("b", 1), router.adjacency("b", 2)
    kernel.apply(replace(state, adjacencies=parallel))
    assert is_caught(router, 2)
    on_lan = (router.adjacency(f"h{host}", 1, host, point_to_point=False) for host in (2, 3))
    kernel.apply(replace(state, adjacencies=tuple(on_lan)))
    assert is_caught(router, 1, 2)
    counted = kernel.counts()[EF]
    assert counted >= 4
    assert not is_caught(router, 1, 3)
    assert (kernel.counts(), kernel.audit()) == ({EF: counted + 4}, [])


def test_the_mac_address_of_a_neighbor_is_resolved(router):
    router.ip(*(f"neighbor delete {address(version, 2)} dev n2" for version in VERSIONS))
    lan = router.adjacency("b", 2, point_to_point=False)
    state = router.state(({EF}, 1), refusing=[EF], adjacencies=(router.adjacency("b", 1), lan))
    router.start().apply(state)
    assert not is_caught(router, 2)
    assert address(4, 2) in [one["dst"] for one in router.namespace.ip_json("neighbor show dev n2")]
    router.ip(f"neighbor replace {address(4, 2)} lladdr {mac(2)} dev n2")
    wait_for(lambda: router.bounce(4, EF, link=2) is None, "the guard to know the address", 10)


def test_a_catch_names_the_neighbor_unless_routes_have_just_changed(router):
    state = router.state(({EF}, 1), ({AF41}, 2))
    kernel = router.start().apply(state)
    router.bounce(4, AF41, link=2)
    kernel.apply(router.state(({EF}, 1), ({AF41}, 3)))
    wait_for(lambda: router.bounce(4, EF, link=1) and kernel.limits, "the problem", 20)
    (problem,) = kernel.limits
    assert (problem.subject, "DSCP is erased" in problem.text) == ("r1", True)
    assert len(kernel.steering) == 2


def test_a_change_of_routes_ends_the_alarm(router):
    state = router.state(({EF}, 1))
    kernel = router.start().apply(state)
    router.nft(
        f"add element {TABLE} alarm {{ ipv4 timeout 60s }}\n"
        f"add element {TABLE} returned4 {{ {FAR[4]} . 0x4fbb timeout 60s }}"
    )
    assert router.forward(4, EF) == IGP_LINK
    kernel.apply(router.state(({EF}, 2)))
    wait_for(lambda: router.forward(4, EF) == 2, "the end of the alarm", 10)
