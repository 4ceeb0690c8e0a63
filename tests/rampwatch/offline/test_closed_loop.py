import json

import msgspec
import numpy as np
import pandas as pd
import pytest

from rampwatch.agents.control.processor import ControlProcessor
from rampwatch.models.control import baselines
from rampwatch.models.control.plant import Plant
from rampwatch.models.control.schedule import PlanRequest, State
from rampwatch.offline.closed_loop import run_closed_loop
from rampwatch.offline.frame_times import seconds
from rampwatch.offline.inputs import prepare
from rampwatch.reports.closed_loop import findings, sections
from rampwatch.reports.page import write_page
from rampwatch.settings.plant import load_plant
from rampwatch.streams.errors import InputError
from tests.support.plants import ENGINE, control_input, farm, farm_tables, follow_setpoints

TIMES = pd.date_range("2026-03-01", periods=72, freq="1h", tz="UTC")
WIND_MW = (50 + 45 * np.sin(np.arange(78) / 2.5) * np.sin(np.arange(78) / 11)).round(1)
WIND_MW[30:36] = 50


def loop_of(power_mw, plant, **columns):
    """The closed loop, and the control_inputs behind it, whose forecasts are within 5 MW."""
    site, frame = prepare(pd.DataFrame({"power_mw": power_mw} | columns, TIMES), capacity_mw=100, plant=plant)
    control_inputs = [
        control_input(time_s, power_mw[step], WIND_MW[step + 1 : step + 7], spread_mw=5)
        for step, time_s in enumerate(seconds(TIMES).tolist())
        if not np.isnan(power_mw[step])
    ]
    return run_closed_loop(site, frame, control_inputs, TIMES[0], TIMES[-1]), site, control_inputs


@pytest.fixture(scope="module")
def three_days():
    return loop_of(WIND_MW[:72], farm())


def test_physics_and_cost_can_be_worked_out_from_the_operation_alone(three_days):
    run = three_days[0].operation
    summary = three_days[0].summary
    gain_mwh = 0.92 * run.charge_mw - run.discharge_mw / 0.92
    excess_mw = (run.export_mw.diff().abs() - 10).clip(lower=0)
    cost = 50 * (run.available_mw - run.wind_mw) + 6 * (run.charge_mw + run.discharge_mw) + 400 * excess_mw.fillna(0)

    assert run.wind_mw.between(0, run.available_mw).all()
    assert (run.charge_mw * run.discharge_mw == 0).all()
    assert run.energy_mwh.between(0, 45).all()
    assert run.energy_mwh.to_numpy() == pytest.approx(20 + gain_mwh.cumsum(), abs=1e-6)
    assert run.export_mw.to_numpy() == pytest.approx(run.wind_mw + run.discharge_mw - run.charge_mw, abs=1e-6)
    assert summary["controller"]["cost"] == pytest.approx(cost.sum(), abs=0.01)
    assert summary["controller"]["violations"] == (excess_mw > 1e-4).sum()


def test_a_good_forecast_lands_between_the_limiter_and_perfect_foresight(three_days):
    summary = json.loads(json.dumps(three_days[0].summary))
    costs = [summary[run]["cost"] for run in ("perfect_foresight", "controller", "reactive", "no_control")]

    assert costs == sorted(set(costs))


def followed_independently(loop, tables):
    records = json.loads(msgspec.json.encode(loop.setpoints))
    return follow_setpoints(tables, records, loop.operation.set_index("time")["available_mw"])


def test_a_plant_that_has_only_the_published_setpoints_gets_the_same(three_days):
    loop = three_days[0]
    run = followed_independently(loop, farm_tables())

    assert all(setpoint.valid_from - setpoint.issued_at == pd.Timedelta("1h") for setpoint in loop.setpoints)
    for name in ("wind_mw", "energy_mwh", "export_mw"):
        assert run[name].to_numpy() == pytest.approx(loop.operation[name], abs=1e-6)
    assert run["cost"].sum() == pytest.approx(loop.summary["controller"]["cost"], abs=0.01)


def test_a_controller_without_telemetry_publishes_the_same(three_days):
    loop, site, control_inputs = three_days
    setpoints = ControlProcessor(site, {}).take(control_inputs)

    assert [each.export_max_mw for each in setpoints] == pytest.approx([each.export_max_mw for each in loop.setpoints])


def test_no_setpoint_depends_on_wind_that_has_not_blown_yet(three_days):
    changed_mw = WIND_MW[:72].copy()
    changed_mw[20:] = changed_mw[20:] / 2
    setpoints = loop_of(changed_mw, farm())[0].setpoints
    same = [ours == theirs for ours, theirs in zip(setpoints, three_days[0].setpoints, strict=False)]

    assert setpoints[same.index(False)].valid_from == TIMES[21]


def test_an_export_limit_holds_from_the_first_step_and_prices_are_earned():
    tables = farm_tables(grid={"export_limit_mw": 45})
    price = np.where(np.arange(72) % 24 < 16, 80.0, -150.0)
    loop, *_ = loop_of(WIND_MW[:72], Plant.model_validate(tables), price=price)
    run = followed_independently(loop, tables)
    ours = loop.summary["controller"]

    assert run["export_mw"].max() == pytest.approx(45)
    assert ours["cost"] == pytest.approx(run["cost"].sum() - price @ run["export_mw"], abs=0.01)
    assert ours["cost"] < loop.summary["reactive"]["cost"]
    assert loop.summary["cost_over_reactive"] is None


@pytest.mark.filterwarnings("ignore:.*readings are not used")
def test_a_gap_and_a_spike_hold_the_last_power_and_a_flatline_is_used_as_read():
    power_mw = WIND_MW[:72].copy()
    power_mw[10:14] = np.nan
    power_mw[20] = 900
    power_mw[40:60] = 33
    available_mw = loop_of(power_mw, farm())[0].operation["available_mw"]

    assert available_mw[[10, 13, 20, 59]].tolist() == [power_mw[9], power_mw[9], power_mw[19], 33]


def test_a_plant_with_a_load_meets_it_and_is_reported(tmp_path):
    loop, *_ = loop_of(WIND_MW[:72], farm(thermal=[ENGINE]), load_mw=80.0)
    write_page(tmp_path / "report.html", "A backtest", findings(loop), sections(loop))

    assert (loop.operation["export_mw"] + loop.operation["thermal_mw"]).to_numpy() == pytest.approx(80, abs=1e-3)
    assert "Load missed or exceeded" in (tmp_path / "report.html").read_text()


def test_a_plant_with_a_load_needs_one_in_the_file():
    with pytest.raises(InputError, match="needs load_mw"):
        loop_of(WIND_MW[:72], farm(thermal=[ENGINE]))


def test_foresight_in_pieces_is_as_good_as_in_one(three_days, monkeypatch):
    monkeypatch.setattr(baselines, "PIECE_STEPS", 25)
    whole = three_days[0].runs["perfect_foresight"]

    assert baselines.perfect_foresight(whole.request).cost == pytest.approx(whole.cost, rel=1e-5)


def test_the_limiter_is_as_strong_as_an_independent_one(shared):
    plant = load_plant(shared / "plants" / "farm_battery.toml")
    power_mw = pd.read_csv(shared / "data" / "gefcom2014" / "zone01.csv", index_col="time")["power_mw"].ffill()
    period = PlanRequest.certain(plant, State.initial(plant), 3600, power_mw["2013-09-01":"2013-11-01"])

    assert baselines.best_reactive(period).cost == pytest.approx(538_495, rel=0.01)
