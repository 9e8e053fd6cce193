"""Files as engineers type them."""

import tracemalloc

import pytest

from frr_flexalgo.config.document import FileError, MistakeError, read_document
from frr_flexalgo.config.settings_file import load_settings, read_settings
from frr_flexalgo.config.topology_file import read_topology
from tests.networks import Net


def settings(igp=(), **tables):
    return read_settings({"igp": {"protocol": "isis", **dict(igp)}, **tables})


def links(**link):
    return settings(links=[{"interface": "e", **link}]).advertised.links


def complaint(read, *arguments, **keys):
    with pytest.raises((MistakeError, FileError)) as error:
        read(*arguments, **keys)
    return str(error.value)


@pytest.mark.parametrize(
    ("typed", "bps"),
    [
        *((text, 10**10) for text in ("10Gbps", "10 Gbit/s", "10GBPS", "10Gb/s", "10 Gbits/sec")),
        ("2.5gbps", 2_500_000_000),
        ("64 kbit", 64_000),
        ("9600bps", 9600),
    ],
)
def test_a_bandwidth_may_have_its_unit(typed, bps):
    assert links(bandwidth=typed)["e"].bandwidth_bps == bps


@pytest.mark.parametrize("typed", ["10GB/s", "10 MBps", "10GB", "10GB/sec", "10gB"])
def test_a_bandwidth_in_bytes_is_not_taken_for_bits(typed):
    assert "reads as bytes" in complaint(links, bandwidth=typed)


@pytest.mark.parametrize("area", ["49", "49.0001", "39.840F.8011.3400.0000.0001.0002"])
def test_a_net_stands_for_its_system_id(area):
    net = f"{area}.8000.0000.00AB.00"
    assert settings({"companion_id": net}).igp.companion_id == 0x8000000000AB
    (router,) = read_topology({"routers": [{"name": "a", "id": net}]}).areas[0].routers.values()
    assert (router.id, router.id_text) == (0x8000000000AB, "8000.0000.00ab")


def test_an_area_may_be_a_number_in_quotes():
    def network(first, second):
        return read_topology(Net("a b c").link("a", "b", area=first).link("b", "c", area=second))

    assert network("0", "257") == network(0, "0.0.1.1")


@pytest.mark.parametrize("typed", ["eth0.100@eth0", "eth0.100@eth0:", "eth0.100@enp129s0f1"])
def test_an_interface_may_be_copied_from_ip_link(typed):
    assert list(links(interface=typed)) == ["eth0.100"]


def test_an_interface_that_really_has_an_at_sign_keeps_it(monkeypatch):
    monkeypatch.setattr("socket.if_nameindex", lambda: [(7, "a@b")])
    assert list(links(interface="a@b")) == ["a@b"]


@pytest.mark.parametrize(
    ("typed", "hint"),
    [
        ("exclude_any", '"exclude"'),
        ("exlude-any", '"exclude"'),
        ("excludeAny", '"exclude"'),
        ("exclude_any_reverse", '"exclude_reverse"'),
        ("include", '"include_all" or "include_any"'),
        ("exclude_all", None),
        ("max_bandwidth", None),
        ("max_delay_ms", None),
        ("include_srlgs", None),
        ("min_bandwidth_mbps", None),
    ],
)
def test_a_hint_never_changes_the_meaning(typed, hint):
    message = complaint(settings, algorithms=[{"id": 128, "definition": {typed: 1}}])
    assert f"(did you mean {hint}?)" in message if hint else "did you mean" not in message


@pytest.mark.parametrize(
    "tables",
    [
        {"api": {"secure": True}},
        {"links": [{"interface": "a", "igp_metric": 1}]},
        {"algorithms": [{"id": 128, "protection": "rlfa"}]},
        {"algorithms": [{"id": 128, "protection": "no-lfa"}]},
    ],
)
def test_no_hint_drops_a_word_or_adds_a_negation(tables):
    assert "did you mean" not in complaint(settings, **tables)


def test_a_hint_names_both_versions_of_ospf():
    assert 'did you mean "ospfv2" or "ospfv3"?' in complaint(settings, {"protocol": "ospf"})


def test_toml_under_a_yaml_name_is_still_a_configuration(saved):
    assert load_settings(saved('[igp]\nprotocol = "isis"', "r.yaml")).igp.protocol == "isis"


def test_reading_a_small_file_reserves_little_memory(saved):
    path = saved("{}")
    tracemalloc.start()
    try:
        assert read_document(path) == {}
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 2**24


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"prefixes": [{"prefix": "10.0.0.0/24", "algorithm": 128, "local": True}]}, "/32 or /128"),
        ({"fib": {"source_addresses": ["10.0.0.1", "10.0.0.2"]}}, "at most one IPv4"),
        ({"fib": {"source_addresses": ["fe80::1"]}}, "cannot be the source"),
        ({"fib": {"source_addresses": ["10.0.0.1"], "backend": "zebra"}}, "set src"),
    ],
)
def test_a_local_or_source_address_that_cannot_work_is_refused(tables, message):
    assert message in complaint(settings, **tables)


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ({"interval_ms": 0}, "measure.interval_ms"),
        ({"interval_ms": 20_000}, "a window must hold a probe"),
        ({"throttle_s": 5}, "at least window_s, which is 10"),
        ({"loss": {"above_percent": 100, "affinity": 1}}, "measure.loss.above_percent"),
        ({"loss": {"above_percent": 10, "affinity": "lossy"}}, "measure.loss.affinity"),
        ({"advertise": ["jitter"]}, "variation"),
    ],
)
def test_a_wrong_measure_table_is_named(measure, words):
    assert words in complaint(settings, measure=measure)


def test_an_offset_that_would_do_nothing_is_a_warning():
    offset = [{"interface": "e", "delay_offset_us": 5}]
    assert settings(links=offset, measure={}).warnings == ()
    assert "without [measure]" in settings(links=offset).warnings[0]
