import numpy as np
import pytest

from rampwatch.models.forecast import physics
from rampwatch.models.forecast.distribution import MEDIAN


def test_air_density_is_that_of_the_standard_atmosphere():
    # Sea level and 1,000 m; then nothing known, and kelvins and pascals given by mistake.
    temperature_c = np.array([15, 8.5, np.nan, 288])
    pressure_hpa = np.array([1013.25, 898.75, np.nan, 101325])
    assert physics.air_density(temperature_c, pressure_hpa) == pytest.approx([1.225, 1.1117, 1.225, 1.225], abs=2e-4)


def test_denser_air_gives_proportionally_more_power():
    assert (physics.equivalent_speed(8.0, 1.1 * 1.225) / 8.0) ** 3 == pytest.approx(1.1)


def test_a_farm_that_has_cut_out_waits_for_a_lower_wind():
    running = physics.CutOut().running_share(0.0, np.array([15, 22, 30, 23, 15]), step_s=3600)
    assert running[:, MEDIAN] == pytest.approx([1, 0, 0, 1], abs=0.01)
    assert (np.diff(running, axis=1) >= 0).all()


def test_a_farm_that_runs_through_a_forecast_storm_is_believed():
    assert physics.CutOut().running_share(0.0, np.full(4, 28.0), step_s=900)[:, MEDIAN].min() > 0.95


@pytest.mark.parametrize(("strongest_ms", "stops_at_ms", "learnt_ms"), [(17, 25, 25), (35, 22, 22), (40, 30, 30)])
def test_the_cut_out_speed_is_learnt_from_storms_if_there_were_any(strongest_ms, stops_at_ms, learnt_ms):
    wind_ms = np.linspace(0, strongest_ms, 2000)
    cut_out = physics.learn_cut_out(0.9 * physics.generic_power_curve(wind_ms) * (wind_ms < stops_at_ms), wind_ms)
    assert cut_out == pytest.approx((learnt_ms, 0.9), abs=0.5)
