"""The follower of the main table, against `ip route` on a real kernel."""

import asyncio
import errno
import os
import subprocess
import threading
from contextlib import closing, contextmanager
from ipaddress import ip_address
from pathlib import Path
from random import Random

import pytest

from frr_flexalgo import netlink
from frr_flexalgo.fib.kernel import rtnetlink
from frr_flexalgo.fib.kernel.sockets import RouteSocket
from frr_flexalgo.host import route_sockets, routes
from frr_flexalgo.host.routes import RouteMonitor
from frr_flexalgo.model.host_routes import HostRoute
from frr_flexalgo.model.prefix import Prefix
from lab.forks import enter_namespace
from lab.namespace import temporary_namespace, wait_for
from tests.live.checks import eventually

pytestmark = pytest.mark.live

OWN = 200
EVERYTHING = {4: Prefix(4, 0, 0), 6: Prefix(6, 0, 0)}
LINKS = (1, 2, 3)
PREFIXES = {
    4: ["0.0.0.0/0", "192.0.2.0/24", "192.0.2.0/25", "192.0.2.7/32"],
    6: ["::/0", "2001:db8:a::/48", "2001:db8:a::/64", "2001:db8:a::7/128"],
}
STEPS = int(os.environ.get("FRR_FLEXALGO_EXAMPLES", "60"))


def link_commands(n):
    return [
        f"link add v{n} index {10 + n} type veth peer name p{n}",
        f"link set p{n} up",
        f"link set v{n} up",
        f"address add 10.0.{n}.1/24 dev v{n}",
        f"address add 2001:db8:{n}::1/64 dev v{n} nodad",
    ]


class Followed:
    """A namespace whose monitor runs on a thread. `seen` is kept by the listed changes alone."""

    def __init__(self, namespace, own_port):
        self.namespace, self.seen, self.dumps = namespace, {}, 0
        self.monitor = RouteMonitor((4, 6), OWN, own_port, self._on_change)
        self.loop = asyncio.new_event_loop()

    def _on_change(self):
        if (table := self.monitor.routes) is None:
            return
        seen, changes = dict(self.seen), table.take_changes()
        if changes is None:
            inside = (p for block in EVERYTHING.values() for p in table.inside(block, bool))
            seen, changes = {}, [*EVERYTHING.values(), *inside]
        seen.update((prefix, set(table.best(prefix))) for prefix in changes)
        self.seen = {prefix: best for prefix, best in seen.items() if best}

    def want(self, wanted):
        self.loop.call_soon_threadsafe(self.monitor.want, wanted)

    def attempt(self, *commands):
        """Run `ip` commands, of which the kernel may refuse any."""
        words = ["ip", "-n", self.namespace.namespace, "-force", "-batch", "-"]
        subprocess.run(words, input="\n".join(commands), text=True, capture_output=True)

    def expect_kernels_routes(self):
        def differences():
            shown, seen = as_ip_shows(self.namespace), self.seen
            pairs = {str(p): (shown.get(p), seen.get(p)) for p in shown | seen}
            return {prefix: pair for prefix, pair in pairs.items() if pair[0] != pair[1]}

        eventually(differences, {})

    @contextmanager
    def running(self):
        task = self.loop.create_task(self.monitor.maintain())

        def run():
            enter_namespace(self.namespace.namespace)
            self.loop.run_until_complete(asyncio.wait([task]))

        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield
        finally:
            self.loop.call_soon_threadsafe(task.cancel)
            thread.join()
            self.loop.close()
        assert task.cancelled(), task.exception()


@pytest.fixture
def followed(monkeypatch):
    monkeypatch.setattr(routes, "_BATCH_INTERVAL_S", 0.005)
    with temporary_namespace() as namespace, closing(namespace.call(RouteSocket)) as own:
        namespace.sysctl("net.ipv6.conf.default.accept_dad=0")
        namespace.ip("link set lo up", *(line for n in LINKS for line in link_commands(n)))
        followed = Followed(namespace, own.port)
        followed.own = own

        def counted(*arguments, **options):
            route_sockets.dump_into(*arguments, **options)
            followed.dumps += 1
            followed.after_dump()

        followed.after_dump = lambda: None
        monkeypatch.setattr(routes, "dump_into", counted)
        with followed.running():
            yield followed


def as_ip_shows(namespace):
    found = {}
    objects = {each["id"]: each for each in namespace.ip_json("nexthop show")}
    for version in (4, 6):
        for route in namespace.ip_json(f"-N -d -{version} route show table main"):
            protocol, metric = int(route["protocol"]), route.get("metric", 0)
            if protocol == 2 or (protocol == OWN and metric >= 250 << 24):
                continue
            hops = route.get("nexthops", [route])
            if "nhid" in route:
                members = objects.get(route["nhid"], {}).get("group", [{"id": route["nhid"]}])
                hops = [objects[each["id"]] for each in members if each["id"] in objects]
            is_selective = "tos" in route or "from" in route
            shown = HostRoute(
                0 if is_selective else protocol,
                int(route["type"]),
                frozenset(map(hop_as_shown, hops if route["type"] == "1" else [])),
                ip_address(route["prefsrc"]) if "prefsrc" in route else None,
            )
            prefix = (
                EVERYTHING[version] if route["dst"] == "default" else Prefix.parse(route["dst"])
            )
            found.setdefault(prefix, []).append((None if is_selective else metric, shown))
    best = {}
    for prefix, listed in found.items():
        lowest = min((metric for metric, _ in listed if metric is not None), default=None)
        best[prefix] = {route for metric, route in listed if metric in (None, lowest)}
    return best


def hop_as_shown(hop):
    gateway = hop.get("gateway") or hop.get("via", {}).get("host")
    return 10 + int(hop["dev"][1:]), ip_address(gateway) if gateway else None


def gateway(random, version):
    n, last = random.choice(LINKS), random.choice([2, 3])
    return f"via {f'10.0.{n}.{last}' if version == 4 else f'inet6 fe80::{last}'} dev v{n}"


def random_route_command(random):
    version, n = random.choice([4, 6]), random.choice(LINKS)
    verb = random.choice(["add", "replace", "replace", "append", "prepend", "delete", "delete"])
    prefix = random.choice(PREFIXES[version])
    if verb == "delete" and random.random() < 0.6:
        return f"route delete {prefix} {random.choice(['', gateway(random, version)])}"
    source = f"10.0.{n}.1" if version == 4 else f"2001:db8:{n}::1"
    selector = "tos 0x10" if version == 4 else "from 2001:db8:f::/48"
    options = random.choice(["", "", "", f"src {source}", selector, "mtu 1400"])
    options += f" protocol {random.choice([4, 187, OWN])}"
    way = random.choice(["gateway", "gateway", "multipath", "object", "device", "null", "ipv6"])
    # A dump omits an IPv6 route that lies between two next hops of another with its metric.
    has_gateway = way in ("gateway", "multipath", "ipv6")
    options += f" metric {random.choice([10, 20]) + (version == 6 and not has_gateway)}"
    if way == "null":
        return f"route {verb} {random.choice(['blackhole', 'throw'])} {prefix} {options}"
    hops = {
        "gateway": gateway(random, version),
        "multipath": f"nexthop {gateway(random, version)} nexthop {gateway(random, version)}",
        "object": f"nhid {version}{random.choice([1, 2, 3, 9])}",
        "device": f"dev v{n}",
        "ipv6": gateway(random, 6),
    }[way]
    return f"route {verb} {prefix} {options} {hops}"


def object_commands(random):
    commands = []
    for version in (4, 6):
        for n in LINKS:
            hop = gateway(random, version).replace("inet6 ", "")
            commands.append(f"nexthop add id {version}{n} {hop}")
        commands.append(f"nexthop add id {version}9 group {version}1/{version}2")
    return commands


def random_upset(random):
    """Commands that take something from under the routes, and commands that bring it back."""
    n, version = random.choice(LINKS), random.choice([4, 6])
    hop = gateway(random, version).replace("inet6 ", "")
    upset = random.choice(
        [
            f"link set v{n} down",
            f"link set p{n} down",
            f"link delete v{n}",
            f"address delete 10.0.{n}.1/24 dev v{n}",
            f"address delete 2001:db8:{n}::1/64 dev v{n}",
            f"nexthop delete id {version}{random.choice([n, 9])}",
            f"nexthop replace id {version}{n} {hop}",
            f"nexthop replace id {version}9 group {version}{n}",
        ]
    )
    return [upset], link_commands(n) + object_commands(random)


@pytest.mark.parametrize(("seed", "is_terse"), [(1, False), (2, True)])
def test_the_routes_equal_the_kernels_after_random_changes(followed, seed, is_terse):
    random = Random(seed)
    if is_terse:
        followed.namespace.sysctl(
            "net.ipv4.nexthop_compat_mode=0", "net.ipv6.route.skip_notify_on_dev_down=1"
        )
    followed.attempt(*object_commands(random))
    followed.want(True)
    for _ in range(STEPS):
        if random.random() < 0.25:
            steps = random_upset(random)
        else:
            steps = [[random_route_command(random) for _ in range(random.choice([1, 3, 12]))]]
        for commands in steps:
            print(*commands, sep="\n", end="\n\n")
            followed.attempt(*commands)
            followed.expect_kernels_routes()
    assert followed.seen


@pytest.mark.parametrize(
    ("hop", "upset"),
    [("via 10.0.1.2", "link set v1 down"), ("nhid 1", "link set p1 down")],
)
def test_a_route_that_goes_with_its_link_and_no_event_is_noticed(followed, hop, upset):
    followed.namespace.sysctl("net.ipv6.conf.all.disable_ipv6=1")
    followed.namespace.ip("nexthop add id 1 via 10.0.1.2 dev v1", f"route add 192.0.2.0/24 {hop}")
    followed.want(True)
    wait_for(lambda: followed.seen, "the route")
    followed.namespace.ip(upset)
    eventually(lambda: followed.seen, {})


def test_ordinary_changes_and_unrelated_links_need_no_dump(followed):
    followed.namespace.ip("route add 192.0.2.0/24 via 10.0.1.2")
    followed.want(True)
    followed.expect_kernels_routes()
    for marker in range(5):
        followed.namespace.ip(
            *link_commands(4),
            "nexthop add id 1 via 10.0.4.2 dev v4",
            "nexthop delete id 1",
            "link delete v4",
            f"route replace 192.0.2.0/24 via 10.0.1.{3 + marker}",
            f"route append 2001:db8:a::/48 via fe80::{1 + marker} dev v1",
        )
        followed.expect_kernels_routes()
        if marker == 0:
            # The first dump may have met the links' own IPv6 routes, and so be supplemented.
            before = followed.dumps
    assert followed.dumps <= min(before + 1, 2)


def test_the_events_of_other_tables_and_of_the_sidecar_never_arrive(followed):
    namespace = followed.namespace
    namespace.ip("route add 192.0.2.0/24 via 10.0.1.2 protocol 200")
    with closing(namespace.call(lambda: route_sockets.RouteEvents([4], followed.own.port))) as feed:
        deletion = rtnetlink.deletion_body(
            rtnetlink.Owner(254, OWN), Prefix.parse("192.0.2.0/24"), 0
        )
        followed.own.demand([(rtnetlink.DEL_ROUTE, 0, deletion)])
        namespace.ip(
            "route add 192.0.2.0/24 via 10.0.1.2 table 7",
            "route add 192.0.2.0/24 via 10.0.1.2 table 510",
            "route add 198.51.100.0/24 via 10.0.1.2",
        )
        events, _ = feed.read(100)
    bodies = [body for kind, _, body in events if kind != netlink.NEW_LINK]
    assert [str(rtnetlink.decode_route(body).prefix) for body in bodies] == ["198.51.100.0/24"]


def test_changes_during_a_dump_and_an_overflow_are_not_lost(followed, monkeypatch):
    monkeypatch.setattr(route_sockets, "_RECEIVE_BUFFER", 20_000)
    during = [["route delete 192.0.2.0/24", "route add 198.51.100.0/24 via 10.0.2.2"]]
    followed.after_dump = lambda: during and followed.namespace.ip(*during.pop())
    followed.namespace.ip("route add 192.0.2.0/24 via 10.0.1.2")
    followed.want(True)
    wait_for(lambda: followed.seen, "the first dump")
    followed.expect_kernels_routes()
    before = followed.dumps
    flood = [f"route add 172.16.{n // 250}.{n % 250} via 10.0.1.2" for n in range(1000)]
    followed.loop.call_soon_threadsafe(followed.namespace.ip, *flood)
    wait_for(lambda: len(followed.seen) == 1001, "all routes")
    assert followed.dumps > before


def test_ipv6_routes_that_a_dump_skips_are_found(followed, monkeypatch):
    many = [f"2001:db8:a:{n:x}::/64" for n in range(1, 1500)]
    followed.namespace.ip(*(f"route add {prefix} via fe80::2 dev v1" for prefix in many))
    # After an addition Linux finds its place in the dump again by counting from the start.
    during = [*(f"route delete {p}" for p in many[:20]), "route add 2001:db8:b::/64 dev v1"]
    dump = route_sockets._dump

    def disturbed(*arguments):
        for count, body in enumerate(dump(*arguments)):
            if count == 100 and during:
                followed.namespace.ip(*during)
                during.clear()
            yield body

    monkeypatch.setattr(route_sockets, "_dump", disturbed)
    followed.want(True)
    wait_for(lambda: followed.seen, "the first dump")
    followed.expect_kernels_routes()


def test_the_monitor_holds_a_socket_only_while_wanted_and_reports_a_failure(followed, monkeypatch):
    def listeners():
        rows = followed.namespace.call(Path("/proc/thread-self/net/netlink").read_text)
        return sum(int(row.split()[3], 16) != 0 for row in rows.splitlines()[1:])

    def refuse():
        raise OSError(errno.EPERM, "not today")

    monkeypatch.setattr(routes, "_RETRY_S", 0.05)
    monitor, before = followed.monitor, listeners()
    followed.after_dump = refuse
    followed.want(True)
    assert "not today" in wait_for(lambda: monitor.problem, "the problem").text
    assert monitor.routes is None
    followed.after_dump = lambda: None
    table = wait_for(lambda: monitor.routes, "the routes")
    assert (monitor.problem, listeners()) == (None, before + 1)
    followed.want(False)
    eventually(listeners, before)
    assert monitor.routes is None
    followed.namespace.ip("route add 192.0.2.0/24 via 10.0.1.2")
    followed.want(True)
    followed.expect_kernels_routes()
    assert monitor.routes is table
