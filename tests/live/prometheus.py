"""Debian's Prometheus on a lab's router, with the alerts and the dashboard of deploy/."""

import json
import math
import re
import urllib.parse
import urllib.request
from contextlib import suppress
from pathlib import Path

import yaml

from lab.namespace import wait_for
from tests.tools import unpacked

DEPLOY = Path(__file__).parents[2] / "deploy"
ALERTS = {
    rule["alert"]: rule["expr"]
    for rule in yaml.safe_load((DEPLOY / "alerts.yaml").read_text())["groups"][0]["rules"]
}
DASHBOARD = json.loads((DEPLOY / "dashboard.json").read_text())
_LISTEN = "127.0.0.1:9090"


class Prometheus:
    def __init__(self, router, targets, directory):
        """`targets` has the address of each sidecar, by the name that becomes its `instance`."""
        self._router = router
        listed = [{"targets": [at], "labels": {"instance": name}} for name, at in targets.items()]
        configuration = {
            "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"},
            "rule_files": [str(DEPLOY / "alerts.yaml")],
            "scrape_configs": [{"job_name": "frr-flexalgo", "static_configs": listed}],
        }
        (directory / "prometheus.yaml").write_text(yaml.safe_dump(configuration))
        router.start(
            "prometheus",
            unpacked("prometheus", directory),
            f"--config.file={directory}/prometheus.yaml",
            f"--storage.tsdb.path={directory}/data",
            f"--web.listen-address={_LISTEN}",
        )

        def scrapes():
            with suppress(OSError):
                return self.values("count_over_time(frr_flexalgo_synced[1m]) > 1")

        wait_for(lambda: len(scrapes() or ()) == len(targets), "the first scrapes")

    def ask(self, path, **parameters):
        url = f"http://{_LISTEN}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return self._router.call(lambda: json.load(opener.open(url, timeout=10)))["data"]

    def values(self, query):
        values = (float(one["value"][1]) for one in self.ask("query", query=query)["result"])
        return [value for value in values if not math.isnan(value)]

    def alerting(self, instance):
        """The alerts that are pending or firing. Each summary must name the router."""
        alerts = [a for a in self.ask("alerts")["alerts"] if a["labels"]["instance"] == instance]
        for alert in alerts:
            assert re.search(rf"\b{instance}\b", alert["annotations"]["summary"])
            assert not re.search("<no value>|error expanding", alert["annotations"]["summary"])
        return {alert["labels"]["alertname"].removeprefix("FlexAlgo") for alert in alerts}

    def alerts_without_data(self):
        """Those whose comparisons find no series, as they would with a wrong name or label."""
        return [
            name
            for name, query in ALERTS.items()
            for part in re.split(r" unless on \(.*?\) ", query)
            if not self.values(re.sub(r" (==|<|>) ", r" \1 bool ", part))
        ]

    def variables(self):
        """The choices of each of the dashboard's variables."""
        found = {}
        for variable in DASHBOARD["templating"]["list"]:
            if variable["type"] == "query":
                series, label = re.fullmatch(
                    r"label_values\((.*), (\w+)\)", variable["query"]
                ).groups()
                found[variable["name"]] = self.ask(f"label/{label}/values", **{"match[]": series})
        return found

    def panels(self, **chosen):
        """For each panel, the values of each query. Its legend must name labels that it has."""
        found = {}
        for panel in DASHBOARD["panels"]:
            for target in panel["targets"]:
                query = target["expr"].replace("$__rate_interval", "5m")
                query = re.sub(r"\$(\w+)", lambda name: chosen[name[1]], query)
                named = set(re.findall(r"{{(\w+)}}", target.get("legendFormat", "")))
                for series in self.ask("query", query=query)["result"]:
                    assert named <= series["metric"].keys(), panel["title"]
                found.setdefault(panel["title"], []).append(self.values(query))
        return found
