"""Static reserve: one figure for all hours, as a multiple of the deviation (Eltohamy et al., 2023, equation 13)."""

import numpy as np

from rampwatch.models.errors import UnusableDataError

CONFIDENCES = (0.99, 0.997, 0.999)


def static_reserve_mw(changes_mw: np.ndarray, confidence: float) -> float:
    """The size that this share of the ramps stays within, whichever their direction."""
    needed = round(1 / (1 - confidence))
    if len(changes_mw) < needed:
        raise UnusableDataError(f"{confidence * 100:g} % needs {needed:,} ramps, and there are {len(changes_mw):,}")
    return float(np.quantile(np.abs(changes_mw), confidence))


def scaled_reserve_mw(reserve_mw: float, capacity_mw: float, future_capacity_mw: float) -> float:
    """lambda * (sigma / capacity) * future capacity, where lambda * sigma is today's reserve."""
    return reserve_mw / capacity_mw * future_capacity_mw
