import pytest

from rampwatch.models.control import limiter
from rampwatch.models.control.schedule import PlanRequest, State
from tests.support.plants import BATTERY, ENGINE, farm


def now(plant, available_mw, load_mw=None, **state):
    return PlanRequest.certain(plant, State.from_named(plant, {"wind_mw": 50} | state), 3600, available_mw, load_mw)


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
    step = limiter.react(now(farm(), available_mw, b_mwh=energy_mwh), target_share=0.5, gain_per_h=0.5)

    assert (step.wind_mw[0], step.storage_mw[0, 0]) == pytest.approx((wind_mw, storage_mw))


def test_stores_share_the_work_by_their_room():
    plant = farm(storage=[BATTERY, BATTERY | {"name": "c", "power_mw": 5}])

    assert limiter.keep_under(now(plant, 32), None).storage_mw[:, 0] == pytest.approx([6, 2])


def test_the_load_is_met_from_the_cheapest_unit_and_then_from_the_store():
    dear = ENGINE | {"name": "dear", "cost": [0, 90, 0]}
    plant = farm(ramp_limit={"applies_to": "wind"}, thermal=[dear, ENGINE])

    assert limiter.react(now(plant, 80, 125)).units_mw[:, 0] == pytest.approx([15, 50, 0])
    assert limiter.react(now(plant, 80, 167)).units_mw[:, 0] == pytest.approx([50, 50, 7])


def test_a_ceiling_is_approached_no_faster_than_the_limit():
    step = limiter.keep_under(now(farm(), 50, b_mwh=45), 20)

    assert step.export_mw == pytest.approx([40])


def test_a_plant_cannot_follow_orders_past_its_wind():
    step = limiter.follow(now(farm(), 4), wind_limit_mw=50, thermal_mw=[], storage_mw=[-15])

    assert (step.wind_mw[0], step.storage_mw[0, 0]) == pytest.approx((4, -4))
