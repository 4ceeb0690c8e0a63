import json

import numpy as np
import pandas as pd
import pytest

import rampwatch
from tests.support.browser import browser_page
from tests.support.command import run
from tests.support.groups import NAMES, SETTINGS, calm, stormy, write_settings
from tests.support.monitor import gusty_readings
from tests.support.ramps import ramps_by_pandas

FILES = {
    "ramps.csv",
    "alerts.jsonl",
    "incidents.jsonl",
    "forecasts.csv",
    "setpoints.jsonl",
    "metrics.prom",
    "summary.json",
    "report.html",
}


def replayed(file, out, *options):
    result = run("replay", file, "--out", out, *options)
    assert result.returncode == 0, result.stderr
    assert {path.name for path in out.iterdir()} >= FILES
    alerts = [json.loads(line) for line in (out / "alerts.jsonl").read_text().splitlines()]
    return pd.read_csv(out / "ramps.csv", parse_dates=["time"], index_col="time"), alerts


def test_belgium_2019_equals_pandas_row_for_row(shared, tmp_path):
    file = shared / "data" / "elia_wind_2019.csv"
    ramps, alerts = replayed(file, tmp_path, "--agents", "ramps", "--timezone", "Europe/Brussels")
    data = pd.read_csv(file)
    data.index = pd.to_datetime(data["time"], utc=True)
    expected = ramps_by_pandas(data["power_mw"], data["capacity_mw"], "15min", "Europe/Brussels")

    assert list(ramps.index) == list(expected.index)
    columns = ["change_mw", "rif", "rif_global"]
    np.testing.assert_allclose(ramps[columns], expected[columns], rtol=1e-9)
    intense = expected[(expected["rif"] >= 0.8) & (expected["size"] >= 0.02)]
    starts = {alert["id"]: pd.Timestamp(alert["start"]) for alert in alerts if alert["kind"] == "rif"}
    assert len(intense) / 2 < len(starts) == len(set(starts.values())) <= len(intense)
    assert set(starts.values()) <= set(intense.index)


def test_four_months_of_a_farm_give_every_output(shared, tmp_path):
    pd.read_csv(shared / "data" / "gefcom2014" / "zone01.csv", nrows=24 * 121).to_csv(
        tmp_path / "farm.csv", index=False
    )
    plant = shared / "plants" / "farm_battery.toml"
    out = tmp_path / "out"
    _, alerts = replayed(tmp_path / "farm.csv", out, "--capacity", 100, "--plant", plant)
    summary = json.loads((out / "summary.json").read_text())
    assert {alert["kind"] for alert in alerts} >= {"rif", "ramp", "forecast"}
    assert pd.read_csv(out / "forecasts.csv")["issued_at"].nunique() == summary["readings"] == 24 * 121
    assert summary["setpoints"] == len((out / "setpoints.jsonl").read_text().splitlines()) > 0
    for name in ("power_watts", "forecast_watts", "ramp_probability_ratio", "setpoint_watts", "alerts_total"):
        assert f"\nrampwatch_{name}{{" in (out / "metrics.prom").read_text()


def test_a_row_in_the_future_is_rejected_and_spoils_nothing():
    records = [*gusty_readings(5), {"site": "north", "time": "2205-01-01T05:00:00Z", "power_mw": 5}]
    result = rampwatch.replay(pd.DataFrame(records), capacity_mw=100, agents=["ramps"])
    assert (result.summary["readings"], result.summary["rejected"], len(result.ramps)) == (5, 1, 4)
    assert result.alerts["reason"].dropna().tolist() == ["future"]


def test_finer_readings_are_averaged_as_the_stream_averages_them():
    power_mw = pd.Series([10.0, 20, 30, 40, 50, 90], pd.date_range("2025-01-01", periods=6, freq="5min", tz="UTC"))
    assert rampwatch.replay(power_mw, capacity_mw=100, step="15min", agents=["ramps"]).ramps["change_mw"].tolist() == [
        40
    ]


def test_the_report_stands_alone_and_site_names_stay_text(tmp_path):
    name = "=<img src=x onerror=alert(1)></script>"
    frame = pd.DataFrame(gusty_readings(40, name) + gusty_readings(40, "south", seed=1))
    rampwatch.replay(frame, capacity_mw=100, out=tmp_path)
    assert not pd.read_csv(tmp_path / "ramps.csv")["site"].str.startswith("=").any()
    with browser_page() as page:
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_selector(".legendtext")
        assert page.locator("h2").first.inner_text() == name
        assert page.locator(".plotly-graph-div").count() == 2
        assert "90 % band, 1h ahead" in page.locator(".legendtext").all_text_contents()
    assert requests == [(tmp_path / "report.html").as_uri()]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "--capacity"),
        (["--capacity", 0], "capacity"),
        (["--capacity", 100, "--agents", "rams"], "--agents takes any of ramps,forecast,control"),
        (["--capacity", 100, "--agents", "control"], "--plant"),
        (["--capacity", 100, "--plant", "none.toml"], "none.toml"),
        (["--capacity", 100, "--timezone", "Brussels"], "time zone"),
    ],
)
def test_bad_options_say_what_to_do(tmp_path, options, message):
    pd.DataFrame(gusty_readings(5)).to_csv(tmp_path / "north.csv", index=False)
    result = run("replay", tmp_path / "north.csv", "--out", tmp_path / "out", *options)
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr


def test_local_times_a_timedelta_and_one_site_of_several():
    frame = pd.DataFrame(gusty_readings(8) + gusty_readings(8, "south", seed=1))
    keys = {"capacity_mw": 100, "agents": ["ramps"], "timezone": "Asia/Taipei"}
    both = rampwatch.replay(frame, step="2h", **keys).ramps
    frame["time"] = pd.to_datetime(frame["time"]).dt.tz_convert("Asia/Taipei").dt.tz_localize(None)
    south = rampwatch.replay(frame, site="south", step=pd.Timedelta(hours=2), **keys).ramps
    assert len(south) == 3
    assert south.equals(both[both["site"] == "south"].reset_index(drop=True))


def test_the_report_gives_an_incident_that_is_still_open_at_its_last_size(tmp_path):
    frame = calm(16).assign(**dict.fromkeys(NAMES, [90.0] * 8 + [80.0 - 10 * step for step in range(8)]))
    result = rampwatch.replay(frame, config=write_settings(tmp_path), agents=["ramps"], out=tmp_path)
    assert result.incidents["change_mw"].min() == -300
    assert "<td>-800</td>" in (tmp_path / "report.html").read_text()


def test_a_wide_file_in_local_time_and_a_long_frame_give_the_same_fleet(tmp_path):
    config = write_settings(tmp_path, SETTINGS.replace("[defaults]", '[defaults]\ntimezone = "Asia/Taipei"'))
    wide = stormy()
    wide.tz_convert("Asia/Taipei").tz_localize(None).to_csv(tmp_path / "wide.csv")
    ramps, _ = replayed(tmp_path / "wide.csv", tmp_path / "out", "--config", config, "--agents", "ramps")
    long = wide.melt(ignore_index=False, var_name="site", value_name="power_mw").dropna()
    expected = rampwatch.replay(long, config=config, agents=["ramps"])
    np.testing.assert_allclose(ramps["change_mw"], expected.ramps["change_mw"], atol=1e-6)
    incidents = pd.read_json(tmp_path / "out" / "incidents.jsonl", lines=True, dtype={"id": str})
    assert incidents["id"].tolist() == expected.incidents["id"].tolist() != []
    assert "fleet: the largest incidents" in (tmp_path / "out" / "report.html").read_text()
    metrics = (tmp_path / "out" / "metrics.prom").read_text()
    assert 'rampwatch_coverage_ratio{site="fleet"} 1.0' in metrics
    assert 'rampwatch_incidents_total{kind="data",severity="critical",site="fleet"} 2.0' in metrics
    assert metrics.count('rampwatch_contribution_watts{member="east_0"') == 3


def test_groups_get_forecasts_and_an_option_applies_to_all(tmp_path):
    forecasts = rampwatch.replay(calm(6), config=write_settings(tmp_path), horizon=3).forecasts
    assert forecasts.groupby("site").size().to_dict() == dict.fromkeys([*NAMES, "east", "west", "fleet"], 6 * 3)


def test_readings_and_settings_that_do_not_match_are_named(tmp_path):
    keys = {"config": write_settings(tmp_path), "agents": ["ramps"]}
    with pytest.warns(UserWarning) as caught:
        rampwatch.replay(calm(6).rename(columns={"east_1": "east1"}), **keys)
    assert ["no site east1" in str(caught[0].message), "no readings of east_1" in str(caught[1].message)] == [True] * 2
    with pytest.raises(rampwatch.InputError, match="name none of the sites"):
        rampwatch.replay(calm(6).add_prefix("x"), **keys)
    with pytest.raises(rampwatch.InputError, match="capacity_mw is given there for each site"):
        rampwatch.replay(calm(6), capacity_mw=5, **keys)


def test_a_wrong_capacity_is_warned_of():
    with pytest.warns(UserWarning, match="north: .* do not fit a capacity of 1 MW"):
        rampwatch.replay(pd.DataFrame(gusty_readings(8)), capacity_mw=1, agents=["ramps"])
