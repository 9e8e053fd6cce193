"""How soon a link parameter that is typed in vtysh moves a route, by way of FRR's northbound."""

import socket
import time

from lab import grpc_module
from lab.frr import Frr
from lab.igp import Igp
from lab.namespace import wait_for
from lab.network import Lab
from lab.plan import Document

_PREFIX = "192.0.2.2/32"
_RTMGRP_IPV4_ROUTE = 0x40
_CHANGES = (
    ("delay 300", "slow"),
    ("no delay", "quick"),
    ("affinity red", "slow"),
    ("no affinity red", "quick"),
)
"""Each line for the link "quick", and the link that the route takes after it."""


def _router(name: str, neighbor: str) -> Document:
    return {
        "name": name,
        "algorithms": [{"id": 128, "definition": {"metric": "delay", "exclude": ["red"]}}],
        "links": [
            {"to": neighbor, "interface": link, "to_interface": link, "delay_us": delay_us}
            for link, delay_us in (("quick", 100), ("slow", 200))
        ],
    }


def reaction_times_s(igp: Igp) -> list[float]:
    """For each change, the time from vtysh's return until the kernel has the new route."""
    near = _router("a", "b") | {
        "grpc": True,
        "frr": "affinity-map red bit-position 0",
        "sidecar": {"northbound": {"zebra": f"127.0.0.1:{grpc_module.PORTS['zebra']}"}},
    }
    far = _router("b", "a") | {"prefixes": [{"prefix": _PREFIX, "algorithm": 128}]}
    with Lab({"affinities": {"red": 0}, "routers": [near, far]}, "frr10", igp) as lab:
        router = lab.start()["a"]
        assert isinstance(router.host, Frr)

        def route_takes(link: str) -> bool:
            return [hop["dev"] for hop in router.kernel_routes(version=4).get(_PREFIX, [])] == [
                link
            ]

        wait_for(lambda: route_takes("quick"), "the first route")
        times = []
        with router.socket(socket.AF_NETLINK, socket.SOCK_RAW) as events:
            events.bind((0, _RTMGRP_IPV4_ROUTE))
            events.settimeout(60)
            for line, link in _CHANGES:
                router.host.configure(f"interface quick\n link-params\n  {line}\n exit-link-params")
                typed_at = time.monotonic()
                while not route_takes(link):
                    events.recv(4096)
                times.append(time.monotonic() - typed_at)
        return times
