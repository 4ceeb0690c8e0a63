"""Hourly wind speeds at places where nothing was measured (Ekström et al. 2018, section 4.3)."""

from typing import Literal

import numpy as np
import pandas as pd

from rampwatch.models.errors import UnusableDataError
from rampwatch.models.fleet.climate import Climate
from rampwatch.models.fleet.geography import distances_km, first_at_same_place
from rampwatch.models.fleet.margins import StudentMargin, weibull_speeds_ms
from rampwatch.models.fleet.patterns import pattern_at
from rampwatch.models.fleet.var import full_var, repair, simplified_var

Model = Literal["full", "simplified"]

# Thrown away, so that a run does not remember starting from rest.
WARM_UP_HOURS = 240


class WindSimulator:
    """Draws runs over `times` for sites with these places and Weibull figures. Sites on one spot share their weather.

    `repaired_by` is the most that any correlation had to be moved to make them all possible together.
    """

    def __init__(
        self,
        climate: Climate,
        places: np.ndarray,
        scale_ms: np.ndarray,
        shape: np.ndarray,
        times: pd.DatetimeIndex,
        model: Model = "full",
    ) -> None:
        distinct, self._place_of_site = np.unique(first_at_same_place(places), return_inverse=True)
        fitted = climate.correlations(distances_km(places[distinct]))
        correlations = repair(fitted)
        self.repaired_by = float(np.abs(correlations - fitted).max())
        self._var = full_var(correlations) if model == "full" else simplified_var(correlations)
        self.spectral_radius = self._var.spectral_radius
        if self.spectral_radius >= 1:
            raise UnusableDataError("the fitted wind never returns to its mean; fit more or longer series")

        self._deviations = np.sqrt(self._var.innovation_covariance.diagonal())
        self._copula = np.linalg.cholesky(self._var.innovation_covariance).T / self._deviations
        self._student = StudentMargin(climate.degrees_of_freedom)
        pattern = np.array(climate.pattern)
        self._pattern = pattern_at(pattern - pattern.mean(), times)[:, None]
        # Pattern and weather add up to a variance of 1, or the speeds would miss their Weibull figures.
        self._weather_deviation = np.sqrt(1 - self._pattern.var())
        self._scale_ms = scale_ms
        self._shape = shape

    def speeds_ms(self, random: np.random.Generator) -> np.ndarray:
        """One run, as hours by sites."""
        normal = random.standard_normal((WARM_UP_HOURS + len(self._pattern), len(self._copula))) @ self._copula
        weather = self._var.run(self._student(normal) * self._deviations)[WARM_UP_HOURS:]
        scores = self._pattern + self._weather_deviation * weather
        return weibull_speeds_ms(scores[:, self._place_of_site], self._scale_ms, self._shape)
