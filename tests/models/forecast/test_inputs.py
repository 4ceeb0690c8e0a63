import numpy as np
import pytest

from rampwatch.models.forecast.inputs import CURVE, rank_correlation, select_inputs


def table(**columns):
    return np.column_stack(list(columns.values())).astype(np.float32), list(columns)


def test_rank_correlation_leaves_out_gaps_and_is_zero_for_a_constant():
    first = np.array([1.0, 2, 3, 4, np.nan])
    # One swap among four ranks: 1 - 6 * 2 / (4 * 15).
    assert rank_correlation(first, np.array([1.0, 30, 20, 400, 0])) == pytest.approx(0.8)
    assert rank_correlation(first, np.array([7.0, 7, 7, 7, 0])) == 0


def test_columns_are_chosen_by_correlation_and_a_direction_enters_as_sine_and_cosine():
    random = np.random.default_rng(0)
    wind_ms, direction_deg, noise = random.uniform(0, [[15], [360], [1]], (3, 20_000))
    level = (wind_ms / 15) ** 2 * (0.9 + 0.1 * np.cos(np.radians(direction_deg)))
    rows, names = table(
        level=level,
        clock=0 * level,
        forecast_noise=noise,
        forecast_constant=0 * level,
        forecast_wind_direction_deg=direction_deg,
        forecast_wind_speed_ms=wind_ms,
    )
    inputs = select_inputs(rows, names, "wind")
    assert inputs.driver == "forecast_wind_speed_ms"
    assert [(term.name, term.function) for term in inputs.ahead] == [
        ("forecast_wind_direction_deg", "sin"),
        ("forecast_wind_direction_deg", "cos"),
        ("forecast_wind_speed_ms", "plain"),
    ]


def test_the_power_curve_is_learnt_where_there_are_readings_and_follows_physics_beyond():
    wind_ms = np.linspace(0, 9, 3000)
    rows, names = table(level=(wind_ms / 11) ** 3, clock=0 * wind_ms, forecast_wind_speed_ms=wind_ms)
    asked, _ = table(level=[0, 0, 0], clock=[0, 0, 0], wind=[4, 8, 18])
    curve = select_inputs(rows, names, "wind").read(asked, names)[:, CURVE]
    assert curve == pytest.approx([(4 / 11) ** 3, (8 / 11) ** 3, 1], abs=0.01)
