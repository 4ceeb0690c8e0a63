"""The demo's fleet: three simulated farms, months of ordinary weather, and then a storm."""

import numpy as np
import pandas as pd

from rampwatch.models.fleet.climate import DEFAULT_CLIMATE
from rampwatch.models.fleet.farm import Farm
from rampwatch.models.fleet.wind import WindSimulator

FARMS = pd.DataFrame(
    [("headland", 54.2, -9.9, 100.0, 0.0), ("moor", 53.9, -8.9, 72.0, 1.25), ("ridge", 53.5, -7.9, 54.0, 2.5)],
    columns=["site", "latitude", "longitude", "capacity_mw", "storm_delay_h"],
)
WEIBULL_SCALE_MS = np.array(8.5)
WEIBULL_SHAPE = np.array(2.3)
# RIF needs 30 earlier ramps in each slot and direction.
ORDINARY_DAYS = 150
STEPS_PER_HOUR = 4
# Below the speed at which any turbine stops, so that the storm is the first of its kind.
STRONGEST_ORDINARY_MS = 19.0
# The storm at the first farm: hours since its day began, and the wind then.
STORM_H, STORM_MS = np.transpose(
    [(0, 6.5), (3, 7), (4, 8), (5.5, 14), (8, 20), (9, 22.5), (9.75, 27), (12, 29), (14, 24), (15.5, 19), (21, 11)]
)
LULL_HOURS = 6
GUSTINESS = 0.02
FORECAST_ERROR = 0.08


def storm_fleet(end: pd.Timestamp, seed: int = 0) -> tuple[pd.DataFrame, pd.Timestamp]:
    """Plain readings, 15 minutes apart and the last at `end`, and the time at which the storm's day starts."""
    random = np.random.default_rng(seed)
    hours = np.arange(-ORDINARY_DAYS * 24, 24, 1 / STEPS_PER_HOUR)
    times = pd.date_range(end=end, periods=len(hours), freq=pd.Timedelta(hours=1) / STEPS_PER_HOUR)
    # The lull before the storm: the simulated weather fades into it.
    storm_weight = np.clip(1 + hours / LULL_HOURS, 0, 1)

    frames = []
    for farm, ordinary_ms in zip(FARMS.itertuples(), _ordinary_weather_ms(hours, random), strict=True):
        storm_ms = np.interp(hours - farm.storm_delay_h, STORM_H, STORM_MS)
        steady_ms = storm_weight * storm_ms + (1 - storm_weight) * ordinary_ms
        wind_ms = steady_ms * (1 + GUSTINESS * random.standard_normal(len(hours)))
        forecast_ms = steady_ms * (1 + FORECAST_ERROR * _smooth_noise(len(hours), random))
        readings = {
            "site": farm.site,
            "time": times,
            "power_mw": Farm(farm.capacity_mw).power_mw(wind_ms).round(3),
            "capacity_mw": farm.capacity_mw,
            "wind_speed_ms": wind_ms.round(2),
            "forecast_wind_speed_ms": forecast_ms.round(2),
        }
        frames.append(pd.DataFrame(readings))
    return pd.concat(frames).sort_values("time", kind="stable", ignore_index=True), times[-24 * STEPS_PER_HOUR]


def _ordinary_weather_ms(hours: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
    whole_hours = np.arange(hours[0], hours[-1] + 1)
    # The default climate has no seasons, so any dates serve.
    dates = pd.date_range("2001-01-01", periods=len(whole_hours), freq="h")
    places = FARMS[["latitude", "longitude"]].to_numpy()
    hourly_ms = WindSimulator(DEFAULT_CLIMATE, places, WEIBULL_SCALE_MS, WEIBULL_SHAPE, dates).speeds_ms(random)
    return [np.interp(hours, whole_hours, speeds_ms) for speeds_ms in np.minimum(hourly_ms, STRONGEST_ORDINARY_MS).T]


def _smooth_noise(steps: int, random: np.random.Generator) -> np.ndarray:
    """Noise of unit variance that changes over hours, as a weather model's error does."""
    window = np.hanning(8 * STEPS_PER_HOUR)
    return np.convolve(random.standard_normal(steps + len(window) - 1), window / np.linalg.norm(window), "valid")
