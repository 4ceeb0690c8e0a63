import numpy as np
import pytest

from rampwatch.models.control import limiter
from rampwatch.models.control.order import follow
from rampwatch.models.control.schedule import PlanRequest, State
from tests.support.plants import BATTERY, ENGINE, farm


def now(plant, available_mw, load_mw=None, **state):
    return PlanRequest.certain(plant, State.from_named(plant, {"wind_mw": 50} | state), 3600, available_mw, load_mw)


def within_limits(request, ceiling_mw=None):
    return follow(request, limiter.order_within_limits(request, np.zeros(len(request.plant.storage)), ceiling_mw))


@pytest.mark.parametrize(
    ("available_mw", "energy_mwh", "wind_mw", "storage_mw"),
    [
        (52, 22.5, 52, 0),
        (52, 26.5, 52, 2),  # above its target, the store gives back
        (68, 22.5, 68, -8),  # the store takes what is above the band
        (90, 22.5, 75, -15),  # and wind is cut only once it can take no more
        (90, 45, 60, 0),
        (30, 22.5, 30, 10),
        (10, 5, 10, 4.6),
        (0, 0, 0, 0),
    ],
)
def test_the_limiter_holds_export_in_the_band(available_mw, energy_mwh, wind_mw, storage_mw):
    request = now(farm(), available_mw, b_mwh=energy_mwh)
    step = follow(request, limiter.reactive_order(request, target_share=0.5, gain_per_h=0.5))

    assert (step.wind_mw[0], step.storage_mw[0, 0]) == pytest.approx((wind_mw, storage_mw))


def test_stores_share_the_work_by_their_room():
    plant = farm(storage=[BATTERY, BATTERY | {"name": "c", "power_mw": 5}])

    assert within_limits(now(plant, 32)).storage_mw[:, 0] == pytest.approx([6, 2])


def test_the_load_is_met_from_the_cheapest_unit_and_then_from_the_store():
    dear = ENGINE | {"name": "dear", "cost": [0, 90, 0]}
    plant = farm(ramp_limit={"applies_to": "wind"}, thermal=[dear, ENGINE])

    assert limiter.react(now(plant, 80, 125)).units_mw[:, 0] == pytest.approx([15, 50, 0])
    assert limiter.react(now(plant, 80, 167)).units_mw[:, 0] == pytest.approx([50, 50, 7])


def test_a_ceiling_is_approached_no_faster_than_the_limit():
    step = within_limits(now(farm(), 50, b_mwh=45), 20)

    assert step.export_mw == pytest.approx([40])


def test_a_store_charges_from_the_wind_and_never_from_the_grid():
    request = now(farm(), 4, wind_mw=5)
    step = follow(request, limiter.order_within_limits(request, np.array([-15.0])))

    assert (step.wind_mw[0], step.storage_mw[0, 0]) == pytest.approx((4, -4))


def test_the_export_limit_wins_over_the_ramp_limit():
    assert limiter.react(now(farm(grid={"export_limit_mw": 30}), 50)).export_mw == pytest.approx([30])


@pytest.mark.parametrize("applies_to", ["wind", "export"])
def test_a_store_below_its_floor_is_charged(applies_to):
    plant = farm(ramp_limit={"applies_to": applies_to}, storage=[BATTERY | {"min_mwh": 8}])

    assert limiter.react(now(plant, 50, b_mwh=2)).energy_mwh[0, 0] > 8 - 1e-9
