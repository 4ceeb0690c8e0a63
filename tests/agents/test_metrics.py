import re
import subprocess
from datetime import UTC, datetime, timedelta

import pytest
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from rampwatch.agents.metrics import Metrics
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import Forecast, Lead, StoredForecastView
from rampwatch.streams.messages.ramps import Ramp, RampsView
from tests.support.command import run
from tests.support.compose import ROOT
from tests.support.monitor import gusty_readings
from tests.support.servers import program

NOON = datetime(2025, 6, 1, 12, tzinfo=UTC)
VIEW = RampsView(7, NOON, 41.5, 100, ramps=[Ramp("north", 0, 900, -12.25, None, None)])
ALERT = Alert("a1", "north", "ramp", "firing", "warning", "down", NOON, NOON, "Power fell.")


def values(metrics, name):
    families = text_string_to_metric_families(metrics.text().decode())
    found = [sample for family in families for sample in family.samples if sample.name == f"rampwatch_{name}"]
    return {tuple(value for _, value in sorted(sample.labels.items()) if value): sample.value for sample in found}


def watching(*shown, agent="ramps"):
    metrics = Metrics()
    metrics.watch(agent, lambda: shown)
    return metrics


def families_in(text):
    return {line.split()[2] for line in text.splitlines() if line.startswith("# HELP rampwatch_")}


def test_values_are_in_base_units_and_an_unknown_one_is_absent():
    metrics = watching(("north", VIEW, True))
    assert values(metrics, "power_watts") == {("north",): 41.5e6}
    assert values(metrics, "ramp_watts") == {("15min", "north"): -12.25e6}
    assert values(metrics, "ramp_intensity_ratio") == {}


@pytest.mark.parametrize("shown", [("north", VIEW, False), ("north", replace(VIEW, stale=True), True)])
def test_a_silent_site_has_no_power_but_keeps_the_time_of_its_last_reading(shown):
    metrics = watching(shown)
    assert values(metrics, "power_watts") == {}
    assert values(metrics, "last_reading_timestamp_seconds") == {("north",): NOON.timestamp()}


def test_an_episode_counts_once_for_each_severity_from_a_zero_that_was_there_before():
    metrics = watching(("north", VIEW, True))
    critical = replace(ALERT, severity="critical")
    assert values(metrics, "alerts_total")["ramp", "warning", "north"] == 0
    metrics.count([ALERT, ALERT, critical])
    assert values(metrics, "alerts_firing") == {("down", "ramp", "critical", "north"): 1}
    metrics.count([replace(critical, state="resolved")])
    assert values(metrics, "alerts_firing") == {}
    assert sum(values(metrics, "alerts_total").values()) == 2


def test_another_workers_episodes_are_not_shown():
    metrics = watching(("south", VIEW, True))
    metrics.recall("ramps", [ALERT])
    assert values(metrics, "alerts_firing") == {}


def test_a_long_horizon_adds_no_series():
    leads = [Lead(k, NOON + timedelta(minutes=5 * k), 1, 2, 3, 4, 5, 0.1, 0.2) for k in range(1, 289)]
    metrics = watching(("north", StoredForecastView(Forecast("north", NOON, "mgmn", leads)), True), agent="forecast")
    assert {lead for lead, *_ in values(metrics, "forecast_watts")} == {"1", "12", "288"}


async def test_a_scrape_gives_the_same_text_and_any_name_stays_a_label():
    name = 'a"} 1\n# <b>\\'
    metrics = watching((name, VIEW, True))
    assert await metrics.scrape() == metrics.text()
    assert values(metrics, "power_watts") == {(name,): 41.5e6}


def test_a_feed_that_another_worker_polls_now_is_absent():
    metrics = Metrics()
    metrics.count_poll("north", "source", succeeded=True)
    metrics.count_poll("north", "source", succeeded=False)
    assert values(metrics, "feed_up") == {("source", "north"): 0}
    metrics.forget_feeds()
    assert (values(metrics, "feed_up"), values(metrics, "feed_failures_total")) == ({}, {("source", "north"): 1})


def test_a_replays_metrics_pass_promtool_and_name_every_documented_family(tmp_path):
    rows = "".join(f"{record['time']},{record['power_mw']}\n" for record in gusty_readings(50))
    (tmp_path / "north.csv").write_text("time,power_mw\n" + rows)
    done = run("replay", tmp_path / "north.csv", "--capacity", 100, "--agents", "ramps", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    text = (tmp_path / "metrics.prom").read_text()
    tables = (ROOT / "docs/monitoring.md").read_text().partition("## Metrics")[2]
    first_cells = "".join(re.findall(r"^\| (`[^|]+)", tables, re.M))
    assert families_in(text) == {f"rampwatch_{name}" for name in re.findall(r"`(\w+)`", first_cells)}
    checked = subprocess.run([program("promtool"), "check", "metrics"], input=text, capture_output=True, text=True)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")
