"""What is kept of a simulated year: the figures of the paper's tables 1 to 3, reserve, and four curves."""

from dataclasses import dataclass

import numpy as np

from rampwatch.models.fleet.lags import AUTOCORRELATION_LAGS_H, correlation_by_lag
from rampwatch.models.reserve.static import CONFIDENCES, static_reserve_mw

RAMP_HOURS = (1, 2, 3, 4, 5, 10)
# Shares of the year at which the duration curves are read; the ramps' on a scale that shows the rare ones.
POWER_DURATIONS = np.linspace(0, 1, 51)
RAMP_DURATIONS = np.geomspace(1e-4, 1, 41)
RAMP_BIN_EDGES = np.linspace(-1.005, 1.005, 202)


@dataclass(frozen=True)
class YearStatistics:
    """The curves are in shares of capacity; `ramp_frequency` is the share of hours in each of the ramp bins."""

    figures: dict[str, float]
    power_duration: np.ndarray
    ramp_duration: np.ndarray
    ramp_frequency: np.ndarray
    autocorrelation: np.ndarray


def describe_year(farms_mw: np.ndarray, first_hours: np.ndarray, capacity_mw: float) -> YearStatistics:
    """From the power of each hour and farm, and the hour in which each farm starts to run."""
    power_mw = farms_mw.sum(axis=1)
    ramps_mw = _ramps_mw(power_mw, farms_mw, first_hours, 1)
    autocorrelation = correlation_by_lag(power_mw, power_mw, AUTOCORRELATION_LAGS_H)
    share = power_mw / capacity_mw
    size = np.abs(ramps_mw) / capacity_mw
    figures = {
        "energy_gwh": power_mw.sum() / 1000,
        "capacity_factor": share.mean(),
        "mean_power_mw": power_mw.mean(),
        "max_power_mw": power_mw.max(),
        "autocorrelation_1h": autocorrelation[1],
        "power_std_mw": power_mw.std(ddof=1),
        "time_below_0.2": np.mean(share < 0.2),
        "time_above_0.8": np.mean(share > 0.8),
        **{f"sigma_{hours}h_mw": _ramps_mw(power_mw, farms_mw, first_hours, hours).std(ddof=1) for hours in RAMP_HOURS},
        "ramps_above_0.1": np.mean(size > 0.1),
        "ramps_above_0.2": np.mean(size > 0.2),
        "max_up_mw": ramps_mw.max(initial=0),
        "max_down_mw": np.max(-ramps_mw, initial=0),
        **{f"reserve_{confidence}_mw": static_reserve_mw(ramps_mw, confidence) for confidence in CONFIDENCES},
    }
    return YearStatistics(
        {name: float(value) for name, value in figures.items()},
        np.quantile(share, 1 - POWER_DURATIONS),
        np.quantile(size, 1 - RAMP_DURATIONS),
        np.histogram(ramps_mw / capacity_mw, RAMP_BIN_EDGES)[0] / len(ramps_mw),
        autocorrelation,
    )


def _ramps_mw(total_mw: np.ndarray, farms_mw: np.ndarray, first_hours: np.ndarray, hours: int) -> np.ndarray:
    """The changes of those farms that run at both ends: a farm that joins is no ramp."""
    ramps_mw = total_mw[hours:] - total_mw[:-hours]
    for farm in np.flatnonzero(first_hours > 0):
        starts = np.arange(max(0, first_hours[farm] - hours), min(first_hours[farm], len(ramps_mw)))
        ramps_mw[starts] -= farms_mw[starts + hours, farm]
    return ramps_mw
