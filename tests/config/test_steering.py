"""The keys for steering, `no_path` and multicast."""

import pytest

from frr_flexalgo.config.document import MistakeError
from frr_flexalgo.config.settings_file import read_settings


def read(*algorithms, **tables):
    entries = [{"id": 128 + n, **keys} for n, keys in enumerate(algorithms)]
    return read_settings({"igp": {"protocol": "isis"}, "algorithms": entries, **tables})


def steer(dscp):
    return {"steer": {"dscp": dscp}}


@pytest.mark.parametrize(
    ("dscp", "classes"),
    [
        (["ef", 34], {46, 34}),
        (["EF", " af11 ", "AF43", "cs0", "cs7", "le", "voice-admit"], {46, 10, 38, 0, 56, 1, 44}),
        (["ef", 46, "46"], {46}),
        ("ef", {46}),
        (0, {0}),
        ("ALL", set(range(64))),
        (["all"], set(range(64))),
    ],
)
def test_classes_have_the_values_of_the_iana_registry(dscp, classes):
    assert read(steer(dscp)).advertised.steering == {(128, one) for one in classes}


@pytest.mark.parametrize(
    ("algorithms", "tables", "place", "cause"),
    [
        (
            [steer(["ef"]), steer([46])],
            {},
            (1, "steer", "dscp"),
            "DSCP ef is steered into algorithm 128",
        ),
        (
            [steer("all"), steer([7])],
            {},
            (1, "steer", "dscp"),
            "DSCP 7 is steered into algorithm 128",
        ),
        ([steer([184])], {}, (0, "steer", "dscp", 0), "as a TOS byte it is DSCP 46"),
        ([steer([-1])], {}, (0, "steer", "dscp", 0), "from 0 to 63"),
        ([steer([True])], {}, (0, "steer", "dscp", 0), "from 0 to 63"),
        ([steer(["ef", "af44"])], {}, (0, "steer", "dscp", 1), 'unknown DSCP "af44"'),
        ([steer("ef,af41")], {}, (0, "steer", "dscp", 0), "several go in a list"),
        ([steer([])], {}, (0, "steer", "dscp"), "at least one class"),
        ([{"steer": {}}], {}, (0, "steer", "dscp"), "required"),
        ([steer("ef") | {"dataplanes": ["soft"]}], {}, (0, "steer"), 'needs "ip"'),
        ([steer("ef")], {"fib": {"backend": "none"}}, (0, "steer"), "installs routes"),
        ([{"no_path": "fallback"}], {}, (0, "no_path"), "fall-back"),
    ],
)
def test_a_mistake_is_named_with_its_place(algorithms, tables, place, cause):
    with pytest.raises(MistakeError) as caught:
        read(*algorithms, **tables)
    assert str(caught.value).startswith(str(MistakeError(("algorithms", *place), "")))
    assert cause in str(caught.value)


def test_multicast_needs_its_algorithm_and_for_ordinary_sources_the_soft_dataplane():
    soft = read({"dataplanes": ["soft"]}, multicast={"algorithm": 128})
    assert (soft.multicast, soft.warnings) == (128, ())
    (warning,) = read({}, multicast={"algorithm": 128}).warnings
    assert 'without "soft"' in warning
    with pytest.raises(MistakeError, match=r"multicast\.algorithm: the router must take part"):
        read({}, multicast={"algorithm": 129})


def test_the_key_for_multicast_in_fib_is_read_as_the_table():
    algorithm = {"dataplanes": ["ip", "soft"]}
    as_key = read(algorithm, fib={"multicast_algorithm": 128})
    assert as_key == read(algorithm, multicast={"algorithm": 128})
