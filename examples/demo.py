"""Three paths between the same two routers, shown with real packets. Run it with `make demo`."""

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

from lab import plan
from lab.hosts import HOSTS, root_of
from lab.igp import PROTOCOLS, Igp
from lab.multicast import GROUP, Multicast
from lab.namespace import wait_for
from lab.network import Lab, remove_lab
from lab.router import CLI
from lab.stream import round_trip_us, stream

NETWORK = Path(__file__).with_name("network.toml")
KEPT_LAB = Path("/run/frr-flexalgo-demo")

PURPOSES = ("the IGP", "algorithm 128, lowest delay", "algorithm 129, no red links")
VIENNA = {
    4: ("10.255.0.6", "10.128.0.6", "10.129.0.6"),
    6: ("2001:db8:ffff::6", "2001:db8:128::6", "2001:db8:129::6"),
}
PARIS = {
    4: ("10.255.0.1", "10.128.0.1", "10.129.0.1"),
    6: ("2001:db8:ffff::1", "2001:db8:128::1", "2001:db8:129::1"),
}
RECEIVERS = ("vienna", "venice")
TREE = ("tree", "--algorithm", "128", "--root", "paris", *(f"--receiver={r}" for r in RECEIVERS))
DATAGRAMS = 200


def show(*arguments: str) -> None:
    print(f"\n$ frr-flexalgo {shlex.join(arguments)}", flush=True)
    subprocess.run([*CLI, *arguments], check=True)


def show_map() -> None:
    comment = NETWORK.read_text().split("\n\n")[0]
    print("\n".join(line[2:] for line in comment.splitlines()))


def show_paths(lab: Lab) -> None:
    for title, source, address in zip(
        PURPOSES, PARIS[family(lab)], VIENNA[family(lab)], strict=True
    ):
        what = f"packets to reach {address}"
        path = wait_for(partial(lab.path, "paris", address), what)
        echo = partial(round_trip_us, (lab["paris"], source), (lab["vienna"], address))
        took = f"{(wait_for(echo, what) or 0) / 1000:4.1f} ms"
        print(f"  {title:<29} {address:<16} {took}  {' > '.join(path or [])}", flush=True)


def family(lab: Lab) -> int:
    return 6 if lab["paris"].igp.protocol == "ospfv3" else 4


def converged(lab: Lab) -> bool:
    """Whether packets take the three paths, which shows that every link is in use."""
    paths = [lab.path("paris", address) or [] for address in VIENNA[family(lab)]]
    return [path[1:2] for path in paths] == [["zurich"], ["frankfurt"], ["milan"]]


def wait_for_detour(lab: Lab) -> None:
    """Wait until the lowest delay is by milan, in both directions."""
    for origin, addresses in (("paris", VIENNA), ("vienna", PARIS)):
        path = partial(lab.path, origin, addresses[family(lab)][1])
        wait_for(lambda: "milan" in (path() or []), f"{origin} to reroute")  # noqa: B023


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


def routing(lab: Lab) -> None:
    print("\n1. Routes in the kernel. No delay is typed: the sidecars measure their links.")
    for command in ("links", "algorithms", "routes"):
        show(command, "--api", lab["paris"].api)
    print("\nReal packets from paris to three addresses of vienna, with their round trips:")
    show_paths(lab)


def slow_link(lab: Lab) -> None:
    print("\n2. The link from frankfurt to vienna now takes 12 ms instead of 3 ...", flush=True)
    source, sink = PARIS[family(lab)][1], VIENNA[family(lab)][1]
    with stream((lab["paris"], source), (lab["vienna"], sink)) as packets:
        started_at = time.monotonic()
        lab.impair("frankfurt", "vienna", delay_us=12_000)
        wait_for_detour(lab)
        print(f"\nAfter {time.monotonic() - started_at:.0f} s the traffic has moved by itself:")
        show_paths(lab)
    print(f"Of {packets.sent} packets sent to {sink} meanwhile, {packets.lost} were lost.")
    lab.impair("frankfurt", "vienna", delay_us=3000)
    wait_for(lambda: converged(lab), "the traffic to return")
    print("\nThe link is quick again, and the traffic is back.")


def multicast(lab: Lab) -> None:
    def deliver() -> None:
        group.wait_for_delivery()
        show(*TREE, "--api", lab["paris"].api)
        print(f"\nA host behind paris sends {DATAGRAMS} datagrams to the group {GROUP[0]}:")
        for name, copies in group.send(DATAGRAMS).items():
            counts = f"{copies.count(1)} once, {copies.count(0)} never"
            print(f"  the host behind {name} gets {counts}, {sum(n > 1 for n in copies)} twice")

    print("\n3. Multicast along the lowest-delay tree, by an application: examples/relay.py")
    with closing(Multicast(lab, 128, "paris", RECEIVERS)) as group:
        deliver()
        cut_link(lab)
        deliver()
    repair_link(lab)


def offline() -> None:
    topology = os.path.relpath(NETWORK)
    show("algorithms", "--topology", topology)
    show("routes", "--from", "paris", "--topology", topology)
    show(*TREE, "--topology", topology)
    print("\nThis was computed offline. For real routers and real packets, run: sudo make demo")


def live(host: str, igp: Igp, keep: bool) -> None:
    root_of(HOSTS[host].suite)
    if keep and KEPT_LAB.exists():
        sys.exit("A demo lab is up already. Remove it first: make demo-down")
    network = plan.measured(tomllib.loads(NETWORK.read_text()))
    print(
        f"\nStarting {len(network['routers'])} {HOSTS[host].title} routers with {igp.protocol}",
        flush=True,
    )
    with Lab(network, host, igp, directory=KEPT_LAB if keep else None) as lab:
        lab.start()
        wait_for(lambda: converged(lab), "the network to converge")
        paris = lab["paris"]
        routing(lab)
        slow_link(lab)
        multicast(lab)
        if keep:
            lab.keep = True
            print(
                "\nThe lab stays up. As root, try:\n"
                f"  .venv/bin/frr-flexalgo status --api {paris.api}\n"
                f"  {paris.directory}/{paris.host.shell}\n"
                f"  ip -{family(lab)} -n {paris.namespace} route show protocol 200\n"
                "Remove it with: make demo-down"
            )
    if not keep:
        print("\nThe lab is removed. To explore it, run: make demo KEEP=1")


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
    show_map()
    if os.geteuid() == 0:
        live(options.host, igp, options.keep)
    else:
        offline()


if __name__ == "__main__":
    main()
