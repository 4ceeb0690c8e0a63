"""Correlation by lag, which shows whether a model moves in time as the wind does (Ekström et al. 2018, section 5)."""

from collections.abc import Sequence

import numpy as np

AUTOCORRELATION_LAGS_H = range(49)
CROSS_CORRELATION_LAGS_H = range(-12, 13)


def correlation_by_lag(first: np.ndarray, second: np.ndarray, lags_h: Sequence[int]) -> np.ndarray:
    """Of two hourly series, with `second` taken so many hours later. Gaps are left out; a constant gives NaN."""
    correlations = np.full(len(lags_h), np.nan)
    for position, lag_h in enumerate(lags_h):
        earlier, later = (first, second) if lag_h >= 0 else (second, first)
        pairs = np.stack([earlier[: len(earlier) - abs(lag_h)], later[abs(lag_h) :]])
        known = ~np.isnan(pairs).any(axis=0)
        if not known.all():
            pairs = pairs[:, known]
        if pairs.size and np.ptp(pairs, axis=1).all():
            correlations[position] = np.corrcoef(pairs)[0, 1]
    return correlations
