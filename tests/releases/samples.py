"""Configuration and topology files that between them use every key of every release.

A key that is new in a release goes into a new file here, since older releases refuse the file.
"""

import json
import tomllib

from tests.networks import Net, random_areas, random_network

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

CONFIGURATIONS = {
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


def _ospf_with_every_key():
    net = Net("a b c d", ("ip", "soft")).chain("a b c a", **ATTRIBUTES)
    net.link("a", "b", metric=4, unlisted=True).lan("x", "c d", area="0.0.0.1", **ATTRIBUTES)
    net["areas"] = [{"id": 1, "type": "nssa"}, {"id": "0.0.0.0", "type": "normal"}]
    for router in net["routers"]:
        router["algorithms"] = ALGORITHMS
    net.router("a").update(id="10.0.0.1", companion_id="138.0.0.1")
    net.router("b").update(native=True)
    # Release 0.1.0 can loop where native routers, companions and routers that are neither meet, so
    # its answers for those are not kept. Without the third kind they must be.
    net.router("c").update(companion_id="138.0.0.3")
    net.router("d").update(companion_id="138.0.0.4")
    net.prefix_everywhere().prefix_everywhere(129).prefix("d", "192.0.2.0/24", **EXTERNAL)
    return net.prefix("c", "198.51.100.0/24", carried_into=0).prefix("b", "10.0.0.2/32", 0)


def _levels():
    net = Net("a b c d e f", ("ip", "soft"), metric="delay").algorithm(129, exclude=["red"])
    net.chain("a b c a", delay_us=5, level=1).chain("b d c", delay_us=7, level=2)
    net.link("d", "e", delay_us=1, affinity=["red"]).lan("x", "d e f", delay_us=3)
    for name, level in zip("abcdef", (1, "1-2", "1-2", 2, 2, 2), strict=True):
        net.router(name).update(level=level, area="49.0001")
    net.setting("b")["leak_down"] = ["prefixes", "definition"]
    net.setting("d")["definition"] = {"metric": "delay", "priority": 9}
    net.router("e")["overload"] = True
    return net.prefix_everywhere().prefix_everywhere(129)


def _protected_ring():
    net = Net("a b c d e f", ("ip", "soft")).algorithm(129).chain("a b c d e f a")
    net.link("b", "d", metric=15, srlgs=[7])
    net.prefix("a", "10.0.0.1/32", 0).prefix("d", "2001:db8::/64", 0)
    for name in "abcdef":
        net.setting(name)["protection"] = "remote-lfa"
        net.setting(name, 129)["protection"] = "lfa"
    return net.prefix_everywhere().prefix_everywhere(129)


def _segment_routing():
    net = Net("a b c d", ("ip", "soft", "sr-mpls", "srv6")).chain("a b c d a").prefix_everywhere()
    for number, name in enumerate("abcd", start=1):
        net.router(name)["srgb"] = 10_000 * number
        net.prefix(name, f"10.1.0.{number}/32", dataplane="sr-mpls", sid=number)
        net.prefix(name, f"2001:db8:{number}::/48", dataplane="srv6")
    return net


def _faulty():
    """A partition, a prefix in two algorithms, a router that stays out, an undefined algorithm."""
    net = Net("a b c d", ("ip", "soft"), exclude=["red"]).chain("a b c").prefix_everywhere()
    net.link("c", "d", affinity=["red"]).algorithm(129).prefix("b", "10.128.0.1/32", 129)
    net.setting("c", 129)["dataplanes"] = []
    net.router("a")["algorithms"].append({"id": 130})
    return net


TOPOLOGIES = {
    "every-key": _ospf_with_every_key(),
    "levels": _levels(),
    "protected": _protected_ring(),
    "segment-routing": _segment_routing(),
    "faulty": _faulty(),
    "areas": random_areas(1),
    **{f"random-{seed}": random_network(seed, dataplanes=("ip", "soft")) for seed in range(4)},
}


def keys_in(document, place=""):
    """The keys that a file uses, written like `igp.authentication.type`."""
    if isinstance(document, list):
        return {key for item in document for key in keys_in(item, place)}
    if isinstance(document, dict):
        inner = (keys_in(value, f"{place}{key}.") for key, value in document.items())
        return {place + key for key in document}.union(*inner)
    return set()


def read_document(path):
    return (tomllib if path.suffix == ".toml" else json).loads(path.read_text())
