"""From standard normal values to the margins of speeds and innovations (Ekström et al. 2018, equation 16)."""

import numpy as np
from scipy.special import log_ndtr, ndtr, stdtrit


def weibull_speeds_ms(scores: np.ndarray, scale_ms: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The Weibull speeds that have the same ranks as the standard normal `scores`."""
    return scale_ms * (-log_ndtr(-scores)) ** (1 / shape)


class StudentMargin:
    """Turns standard normal values into Student's t values of the same rank, scaled to a variance of 1."""

    # The t quantile is some fifty times slower than a look-up, and a large study needs it 50 million times.
    _REACH = 7.0
    _SPACING = 0.001

    def __init__(self, degrees_of_freedom: float) -> None:
        grid = np.arange(-self._REACH, self._REACH + 2 * self._SPACING, self._SPACING)
        quantiles = np.copysign(stdtrit(degrees_of_freedom, ndtr(-np.abs(grid))), grid)
        self._values = quantiles * np.sqrt(1 - 2 / degrees_of_freedom)
        self._rises = np.diff(self._values)

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        position = (np.clip(scores, -self._REACH, self._REACH) + self._REACH) / self._SPACING
        cell = position.astype(np.intp)
        return self._values[cell] + (position - cell) * self._rises[cell]
