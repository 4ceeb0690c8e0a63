"""The monthly and daily pattern: a mean for each UTC hour of each month (Ekström et al. 2018, section 4.1)."""

import numpy as np
import pandas as pd

MONTHS = 12
HOURS = 24
BLEND_DAYS = 3
BRIDGED_HOURS = 6
MIN_DAYS = 10


def measure_pattern(values: pd.DataFrame) -> np.ndarray:
    """Means by month, hour and column of hourly values; NaN for a month in which a column has too few days."""
    times = pd.DatetimeIndex(values.index)
    # Unless short gaps are bridged, each hour is a mean over other days, and the pattern gets ramps of its own.
    cells = values.interpolate(limit=BRIDGED_HOURS, limit_area="inside").groupby((times.month - 1) * HOURS + times.hour)
    means = cells.mean().where(cells.count() >= MIN_DAYS).reindex(range(MONTHS * HOURS))
    pattern = means.to_numpy().reshape(MONTHS, HOURS, -1)
    return np.where(np.isnan(pattern).any(axis=1, keepdims=True), np.nan, pattern)


def fill_pattern(pattern: np.ndarray) -> np.ndarray:
    """A month that was not measured gets the mean day of those that were."""
    return np.where(np.isnan(pattern), np.ma.masked_invalid(pattern).mean(axis=0).filled(0), pattern)


def pattern_at(pattern: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
    """The pattern at each time.

    Months blend into each other over a week. A step at midnight would hit every farm at once, and so add eleven
    false ramps a year to just the tail that sizes the reserve.
    """
    days = range(-BLEND_DAYS, BLEND_DAYS + 1)
    return np.mean([pattern[(times + pd.Timedelta(days=day)).month - 1, times.hour] for day in days], axis=0)
