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
    "ospfv2-bird": Scenario("LSA to kernel, OSPFv2 on BIRD", protocol="ospfv2", host="bird3"),
    "ospfv3-bird": Scenario(
        "LSA to kernel, OSPFv3 on BIRD", protocol="ospfv3", host="bird3", ip_versions=(6,)
    ),
    "lfa": Scenario("LSP to kernel, with LFA", lfa=True),
    "steered": Scenario("LSP to kernel, with steering", steers=True),
}
"""By their names in `--rows`."""
