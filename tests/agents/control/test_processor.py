import json
import subprocess
import sys

import msgspec
import numpy as np
import pytest

from rampwatch.agents.control.processor import ControlProcessor
from rampwatch.agents.processor import Pace
from rampwatch.agents.site import Site
from rampwatch.models.control import planner
from rampwatch.streams.errors import InputError
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.times import to_datetime
from tests.support.plants import BATTERY, ENGINE, control_input, farm

HOUR = 3600
LIKELY_FALL = Alert("id", "a", "forecast", "firing", "warning", "down", to_datetime(0), to_datetime(0), "")


def controller(step="1h", stored=None, **plant):
    return ControlProcessor(Site(name="a", capacity_mw=100, step=step, plant=farm(**plant)), stored or {})


def hourly(*powers_mw):
    return [control_input(hour * HOUR, power_mw) for hour, power_mw in enumerate(powers_mw)]


def gusty(step_s, count=30):
    powers_mw = (50 + np.random.default_rng(0).normal(0, 9, count).cumsum()).clip(0, 100)
    return [control_input(number * step_s, float(mw), spread_mw=15) for number, mw in enumerate(powers_mw)]


def test_a_steady_wind_gets_a_setpoint_only_as_the_last_expires():
    first, second, third = controller().take(hourly(*[50] * 6))

    assert [setpoint.reason for setpoint in (first, second, third)] == ["start", "expiry", "expiry"]
    assert first.valid_until == second.valid_from == to_datetime(2 * HOUR)
    assert (first.mode, first.status, first.wind_limit_mw, first.units) == ("plan", "optimal", 50, {"b": 0})


@pytest.mark.parametrize(
    ("second", "reasons"),
    [
        (control_input(HOUR, 50.2), []),
        (control_input(HOUR, 53), ["drift"]),
        (control_input(HOUR, 50, plant={"b_mwh": 12}), ["drift"]),
        (control_input(HOUR, 50, ramp="down"), ["ramp_alert"]),
        (control_input(HOUR, 50, alerts=[LIKELY_FALL]), ["forecast_alert"]),
    ],
)
def test_what_ends_a_setpoint_early(second, reasons):
    assert [setpoint.reason for setpoint in controller().take([control_input(0, 50), second])][1:] == reasons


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
    steps = {setpoint.valid_from.hour: setpoint.plan[0] for setpoint in controller().take(control_inputs)}

    assert steps[7].energy_mwh["b"] > BATTERY["initial_mwh"]
    assert [steps[hour].export_mw for hour in range(3, 8)] == pytest.approx([75, 65, 55, 45, 35], abs=0.01)
    assert steps[8].units["b"] == pytest.approx(15)


@pytest.mark.parametrize("uncertainty", [{"distribution": "forecast"}, {"distribution": "normal", "sigma_mw": 10.95}])
def test_later_steps_count_on_no_more_than_the_risk_allows(uncertainty):
    (setpoint,) = controller(uncertainty=uncertainty | {"risk": 0.05}).take([control_input(0, 50, spread_mw=20)])

    assert max(step.wind_mw for step in setpoint.plan[1:]) == pytest.approx(32, abs=0.02)


def test_a_measured_state_is_used_and_otherwise_it_is_carried_and_marked():
    processor = controller()
    _, carried, measured = processor.take([*hourly(50, 68), control_input(2 * HOUR, 40, plant={"b_mwh": 5})])

    assert carried.estimated
    assert carried.plan[0].energy_mwh["b"] == pytest.approx(20 - 0.92 * carried.units["b"])
    assert not measured.estimated
    assert measured.units["b"] == pytest.approx(5 * 0.92, abs=1e-4)
    assert processor.view().energy_mwh == pytest.approx({"b": 0}, abs=1e-4)


def test_a_thermal_unit_ramps_from_its_measured_output():
    processor = controller(thermal=[ENGINE], storage=[])
    (setpoint,) = processor.take([control_input(0, 20, load_mw=100, plant={"g_mw": 50})])

    assert (setpoint.status, setpoint.units["g"]) == ("relaxed", pytest.approx(70))
    assert (setpoint.shortfalls[0].limit, setpoint.shortfalls[0].mw) == ("load_balance", pytest.approx(10, abs=1e-3))


def test_a_plant_that_serves_a_load_says_when_it_has_none():
    (setpoint,) = controller(thermal=[ENGINE]).take(hourly(20))

    assert (setpoint.mode, setpoint.units["g"]) == ("reactive", 30)
    assert "load_mw" in setpoint.note


def test_a_faulty_reading_moves_nothing():
    spike = [control_input(hour * HOUR, 900, [50] * 6, fault="out_of_range") for hour in range(4)]
    good, during = controller().take([spike[0], control_input(HOUR, 50), *spike[2:]])

    assert (during.wind_limit_mw, during.units) == (good.wind_limit_mw, good.units)
    assert "out_of_range" in during.note


def test_a_late_or_repeated_reading_changes_nothing():
    processor = controller()
    processor.take(hourly(50, 70))
    processor.changes()

    assert (processor.take(hourly(10, 20)), processor.changes()) == ([], {})


def test_no_order_is_carried_across_a_gap():
    *_, before, after = controller().take([*hourly(50, 70), control_input(9 * HOUR, 20)])

    assert before.units["b"] < -9
    assert (after.reason, after.penalised) == ("expiry", [])
    assert after.plan[0].energy_mwh == pytest.approx(before.plan[0].energy_mwh, abs=1e-4)


def test_a_capped_farm_that_hides_its_wind_is_left_room_to_rise():
    (setpoint,) = controller().take([control_input(0, 50, level_unknown=True)])

    assert (setpoint.plan[0].wind_mw, setpoint.wind_limit_mw) == pytest.approx((50, 60))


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

    assert (setpoint.valid_from.hour, setpoint.reason, processor.view().skipped) == (4, "forecast_alert", 4)


def test_the_limiter_answers_when_the_solver_runs_out_of_time():
    processor = controller(control={"time_limit": "0.000001s"})
    _, setpoint = processor.take(hourly(50, 90))

    assert (setpoint.mode, setpoint.units, processor.view().fallbacks) == ("reactive", {"b": -15}, 2)
    assert "out of time" in setpoint.note


def test_the_limiter_answers_when_the_solver_throws(monkeypatch):
    monkeypatch.setattr(planner, "plan", lambda *_: 1 / 0)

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


def test_state_from_a_newer_release_is_refused():
    with pytest.raises(InputError, match="newer"):
        controller(stored={"control": json.dumps({"version": 2}).encode()})
