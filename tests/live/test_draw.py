import pytest

from lab.igp import Isis
from tests.live.checks import eventually, expect_tables
from tests.networks import Net

pytestmark = pytest.mark.live


def test_a_sidecar_draws_the_path_around_a_pruned_link(build):
    net = Net("a b c", exclude=["red"]).chain("a b c").link("a", "c", affinity=["red"])
    lab = build(net.prefix_everywhere(), "frr10", Isis()).start()
    expect_tables(lab)

    def drawn():
        data = lab["a"].query("draw", "--from", "c", "--to", "a")

        def ends(link):
            return "".join(data["nodes"][end]["name"] for end in data["links"][link]["ends"])

        pruned = [(ends(cut["link"]), cut["rule"]) for cut in data["algorithms"][0]["pruned"]]
        return sorted(map(ends, data["highlighted"])), pruned

    # No route shows when the pruned link is up, and both of its ends have advertised its colour.
    eventually(drawn, (["ab", "bc"], [("ac", "exclude")] * 2))
