import re
import subprocess
from collections import defaultdict

import pytest
import yaml

from rampwatch.agents.metrics import Metrics
from tests.support.compose import ROOT
from tests.support.servers import program

CONFIG = ROOT / "config"
RULES = [
    rule
    for path in sorted(CONFIG.glob("prometheus/rules/*.yml"))
    for group in yaml.safe_load(path.read_text())["groups"]
    for rule in group["rules"]
]
ALERTS = {rule["alert"]: rule for rule in RULES if "alert" in rule}
UNIT_TESTS = sorted(CONFIG.glob("prometheus/tests/*.yml"))


def run(name, *arguments):
    done = subprocess.run([program(name), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_promtool_accepts_the_settings_and_the_rules_pass_their_unit_tests():
    assert "3 rule files found" in run("promtool", "check", "config", CONFIG / "prometheus/prometheus.yml")
    assert run("promtool", "test", "rules", *UNIT_TESTS).count("SUCCESS") >= 1


def test_each_alert_is_tested_firing_and_quiet():
    outcomes = defaultdict(set)
    for path in UNIT_TESTS:
        for test in yaml.safe_load(path.read_text())["tests"]:
            for case in test.get("alert_rule_test", []):
                outcomes[case["alertname"]].add(bool(case["exp_alerts"]))
    assert outcomes == {name: {True, False} for name in ALERTS}


def test_each_alert_links_to_its_own_runbook_section():
    assert re.findall(r"^### (\w+)$", (ROOT / "docs/runbook.md").read_text(), re.M) == list(ALERTS)
    for name, rule in ALERTS.items():
        assert rule["annotations"]["runbook_url"] == f"docs/runbook.md#{name.lower()}"


@pytest.mark.parametrize("team", sorted({rule["labels"]["team"] for rule in ALERTS.values()}))
def test_each_team_has_its_receiver(team):
    settings = CONFIG / "alertmanager/alertmanager.yml"
    assert run("amtool", "config", "routes", "test", f"--config.file={settings}", f"team={team}").strip() == team


def test_every_name_in_the_settings_is_a_metric_or_a_recording_rule():
    families = re.findall(r"^# TYPE (\w+) (\w+)$", Metrics().text().decode(), re.M)
    known = {
        name + end for name, kind in families for end in (("_bucket", "_sum", "") if kind == "histogram" else [""])
    }
    text = "\n".join(path.read_text() for path in CONFIG.rglob("*") if path.suffix in (".yml", ".json", ".toml"))
    assert set(re.findall(r"\brampwatch_\w+", text)) <= known
    assert set(re.findall(r"\b[a-z_]+:[a-z_]+:\w+", text)) == {rule["record"] for rule in RULES if "record" in rule}
