"""From wind speed to a farm's power: shear, wakes, power curve and cut-out (Ekström et al. 2018, section 6)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from rampwatch.models.fleet.wake import wake_coefficient

# Turbines meet slightly different winds, so a farm stops over this band below the cut-out speed, not all at once.
STOPPING_BAND_MS = 2.0
RESTART_BELOW_CUT_OUT_MS = 3.0


@dataclass(frozen=True)
class LogisticTurbine:
    """Equation 17. The defaults are a generic onshore machine; `slope_per_ms` is the paper's `s` over rated power."""

    rated_mw: float = 4.5
    inflection_ms: float = 8.6
    slope_per_ms: float = 0.18
    cut_in_ms: float = 3.0
    cut_out_ms: float = 25.0

    def share(self, speed_ms: np.ndarray) -> np.ndarray:
        """Output over rated power while it runs."""
        return expit(4 * self.slope_per_ms * (speed_ms - self.inflection_ms)) * (speed_ms >= self.cut_in_ms)


@dataclass(frozen=True)
class TabulatedTurbine:
    """A maker's power curve."""

    rated_mw: float
    speeds_ms: np.ndarray
    powers_mw: np.ndarray
    cut_in_ms: float
    cut_out_ms: float

    def share(self, speed_ms: np.ndarray) -> np.ndarray:
        """Output over rated power while it runs."""
        power_mw = np.interp(speed_ms, self.speeds_ms, self.powers_mw, left=0)
        return np.minimum(power_mw / self.rated_mw, 1) * (speed_ms >= self.cut_in_ms)


@dataclass(frozen=True)
class Farm:
    """`shear_factor` is the speed at the hubs over the speed at the height of the Weibull figures."""

    capacity_mw: float
    turbine: LogisticTurbine | TabulatedTurbine = LogisticTurbine()
    shear_factor: float = 1.0
    spacing_diameters: float = 9.0

    @property
    def turbines(self) -> int:
        return max(1, round(self.capacity_mw / self.turbine.rated_mw))

    @property
    def wake_coefficient(self) -> float:
        return wake_coefficient(self.turbines, self.spacing_diameters)

    def power_mw(self, speed_ms: np.ndarray) -> np.ndarray:
        """Output along a series of speeds, in order of time."""
        hub_ms = speed_ms * self.shear_factor
        running = 1 - stopped_share(hub_ms, self.turbine.cut_out_ms)
        return self.capacity_mw * running * self.turbine.share(hub_ms * self.wake_coefficient)


def stopped_share(hub_ms: np.ndarray, cut_out_ms: float) -> np.ndarray:
    """The share of turbines that a storm has stopped. Each waits for a clearly lower wind before it starts again."""
    must_stop = np.clip(1 + (hub_ms - cut_out_ms) / STOPPING_BAND_MS, 0, 1)
    may_stay_stopped = np.clip(1 + (hub_ms - cut_out_ms + RESTART_BELOW_CUT_OUT_MS) / STOPPING_BAND_MS, 0, 1)
    stopped = must_stop.copy()
    for now in np.flatnonzero(may_stay_stopped[1:]) + 1:
        stopped[now] = max(must_stop[now], min(stopped[now - 1], may_stay_stopped[now]))
    return stopped
