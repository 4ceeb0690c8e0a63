import io
import json

import numpy as np
import pandas as pd
import pytest

import rampwatch
from tests.support.command import run
from tests.support.forecasting import city_load, solar_farm, wind_farm, wind_front
from tests.support.monitor import PLANT

FARM = wind_farm(420)
SPLIT = FARM.index[360].isoformat()


def saved(frame, folder):
    frame.to_csv(path := folder / "farm.csv")
    return path


def blank_from(frame, row):
    return frame.assign(power_mw=frame["power_mw"][:row])


def test_a_backtest_with_a_plant_leaves_its_files_and_scores_what_it_wrote(tmp_path):
    frame = FARM.drop(FARM.index[365:368])
    until = FARM.index[379]
    options = ["--train-until", SPLIT, "--until", until.isoformat(), "--horizon", 4, "--plant", PLANT]
    ran = run("backtest", saved(frame, tmp_path), "--capacity", 100, *options, "--out", tmp_path / "out")
    assert (ran.returncode, ran.stdout) == (0, "")

    forecasts = pd.read_csv(tmp_path / "out" / "forecasts.csv", parse_dates=["issued_at", "time"])
    assert ",".join(forecasts) == "site,issued_at,lead,time,p05_mw,p25_mw,p50_mw,p75_mw,p95_mw,prob_up,prob_down"
    last = forecasts.query("lead == 4")
    assert last["issued_at"].tolist() == frame[SPLIT:until].index.tolist()
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    errors_mw = (frame["power_mw"].reindex(last["time"]) - last["p50_mw"].to_numpy()).abs()
    assert summary["by_lead"][3]["mae"] == pytest.approx(errors_mw.mean() / 100)
    assert summary["origins"] == {"mgmn": 17}
    assert len(pd.read_csv(tmp_path / "out" / "operation.csv")) == 20
    report = (tmp_path / "out" / "report.html").read_text()
    assert all(words in report for words in ("Pinball loss", "reliability diagram", "False alarms", "control cost"))
    assert "The controller cost" in ran.stderr
    assert f"{FARM.index[-1]:%Y-%m-%d}" not in report


def test_changing_later_readings_changes_no_earlier_forecast():
    changed = FARM.copy()
    cut = FARM.index[390]
    changed.loc[cut:, "power_mw"] = 150 - FARM["power_mw"]
    # A load, whose capacity is taken from its readings.
    first, second = (rampwatch.backtest(frame, train_until=SPLIT, kind="load").forecasts for frame in (FARM, changed))
    earlier = first["issued_at"] < cut
    pd.testing.assert_frame_equal(first[earlier], second[earlier], check_exact=True)
    assert not first.equals(second)


@pytest.mark.parametrize("model", ["gru", "lstm", "persistence"])
def test_the_other_models_answer_under_their_own_names(model):
    summary = rampwatch.backtest(FARM, train_until=SPLIT, until=FARM.index[400], model=model, capacity_mw=100).summary
    last = summary["by_lead"][-1]
    assert summary["origins"] == {model: 41}
    assert (last["mae"] < 0.7 * last["persistence_mae"]) == (model != "persistence")


def test_the_suns_rise_and_fall_are_no_missed_ramps():
    frame = solar_farm(days=8)
    result = rampwatch.backtest(frame, train_until=frame.index[120], model="persistence", kind="solar", capacity_mw=100)
    assert (result.summary["events"]["misses"], len(result.alerts)) == (0, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--train-until", "2024-06-03"], "at least 240 good readings (10d), and 48 lie before"),
        (["--train-until", "2030-01-01"], "the readings run from 2024-06-01T00:00:00Z"),
        (["--train-until", "soon"], "--train-until: 'soon' is not a time"),
        (["--train-until", SPLIT, "--until", "2024-06-02"], "--until is before --train-until"),
        (["--train-until", SPLIT, "--horizon", 0], "--horizon"),
        (["--train-until", SPLIT, "--model", "oracle"], "mgmn"),
        (["--train-until", SPLIT, "--tolerance", "1"], "--tolerance: '1' is not a duration"),
    ],
)
def test_a_backtest_refuses_bad_options_and_says_what_to_do(tmp_path, options, message):
    ran = run("backtest", saved(FARM, tmp_path), "--capacity", 100, *options, "--out", tmp_path / "out")
    assert ran.returncode == 2
    assert message in ran.stderr


def test_forecast_gives_ordered_quantiles_for_the_rows_without_power(tmp_path):
    ran = run("forecast", saved(blank_from(FARM, 320), tmp_path), "--capacity", 100, "--levels", 99)
    table = pd.read_csv(io.StringIO(ran.stdout), index_col="time", parse_dates=True)
    assert list(table) == ["forecast_power_mw", *(f"p{percent:02}_mw" for percent in range(1, 100))]
    assert table.index.tolist() == FARM.index[320:].tolist()
    assert (np.diff(table.iloc[:, 1:].to_numpy(), prepend=0, append=100) >= 0).all()
    outcomes_mw = FARM["power_mw"][320:].to_numpy()
    assert np.abs(table["forecast_power_mw"] - outcomes_mw).mean() < 8
    assert ((table["p05_mw"] <= outcomes_mw) & (outcomes_mw <= table["p95_mw"])).mean() > 0.75


def test_forecast_takes_plainly_named_weather_and_foresees_a_cut_out():
    frame = blank_from(FARM, 410).rename(columns={"forecast_wind_speed_ms": "wind_speed_ms"})
    frame.iloc[410:, 1] = [14, 15, 16, 16, 24, 31, 31, 23, 15, 15]
    table = rampwatch.forecast(frame, capacity_mw=100)
    assert ",".join(table) == "time,forecast_power_mw,p05_mw,p25_mw,p50_mw,p75_mw,p95_mw"
    assert (table["p50_mw"][[3, 5, 7, 9]] > 50).tolist() == [True, False, False, True]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (blank_from(FARM, 100), [], "at least 240 good readings (10d), and there are 100"),
        (FARM, [], "nothing to forecast"),
        (blank_from(FARM, 400)[["power_mw"]], [], "no usable weather column"),
        (blank_from(FARM, 400).assign(forecast_wind_speed_ms=7), [], "in at least 100 rows with power"),
        (blank_from(FARM, 400), ["--levels", 7], "choose 5, or 3, 9, 19, 49, 99"),
    ],
)
def test_forecast_says_what_it_needs(tmp_path, frame, options, message):
    ran = run("forecast", saved(frame, tmp_path), "--capacity", 100, *options)
    assert ran.returncode == 2
    assert message in ran.stderr


def fleet_files(folder, frame):
    plant = f"[sites.farm0]\nplant = {json.dumps(str(PLANT))}\n"
    sites = "".join(f"[sites.{name}]\n" for name in frame.columns[1:])
    (folder / "fleet.toml").write_text(
        f'[defaults]\ncapacity_mw = 100\nstep = "10min"\n{plant}{sites}[groups.fleet]\nmembers = ["farm*"]\n'
    )
    return saved(frame, folder), folder / "fleet.toml"


def test_a_fleets_backtest_has_its_sites_groups_and_plants_and_sees_nothing_later(tmp_path):
    frame = wind_front(330, farms=3)
    start = frame.index[300]
    # This farm joins after the others have been trained.
    frame.loc[: frame.index[309], "farm2"] = np.nan
    file, config = fleet_files(tmp_path, frame)
    ran = run(
        "backtest", file, "--config", config, "--train-until", start.isoformat(), "--horizon", 3, "--out", tmp_path
    )
    assert ran.returncode == 0, ran.stderr

    summary = json.loads((tmp_path / "summary.json").read_text())["sites"]
    assert {name: one["origins"] for name, one in summary.items() if name != "fleet"} == {
        "farm0": {"mgmn": 30},
        "farm1": {"mgmn": 30},
        "farm2": {"persistence": 20},
    }
    forecasts = pd.read_csv(tmp_path / "forecasts.csv", parse_dates=["issued_at", "time"])
    total = forecasts.query("site == 'fleet' and lead == 1 and issued_at >= @frame.index[310]")[:-1]
    errors_mw = frame.sum(axis=1)[total["time"]].to_numpy() - total["p50_mw"]
    assert np.abs(errors_mw).mean() < 15
    assert set(pd.read_csv(tmp_path / "operation.csv")["site"]) == {"farm0"}
    assert {json.loads(line)["site"] for line in (tmp_path / "setpoints.jsonl").read_text().splitlines()} == {"farm0"}
    assert "Backtest of 3 sites and 1 group" in (tmp_path / "report.html").read_text()

    cut = frame.index[320]
    frame.loc[cut:, "farm0"] /= 2
    changed = rampwatch.backtest(frame, config=config, train_until=start, horizon=3).forecasts
    earlier = forecasts["issued_at"] < cut
    np.testing.assert_allclose(changed["p50_mw"][earlier], forecasts["p50_mw"][earlier], atol=1e-9)
    assert (changed["p50_mw"] != forecasts["p50_mw"])[forecasts["site"] == "farm1"].any()


def test_a_load_is_compared_with_last_week_and_its_morning_rise_is_warned_of_but_is_no_hit():
    frame = city_load("2025-06-02", 28)
    # One morning that rises by 15 MW more than usual.
    frame.loc["2025-06-25T05:00Z":"2025-06-25T09:00Z", "power_mw"] += 15
    options = {"kind": "load", "capacity_mw": 100, "timezone": "Europe/Brussels", "model": "persistence"}
    result = rampwatch.backtest(frame, train_until="2025-06-23", **options)
    power_mw = frame["power_mw"]
    errors_mw = (power_mw.diff(6) - power_mw.diff(6).shift(168)).shift(-6)["2025-06-22T22:00Z":]
    last = result.summary["by_lead"][-1]
    assert last["persistence_mae"] == pytest.approx(errors_mw.abs().mean() / 100)
    assert last["persistence_mae"] < 0.2 * last["flat_persistence_mae"]
    events = result.summary["events"]
    assert (events["hits"] + events["misses"], events["false_alarms"]) == (2, 0)
    rises = result.alerts.query("direction == 'up' and state == 'resolved'")
    assert rises["change_mw"].tolist() == pytest.approx([35, 35, 50, 35, 35], abs=1.5)
