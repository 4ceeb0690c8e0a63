"""The columns of a site's history, and the window of it that one forecast sees."""

import numpy as np

# The first two columns: available power as a share of capacity, and days since Monday began on the site's clock.
LEVEL = 0
CLOCK = 1
# What the calendar alone suggests: the clear sky of a solar site, or last week's load.
USUAL = "usual"
DAY_BEFORE = "day_before"
FORECAST_PREFIX = "forecast_"

# A window is the rows that one forecast may see: the past, the horizon, and a little weather beyond it.
LOOKBACK_STEPS = 72
BEYOND_STEPS = 4
NOW = LOOKBACK_STEPS - 1


def fill_forward(values: np.ndarray) -> np.ndarray:
    """Along the last axis, each NaN takes the last number before it."""
    newest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[-1])), axis=-1)
    return np.take_along_axis(values, newest, axis=-1)


def named(rows: np.ndarray, names: list[str], name: str) -> np.ndarray:
    """One column of the rows; NaN if there is no such column."""
    return rows[:, names.index(name)] if name in names else np.full(len(rows), np.nan, np.float32)
