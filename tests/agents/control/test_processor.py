import json
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pytest

import rampwatch
from rampwatch.agents.control.processor import ControlProcessor
from rampwatch.agents.control.setpoints import followed
from rampwatch.agents.processor import Pace
from rampwatch.agents.site import Site
from rampwatch.models.control import planner
from rampwatch.models.control.schedule import PlanRequest, State
from rampwatch.streams.errors import InputError
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import ControlInput
from rampwatch.streams.messages.readings import CheckedReading
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.streams.times import to_datetime
from tests.support.plants import BATTERY, ENGINE, control_input, farm, farm_tables, follow_setpoints

HOUR = 3600
EXAMPLE = Path(__file__).parents[3] / "config" / "plants" / "battery_farm.toml"
LIKELY_FALL = Alert("id", "a", "forecast", "firing", "warning", "down", to_datetime(0), to_datetime(0), "")


def controller(step="1h", stored=None, **plant):
    return ControlProcessor(Site(name="a", capacity_mw=100, step=step, plant=farm(**plant)), stored or {})


def hourly(*powers_mw):
    return [control_input(hour * HOUR, power_mw) for hour, power_mw in enumerate(powers_mw)]


def gusty(step_s, count=30):
    powers_mw = (50 + np.random.default_rng(0).normal(0, 9, count).cumsum()).clip(0, 100)
    return [control_input(number * step_s, float(mw), spread_mw=15) for number, mw in enumerate(powers_mw)]


def band(setpoint):
    return setpoint.export_min_mw, setpoint.export_max_mw


def alerts_of(outputs):
    return [(each.reason, each.state, each.time.hour) for each in outputs if isinstance(each, Alert)]


def setpoints_of(outputs):
    return [each for each in outputs if isinstance(each, Setpoint)]


def full(**plant):
    """A controller whose store has no reason to charge."""
    return controller(storage=[BATTERY | {"initial_mwh": 45}], **plant)


def test_a_setpoint_is_for_the_step_after_its_reading_and_outlasts_the_wait_for_the_next():
    first, second, third = full().take(hourly(*[50] * 6))

    assert [setpoint.reason for setpoint in (first, second, third)] == ["start", "expiry", "expiry"]
    assert (first.issued_at.hour, first.valid_from.hour, first.plan[0].time.hour) == (0, 1, 1)
    assert (second.valid_from.hour, first.valid_until.hour) == (3, 4)
    assert (first.mode, first.status, first.wind_limit_mw, first.units) == ("plan", "optimal", 100, {"b": 0})
    assert band(first) == (40.5, 59.5)


def test_a_calm_that_may_end_in_a_ramp_is_planned_at_every_step():
    calm = [control_input(hour * HOUR, 0, spread_mw=15) for hour in range(3)]
    setpoints = controller(storage=[]).take(calm)

    assert [band(setpoint) for setpoint in setpoints] == [(0, 10)] * 3


@pytest.mark.parametrize(
    ("second", "reasons"),
    [
        (control_input(HOUR, 50.2), []),
        (control_input(HOUR, 53), ["drift"]),
        (control_input(HOUR, 50, plant={"b_mwh": 12}), ["drift"]),
        (control_input(HOUR, 50, price=-90), ["drift"]),
        (control_input(HOUR, 50, ramp="down"), ["ramp_alert"]),
        (control_input(HOUR, 50, alerts=[LIKELY_FALL]), ["forecast_alert"]),
    ],
)
def test_what_ends_a_setpoint_early(second, reasons):
    assert [setpoint.reason for setpoint in full().take([control_input(0, 50), second])][1:] == reasons


def test_solves_keep_their_spacing_and_an_alert_waits_for_the_next():
    processor = controller("5min", control={"min_spacing": "15min"})
    control_inputs = gusty(300, 9)
    control_inputs[1].alerts = [LIKELY_FALL]
    setpoints = processor.take(control_inputs)

    assert [len(setpoint.plan) > 1 for setpoint in setpoints] == [True, False, False] * 3
    assert (setpoints[3].reason, processor.view().solves) == ("forecast_alert", 3)
    assert "too soon" in setpoints[1].note


def test_ahead_of_a_cut_out_the_plant_charges_and_ramps_down_early():
    wind_mw = [95] * 8 + [0] * 8
    control_inputs = [control_input(hour * HOUR, wind_mw[hour], wind_mw[hour + 1 : hour + 7]) for hour in range(9)]
    setpoints = json.loads(msgspec.json.encode(controller().take(control_inputs)))
    times = pd.date_range(to_datetime(0), periods=9, freq="1h")
    run = follow_setpoints(farm_tables(), setpoints, pd.Series(wind_mw[:9], times))

    assert run["energy_mwh"].iloc[7] > BATTERY["initial_mwh"]
    # The cut-out comes into the forecast at 02:00, so the first step that can answer it is that of 03:00.
    assert run["export_mw"].diff().iloc[3:8].tolist() == pytest.approx([-10] * 5, abs=0.01)
    assert run["store_mw"].iloc[8] == pytest.approx(15)


@pytest.mark.parametrize("uncertainty", [{"distribution": "forecast"}, {"distribution": "normal", "sigma_mw": 10.95}])
def test_the_plan_counts_on_no_more_than_the_risk_allows(uncertainty):
    (setpoint,) = controller(uncertainty=uncertainty | {"risk": 0.05}).take([control_input(0, 50, spread_mw=20)])

    assert max(step.wind_mw for step in setpoint.plan) == pytest.approx(32, abs=0.02)


def test_a_measured_state_is_used_and_otherwise_it_is_carried_and_marked():
    processor = controller()
    first, carried = processor.take(hourly(50, 70))
    charged_mw = 70 - first.export_max_mw

    assert carried.estimated
    assert processor.view().energy_mwh == pytest.approx({"b": 20 + 0.92 * charged_mw})

    (measured,) = processor.take([control_input(2 * HOUR, 40, plant={"b_mwh": 5})])

    assert not measured.estimated
    assert processor.view().energy_mwh == pytest.approx({"b": 0}, abs=1e-4)
    assert measured.export_max_mw <= 40 + 5 * 0.92 + 10 + 1e-6


def test_a_plant_with_a_load_is_ordered_a_step_ahead_from_its_measured_output():
    reading = control_input(0, 20, spread_mw=0, load_mw=70, plant={"g_mw": 50})
    reading.load_mw = [100]
    (setpoint,) = controller(thermal=[ENGINE], storage=[]).take([reading])

    assert (setpoint.valid_from.hour, band(setpoint)) == (1, (100, 100))
    assert (setpoint.status, setpoint.units["g"]) == ("relaxed", pytest.approx(70))
    assert (setpoint.shortfalls[0].limit, setpoint.shortfalls[0].mw) == ("load_balance", pytest.approx(10, abs=1e-3))


@pytest.mark.parametrize(("risk", "firm_mw"), [(0.05, 21), (0.25, 25)])
def test_thermal_units_cover_the_load_down_to_the_firm_wind(risk, firm_mw):
    ramp_limit = {"share": 1, "applies_to": "wind"}
    processor = controller(thermal=[ENGINE], storage=[], ramp_limit=ramp_limit, uncertainty={"risk": risk})
    (setpoint,) = processor.take([control_input(0, 30, spread_mw=10, load_mw=60)])

    assert setpoint.units["g"] == pytest.approx(60 - firm_mw, abs=0.01)


def test_a_limit_on_the_wind_alone_becomes_the_wind_limit():
    (setpoint,) = controller(ramp_limit={"applies_to": "wind"}).take([control_input(0, 50, [80] * 6)])

    assert (setpoint.wind_limit_mw, band(setpoint), setpoint.units) == (60, (0, None), {"b": 0})


def test_a_forecast_price_below_minus_the_curtailment_cost_stops_export_and_charges():
    reading = control_input(0, 8, [30] * 6, price=40)
    reading.price = [-500, 40]
    (setpoint,) = controller().take([reading])
    step = followed(PlanRequest.certain(farm(), State.initial(farm()), HOUR, 30), setpoint, HOUR)

    assert (band(setpoint), step.export_mw[0]) == ((0, 0), pytest.approx(0))
    assert min(step.charge_mw[0, 0], step.curtailed_mw[0]) > 10


def test_a_store_that_is_measured_below_its_floor_is_charged():
    processor = controller(ramp_limit={"applies_to": "wind"}, storage=[BATTERY | {"min_mwh": 8}])
    (setpoint,) = processor.take([control_input(0, 50, plant={"b_mwh": 2})])

    assert (setpoint.mode, setpoint.units["b"]) == ("plan", pytest.approx(-6 / 0.92, abs=1e-3))
    assert "below its min_mwh" in setpoint.note


def trip(minutes, power_mw):
    reading = CheckedReading(HOUR, power_mw, 100, power_mw, ramp="down", partial_until_s=HOUR + 60 * minutes)
    reading.partial_time_s = reading.partial_until_s - 60
    return ControlInput("a", reading, [], [])


def test_a_trip_inside_a_step_is_answered_inside_it_and_only_once():
    processor = full()
    before, during = processor.take([control_input(0, 80), trip(15, 5), trip(15, 5)])

    assert (during.reason, during.mode, during.valid_from) == ("trip", "plan", to_datetime(HOUR + 900))
    assert to_datetime(HOUR + 840) == during.issued_at < during.valid_until < before.valid_until
    assert (during.plan[0].time.hour, during.plan[0].units["b"]) == (1, pytest.approx(15, abs=1e-3))

    (after,) = processor.take([control_input(HOUR, 24, [5] * 6, ramp="down")])

    assert (after.reason, after.valid_from) == ("ramp_alert", during.valid_until)
    assert processor.view().energy_mwh == pytest.approx({"b": 45 - 15 / 0.92}, abs=1e-3)


def with_telemetry(*values):
    return [control_input(hour * HOUR, 50, plant=plant) for hour, plant in enumerate(values)]


@pytest.mark.parametrize("wild", [{"b_mwh": 65535}, {"b_mwh": -40}, {"b_mwh": 2}])
def test_energy_that_cannot_be_true_is_told_and_not_believed(wild):
    processor = full()
    outputs = processor.take(with_telemetry({"b_mwh": 45}, wild))

    assert alerts_of(outputs) == [("plant_telemetry", "firing", 1)]
    assert "b_mwh" in outputs[1].message
    assert (processor.view().energy_mwh, processor.firing_ids()) == ({"b": 45}, [outputs[1].id])

    later = processor.take(with_telemetry(*[{"b_mwh": 45}] * 7)[2:])

    assert [(each.id, each.state) for each in later if isinstance(each, Alert)] == [(outputs[1].id, "resolved")]


def test_a_reversed_power_meter_is_one_alert_until_it_is_seen_to_be_right():
    pairs = [(20, 0), (25, 5), (25, 0), (25, 0), (25, 0), (25, 0), (30, -5), (35, -5), (40, -5)]
    outputs = controller().take(with_telemetry(*({"b_mwh": mwh, "b_mw": mw} for mwh, mw in pairs)))

    told = [alert for alert in alerts_of(outputs) if alert[0] == "plant_telemetry"]
    assert told == [("plant_telemetry", "firing", 1), ("plant_telemetry", "resolved", 8)]
    assert [setpoint.estimated for setpoint in setpoints_of(outputs)[:3]] == [False, True, False]


@pytest.mark.parametrize(("obeys", "expected"), [(True, []), (False, [("not_following", "firing")])])
def test_a_plant_that_keeps_not_following_is_told(obeys, expected):
    processor = controller()
    state = State.initial(farm())
    outputs = []
    for record in gusty(HOUR, 20):
        now = PlanRequest.certain(farm(), state, HOUR, record.reading.level_mw)
        step = followed(now, processor.view().setpoint if obeys else None, record.reading.time_s)
        record.reading.plant = state.named(farm())
        record.reading.power_mw = float(step.wind_mw[0])
        outputs += processor.take([record])
        state = step.state_after(0)

    assert [alert[:2] for alert in alerts_of(outputs)] == expected


def test_a_plant_that_serves_a_load_says_when_it_has_none():
    (setpoint,) = controller(thermal=[ENGINE]).take(hourly(20))

    assert (setpoint.mode, setpoint.units["g"]) == ("reactive", 30)
    assert "load_mw" in setpoint.note


def test_a_faulty_reading_moves_nothing():
    spike = [control_input(hour * HOUR, 900, [50] * 6, fault="out_of_range") for hour in range(4)]
    good, during = full().take([spike[0], control_input(HOUR, 50), *spike[2:]])

    assert (during.wind_limit_mw, during.units) == (good.wind_limit_mw, good.units)
    assert "out_of_range" in during.note


def test_a_late_or_repeated_reading_changes_nothing():
    processor = controller()
    processor.take(hourly(50, 70))
    processor.changes()

    assert (processor.take(hourly(10, 20)), processor.changes()) == ([], {})


def test_an_order_is_carried_into_a_gap_only_until_it_expires():
    processor = controller(storage=[BATTERY | {"power_mw": 3}])
    first, after = processor.take([control_input(0, 50), control_input(9 * HOUR, 20)])

    assert (first.valid_until - first.valid_from, first.units) == (
        timedelta(hours=2),
        {"b": pytest.approx(-3, abs=0.01)},
    )
    assert (after.reason, after.export_min_mw) == ("expiry", 10)
    assert processor.view().energy_mwh == pytest.approx({"b": 20 + 2 * 3 * 0.92}, abs=0.02)


def test_a_capped_farm_that_hides_its_wind_is_left_room_to_rise():
    (setpoint,) = full().take([control_input(0, 50, level_unknown=True)])

    assert (setpoint.wind_limit_mw, setpoint.export_max_mw) == (100, 60)
    assert "room to rise" in setpoint.note


@pytest.mark.parametrize(("step", "step_s"), [("1h", HOUR), ("1min", 60)])
def test_results_depend_on_neither_batching_nor_restarts(step, step_s):
    stored = {}
    one_by_one = []
    for record in gusty(step_s):
        restarted = controller(step, stored)
        one_by_one += restarted.take([record])
        stored |= restarted.changes()

    assert msgspec.json.encode(one_by_one) == msgspec.json.encode(controller(step).take(gusty(step_s)))
    assert len({setpoint.id for setpoint in one_by_one}) == len(one_by_one)
    assert len(stored["control"]) < 3000


def test_in_a_hurry_only_the_newest_is_answered_but_its_alert_is_kept():
    processor = controller()
    control_inputs = gusty(HOUR, 5)
    control_inputs[1].alerts = [LIKELY_FALL]
    (setpoint,) = processor.take(control_inputs, Pace.HURRY)

    assert (setpoint.valid_from.hour, setpoint.reason, processor.view().skipped) == (5, "forecast_alert", 4)


def test_the_limiter_answers_when_the_solver_runs_out_of_time():
    processor = controller(control={"time_limit": "0.000001s"})
    (setpoint,) = processor.take(hourly(50))

    assert (setpoint.mode, band(setpoint), processor.view().fallbacks) == ("reactive", (40, 60), 1)
    assert setpoint.units == {"b": pytest.approx(0.3 * (20 - 0.75 * 45))}
    assert "out of time" in setpoint.note


def test_the_limiter_answers_when_the_solver_throws(monkeypatch):
    monkeypatch.setattr(planner, "plan_order", lambda *_: 1 / 0)

    assert [setpoint.mode for setpoint in controller().take(hourly(50))] == ["reactive"]


def test_the_fallback_does_not_import_the_solver():
    script = """
import sys
from rampwatch.agents.control.processor import ControlProcessor, Pace, Site
from tests.support.plants import farm, control_input
processor = ControlProcessor(Site(name="a", capacity_mw=100, plant=farm()), {})
(setpoint,) = processor.take([control_input(0, 50)], Pace.FALLBACK)
print(setpoint.mode, {"cvxpy", "scipy"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "reactive set()\n"


def test_a_changed_plant_keeps_what_still_applies():
    processor = controller()
    processor.take(hourly(50, 75))
    changed = controller(stored=processor.changes(), storage=[BATTERY | {"energy_mwh": 25}, BATTERY | {"name": "new"}])

    assert changed.view().energy_mwh == {"b": 25, "new": 20}
    assert list(changed.take([control_input(2 * HOUR, 75)])[0].units) == ["b", "new"]


def test_a_renamed_site_keeps_its_setpoint():
    processor = controller()
    processor.take(hourly(50))
    renamed = ControlProcessor(Site(name="new", capacity_mw=100, step="1h", plant=farm()), processor.changes())

    assert renamed.view().setpoint.site == "new"


def test_state_from_a_newer_release_is_refused():
    with pytest.raises(InputError, match="newer"):
        controller(stored={"control": json.dumps({"version": 2}).encode()})


def test_a_replay_answers_a_trip_in_minutes_a_forecast_price_and_wild_telemetry():
    times = pd.date_range("2026-03-01", periods=120, freq="1min", tz="UTC")
    readings = pd.DataFrame(
        {"power_mw": 80 + np.sin(np.arange(120)), "battery_mwh": 30.0, "forecast_price": 40.0}, times
    )
    readings.loc[times[92] :, "power_mw"] = 3.0
    readings.loc[times[15] : times[29], "battery_mwh"] = 65535
    readings.loc[times[45] :, "forecast_price"] = -20_000
    result = rampwatch.replay(readings, capacity_mw=160, step="15min", plant=EXAMPLE)
    setpoints = result.setpoints.set_index("valid_from")
    (trip_time,) = setpoints.index[setpoints["reason"] == "trip"]

    assert times[92] < trip_time <= times[95]
    assert setpoints["export_max_mw"][times[45]] == 0
    assert "plant_telemetry" in set(result.alerts["reason"])
