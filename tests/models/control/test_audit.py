import numpy as np
import pytest

from rampwatch.models.control import audit
from rampwatch.models.control.schedule import PlanRequest, Schedule, State
from tests.support.plants import BATTERY, ENGINE, farm


def schedule_of(plant, wind, thermal=(), storage=(), load=None, step_s=3600):
    request = PlanRequest.certain(plant, State.initial(plant), step_s, [50] * len(wind), load)
    return Schedule(request, np.array(wind, float), *(np.reshape(rows, (-1, len(wind))) for rows in (thermal, storage)))


@pytest.mark.parametrize(
    ("wind", "thermal", "storage", "limit", "amount"),
    [
        ([50, 51], [30, 30], [0, 0], "wind", 1),
        ([50, -2], [30, 30], [0, 0], "wind", 2),
        ([50, 50], [30, 53], [0, 0], "g.ramp_up_mw_per_h", 3),
        ([50, 50], [30, 6], [0, 0], "g.ramp_down_mw_per_h", 4),
        ([50, 50], [15, 4], [0, 0], "g.min_mw", 1),
        ([50, 50], [30, 30], [0, 16], "b.power_mw", 1),
        ([50, 50], [30, 30], [9.2, 13.8], "b.min_mwh", 5),
        ([50, 50], [30, 30], [-15, -15], "b.energy_mwh", 2.6),
    ],
)
def test_what_a_unit_cannot_do_is_named(wind, thermal, storage, limit, amount):
    schedule = schedule_of(farm(thermal=[ENGINE]), wind, thermal, storage)

    assert audit.physical_breaches(schedule) == [(limit, 1, pytest.approx(amount))]


def test_a_store_may_not_charge_from_the_grid():
    assert audit.physical_breaches(schedule_of(farm(), [3], storage=[-5])) == [("import", 0, 2)]


def test_nan_does_not_pass():
    assert audit.physical_breaches(schedule_of(farm(), [np.nan], storage=[0]))


def test_a_hard_limit_is_a_shortfall_and_a_priced_one_is_not():
    hard = schedule_of(farm(ramp_limit={"penalty": None}), [50, 37], storage=[0, 1])
    priced = schedule_of(farm(), [50, 37], storage=[0, 1])

    assert (audit.shortfalls(hard), audit.penalised(hard)) == ([("ramp_limit", 1, 2)], [])
    assert (audit.shortfalls(priced), audit.penalised(priced)) == ([], [("ramp_limit", 1, 2)])


def test_energy_and_costs_follow_the_steps_length():
    plant = farm(wind={"initial_mw": 40}, thermal=[ENGINE], storage=[BATTERY | {"efficiency": 0.8}])
    schedule = schedule_of(plant, [46, 50], [30, 20], [-4, 8], load=[72, 78], step_s=900)

    assert schedule.energy_mwh[0] == pytest.approx([20.8, 18.3])
    assert schedule.costs() == pytest.approx(
        {"thermal": (1045 + 720) / 4, "curtailment": 50, "cycling": 6 * 3, "penalty": 400 * (16 - 2.5)}
    )
