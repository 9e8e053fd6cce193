"""The files that each release reads or writes. Between them they use every key that it has.

A release's samples never change. A new key goes into a new sample, under the release that adds it.
"""

from tests.networks import Net

AFFINITIES = {"red": 0, "blue": 40, "green": 100}
ATTRIBUTES = {
    "delay_us": 700,
    "te_metric": 31,
    "affinity": ["blue", 9],
    "srlgs": [5, 6],
    "bandwidth": "2.5G",
    "metrics": {"bandwidth": 4, "type-130": 8},
}
ALGORITHMS = [
    {
        "id": 128,
        "dataplanes": ["ip", "soft"],
        "protection": "remote-lfa",
        "leak_down": ["prefixes", "definition"],
        "definition": {
            "metric": "delay",
            "scope": "domain",
            "priority": 200,
            "exclude": ["red"],
            "include_any": ["blue", "green"],
            "include_all": [9],
            "exclude_reverse": [1],
            "include_any_reverse": ["blue", 2],
            "include_all_reverse": ["blue"],
            "exclude_srlgs": [7],
            "min_bandwidth": "100M",
            "max_delay_us": 9000,
            "prefix_metric": True,
        },
    },
    {
        "id": 129,
        "protection": "lfa",
        "definition": {
            "metric": "bandwidth",
            "reference_bandwidth": "1T",
            "granularity_bandwidth": "10K",
            "group_parallel_links": True,
        },
    },
    {
        "id": 130,
        "protection": "remote-lfa",
        "definition": {
            "metric": "bandwidth",
            "bandwidth_thresholds": [
                {"bandwidth": "10G", "metric": 1},
                {"bandwidth": 1000, "metric": 50},
            ],
        },
    },
    {"id": 131, "protection": "none", "definition": {"metric": "type-130", "scope": "area"}},
    {"id": 132, "definition": {"metric": "te"}},
]
EXTERNAL = {"algorithm": 128, "metric": 3, "external": 2, "forwarding_address": "10.128.0.1"}
_ADVERTISED = {
    "affinities": AFFINITIES,
    "algorithms": ALGORITHMS,
    "links": [{"interface": "eth1", **ATTRIBUTES}, {"interface": "eth2"}],
    "prefixes": [
        {"prefix": "10.128.0.1/32", "algorithm": 128},
        {"prefix": "2001:db8:129::/48", "algorithm": 129, "metric": 12},
    ],
}

KEY_FILES = {"both.key": "first\n", "area.key": "second\n", "domain.key": "third\n"}

_FIRST_CONFIGURATIONS = {
    "defaults": {"igp": {"protocol": "isis"}},
    "any-case": {"IGP": {"Protocol": "OSPFv3", "hostname": None}, "spf_delay": {}},
    "isis": {
        "igp": {
            "protocol": "isis",
            "attach": "companion",
            "companion_links": ["side0"],
            "companion_id": "8000.0000.0042",
            "hold_time_s": 45,
            "max_database_mb": 64,
            "lsp_mtu": 1400,
            "authentication": {"type": "hmac-md5", "key_file": "both.key"},
        },
        "api": {"listen": "unix:/run/other/api.sock", "group": "operators"},
        "fib": {
            "backend": "zebra",
            "table": 77,
            "protocol": 201,
            "srv6_locators": True,
            "accept_tunnels": False,
            "tunnel_port": 4000,
            "drain_s": 5,
            "zebra_socket": "/run/other/zserv.api",
            "multicast_algorithm": 129,
        },
        "codepoints": {"isis_soft_dataplane": 250},
        "northbound": {"isisd": "127.0.0.1:50051", "zebra": "[::1]:50052"},
        "metrics": {"listen": "127.0.0.1:9502"},
        "log": {"format": "json"},
        "spf_delay": {
            "initial_ms": 1,
            "short_ms": 2,
            "long_ms": 3,
            "time_to_learn_ms": 4,
            "holddown_ms": 5,
        },
        **_ADVERTISED,
    },
    "isis-key-for-each-level": {
        "igp": {
            "protocol": "isis",
            "attach": "auto",
            "authentication": {
                "type": "cleartext",
                "area_key_file": "area.key",
                "domain_key_file": "domain.key",
            },
        },
        "api": {"listen": "192.0.2.1:9501", "insecure": True},
        "fib": {"backend": "netlink"},
        "log": {"format": "text"},
    },
    "ospf": {
        "igp": {
            "protocol": "ospfv2",
            "attach": "ospf-api",
            "companion_links": ["flexalgo0", "flexalgo1"],
            "companion_id": "138.0.0.1",
            "hostname": "paris",
            "domain_wide_lsas": True,
        },
        "api": {
            "listen": "192.0.2.1:9501",
            "tls": {"certificate": "server.pem", "key": "server.key", "client_ca": "ca.pem"},
        },
        "fib": {"backend": "none"},
        "codepoints": {"ospf_soft_dataplane": 40000, "ospf_alias": 40001},
        **_ADVERTISED,
        "prefixes": [*_ADVERTISED["prefixes"], {"prefix": "192.0.2.0/24", **EXTERNAL}],
    },
}


def _ospf_with_every_key() -> Net:
    net = Net("a b c d", ("ip", "soft")).chain("a b c a", **ATTRIBUTES)
    net.link("a", "b", metric=4, unlisted=True).lan("x", "c d", area="0.0.0.1", **ATTRIBUTES)
    net["areas"] = [{"id": 1, "type": "nssa"}, {"id": "0.0.0.0", "type": "normal"}]
    for router in net["routers"]:
        router["algorithms"] = ALGORITHMS
    net.router("a").update(id="10.0.0.1", companion_id="138.0.0.1")
    net.router("b").update(native=True)
    net.prefix_everywhere().prefix_everywhere(129).prefix("d", "192.0.2.0/24", **EXTERNAL)
    return net.prefix("c", "198.51.100.0/24", carried_into=0).prefix("b", "10.0.0.2/32", 0)


def _levels() -> Net:
    net = Net("a b c d e f", ("ip", "soft"), metric="delay").algorithm(129, exclude=["red"])
    net.chain("a b c a", delay_us=5, level=1).chain("b d c", delay_us=7, level=2)
    net.link("d", "e", delay_us=1, affinity=["red"]).lan("x", "d e f", delay_us=3)
    for name, level in zip("abcdef", (1, "1-2", "1-2", 2, 2, 2), strict=True):
        net.router(name).update(level=level, area="49.0001")
    net.setting("b")["leak_down"] = ["prefixes", "definition"]
    net.setting("d")["definition"] = {"metric": "delay", "priority": 9}
    net.router("e")["overload"] = True
    return net.prefix_everywhere().prefix_everywhere(129)


def _segment_routing() -> Net:
    net = Net("a b c d", ("ip", "soft", "sr-mpls", "srv6")).chain("a b c d a").prefix_everywhere()
    for number, name in enumerate("abcd", start=1):
        net.router(name)["srgb"] = 10_000 * number
        net.prefix(name, f"10.1.0.{number}/32", dataplane="sr-mpls", sid=number)
        net.prefix(name, f"2001:db8:{number}::/48", dataplane="srv6")
    return net


def _steered() -> Net:
    net = Net("a b c", ("ip", "soft"), metric="delay").steer(["ef", 34], no_path="drop")
    figures = {"max_delay_us": 9, "average_delay_us": 7, "variation_us": 1, "loss_percent": 0.5}
    net.chain("a b c a", delay_us=5, measured=figures).prefix("c", "10.0.0.3/32", 0)
    net.setting("a")["protection"] = "lfa"
    return net.prefix_everywhere().prefix("a", "192.0.2.1/32", local=True)


_STEERING = {
    "igp": {"protocol": "isis"},
    "fib": {
        "source_addresses": ["192.0.2.1", "2001:db8::1"],
        "ordered_updates": False,
        "ordered_step_ms": 70,
        "cost_as_metric": True,
        "zebra_instance": 9,
        "steer_by_mark": True,
        "mark_shift": 8,
    },
    "measure": {
        "interval_ms": 200,
        "window_s": 4,
        "port": 8620,
        "step_percent": 30,
        "change_percent": 5,
        "throttle_s": 60,
        "advertise": ["loss"],
        "anomalous_delay_us": 50_000,
        "loss": {"above_percent": 2.5, "affinity": "red"},
    },
    "multicast": {"algorithm": 128},
    "affinities": AFFINITIES,
    "algorithms": [
        {"id": 128, "dataplanes": ["ip", "soft"], "steer": {"dscp": ["ef", 34]}, "no_path": "drop"}
    ],
    "links": [{"interface": "eth1", "delay_offset_us": 40}],
    "prefixes": [{"prefix": "10.128.0.1/32", "algorithm": 128, "local": True}],
}

_WATCHING = {
    "igp": {"protocol": "isis"},
    "history": {"days": 3, "max_mb": 20, "path": "/var/lib/other/history.sqlite"},
    "algorithms": [{"id": 128, "steer": {"dscp": ["ef"], "target_ms": 20}}],
}

CONFIGURATIONS = {
    "0.1.0": _FIRST_CONFIGURATIONS,
    "0.2.0": {"steering": _STEERING},
    "unreleased": {"watching": _WATCHING},
}
TOPOLOGIES = {
    "0.1.0": {"ospf": _ospf_with_every_key(), "levels": _levels(), "sr": _segment_routing()},
    "0.2.0": {"steered": _steered()},
}

_FIRST_ROUTE_LIST = """\
table 77
hop 2 10.0.0.2
hop 3 fe80::1
unicast 4 a800000 24
multicast 4 a800009 32
unicast 6 20010db8000000000000000000000000 48
"""
ROUTE_LISTS = {"0.1.0": _FIRST_ROUTE_LIST, "0.2.0": f"owner 5e1f\nzebra 41-7\n{_FIRST_ROUTE_LIST}"}
"""The list of the routes that were given to zebra."""

MEASUREMENTS = {
    "0.2.0": '[{"interface": "eth1", "neighbor": 2, "min_us": 700, "max_us": 900, '
    '"average_us": 800, "variation_us": 30, "loss_ppm": 5000, "lossy": true}]'
}
