"""What measured hourly speeds say about each station and each pair of them (Ekström et al. 2018, section 4.1)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq, minimize_scalar
from scipy.special import gamma, gammaln, ndtri

from rampwatch.models.fleet.climate import ORDER
from rampwatch.models.fleet.patterns import fill_pattern, measure_pattern, pattern_at

MIN_SHARED_HOURS = 14 * 24
# Below 4 the innovations would have no kurtosis, and above 100 they are as good as normal.
DEGREES_OF_FREEDOM = (4.0, 100.0)


@dataclass(frozen=True)
class Measurements:
    """The last axis of each array runs over the stations. No station's figures depend on a third station.

    `correlations` stacks those of the speeds and of their changes over 1 to 4 hours. They are NaN for a pair
    that overlaps too little.
    """

    correlations: np.ndarray
    autocorrelations: np.ndarray
    variances: np.ndarray
    degrees_of_freedom: np.ndarray
    patterns: np.ndarray

    def of(self, stations: np.ndarray) -> "Measurements":
        return Measurements(
            self.correlations[:, stations][:, :, stations],
            self.autocorrelations[:, stations],
            self.variances[stations],
            self.degrees_of_freedom[stations],
            self.patterns[:, :, stations],
        )


def measure(speeds_ms: pd.DataFrame) -> Measurements:
    """From a row for every hour and a column for every station. A gap takes part in no correlation."""
    scores = ndtri((speeds_ms.rank() - 0.5) / speeds_ms.count())
    patterns, normal_weather = _split(scores)
    # The paper correlates the normal scores. They stretch the rounding of light winds into ramps that the speeds
    # never had, so the correlations are those of the speeds themselves.
    _, weather = _split((speeds_ms - speeds_ms.mean()) / speeds_ms.std())
    ramps = [weather.diff(lag) for lag in range(1, ORDER + 1)]
    return Measurements(
        np.stack([values.corr(min_periods=MIN_SHARED_HOURS) for values in (weather, *ramps)]),
        np.stack([1 - ramp.var() / (2 * weather.var()) for ramp in ramps]),
        speeds_ms.var().to_numpy(),
        np.array([_degrees_of_freedom(_innovations(series)) for _, series in normal_weather.items()]),
        patterns,
    )


def weibull_figures(speeds_ms: pd.Series) -> tuple[float, float]:
    """The scale and shape with the same mean and deviation. Maximum likelihood would fail on a calm of 0 m/s."""

    def variation(shape: float) -> float:
        return float(np.sqrt(gamma(1 + 2 / shape) / gamma(1 + 1 / shape) ** 2 - 1))

    lowest = 0.5
    highest = 20.0
    measured = np.clip(speeds_ms.std() / speeds_ms.mean(), variation(highest), variation(lowest))
    shape = brentq(lambda shape: variation(shape) - measured, lowest, highest)
    return float(speeds_ms.mean() / gamma(1 + 1 / shape)), shape


def _split(values: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """Each station's pattern, and the weather that is left without it."""
    patterns = measure_pattern(values)
    return patterns, values - pattern_at(fill_pattern(patterns), pd.DatetimeIndex(values.index))


def _innovations(weather: pd.Series) -> np.ndarray:
    """What the station's own last hours leave unexplained."""
    hours = np.lib.stride_tricks.sliding_window_view(weather.to_numpy(), ORDER + 1)
    hours = hours[~np.isnan(hours).any(axis=1)]
    past = hours[:, :-1]
    present = hours[:, -1]
    return present - past @ np.linalg.lstsq(past, present)[0]


def _degrees_of_freedom(innovations: np.ndarray) -> float:
    """By maximum likelihood, among the t distributions that have the innovations' variance."""
    squares = (innovations / innovations.std()) ** 2

    def misfit(df: float) -> float:
        constant = gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(df - 2) / 2
        return float((df + 1) / 2 * np.log1p(squares / (df - 2)).mean() - constant)

    return float(minimize_scalar(misfit, bounds=DEGREES_OF_FREEDOM, options={"xatol": 0.01}).x)
