"""The metrics, the dashboard and the alerts, against a real Prometheus."""

import json
import re
import subprocess
from decimal import Decimal
from urllib.parse import urlencode

import pytest
import yaml

from leasestream.client import Client
from leasestream.embedded.servers import Child, free_ports
from tests.support.commands import until
from tests.support.load import MARKETS
from tests.support.markets import LYON, arrival, catalog, offer
from tests.support.needs import ROOT, tool
from tests.support.stack import fetch

RULES = ROOT / "deploy/prometheus/alerts.yml"
ALERTS = yaml.safe_load(RULES.read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((ROOT / "deploy/grafana/provisioning/dashboards/leasestream.json").read_text())
PANEL_QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]


def promtool(*arguments, **options):
    done = subprocess.run([tool("promtool"), *arguments], capture_output=True, text=True, cwd=RULES.parent, **options)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize(
    "command", ["check config prometheus.yml", "check rules alerts.yml", "test rules alerts_test.yml"]
)
def test_promtool(command):
    status, output = promtool(*command.split())
    assert status == 0, output


def test_each_alert_has_a_unit_test_and_a_runbook_entry():
    for alert in ALERTS:
        assert f"alertname: {alert['alert']}" in RULES.with_name("alerts_test.yml").read_text()
        page, anchor = alert["annotations"]["runbook"].split("#")
        assert f"\n### {anchor}\n" in (ROOT / page).read_text().lower()


@pytest.fixture
def prometheus(tmp_path):
    port, target = free_ports(2)
    job = {"job_name": "leasestream", "static_configs": [{"targets": [f"127.0.0.1:{target}"]}]}
    config = {
        "global": {"scrape_interval": "500ms", "evaluation_interval": "1s"},
        "rule_files": [str(RULES)],
        "scrape_configs": [job],
    }
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    flags = [
        f"--config.file={tmp_path}/prometheus.yml",
        f"--storage.tsdb.path={tmp_path}/tsdb",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    server = Child("prometheus", [tool("prometheus"), *flags], tmp_path / "prometheus.log")
    until(lambda: server.check() or fetch(f"http://127.0.0.1:{port}/-/ready")[0] == 200)

    def query(expression):
        expression = expression.replace("$market", ".+").replace("$__rate_interval", "2m")
        status, text = fetch(f"http://127.0.0.1:{port}/api/v1/query?" + urlencode({"query": expression}))
        assert status == 200, text
        return [row for row in json.loads(text)["data"]["result"] if row["value"][1] != "NaN"]

    yield query, target
    server.stop()


def test_prometheus_sees_the_ledgers_totals_before_and_after_a_restart(stack, load, prometheus):
    query, port = prometheus
    beds = catalog(facilities=[{"id": "lyon", **LYON, "services": {"ward": offer(capacity=2, units=2)}}])
    worker = stack.use(beds).worker(name="one", port=port).ready()
    load.start()
    until(lambda: query('ALERTS{alertname="LeasestreamRejections", alertstate="firing"}'), "the alert to fire")
    for expression in PANEL_QUERIES:
        until(lambda expression=expression: query(expression), expression, 20)
    for alert in ALERTS:
        query(alert["expr"])
        assert all(query(name) for name in re.findall(r"leasestream_\w+", alert["expr"]))
    metrics = worker.get("/metrics")[1]
    assert promtool("check", "metrics", input=metrics) == (0, "")
    documented = (ROOT / "docs/monitoring.md").read_text()
    assert [name for name in re.findall(r"# TYPE leasestream_(\w+)", metrics) if f"`{name}`" not in documented] == []

    def totals():
        rows = query("sum by (market, kind) (leasestream_cost_total{market!='rhone'})")
        return {(row["metric"]["market"], row["metric"]["kind"]): round(Decimal(row["value"][1]), 2) for row in rows}

    kinds = {"lease_purchase": "leases", "dormant_fee": "dormant_fees", "assignment": "connections"}
    ledgers = load.judge()
    billed = {
        (m, kind): sum(Decimal(r["amount"]) for r in ledgers[m] if r["type"] == name)
        for m in MARKETS
        for name, kind in kinds.items()
    }
    until(lambda: totals() == billed, "the totals")
    worker.kill()
    until(lambda: totals() == {}, "the totals to go")
    stack.worker(name="one", port=port)
    until(lambda: totals() == billed, "the totals after a restart")

    def panel(*words):
        (expression,) = (each for each in PANEL_QUERIES if all(word in each for word in words))
        return sum(Decimal(row["value"][1]) for row in query(expression))

    stack.publish([arrival("a", size=3, stay_days="open")])
    until(lambda: panel("leasestream_room") == Decimal("0.75"), "three of four places to be taken")
    gross = panel("sum by (currency)", "leasestream_credits_total")
    with Client(stack.kafka) as client:
        client.credit("rhone", next(client.ledger("rhone")).id, id="one", amount=7)
    until(lambda: round(gross - panel("sum by (currency)", "leasestream_credits_total"), 2) == 7, "the net to fall")


def test_costs_count_only_after_their_commit(stack, load):
    """The worker waits inside its first transaction for arrivals, while its HTTP thread goes on."""
    stack.worker(name="one").ready()
    stack.close(*MARKETS)
    stack.workers[0].stop()
    stack.catalogs.clear()
    worker = stack.worker(name="one", hang_at="decider.sent").ready()
    load.send(2)
    until(lambda: list(stack.read(stack.topics.outputs["assignment"], isolation="read_uncommitted")))
    assert {sample.value for sample in worker.samples("leasestream_cost_total")} == {0}
