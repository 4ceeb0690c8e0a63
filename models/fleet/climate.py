"""What the simulator knows of a region's wind (Ekström et al. 2018, section 4.2)."""

import numpy as np
from msgspec import Struct

from rampwatch.models.fleet.patterns import HOURS, MONTHS

ORDER = 4
# Stations are too far apart to show how the curves climb to 1 at no distance, so this reach is an assumption.
LOCAL_KM = 5.0


class Curve(Struct, frozen=True, forbid_unknown_fields=True):
    """Correlation against distance: `height * exp(-(d / range_km) ** power)`, rising to 1 over the last few km."""

    height: float
    range_km: float
    power: float

    def __post_init__(self) -> None:
        if not (0 <= self.height <= 1 and self.range_km > 0 and 0 < self.power <= 2):
            raise ValueError("a curve needs a height from 0 to 1, a positive range_km and a power above 0, up to 2")

    def __call__(self, distance_km: np.ndarray) -> np.ndarray:
        local = np.exp(-distance_km / LOCAL_KM)
        return local + (1 - local) * self.height * np.exp(-((distance_km / self.range_km) ** self.power))


class Climate(Struct, frozen=True, forbid_unknown_fields=True):
    """Everything but the margins, which each site brings itself.

    `level_curve` is the correlation of two sites' speeds at lag 0. `ramp_curves` are those of their changes over
    1 to 4 hours, and `autocorrelations` are one site's at the same lags. `pattern` is in standard deviations.
    """

    level_curve: Curve
    ramp_curves: list[Curve]
    autocorrelations: list[float]
    degrees_of_freedom: float
    pattern: list[list[float]]

    def __post_init__(self) -> None:
        if not len(self.ramp_curves) == len(self.autocorrelations) == ORDER:
            raise ValueError(f"ramp_curves and autocorrelations need {ORDER} entries each")
        if not all(-1 < value < 1 for value in self.autocorrelations):
            raise ValueError("autocorrelations must lie between -1 and 1")
        if not self.degrees_of_freedom > 2:
            raise ValueError("degrees_of_freedom must be above 2")
        if [len(month) for month in self.pattern] != [HOURS] * MONTHS or not np.std(self.pattern) < 0.95:
            raise ValueError(f"pattern needs {MONTHS} rows of {HOURS} values, with a deviation below 0.95")

    def correlations(self, distance_km: np.ndarray) -> np.ndarray:
        """The correlation at each distance, stacked for lags 0 to 4.

        A fleet's ramps hang on the small difference between lag 0 and the others. Curves fitted to each lag alone
        lose it, and cross beyond the stations' span, so that difference has its own curve:
        `r_h(d) = r_0(d) - (1 - a_h) * q_h(d)`, with `a` the autocorrelation and `q` the ramps' correlation.
        """
        level = self.level_curve(distance_km)
        lags = zip(self.autocorrelations, self.ramp_curves, strict=True)
        return np.stack([level, *(level - (1 - own) * curve(distance_km) for own, curve in lags)])


# Rounded from a fit to 23 Met Éireann stations in 2017. Patterns are too local to lend, so there is none.
DEFAULT_CLIMATE = Climate(
    level_curve=Curve(0.851, 576, 1.07),
    ramp_curves=[Curve(1.0, 9.1, 0.367), Curve(0.775, 51, 0.538), Curve(0.674, 116, 0.746), Curve(0.681, 159, 0.874)],
    autocorrelations=[0.9334, 0.8701, 0.8135, 0.7587],
    degrees_of_freedom=6.3,
    pattern=[[0.0] * HOURS for _ in range(MONTHS)],
)
DEFAULT_SPAN_KM = (18.0, 455.0)
