"""A layout of farms, and its simulated years."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rampwatch.models.fleet.climate import Climate
from rampwatch.models.fleet.farm import Farm
from rampwatch.models.fleet.wind import Model, WindSimulator

# Any year of 365 days would do. One in the past can be streamed to a monitor, which refuses future readings.
YEAR = pd.date_range("2025-01-01", periods=8760, freq="h", tz="UTC", name="time")


@dataclass(frozen=True)
class PlannedSite:
    name: str
    latitude: float
    longitude: float
    weibull_scale_ms: float
    weibull_shape: float
    farm: Farm


class Layout:
    def __init__(self, sites: Sequence[PlannedSite], climate: Climate, model: Model, seed: int) -> None:
        self.sites = sites
        self.names = [site.name for site in sites]
        self.places = np.array([(site.latitude, site.longitude) for site in sites])
        self.capacity_mw = sum(site.farm.capacity_mw for site in sites)
        scale_ms, shape = np.transpose([(site.weibull_scale_ms, site.weibull_shape) for site in sites])
        self.wind = WindSimulator(climate, self.places, scale_ms, shape, YEAR, model)
        self._seed = seed

    def run(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """A year of speeds and of power, as hours by sites.

        Each run has a random stream of its own, so it can be drawn again at any time and need not be kept.
        """
        speeds_ms = self.wind.speeds_ms(np.random.default_rng([self._seed, number]))
        columns = zip(self.sites, np.ascontiguousarray(speeds_ms.T), strict=True)
        return speeds_ms, np.transpose([site.farm.power_mw(speed_ms) for site, speed_ms in columns])
