"""The protocols, hosts and ways of attaching that a test can run on."""

import os

import pytest

from lab.igp import Isis, Ospf

SETUPS = {
    **{f"isis-{host}": (host, Isis()) for host in ("frr8", "frr10")},
    **{
        f"ospfv{version}-{host}": (host, Ospf(version))
        for version in (2, 3)
        for host in ("frr8", "frr10", "bird2", "bird3")
    },
    "ospfv2-api": ("frr10", Ospf(api=True)),
    "isis-frr-testing": ("frr-testing", Isis()),
    **{
        f"ospfv{version}-{host}": (host, Ospf(version))
        for version in (2, 3)
        for host in ("frr-testing", "bird-testing")
    },
}


def on(*usual, but=()):
    """Gives a test `host` and `igp`. FRR_FLEXALGO_SETUPS names other setups, or is "all".

    The test does not apply to setups whose names begin with `but`.
    """
    asked = os.environ.get("FRR_FLEXALGO_SETUPS", "").split()
    names = [n for n in (SETUPS if asked == ["all"] else asked or usual) if not n.startswith(but)]
    return pytest.mark.parametrize(("host", "igp"), [SETUPS[name] for name in names], ids=names)


def address(igp, number):
    """Router N's address in algorithm 128, of a family that the protocol carries."""
    return f"2001:db8:128::{number}" if igp.protocol == "ospfv3" else f"10.128.0.{number}"


def host_prefix(igp, number):
    return address(igp, number) + ("/128" if igp.protocol == "ospfv3" else "/32")


def uses_api(igp):
    return isinstance(igp, Ospf) and igp.api


def hold_briefly(router):
    """Make the host give up on a silent companion after 5 s. Call it before the router starts."""
    if isinstance(router.igp, Isis):
        router.settings["igp"]["hold_time_s"] = 5
    else:
        router.companion_dead_s = 5
