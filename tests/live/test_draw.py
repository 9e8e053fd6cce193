import pytest

from lab.igp import Isis
from tests.live.checks import expect_path, expect_tables, wait_for_quiet_lsdb
from tests.networks import Net

pytestmark = pytest.mark.live


def test_a_sidecar_draws_the_path_around_a_pruned_link(build):
    net = Net("a b c", exclude=["red"]).chain("a b c").link("a", "c", affinity=["red"])
    lab = build(net.prefix_everywhere(), "frr10", Isis()).start()
    expect_tables(lab)
    # No algorithm route shows when the pruned link is up, but the hosts' own routes do.
    expect_path(lab, "10.255.0.3", "a c")
    wait_for_quiet_lsdb(lab["a"])
    data = lab["a"].query("draw", "--from", "c", "--to", "a")

    def ends(link):
        return "".join(data["nodes"][end]["name"] for end in data["links"][link]["ends"])

    assert sorted(map(ends, data["highlighted"])) == ["ab", "bc"]
    pruned = data["algorithms"][0]["pruned"]
    assert [(ends(cut["link"]), cut["rule"]) for cut in pruned] == [("ac", "exclude")] * 2
