"""A layout of farms, and its simulated years."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from rampwatch.models.errors import UnusableDataError
from rampwatch.models.fleet.climate import Climate
from rampwatch.models.fleet.farm import Farm
from rampwatch.models.fleet.wind import Model, WindSimulator

HOURS_A_YEAR = 8760
# Any year would do. One in the past can be streamed to a monitor, which refuses future readings.
USUAL_YEAR = 2025


@dataclass(frozen=True)
class PlannedSite:
    name: str
    latitude: float
    longitude: float
    weibull_scale_ms: float
    weibull_shape: float
    farm: Farm
    # The day from which it runs; None if it always has.
    commissioned: date | None = None


class Layout:
    def __init__(self, sites: Sequence[PlannedSite], climate: Climate, model: Model, seed: int, year: int) -> None:
        self.sites = sites
        self.names = [site.name for site in sites]
        self.places = np.array([(site.latitude, site.longitude) for site in sites])
        self.times = pd.date_range(date(year, 1, 1), periods=HOURS_A_YEAR, freq="h", tz="UTC", name="time")
        days = np.array([(site.commissioned - date(year, 1, 1)).days if site.commissioned else 0 for site in sites])
        self.first_hours = np.clip(24 * days, 0, HOURS_A_YEAR)
        self.is_running = np.arange(HOURS_A_YEAR)[:, None] >= self.first_hours
        # What stands at the year's end, as in the paper's tables.
        self.capacity_mw = sum(
            site.farm.capacity_mw for site, hour in zip(sites, self.first_hours, strict=True) if hour < HOURS_A_YEAR
        )
        if not self.capacity_mw:
            raise UnusableDataError(f"no farm is commissioned by the end of {year}; choose a later --year")
        scale_ms, shape = np.transpose([(site.weibull_scale_ms, site.weibull_shape) for site in sites])
        self.wind = WindSimulator(climate, self.places, scale_ms, shape, self.times, model)
        self._seed = seed

    def run(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """A year of speeds and of power, as hours by sites.

        Each run has a random stream of its own, so it can be drawn again at any time and need not be kept.
        """
        speeds_ms = self.wind.speeds_ms(np.random.default_rng([self._seed, number]))
        columns = zip(self.sites, np.ascontiguousarray(speeds_ms.T), strict=True)
        power_mw = np.transpose([site.farm.power_mw(speed_ms) for site, speed_ms in columns])
        return speeds_ms, power_mw * self.is_running
