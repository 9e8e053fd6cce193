"""The kinds of router and network whose convergence is timed."""

from typing import NamedTuple


class Scenario(NamedTuple):
    """How a router and its network differ from one level of IS-IS with IPv4 and no protection."""

    title: str
    changes: tuple[str, ...] = ("near link", "neighbour")
    """The changes to time, by their names in `Network.change`."""
    protocol: str = "isis"
    host: str = "frr10"
    ip_versions: tuple[int, ...] = (4,)
    levels: tuple[int, ...] = (2,)
    """With both, every router is in both, as by FRR's default, and a change is an LSP in each."""
    standby_uplink: bool = False
    """The link to the second neighbour costs so much that all routes use the first."""
    lfa: bool = False
    """The sidecar keeps backups in the kernel. FRR alone computes its own, which stay in zebra."""
    steers: bool = False
    """Every router steers EF, so the sidecar routes each ordinary prefix besides its own."""
    asbrs: int = 0
    """So many routers share out the imported prefixes, as OSPFv2 externals of type 2."""
    abrs: int = 0
    """So many routers each have a summary of every imported prefix."""
    spf_delay_ms: int = 20
    """The SPF delay of the ospfd or ospf6d that has the sidecar; that of FRR alone is always 0.

    With 0, FRR's default, they compute their own routes before they flood an LSA to anyone, the
    companion included. ospfd needs up to 10 ms to send it in a network of 10,000 routers.
    """

    @property
    def has_bird(self) -> bool:
        return self.host.startswith("bird")


PLAIN = Scenario("LSP to kernel", ("far metric", "far router", "near link", "neighbour"))

SCENARIOS = {
    "uplinks": Scenario("LSP to kernel, two uplinks", ("neighbour",), standby_uplink=True),
    "dual-stack": Scenario(
        "LSP to kernel, both families and levels", ip_versions=(4, 6), levels=(1, 2)
    ),
    "ospfv2-frr": Scenario("LSA to kernel, OSPFv2 on FRR", protocol="ospfv2"),
    "ospfv3-frr": Scenario("LSA to kernel, OSPFv3 on FRR", protocol="ospfv3", ip_versions=(6,)),
    "ospfv2-frr-no-delay": Scenario(
        "LSA to kernel, OSPFv2 on FRR with no SPF delay",
        ("near link",),
        protocol="ospfv2",
        spf_delay_ms=0,
    ),
    "ospfv2-bird": Scenario("LSA to kernel, OSPFv2 on BIRD", protocol="ospfv2", host="bird2"),
    "ospfv3-bird": Scenario(
        "LSA to kernel, OSPFv3 on BIRD", protocol="ospfv3", host="bird2", ip_versions=(6,)
    ),
    "lfa": Scenario("LSP to kernel, with LFA", lfa=True),
    "steered": Scenario("LSP to kernel, with steering", steers=True),
}
"""By their names in `--rows`.

BIRD 3.1 would be too easy a peer: at 10,000 routers it often leaves moved routes out of the kernel
for tens of seconds.
"""

_STEERED_OSPF = Scenario("", ("neighbour", "exit"), protocol="ospfv2", steers=True)
IMPORTING = {
    "externals": _STEERED_OSPF._replace(title="Steered externals", asbrs=100),
    "summaries": _STEERED_OSPF._replace(title="Steered summaries", abrs=4),
}
"""Those that grow in prefixes and not in routers, by their names in `--rows`."""
