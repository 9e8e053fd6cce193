"""The files of every release open whole."""

import json
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

from frr_flexalgo.config.document import MistakeError
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.config.topology_file import read_topology
from tests.releases import samples
from tests.releases.builds import RELEASES, build_release
from tests.releases.internals import find
from tests.releases.keys import dotted, places_in

KINDS = {"configuration": samples.CONFIGURATIONS, "topology": samples.TOPOLOGIES}
WITHOUT_EFFECT = {"routers.prefixes.local"}
"""Keys that the releases accepted, and did not use."""


@pytest.fixture(autouse=True)
def key_files(saved):
    for name, text in samples.KEY_FILES.items():
        saved(text, name)


def samples_of(kind, release):
    """The documents that a release opens: its own, and those of earlier ones."""
    releases = list(RELEASES)[: list(RELEASES).index(release) + 1]
    return [document for name in releases for document in KINDS[kind].get(name, {}).values()]


@pytest.mark.parametrize("release", RELEASES)
def test_a_release_opens_its_samples_and_they_use_all_its_keys(release, saved, tmp_path):
    paths, used = {kind: [] for kind in KINDS}, set()
    for kind in KINDS:
        for number, document in enumerate(samples_of(kind, release)):
            paths[kind].append(saved(json.dumps(document), f"{kind}-{number}.json"))
            used |= {f"{kind} {dotted(place)}" for place in places_in(document)}
    keys = build_release(release, tmp_path).ask("file_keys", *paths.values())
    assert "topology routers.algorithms.definition.bandwidth_thresholds.metric" in keys
    assert keys - used == set(), "add these to samples.py"


@pytest.mark.parametrize("kind", KINDS)
def test_every_sample_opens_and_no_key_is_ignored(kind, tmp_path):
    def read(document):
        return read_topology(document) if kind == "topology" else read_settings(document, tmp_path)

    def matters(document, place):
        """Whether the document is refused, or means something else, without this key."""
        shorter = json.loads(json.dumps(document))
        del reduce(getitem, place[:-1], shorter)[place[-1]]
        try:
            return read(shorter) != read(document)
        except MistakeError:
            return True

    keys, effective = set(), set()
    for document in (one for named in KINDS[kind].values() for one in named.values()):
        read(document)
        for place in places_in(document):
            keys.add(key := dotted(place).lower())
            if key not in effective and matters(document, place):
                effective.add(key)
    assert keys - effective <= WITHOUT_EFFECT


@pytest.mark.parametrize("release", samples.ROUTE_LISTS)
def test_a_list_of_zebras_routes_is_read_whole(release, saved):
    journal = find("Journal")(saved(samples.ROUTE_LISTS[release], "zebra-routes"))
    assert journal.table == 77
    assert {(str(prefix), multicast) for prefix, multicast in journal.keys} == {
        ("10.128.0.0/24", False),
        ("10.128.0.9/32", True),
        ("2001:db8::/48", False),
    }
    assert {(h.ifindex, str(h.gateway)) for h in journal.hops} == {(2, "10.0.0.2"), (3, "fe80::1")}
    if release != "0.1.0":
        assert (journal.owner, journal.zebra) == ("5e1f", "41-7")


@pytest.mark.parametrize("release", samples.MEASUREMENTS)
def test_a_file_of_measurements_is_found_and_read_whole(release, saved, tmp_path):
    namespace = Path("/proc/self/ns/net").stat().st_ino
    saved(samples.MEASUREMENTS[release], f"measurements-isis.{namespace}")
    api = {"listen": f"unix:{tmp_path}/s"}
    found = find("MeasurementFile")(read_settings({"igp": {"protocol": "isis"}, "api": api})).read()
    assert {link: value[:6] for link, value in found.items()} == {
        ("eth1", 2): (700, 900, 800, 30, 5000, True)
    }
