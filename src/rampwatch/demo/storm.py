"""Simulated farms in Ireland: weeks of ordinary weather, and then a storm that stops them one after another."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rampwatch.models.fleet.climate import DEFAULT_CLIMATE
from rampwatch.models.fleet.farm import Farm
from rampwatch.models.fleet.wind import WindSimulator

# `delay_h` is how long after the first farm the storm arrives, on its way from the north-west.
FARMS = pd.DataFrame(
    [
        ("headland", "west", 54.2, -9.9, 100.0, 0.0),
        ("moor", "west", 53.9, -8.9, 72.0, 1.25),
        ("ridge", "east", 53.5, -7.9, 54.0, 2.5),
        ("sound", "west", 53.9, -10.0, 126.0, 0.25),
        ("strand", "west", 53.4, -9.8, 63.0, 0.75),
        ("bog", "west", 54.1, -9.4, 90.0, 0.5),
        ("lough", "west", 53.5, -9.1, 45.0, 1.5),
        ("gap", "east", 54.1, -8.2, 81.0, 1.75),
        ("common", "east", 53.2, -8.5, 58.5, 2.0),
        ("heath", "east", 53.8, -7.5, 36.0, 2.75),
        ("glen", "east", 53.0, -7.6, 67.5, 3.0),
        ("bank", "east", 52.8, -6.0, 144.0, 3.5),
    ],
    columns=["site", "region", "latitude", "longitude", "capacity_mw", "delay_h"],
)
WEIBULL_SCALE_MS = np.array(8.5)
WEIBULL_SHAPE = np.array(2.3)
STEPS_PER_HOUR = 4
# Below the speed at which any turbine stops, so that the storm is the first of its kind.
STRONGEST_ORDINARY_MS = 19.0
# The ordinary weather fades into the storm's first wind over this long.
FADE_HOURS = 6
GUSTINESS = 0.02
FORECAST_ERROR = 0.08


@dataclass(frozen=True)
class Storm:
    farms: pd.DataFrame
    ordinary_days: int
    hours: float
    # The wind at the first farm, in m/s, by hours since the start.
    wind_ms: dict[float, float]


# The demo: a fresh wind, and then a front that takes each farm past its cut-out speed. RIF needs the ordinary days.
FRONT = Storm(FARMS, ordinary_days=85, hours=10, wind_ms={-3: 15, 2: 16, 4.5: 21.5, 5.25: 22.5, 6: 27, 8: 29})


def storm_fleet(storm: Storm, end: pd.Timestamp, seed: int = 0) -> tuple[pd.DataFrame, pd.Timestamp]:
    """Plain readings, 15 minutes apart and the last at `end`, and the time at which the storm's hours start."""
    random = np.random.default_rng(seed)
    hours = np.arange(-storm.ordinary_days * 24, storm.hours, 1 / STEPS_PER_HOUR)
    times = pd.date_range(end=end, periods=len(hours), freq=pd.Timedelta(hours=1) / STEPS_PER_HOUR)
    storm_weight = np.clip(1 + (hours - min(storm.wind_ms)) / FADE_HOURS, 0, 1)

    frames = []
    ordinary_weather_ms = _ordinary_weather_ms(storm.farms, hours, random)
    for farm, ordinary_ms in zip(storm.farms.itertuples(), ordinary_weather_ms, strict=True):
        storm_ms = np.interp(hours - farm.delay_h, list(storm.wind_ms), list(storm.wind_ms.values()))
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
    return pd.concat(frames).sort_values("time", kind="stable", ignore_index=True), times[hours >= 0][0]


def _ordinary_weather_ms(farms: pd.DataFrame, hours: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
    whole_hours = np.arange(hours[0], hours[-1] + 1)
    # The default climate has no seasons, so any dates serve.
    dates = pd.date_range("2001-01-01", periods=len(whole_hours), freq="h")
    places = farms[["latitude", "longitude"]].to_numpy()
    hourly_ms = WindSimulator(DEFAULT_CLIMATE, places, WEIBULL_SCALE_MS, WEIBULL_SHAPE, dates).speeds_ms(random)
    return [np.interp(hours, whole_hours, speeds_ms) for speeds_ms in np.minimum(hourly_ms, STRONGEST_ORDINARY_MS).T]


def _smooth_noise(steps: int, random: np.random.Generator) -> np.ndarray:
    """Noise of unit variance that changes over hours, as a weather model's error does."""
    window = np.hanning(8 * STEPS_PER_HOUR)
    return np.convolve(random.standard_normal(steps + len(window) - 1), window / np.linalg.norm(window), "valid")
