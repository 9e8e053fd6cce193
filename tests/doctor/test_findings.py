import tomllib
from pathlib import Path

import pytest

from frr_flexalgo.cli.init import first_configuration, start_commands
from frr_flexalgo.config.settings_file import load_settings
from frr_flexalgo.doctor import checks
from frr_flexalgo.doctor.findings import IgpInterface, Unchecked
from frr_flexalgo.doctor.frr_isis import FrrIsis
from frr_flexalgo.host import processes
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import DEFAULT_CONFIG


@pytest.mark.parametrize(
    ("shared", "own", "strict"),
    [(0, 0, False), (1, 0, True), (0, 1, True), (1, 2, False), (2, 1, False)],
)
def test_rp_filter_counts_at_its_effective_value(tmp_path, shared, own, strict):
    for key, value in (("all/rp_filter", shared), ("e.7/rp_filter", own), ("e.7/forwarding", 1)):
        path = tmp_path / "net/ipv4/conf" / key
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{value}\n")
    found = list(checks.kernel({"e.7": IgpInterface(passive=False, versions=(4,))}, tmp_path))
    assert [finding.check for finding in found] == ["rp-filter"] * strict
    for finding in found:
        (symptom,) = finding.symptoms
        assert symptom.matches(Problem(Code.STEERING, "rp_filter", "in any words"))
        assert not symptom.matches(Problem(Code.STEERING, "", "rp_filter"))


def test_only_the_levels_in_use_count_and_a_route_map_is_left_open():
    text = "router isis x\n is-type {}\n lsp-timers level-2 gen-interval 1 x\n"
    text += " redistribute ipv4 kernel level-2 route-map some\n"
    (only,) = FrrIsis(text.format("level-2-only"), "x").settings(None)
    assert isinstance(only, Unchecked)
    assert next(FrrIsis(text.format("level-1-2"), "x").settings(None)).check == "lsp-gen-interval"


def test_options_are_read_in_each_spelling():
    words = ["-d", "-M", "snmp", "-Mgrpc:1", "--module=grpc:2", "--module", "grpc:3"]
    assert processes.option(words, "-M", "--module") == ["snmp", "grpc:1", "grpc:2", "grpc:3"]
    assert processes.option([], "-M") == []


def test_a_first_configuration_is_valid_whatever_the_interfaces_are_called(saved):
    names = ["eth0.7", 'a"b\\c']
    text = first_configuration("isis", ["flexalgo0"], names, None, {"isisd": 50051, "zebra": 50052})
    assert list(load_settings(saved(text, "first.toml")).advertised.links) == names
    assert 'zebra = "127.0.0.1:50052"' in text


def test_a_first_configuration_measures_and_steers_only_if_it_is_given_classes(saved):
    def written(*steered):
        text = first_configuration("ospfv2", ["flexalgo0"], ["eth0"], None, {}, steered)
        assert not load_settings(saved(text, "first.toml")).warnings
        document = tomllib.loads(text)
        (algorithm,) = document["algorithms"]
        return "measure" in document, algorithm["definition"]["metric"], algorithm.get("steer")

    assert written() == (False, "igp", None)
    assert written(46, 5) == (True, "delay", {"dscp": ["ef", "5"]})


def test_init_names_the_service_only_for_the_file_that_it_reads():
    assert start_commands(Path(DEFAULT_CONFIG))[0].startswith("systemctl enable --now")
    assert start_commands(Path("a b.toml"))[0] == "frr-flexalgo run --config 'a b.toml'"
