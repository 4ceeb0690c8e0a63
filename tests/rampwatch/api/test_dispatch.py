import doctest
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import rampwatch
from tests.support.plants import BATTERY, ENGINE, farm_tables

NORMAL = {"distribution": "normal", "risk": 0.1, "mean_mw": -1, "sigma_mw": 4}


def forecast_of(wind_mw, step="1h", **columns):
    times = pd.date_range("2026-03-01", periods=len(wind_mw), freq=step, tz="UTC")
    return pd.DataFrame({"time": times, "forecast_power_mw": wind_mw} | columns)


def storm_plan(shared, share, risk, **options):
    plant = tomllib.loads((shared / "plants" / "grid_study.toml").read_text())
    plant["ramp_limit"]["share"] = share
    plant["uncertainty"]["risk"] = risk
    return rampwatch.dispatch(plant, pd.read_csv(shared / "plants" / "storm_day.csv"), **options).summary


@pytest.mark.parametrize(
    ("share", "risk", "cost_by_scip"),
    [
        (0.1, 0.03, 121291.4),
        (0.08, 0.03, 124883.3),
        (0.06, 0.03, 129670.4),
        (0.06, 0.05, 128369.3),
        (0.06, 0.07, 127437.5),
    ],
)
def test_the_stormy_day_costs_what_scip_finds(shared, share, risk, cost_by_scip):
    summary = storm_plan(shared, share, risk)

    assert (summary["status"], summary["shortfalls"]) == ("optimal", [])
    assert summary["cost"] == pytest.approx(cost_by_scip, rel=1e-6)


@pytest.mark.parametrize(("share", "risk"), [(0.04, 0.03), (0.06, 0.01)])
def test_a_stormy_day_out_of_reach_is_explained(shared, share, risk):
    summary = storm_plan(shared, share, risk)
    fall_mw = 10 - norm.ppf(risk, 12.585, 2.5)

    assert summary["status"] == "relaxed"
    assert summary["shortfalls"] == [
        {"limit": "ramp_limit", "time": "2026-01-15T00:00:00Z", "mw": pytest.approx(fall_mw - 50 * share, abs=1e-4)}
    ]
    assert "can be counted on" in summary["explanations"][0]


def test_scheduled_wind_is_missing_as_often_as_the_risk_and_no_more():
    forecast = forecast_of([30, 35, 60, 62, 40, 38, 36, 40])
    result = rampwatch.dispatch(farm_tables(uncertainty=NORMAL), forecast)
    days_mw = np.random.default_rng(1).normal(forecast["forecast_power_mw"] - 1, 4, (20_000, 8))
    missing_mw = (result.plan["wind_mw"].to_numpy() - days_mw).clip(0)

    assert (missing_mw > 0).mean(axis=0).max() == pytest.approx(0.1, abs=0.008)
    assert result.summary["sampled"]["mean_missing_mwh"] == pytest.approx(missing_mw.sum(axis=1).mean(), rel=0.08)
    assert result.summary["deterministic"]["sampled"]["share_in_worst_step"] == pytest.approx(0.5, abs=0.02)
    costs = [row["cost"] for row in result.summary["by_risk"]]
    assert costs == sorted(costs, reverse=True)


def test_a_forecasters_quantiles_bound_the_wind():
    result = rampwatch.dispatch(farm_tables(), forecast_of([50, 52], p05_mw=[41, 38], p95_mw=[60, 70]))

    assert result.plan["wind_mw"].tolist() == pytest.approx([41, 38], abs=1e-4)
    assert result.plan["curtailed_mw"].tolist() == pytest.approx([9, 14], abs=1e-4)
    assert result.summary["sampled"]["share_of_steps"] == pytest.approx(0.05, abs=0.006)


def test_a_sweep_solves_at_each_ramp_limit_and_each_cost_is_split_into_its_terms(shared):
    summary = storm_plan(shared, 0.06, 0.03, sweep=[0.1, 0.08, 0.04])

    assert [(row["share"], row["status"]) for row in summary["sweep"]] == [
        (0.1, "optimal"),
        (0.08, "optimal"),
        (0.04, "relaxed"),
    ]
    assert [row["cost"] for row in summary["sweep"][:2]] == pytest.approx([121291.4, 124883.3], rel=1e-6)
    for row in summary["by_risk"] + summary["sweep"]:
        assert sum(row["costs"].values()) == pytest.approx(row["cost"], abs=0.03)


@pytest.mark.parametrize("sweep", [[6], [0], ["six"], 0.06, [0.1] * 51])
def test_a_faulty_sweep_is_refused(sweep):
    with pytest.raises(rampwatch.InputError, match="sweep: "):
        rampwatch.dispatch(farm_tables(), forecast_of([50]), sweep=sweep)


def test_the_export_limit_is_never_passed():
    forecast = forecast_of([100] * 6, price=[10, 10, 10, 10, 10, 900])
    plan = rampwatch.dispatch(farm_tables(grid={"export_limit_mw": 100}), forecast).plan

    assert (plan["wind_mw"] + plan["b_mw"]).max() == pytest.approx(100, abs=1e-4)


@pytest.mark.parametrize("column", ["price", "forecast_price"])
@pytest.mark.parametrize(("price", "export_mw"), [(-49, 25), (-51, 0)])
def test_below_minus_the_curtailment_cost_the_plan_curtails_and_charges(column, price, export_mw):
    result = rampwatch.dispatch(farm_tables(), forecast_of([40], **{column: price}))
    wind_mw, store_mw = result.plan.loc[0, ["wind_mw", "b_mw"]]

    assert (store_mw, wind_mw + store_mw) == pytest.approx((-15, export_mw), abs=1e-3)
    assert result.summary["costs"]["revenue"] == pytest.approx(-price * export_mw, abs=0.05)
    assert result.summary["cost"] == pytest.approx(50 * (25 - export_mw) + 6 * 15 - price * export_mw, abs=0.05)


def test_a_store_below_its_floor_is_brought_back_inside_the_ramp_limit_and_stays():
    store = BATTERY | {"min_mwh": 20, "initial_mwh": 1}
    result = rampwatch.dispatch(farm_tables(wind={"initial_mw": 50}, storage=[store]), forecast_of([50] * 5 + [10]))

    assert result.plan["b_mwh"][0] == pytest.approx(1 + 10 * 0.92, abs=1e-3)
    assert result.plan["b_mwh"][1:].min() == pytest.approx(20, abs=1e-3)
    assert (result.summary["status"], result.summary["penalised"]) == ("optimal", [])
    assert "b starts below its min_mwh, and is back in the step from 2026-03-01T01:00:00Z." in result.summary["notes"]


def test_a_store_below_its_floor_waits_for_wind():
    store = BATTERY | {"min_mwh": 5, "initial_mwh": 1}
    plan = rampwatch.dispatch(farm_tables(storage=[store]), forecast_of([0, 0, 3, 8])).plan

    assert plan["b_mwh"].tolist() == pytest.approx([1, 1, 3.76, 5], abs=1e-3)


def test_the_documented_example_runs():
    [example] = doctest.DocTestFinder().find(rampwatch.dispatch)

    assert doctest.DocTestRunner().run(example) == (0, 7)


def test_local_times_timedeltas_and_a_chosen_site():
    both = pd.concat([forecast_of([50]).assign(site="a"), forecast_of([20]).assign(site="b")])
    both["time"] = both["time"].dt.tz_localize(None)
    durations = {"step": pd.Timedelta("15min"), "time_limit": pd.Timedelta("1min")}
    result = rampwatch.dispatch(farm_tables(), both, timezone="Asia/Taipei", site="b", **durations)

    assert result.plan["time"].tolist() == [pd.Timestamp("2026-02-28T16:00Z")]
    assert (result.summary["step"], result.plan["wind_mw"][0]) == ("15min", pytest.approx(20, abs=1e-3))


def test_what_was_assumed_is_said():
    notes = " ".join(rampwatch.dispatch(farm_tables(), forecast_of([50], load_mw=[70])).summary["notes"])

    assert all(words in notes for words in ("taken as certain", "load_mw was not used", "taken to last 1h"))


def test_a_steady_day_costs_the_same_at_any_step():
    plant = farm_tables(thermal=[ENGINE], storage=[], uncertainty=NORMAL)
    hourly, finer = (
        rampwatch.dispatch(plant, forecast_of([40] * rows, step, load_mw=65)).summary["cost"]
        for rows, step in ((2, "1h"), (8, "15min"))
    )

    assert hourly == pytest.approx(finer, rel=1e-5)


def test_a_penalty_is_paid_and_listed_and_leaves_the_plan_optimal():
    summary = rampwatch.dispatch(farm_tables(wind={"initial_mw": 80}, storage=[]), forecast_of([50])).summary

    assert (summary["status"], summary["shortfalls"], summary["cost"]) == ("optimal", [], pytest.approx(20 * 400))
    assert summary["penalised"][0]["mw"] == pytest.approx(20)


def test_out_of_time_the_limiter_makes_the_plan():
    result = rampwatch.dispatch(farm_tables(), forecast_of([50, 90]), time_limit="0.000001s")

    assert (result.summary["mode"], result.plan["b_mw"].iloc[1]) == ("reactive", -15)


@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        (forecast_of([1, None, 3]), "forecast_power_mw at 2026-03-01T01:00:00Z has no number"),
        (forecast_of([1, 45_000]), "is 45000, which is out of range"),
        (forecast_of([1, 2, 3, 4, 5]).drop(2), "03:00:00Z follows 2026-03-01T01:00:00Z"),
        (pd.concat([forecast_of([1, 2]), forecast_of([1, 3])]), "two rows differ for 2026-03-01T01:00:00Z"),
        (forecast_of([1]).rename(columns={"forecast_power_mw": "wind"}), "no forecast_power_mw column"),
        (forecast_of([]), "no rows"),
        (forecast_of([1] * 3001), "at most 3,000"),
        (forecast_of([1, 2]), "needs a load_mw column"),
    ],
)
def test_a_faulty_forecast_is_refused_with_its_place(forecast, message):
    with pytest.raises(rampwatch.InputError, match=message):
        rampwatch.dispatch(farm_tables(thermal=[ENGINE]), forecast)
