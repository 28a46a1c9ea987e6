"""/metrics and deploy/monitoring, against promtool and a real Prometheus."""

import contextlib
import json
import re
import shutil
import subprocess

import pytest
import yaml

from harness import KEY, ROOT, Client, assert_ok, user_path, wait_until
from harness.steps import fetch, log_in
from sandbox import faults

MONITORING = ROOT / "deploy/monitoring"
RULES = [rule for group in yaml.safe_load((MONITORING / "alerts.yml").read_text())["groups"]
         for rule in group["rules"]]
DASHBOARD = json.loads((MONITORING / "dashboard.json").read_text())
TARGETS = [target for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]

SELECTOR = re.compile(r"\b(idmux_\w+)(?:\{(.*?)\})?")
MATCHER = re.compile(r'(\w+)(=~?)"(.*?)"')
OF_THE_TARGET = {"job", "instance"}
VARIABLES = {"$job": "idmux", "$instance": ".*", "$__rate_interval": "5m"}


def promtool(*arguments, **options):
    done = subprocess.run(["promtool", *arguments], text=True, capture_output=True, timeout=120,
                          **options)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
def busy_gateway(start_gateway, sandbox, redis_server):
    """It has counted something of each kind that the rules and the dashboard ask for."""
    gateway = start_gateway(redis=redis_server)
    member = sandbox.mini.add_user()
    for _ in range(2):
        assert_ok(gateway.api.get(user_path("mini", member)))
    log_in(gateway.api, "web", sandbox.web, user := sandbox.web.add_user())
    sandbox.web.client_secret = "rotated"
    assert fetch(gateway.api, "web", user).status == 502
    sandbox.chat.inject(faults.Html())
    assert gateway.api.get("/users/chat:x").status == 502
    return gateway


@contextlib.contextmanager
def prometheus(gateway, folder):
    """Runs the shipped configuration against this gateway, faster; yields a client."""
    config = yaml.safe_load((MONITORING / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{gateway.port}"]}]
    (folder / "prometheus.yml").write_text(yaml.dump(config))

    log = folder / "log"
    with open(log, "w") as stderr:
        process = subprocess.Popen(
            ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data",
             "--web.listen-address=127.0.0.1:0"], cwd=folder, stderr=stderr)
    try:
        wait_until(lambda: "Server is ready" in log.read_text(), 60)
        port = wait_until(lambda: re.search(r'"Listening on" address=\S+:(\d+)', log.read_text()))
        with contextlib.closing(Client(int(port[1]), validate=False)) as client:
            yield client
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def installed(tmp_path):
    """A copy of deploy/monitoring, with the key that it asks for."""
    folder = shutil.copytree(MONITORING, tmp_path / "monitoring")
    (folder / "idmux-key").write_text(KEY + "\n")
    return folder


def test_promtool_passes_the_configuration_and_the_rules(installed):
    promtool("check", "config", "prometheus.yml", cwd=installed)
    promtool("test", "rules", "alerts.test.yml", cwd=installed)

    tested = re.findall(r'alertname="(\w+)"', (installed / "alerts.test.yml").read_text())
    assert set(tested) == {rule["alert"] for rule in RULES}


def test_a_scrape_is_well_formed_and_has_every_name_in_use(busy_gateway):
    metrics = busy_gateway.metrics()
    promtool("check", "metrics", input=metrics.text)

    uses = [(rule["expr"], re.findall(r"\$labels\.(\w+)", str(rule))) for rule in RULES]
    uses += [(each["expr"], re.findall(r"\{\{(\w+)", each["legendFormat"])) for each in TARGETS]
    uses += [(each["query"], re.findall(r", (\w+)\)$", each["query"]))
             for each in DASHBOARD["templating"]["list"]]
    for query, shown in uses:
        groupings = [set(names.split(", ")) for names in re.findall(r"by \((.*?)\)", query)]
        assert all(set(shown) <= grouping for grouping in groupings), query

        for name, selector in SELECTOR.findall(query):
            # A value that nothing matches would be as silent as a misspelt name.
            wanted = {label: value if operator == "=~" else re.escape(value)
                      for label, operator, value in MATCHER.findall(selector)
                      if label not in OF_THE_TARGET}
            matching = [labels for found, labels, _ in metrics.samples if found == name and all(
                label in labels and re.fullmatch(wanted[label], labels[label]) for label in wanted)]
            assert matching, f"{name} {wanted}"
            assert set(shown).union(*groupings) <= OF_THE_TARGET | set(matching[0]), query

    manual = (ROOT / "docs/monitoring.md").read_text()
    assert set(re.findall(r"^\| `(idmux_\w+)", manual, re.MULTILINE)) == set(
        re.findall(r"^# TYPE (\w+)", metrics.text, re.MULTILINE))
    assert re.findall(r"^\| (Idmux\w+)", manual, re.MULTILINE) == [rule["alert"] for rule in RULES]


def test_prometheus_fills_every_panel_and_raises_an_alert(busy_gateway, installed):
    with prometheus(busy_gateway, installed) as client:
        def ask(query):
            for name, value in VARIABLES.items():
                query = query.replace(name, value)
            return assert_ok(client.get("/api/v1/query", params={"query": query}))["data"]["result"]

        for target in TARGETS:
            wait_until(lambda: ask(target["expr"]), 60, target["expr"])

        wait_until(lambda: ask('ALERTS{alertname="IdmuxProviderMisconfigured", provider="web",'
                               'alertstate="firing"}'), 60)
