import numpy as np
import pytest

from rampwatch.models.fleet.farm import Farm, LogisticTurbine, stopped_share
from rampwatch.models.fleet.statistics import describe_year
from rampwatch.models.fleet.wake import wake_coefficient


def test_the_logistic_curve_has_half_power_and_its_slope_at_the_inflection():
    below, at, above = LogisticTurbine(inflection_ms=9, slope_per_ms=0.2).share(np.array([8.999, 9, 9.001]))
    assert at == 0.5
    assert (above - below) / 0.002 == pytest.approx(0.2)


def test_no_power_below_cut_in_or_from_cut_out():
    assert Farm(90).power_mw(np.array([0, 2.9, 20, 25, 40])) == pytest.approx([0, 0, 90, 0, 0], abs=0.05)


def test_stopped_turbines_wait_for_a_lower_wind():
    wind_ms = np.array([22, 24, 26, 24, 22, 21, 22, 20, 22.0])
    assert stopped_share(wind_ms, cut_out_ms=25).tolist() == [0, 0.5, 1, 1, 1, 0.5, 0.5, 0, 0]


def test_the_wake_of_two_turbines_by_hand():
    # 9 diameters downwind the wake is 2.35 wide, so a rotor is in it for that arc of the circle.
    loss = (1 - np.sqrt(0.2)) / 2.35**2 * 2 * np.arcsin(2.35 / 2 / 9) / (2 * np.pi)
    assert 1 - wake_coefficient(2, 9) == pytest.approx(loss, rel=0.1)


def test_wakes_grow_with_number_and_density():
    assert 1 == wake_coefficient(1, 9) > wake_coefficient(4, 9) > wake_coefficient(20, 9) > wake_coefficient(20, 5)


def test_a_year_that_only_rises_has_no_fall():
    figures = describe_year(np.arange(8760.0)[:, None], np.array([0]), 9000).figures
    assert (figures["max_up_mw"], figures["max_down_mw"], figures["sigma_1h_mw"]) == (1, 0, 0)
