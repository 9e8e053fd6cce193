"""The files in deploy/, checked by the validators of the tools that read them."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import yaml

from frr_flexalgo.config.settings_file import load_settings
from frr_flexalgo.fib.dataplane import claims_of
from lab.namespace import run
from tests.tools import tool, unpacked

ROOT = Path(__file__).parent.parent
DEPLOY = ROOT / "deploy"
BIN = Path(sys.executable).parent

TROUBLE = {
    "FlexAlgoSidecarDown": {"up": "0x60"},
    "FlexAlgoHostLost": {"frr_flexalgo_adjacency_up": "0x60", "frr_flexalgo_synced": "0x60"},
    "FlexAlgoNotSynced": {"frr_flexalgo_synced": "0x60"},
    "FlexAlgoRoutesMissing": {"frr_flexalgo_routes_installed": "3x60"},
    "FlexAlgoNotParticipating": {"frr_flexalgo_participating": "0x60"},
    "FlexAlgoProblems": {"frr_flexalgo_problems": "1x60"},
    "FlexAlgoRoutersLost": {"frr_flexalgo_routers": "10x10 7x50"},
    "FlexAlgoLinkLossy": {"frr_flexalgo_link_loss_ratio": "0.1x60"},
    "FlexAlgoLinkSlower": {"frr_flexalgo_link_delay_seconds": "0.01x10 0.02x50"},
    "FlexAlgoPathOverTarget": {"frr_flexalgo_slowest_path_delay_seconds": "0.01x10 0.03x50"},
    "FlexAlgoPathsUnstable": {"frr_flexalgo_path_changes_total": "0+1x60"},
    "FlexAlgoSlowComputation": {'frr_flexalgo_computation_seconds_bucket{le="1"}': "0x60"},
    "FlexAlgoReloadRefused": {'frr_flexalgo_reloads_total{result="refused"}': "0x25 1x35"},
}
"""For each alert, the series that differ from HEALTHY, in promtool's notation."""

HEALTHY = {
    "up": "1x60",
    "frr_flexalgo_adjacency_up": "1x60",
    "frr_flexalgo_synced": "1x60",
    "frr_flexalgo_routes_wanted": "5x60",
    "frr_flexalgo_routes_installed": "5x60",
    "frr_flexalgo_participating": "1x60",
    "frr_flexalgo_problems": "0x60",
    "frr_flexalgo_routers": "10x10 9x50",
    "frr_flexalgo_link_loss_ratio": "0.01x60",
    "frr_flexalgo_link_delay_seconds": "0.01x10 0.013x50",
    "frr_flexalgo_slowest_path_delay_seconds": "0.01x10 0.02x50",
    "frr_flexalgo_path_target_seconds": "0.02x60",
    "frr_flexalgo_path_changes_total": "0x10 500x50",
    'frr_flexalgo_computation_seconds_bucket{le="1"}': "0+1x60",
    'frr_flexalgo_computation_seconds_bucket{le="3"}': "0+1x60",
    'frr_flexalgo_computation_seconds_bucket{le="+Inf"}': "0+1x60",
    'frr_flexalgo_reloads_total{result="applied"}': "0+1x60",
    'frr_flexalgo_reloads_total{result="refused"}': "0x60",
}


@pytest.mark.parametrize("name", ["frr-flexalgo.service", "frr-flexalgo@ospfv2.service"])
def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path, name):
    tool("systemd-analyze", "systemd")
    unit = tmp_path / name
    # systemd wants the command to exist, and looks for it in a fixed path.
    text = (DEPLOY / name.replace("ospfv2", "")).read_text()
    unit.write_text(re.sub(r"(?m)^(Exec\w+=)", rf"\1{BIN}/", text))
    verify = ["systemd-analyze", "verify", "--recursive-errors=no", unit]
    done = subprocess.run(verify, capture_output=True, text=True, check=False)
    # An unknown key is only a warning.
    assert (done.returncode, unit.name in done.stderr) == (0, False), done.stderr
    run("systemd-analyze", "security", "--offline=true", "--threshold=25", unit)


def test_the_template_unit_differs_from_the_plain_one_only_in_its_file():
    def directives(name):
        return re.findall(r"(?m)^(?!Description=)[^#\n].*", (DEPLOY / name).read_text())

    assert directives("frr-flexalgo@.service") == [
        f"{line} --config /etc/frr-flexalgo/%i.toml" if line.startswith("Exec") else line
        for line in directives("frr-flexalgo.service")
    ]


def test_the_dual_stack_files_claim_nothing_twice_even_through_zebra():
    def claims(protocol):
        settings = load_settings(DEPLOY / f"dual-stack/{protocol}.toml")
        assert (settings.igp.protocol, list(settings.warnings)) == (protocol, [])
        assert Path(settings.api.listen.path).parent == Path("/run/frr-flexalgo")
        through_zebra = replace(settings, fib=replace(settings.fib, backend="zebra"))
        return {*settings.igp.companion_links, settings.api.listen.path, *claims_of(through_zebra)}

    assert claims("ospfv2") & claims("ospfv3") == set()


def test_the_compose_file_follows_the_compose_specification():
    run(BIN / "check-jsonschema", "--builtin-schema=vendor.compose-spec", DEPLOY / "compose.yaml")


def test_the_daemon_set_follows_the_kubernetes_schema():
    assert "passed" in run(BIN / "kubernetes-validate", "--strict", DEPLOY / "daemonset.yaml")


def test_the_containerlab_topology_names_nodes_and_files_that_exist():
    directory = DEPLOY / "containerlab"
    nodes = yaml.safe_load((directory / "flexalgo.clab.yaml").read_text())["topology"]["nodes"]
    for name, node in nodes.items():
        assert all((directory / bind.split(":")[0]).exists() for bind in node["binds"])
        if not name.endswith("-sidecar"):
            assert nodes[f"{name}-sidecar"]["network-mode"] == f"container:{name}"


@pytest.mark.install
def test_each_alert_fires_alone_for_its_trouble_and_none_in_health(tmp_path):
    rules = DEPLOY / "alerts.yaml"
    (group,) = yaml.safe_load(rules.read_text())["groups"]
    assert [rule["alert"] for rule in group["rules"]] == list(TROUBLE)

    def case(series, alerts):
        question = {
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
            "eval_time": "30m",
            "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in alerts],
        }
        inputs = []
        for selector, values in series.items():
            name, _, labels = selector.rstrip("}").partition("{")
            labelled = f'{name}{{job="frr-flexalgo",instance="r1",{labels}}}'
            inputs.append({"series": labelled, "values": values})
        return {"interval": "1m", "input_series": inputs, "promql_expr_test": [question]}

    cases = [case(HEALTHY, []), *(case(HEALTHY | s, [name]) for name, s in TROUBLE.items())]
    path = tmp_path / "cases.yaml"
    path.write_text(yaml.safe_dump({"rule_files": [str(rules)], "tests": cases}))
    run(unpacked("promtool", tmp_path), "test", "rules", path)


def test_the_manuals_docker_run_has_the_capabilities_of_the_compose_file():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    added = re.findall(r"--cap-add (\w+)", (ROOT / "docs/install.md").read_text())
    assert "NET_BIND_SERVICE" in added  # STAMP's port is 862.
    assert added in [service["cap_add"] for service in services.values() if "cap_add" in service]
