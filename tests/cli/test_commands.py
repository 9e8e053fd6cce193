import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from frr_flexalgo import __version__
from frr_flexalgo.cli.render import tables
from frr_flexalgo.model.results import ClassCount, Membership, Status
from tests.networks import Net


@pytest.fixture
def pair(saved):
    net = Net("a b", metric="delay").link("a", "b", delay_us=500).prefix("a", "192.0.2.1/32")
    return saved(net)


def test_routes_and_algorithms_have_their_documented_json(cli, pair):
    hop = {"neighbor": "a", "interface": "to-a", "address": None}
    route = {"router": "b", "algorithm": 128, "prefix": "192.0.2.1/32", "cost": 500}
    assert json.loads(cli("routes", "--from", "b", "--topology", pair, "--json").stdout) == {
        "routes": [{**route, "next_hops": [hop], "backups": []}]
    }
    assert json.loads(cli("algorithms", "--topology", pair, "--json").stdout) == {
        "algorithms": [
            {
                "id": 128,
                "defined_by": "a",
                "definition": {"metric": "delay", "priority": 128},
                "participants": {"ip": ["a", "b"], "soft": []},
            }
        ]
    }


def test_a_hostname_cannot_steer_the_terminal(cli, saved):
    name = "[red]\x1b[2J\u202e\x9bx"
    net = Net("a b").link("a", "b").prefix("a", "192.0.2.1/32")
    path = saved(json.dumps(net).replace('"b"', json.dumps(name)))
    for command in ("routes", "algorithms"):
        assert r"[red]\x1b[2J\u202e\x9bx" in cli(command, "--topology", path).stdout


def test_bad_input_gets_status_2_and_one_line(cli, saved, pair):
    broken = saved('[igp]\nprotocol = "isis"\n"\\u001b" = 1', "r1.toml")
    for arguments, message in [
        (("check", broken), rf"{broken}: igp.\x1b: unknown key"),
        (("run", "--config", broken), f"{broken}: igp."),
        (("routes", "--topology", "absent.json"), "absent.json: cannot read the file"),
        (
            ("routes", "--topology", pair, "--from", "bb"),
            f'{pair}: unknown router "bb" (did you mean "b"?)',
        ),
        (("routes", "--topology", pair, "--from", "a", "--all"), "give either --from or --all"),
        (("status", "--api", "nonsense"), '--api: "nonsense" is neither'),
    ]:
        done = cli(*arguments)
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
        assert done.stderr.startswith(message)


def test_an_unreachable_sidecar_gets_status_1_and_a_hint(cli, tmp_path):
    done = cli("routes", "--api", f"unix:{tmp_path}/none.sock")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert 'is "frr-flexalgo run" running?' in done.stderr


def test_conflicts_are_reported_offline_too(cli, saved):
    net = Net("a b").link("a", "b").prefix("a", "10.0.0.0/8").prefix("b", "10.0.0.0/8", 0)
    done = cli("routes", "--all", "--json", "--topology", saved(net))
    assert (done.returncode, json.loads(done.stdout)) == (0, {"routes": []})
    assert "10.0.0.0/8: ignored: b advertises it as an ordinary prefix" in done.stderr


def test_check_tells_the_two_kinds_of_file_apart(cli, saved, pair):
    assert "a valid topology of 2 routers" in cli("check", pair).stdout
    assert "a valid configuration" in cli("check", saved('igp.protocol = "isis"', "r.toml")).stdout


def test_the_snippet_names_the_configured_link_and_instance(cli, saved):
    config = saved('[igp]\nprotocol = "isis"\ncompanion_links = ["side0"]', "r.toml")
    lines = cli("snippet", "--config", config, "--instance", "core").stdout.splitlines()
    assert lines[:2] == ["interface side0", " ip router isis core"]


def test_the_version_is_printed(cli):
    assert cli("--version").stdout == f"frr-flexalgo {__version__}\n"


def test_the_ospf_snippets_put_each_link_into_its_area(cli, saved):
    config = saved('[igp]\nprotocol = "ospfv3"\ncompanion_links = ["f0", "f1"]', "r.toml")
    frr = cli("snippet", "--config", config, "--area", "0", "--area", "0.0.0.7").stdout
    assert frr.index("interface f1") < frr.index("ipv6 ospf6 area 0.0.0.7")
    assert (
        'interface "f1" { type ptp;' in cli("snippet", "--config", config, "--host", "bird3").stdout
    )
    assert cli("snippet", "--host", "bird").returncode == 2


def test_the_shell_completes_commands():
    asking = {"COMP_WORDS": "frr-flexalgo rel", "COMP_CWORD": "1"}
    environment = os.environ | asking | {"_FRR_FLEXALGO_COMPLETE": "complete_bash"}
    command = [sys.executable, "-m", "frr_flexalgo"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["reload"]


def test_explain_export_and_draw_show_measured_values(cli, saved):
    measured = {
        "max_delay_us": 640,
        "average_delay_us": 560,
        "variation_us": 9,
        "loss_percent": 1.5,
    }
    net = Net("a b", metric="delay").link("a", "b", delay_us=500, measured=measured)
    source = ("--topology", saved(net))
    explain = ("explain", *source, "--algorithm", "128", "--from", "a")
    assert json.loads(cli(*explain, "--json").stdout)["measured"] == [
        {"from": "a", "to": "b", "interface": "to-b", "delay_us": 500, **measured}
    ]
    assert "a b to-b 500 560 640 1.5%" in " ".join(cli(*explain).stdout.split())
    exported = json.loads(cli("export", *source, "--json").stdout)
    assert exported["routers"][0]["links"][0]["measured"] == measured
    drawn = saved("", "network.svg")
    cli("draw", *source, "-o", drawn)
    assert "measured from a: 500 us, at most 640, loss 1.5%" in Path(drawn).read_text()


def test_affinities_appear_by_name_where_one_is_known_and_stay_numbers_in_json(cli, saved):
    net = Net("a b", exclude=["red", 7]).link("a", "b", affinity=["red", 9])
    source = ("--topology", saved(net | {"affinities": {"red": 3}}))
    assert "exclude red, bit 7" in cli("algorithms", *source).stdout
    assert "exclude red, bit 7" in cli("draw", "--format", "svg", *source).stdout
    explained = cli("explain", "--algorithm", "128", "--from", "a", "--to", "b", *source).stdout
    assert "exclude red, bit 7" in explained
    assert explained.count("it has affinity red, bit 9; the definition has red, bit 7") == 3
    (algorithm,) = json.loads(cli("algorithms", "--json", *source).stdout)["algorithms"]
    assert algorithm["definition"]["exclude"] == [3, 7]


def test_status_counts_the_busiest_classes_and_lists_what_is_not_steered(capsys):
    def rows(*packets):
        counts = tuple(ClassCount(40 + n, count, 100 * count) for n, count in enumerate(packets))
        classes = tuple(count.dscp for count in counts)
        algorithm = Membership(128, ("ip",), True, None, steered_dscp=classes, class_counts=counts)
        status = Status("1", "isis", "companion", True, "up", "a", "1", "2", (), (), 0, 0, ())
        tables.status(replace(status, algorithms=(algorithm,), not_steered=("one", "two")))
        return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()[6:]]

    ending = ["not steered one", "not steered two", "routes 0 computed, 0 installed"]
    assert rows(0, 2) == ["DSCP 41 2 packets, 200 bytes", "DSCP cs5 0 packets, 0 bytes", *ending]
    assert rows(0, 1, 2, 3, 4, 5, 6)[3:] == [
        "DSCP 43 3 packets, 300 bytes",
        "2 more 3 packets, 300 bytes",
        *ending,
    ]
