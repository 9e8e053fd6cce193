"""Every command, flag, Python name and RPC of a release still stands."""

import pytest

from tests.releases.builds import CURRENT
from tests.releases.compare import assert_none, differences, newly_required

pytestmark = pytest.mark.xdist_group("releases")


@pytest.fixture(scope="module")
def offered_now():
    return CURRENT.ask("interfaces.describe")


@pytest.mark.parametrize("interface", ["commands", "python", "grpc"])
def test_an_interface_has_lost_nothing_and_requires_nothing_new(offered, offered_now, interface):
    old, new = offered[interface], offered_now[interface]
    assert_none(differences(old, new, free_text=()) + newly_required(old, new))


def test_introspection_reaches_the_details_of_each_interface(offered):
    commands, python, grpc = offered["commands"]["commands"], offered["python"], offered["grpc"]
    assert {"--output", "-o"} <= commands["export"]["parameters"].keys()
    assert "default" not in commands["decode"]["parameters"]["argument 0"]
    dataplane = commands["tree"]["parameters"]["--dataplane"]
    assert (dataplane["default"], "srv6" in dataplane["type"]) == ("soft", True)
    assert commands["tree"]["parameters"]["--algorithm"]["range"] == [128, 255]
    assert python["Client"]["members"]["tree"]["parameters"]["root"]["position"] == 2
    assert python["AsyncClient"]["members"]["__aenter__"]["awaited"]
    assert python["Route"]["fields"]["cost"] == 3
    assert python["State"]["members"]["NO_PATH"] == "no_path"
    assert "QueryError" in python["NoPathError"]["bases"]
    assert grpc["services"]["FlexAlgo"]["WatchTree"]["server_streaming"]
    assert grpc["messages"]["Route"]["fields"]["router"]["number"] == 1
    assert grpc["enums"]["State"]["STATE_AVAILABLE"] == 1
