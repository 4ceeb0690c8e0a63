import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace
from scipy import stats

from rampwatch.models.fleet.climate import DEFAULT_CLIMATE
from rampwatch.models.fleet.geography import distances_km
from rampwatch.models.fleet.margins import StudentMargin
from rampwatch.models.fleet.patterns import pattern_at
from rampwatch.models.fleet.wind import WindSimulator

TIMES = pd.date_range("2001-01-01", periods=5 * 8760, freq="h")


def test_a_quarter_of_the_equator():
    assert distances_km(np.array([(0, 170), (0, -100)]))[0, 1] == pytest.approx(np.pi / 2 * 6371)


def test_the_student_table_equals_the_quantile_function():
    scores = np.linspace(-6, 6, 997)
    exact = stats.t.ppf(stats.norm.cdf(scores), 5.8) / stats.t.std(5.8)
    assert StudentMargin(5.8)(scores) == pytest.approx(exact, rel=1e-5, abs=1e-6)


def test_speeds_follow_their_weibull_figures_and_the_daily_pattern():
    climate = replace(DEFAULT_CLIMATE, pattern=[(0.7 * np.cos((np.arange(24) - 14) * np.pi / 12)).tolist()] * 12)
    wind = WindSimulator(climate, np.array([(53, -8), (54, -7)]), np.array([8.5, 6]), np.array([2.3, 1.8]), TIMES)
    speeds = pd.DataFrame(wind.speeds_ms(np.random.default_rng(0)), TIMES)
    for site, (scale, shape) in enumerate([(8.5, 2.3), (6, 1.8)]):
        assert stats.kstest(speeds[site], stats.weibull_min(shape, scale=scale).cdf).statistic < 0.025
    assert speeds[0].groupby(TIMES.hour).mean().idxmax() == 14


def test_months_blend_without_a_step():
    pattern = np.repeat(np.arange(12.0)[:, None] % 2, 24, axis=1)
    values = pd.Series(pattern_at(pattern, TIMES), TIMES)
    assert values.diff().abs().max() == pytest.approx(1 / 7)
    assert (values["2001-01-15"] == 0).all()
    assert (values["2001-02-15"] == 1).all()
