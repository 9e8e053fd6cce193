"""A game's packets take the quickest path, on real routers. Run it with `make demo`."""

import argparse
import os
import shlex
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

from lab import plan
from lab.hosts import HOSTS, install_tools, root_of
from lab.igp import PROTOCOLS, Igp
from lab.multicast import GROUP, Multicast
from lab.namespace import wait_for
from lab.network import Lab, remove_lab
from lab.outside import DEFAULT_ROUTES, edge_addresses
from lab.router import CLI
from lab.stream import End, round_trip_us, stream

NETWORK = Path(__file__).with_name("network.toml")
KEPT_LAB = Path("/run/frr-flexalgo-demo")

GAME_PORTS = "27000-27100"
GAME_PORT, OTHER_PORT = 27015, 5000
STEER = {"dscp": ["ef"], "match": [{"protocol": "udp", "ports": [GAME_PORTS]}]}
SERVER = {4: "203.0.113.9", 6: "2001:db8:113::9"}
"""No router has a route to it but the default route, which vienna advertises."""
UPSTREAM_SUBNET = 1
VIENNA = {
    4: {128: "10.128.0.6", 129: "10.129.0.6"},
    6: {128: "2001:db8:128::6", 129: "2001:db8:129::6"},
}
PARIS = {
    4: {0: "10.255.0.1", 128: "10.128.0.1", 129: "10.129.0.1"},
    6: {0: "2001:db8:ffff::1", 128: "2001:db8:128::1", 129: "2001:db8:129::1"},
}
RECEIVERS = ("vienna", "venice")
TREE = ("tree", "--algorithm", "128", "--root", "paris", *(f"--receiver={r}" for r in RECEIVERS))
DATAGRAMS = 200


class Flow(NamedTuple):
    """Packets from paris to vienna or beyond, and the router that they pass first from paris."""

    title: str
    algorithm: int
    """That of the addresses at both ends; 0 for an ordinary one and the server's."""
    port: int
    by: str


OTHER = Flow(f"port {OTHER_PORT}: the IGP", 0, OTHER_PORT, "zurich")
GAME = Flow(f"port {GAME_PORT}: lowest delay", 0, GAME_PORT, "frankfurt")
BY_ADDRESS = (
    Flow("algorithm 128, lowest delay", 128, OTHER_PORT, "frankfurt"),
    Flow("algorithm 129, no red links", 129, OTHER_PORT, "milan"),
)


def show(*arguments: str) -> None:
    print(f"\n$ frr-flexalgo {shlex.join(arguments)}", flush=True)
    subprocess.run([*CLI, *arguments], check=True)


def show_sketch() -> None:
    comment = NETWORK.read_text().split("\n\n")[0]
    print("\n".join(line[2:] for line in comment.splitlines()))


def steered(network: plan.Document) -> plan.Document:
    """Have every router steer the game into algorithm 128."""
    for router in network["routers"]:
        next(entry for entry in router["algorithms"] if entry["id"] == 128)["steer"] = STEER
    return network


def family(lab: Lab) -> int:
    return 6 if lab["paris"].igp.protocol == "ospfv3" else 4


def add_internet(lab: Lab) -> None:
    """Put the server behind vienna, and have vienna advertise its default route."""
    server, vienna, version = lab.add_outsider("internet"), lab["vienna"], family(lab)
    server.connect(vienna, UPSTREAM_SUBNET)
    server.route_by(UPSTREAM_SUBNET)
    server.hold([SERVER[version]])
    gateway = edge_addresses(UPSTREAM_SUBNET, 2)[version]
    vienna.host.add_static_route(DEFAULT_ROUTES[version], gateway)
    vienna.host.originate_default()


def ends(lab: Lab, flow: Flow) -> tuple[End, End]:
    version = family(lab)
    source = lab["paris"], PARIS[version][flow.algorithm]
    if flow.algorithm:
        return source, (lab["vienna"], VIENNA[version][flow.algorithm])
    return source, (lab.outsiders["internet"], SERVER[version])


def show_paths(lab: Lab, *flows: Flow) -> None:
    for flow in flows:
        source, sink = ends(lab, flow)
        what = f"packets to reach {sink[1]}"
        path = wait_for(partial(lab.path, "paris", sink[1], udp_port=flow.port), what) or []
        routers = " > ".join(hop for hop in path if hop in lab.routers)
        echo = partial(round_trip_us, source, sink, port=flow.port)
        took = f"{(wait_for(echo, what) or 0) / 1000:4.1f} ms"
        print(f"  {flow.title:<29} {sink[1]:<16} {took}  {routers}", flush=True)


def passes(lab: Lab, flow: Flow, router: str) -> bool:
    """Whether the flow's packets pass the router, in both directions."""
    (_, near), (_, far) = ends(lab, flow)
    return all(
        router in (lab.path(origin, address, udp_port=flow.port) or [])
        for origin, address in (("paris", far), ("vienna", near))
    )


def converged(lab: Lab) -> bool:
    """Whether packets take the three paths, which shows that every link is in use."""
    return all(passes(lab, flow, flow.by) for flow in (GAME, OTHER, *BY_ADDRESS))


def wait_for_detour(lab: Lab) -> None:
    wait_for(lambda: passes(lab, GAME, "milan"), "the lowest delay to be by milan")


def set_link(lab: Lab, state: str) -> None:
    lab["frankfurt"].ip(f"link set dev vienna {state}")
    lab["vienna"].ip(f"link set dev frankfurt {state}")


def cut_link(lab: Lab) -> None:
    print("\nCutting the link from frankfurt to vienna ...", flush=True)
    set_link(lab, "down")
    wait_for_detour(lab)


def repair_link(lab: Lab) -> None:
    set_link(lab, "up")
    wait_for(lambda: converged(lab), "the link to return")
    print("\nThe link is repaired.")


def gain(*source: str) -> None:
    print("\n1. What the path of lowest delay saves over the IGP's:")
    show("gain", "--all", "--top", "4", *source)


def steering(lab: Lab) -> None:
    print("\n2. Every router has this on algorithm 128, the lowest delay:")
    match = f'{{ protocol = "udp", ports = ["{GAME_PORTS}"] }}'
    print(f'  steer = {{ dscp = ["ef"], match = [{match}] }}')
    print(
        "\nTwo unmarked streams from paris to a server beyond the default route, with round trips:"
    )
    show_paths(lab, OTHER, GAME)
    print("\nAn algorithm can also have addresses of its own, which need no steering:")
    show_paths(lab, *BY_ADDRESS)


def routing(lab: Lab) -> None:
    print("\n3. The routes behind that. No delay is typed: the sidecars measure their links.")
    for command in ("links", "algorithms", "routes"):
        show(command, "--api", lab["paris"].api)


def slow_link(lab: Lab) -> None:
    print("\n4. The link from frankfurt to vienna now takes 12 ms instead of 3 ...", flush=True)
    # A traceroute needs its own port to be closed.
    with stream(*ends(lab, GAME), port=GAME.port + 1) as packets:
        started_at = time.monotonic()
        lab.impair("frankfurt", "vienna", delay_us=12_000)
        wait_for_detour(lab)
        print(
            f"\nAfter {time.monotonic() - started_at:.0f} s the game's stream has moved by itself:"
        )
        show_paths(lab, OTHER, GAME)
    print(f"Of {packets.sent} packets sent meanwhile, {packets.lost} were lost.")
    lab.impair("frankfurt", "vienna", delay_us=3000)
    wait_for(lambda: converged(lab), "the traffic to return")
    print("\nThe link is quick again, and the traffic is back.")


def multicast(lab: Lab) -> None:
    def deliver() -> None:
        group.wait_for_delivery()
        show(*TREE, "--api", lab["paris"].api)
        print(f"\nA machine behind paris sends {DATAGRAMS} datagrams to the group {GROUP[0]}:")
        for name, copies in group.send(DATAGRAMS).items():
            counts = f"{copies.count(1)} once, {copies.count(0)} never"
            print(f"  the machine behind {name} gets {counts}, {sum(n > 1 for n in copies)} twice")

    print("\n5. Multicast along the lowest-delay tree, by an application: examples/relay.py")
    with closing(Multicast(lab, 128, "paris", RECEIVERS)) as group:
        deliver()
        cut_link(lab)
        deliver()
    repair_link(lab)


def how_to_open_the_map(*source: str) -> str:
    return (
        "For the map, run this and open the address that it prints:\n"
        f"  .venv/bin/frr-flexalgo draw --serve {shlex.join(source)}"
    )


def offline() -> None:
    topology = os.path.relpath(NETWORK)
    gain("--topology", topology)
    print("\n2. The algorithms, the routes of paris, and a tree for multicast:")
    show("algorithms", "--topology", topology)
    show("routes", "--from", "paris", "--topology", topology)
    show(*TREE, "--topology", topology)
    print(f"\n{how_to_open_the_map('--topology', topology)}")
    print("\nThis was computed offline. For real routers and real packets, run: sudo make demo")


def live(host: str, igp: Igp, keep: bool) -> None:
    root_of(HOSTS[host].suite)
    if keep and KEPT_LAB.exists():
        sys.exit("A demo lab is up already. Remove it first: make demo-down")
    install_tools(nft="nftables")
    network = steered(plan.measured(tomllib.loads(NETWORK.read_text())))
    print(
        f"\nStarting {len(network['routers'])} {HOSTS[host].title} routers with {igp.protocol}",
        flush=True,
    )
    with Lab(network, host, igp, directory=KEPT_LAB if keep else None) as lab:
        lab.start()
        add_internet(lab)
        wait_for(lambda: converged(lab), "the network to converge")
        paris = lab["paris"]
        wait_for(lambda: not paris.query("gain", "--all")["summary"]["unknown"], "every delay")
        gain("--api", paris.api)
        steering(lab)
        routing(lab)
        slow_link(lab)
        multicast(lab)
        if keep:
            lab.keep = True
            print(
                "\nThe lab stays up. As root, try:\n"
                f"  .venv/bin/frr-flexalgo status --api {paris.api}\n"
                f"  {paris.directory}/{paris.host.shell}\n"
                f"  ip -{family(lab)} -n {paris.namespace} route show table all protocol 200\n"
                f"{how_to_open_the_map('--api', paris.api)}\n"
                "Remove the lab with: make demo-down"
            )
    if not keep:
        print("\nThe lab is removed. To explore it and open its map, run: make demo KEEP=1")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", choices=HOSTS, default="frr8")
    parser.add_argument("--protocol", choices=PROTOCOLS, help="by default isis, or on BIRD ospfv2")
    parser.add_argument("--keep", action="store_true", help="leave the lab up")
    parser.add_argument("--down", action="store_true", help="remove a lab that was left up")
    options = parser.parse_args()
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit("Interrupted."))
    if options.down:
        if not KEPT_LAB.exists():
            print("No demo lab is up.")
        elif os.geteuid() == 0:
            remove_lab(KEPT_LAB)
        else:
            sys.exit("Removing the lab needs root: sudo make demo-down")
        return
    bird = options.host.startswith("bird")
    if bird and options.protocol == "isis":
        parser.error("BIRD has no IS-IS")
    igp = PROTOCOLS[options.protocol or ("ospfv2" if bird else "isis")]
    show_sketch()
    if os.geteuid() == 0:
        live(options.host, igp, options.keep)
    else:
        offline()


if __name__ == "__main__":
    main()
