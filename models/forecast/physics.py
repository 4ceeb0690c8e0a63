"""What is known of turbines before any reading: the power curve, air density, and cut-out with its hysteresis."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from rampwatch.models.durations import HOUR_S
from rampwatch.models.forecast.distribution import NORMAL_SCORES
from rampwatch.models.forecast.history import fill_forward

STANDARD_DENSITY_KG_M3 = 1.225
GAS_CONSTANT_J_KG_K = 287.05
STANDARD_PRESSURE_HPA = 1013.25
STANDARD_TEMPERATURE_C = 15.0

CUT_IN_MS = 3.0
RATED_MS = 12.0
CUT_OUT_MS = 25.0
# A turbine that has cut out waits until the wind has dropped by this much.
HYSTERESIS_MS = 5.0
# Deviations: of the wind across a farm's turbines, and of a forecast's error in a storm.
ACROSS_FARM_MS = 1.0
FORECAST_ERROR_MS = 2.0


def air_density(temperature_c: np.ndarray, pressure_hpa: np.ndarray) -> np.ndarray:
    """Dry air in kg/m3, by the ideal gas law. Standard air stands in for a missing or impossible value."""
    temperature_c = np.where(np.abs(temperature_c) < 70, temperature_c, STANDARD_TEMPERATURE_C)
    pressure_hpa = np.where(np.abs(pressure_hpa - 800) < 300, pressure_hpa, STANDARD_PRESSURE_HPA)
    return 100 * pressure_hpa / (GAS_CONSTANT_J_KG_K * (temperature_c + 273.15))


def equivalent_speed(wind_speed_ms: np.ndarray, density_kg_m3: np.ndarray) -> np.ndarray:
    """The speed at which standard air carries the same power."""
    return wind_speed_ms * np.cbrt(density_kg_m3 / STANDARD_DENSITY_KG_M3)


def generic_power_curve(wind_speed_ms: np.ndarray) -> np.ndarray:
    """A running turbine's share of its rated power: cubic from cut-in to rated speed, and then flat."""
    return np.clip((wind_speed_ms**3 - CUT_IN_MS**3) / (RATED_MS**3 - CUT_IN_MS**3), 0, 1)


class CutOut(NamedTuple):
    """A farm in a storm. Forecasters see it as if it kept running, and `running_share` then stops it."""

    # On the scale of the site's weather feed, whatever height that is for.
    speed_ms: float = CUT_OUT_MS
    # What the farm gives in a strong wind, as a share of capacity.
    full_level: float = 1.0

    @property
    def restart_ms(self) -> float:
        return self.speed_ms - HYSTERESIS_MS

    def threatens(self, wind_speed_ms: np.ndarray) -> bool:
        return bool((wind_speed_ms > self.restart_ms).any())

    def as_if_running(self, level: np.ndarray, wind_speed_ms: np.ndarray) -> np.ndarray:
        stopped = (wind_speed_ms > self.restart_ms) & (level < 0.85 * self.full_level)
        return np.where(stopped, self.full_level, level)

    def running_share(
        self, stopped_now: float, wind_speed_ms: np.ndarray, step_s: int, scores: np.ndarray = NORMAL_SCORES
    ) -> np.ndarray:
        """The share of turbines running (lead, quantile), given the wind now and at each lead.

        Each quantile follows its own path of the wind: the lowest quantile of power goes with the strongest storm.
        """
        wind_ms = np.nan_to_num(fill_forward(wind_speed_ms.astype(float)))
        if stopped_now < 0.5:
            # A farm that still runs shows that the wind is weaker than its forecast.
            wind_ms -= max(0.0, wind_ms[0] - self.speed_ms - ACROSS_FARM_MS * ndtri(max(stopped_now, 0.01)))
        hours = np.arange(1, len(wind_ms)) * step_s / HOUR_S
        paths_ms = wind_ms[1:, None] - FORECAST_ERROR_MS * np.sqrt(-np.expm1(-hours))[:, None] * scores
        tripped = ndtr((paths_ms - self.speed_ms) / ACROSS_FARM_MS)
        waiting = ndtr((paths_ms - self.restart_ms) / ACROSS_FARM_MS)
        stopped = [np.full(len(scores), stopped_now)]
        for at_least, at_most in zip(tripped, waiting, strict=True):
            stopped.append(stopped[-1].clip(at_least, at_most))
        return 1 - np.array(stopped[1:])


def learn_cut_out(level: np.ndarray, wind_speed_ms: np.ndarray) -> CutOut:
    """The cut-out speed that best explains output in strong winds. Without storms it is the usual 25 m/s."""
    strong = (wind_speed_ms > RATED_MS) & ~np.isnan(level)
    level = level[strong]
    wind_ms = wind_speed_ms[strong]
    below_storm = level[wind_ms < CUT_OUT_MS - HYSTERESIS_MS]
    full_level = float(np.quantile(below_storm, 0.75)) if len(below_storm) >= 10 else 1.0
    speeds_ms = np.arange(20.0, 60.0, 0.5)
    expected = full_level * ndtr((speeds_ms[:, None] - wind_ms) / FORECAST_ERROR_MS)
    # Moving 5 m/s from the usual speed must explain as much as one reading that is wholly wrong.
    cost = ((level - expected) ** 2).sum(axis=1) + ((speeds_ms - CUT_OUT_MS) / 5) ** 2
    return CutOut(float(speeds_ms[cost.argmin()]), full_level)
