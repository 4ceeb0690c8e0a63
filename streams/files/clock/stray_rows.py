"""Rows whose time is years away from all the others, as when a logger's clock was not set."""

import numpy as np

from rampwatch.streams.times import DAY_S

_MIN_DISTANCE_S = 366 * DAY_S
# Strays are at most this share of the times, or else a handful.
_MAX_SHARE = 0.01
_HANDFUL = 3


def are_stray(times_s: np.ndarray) -> np.ndarray:
    """True for a few times that lie further from the rest than a year, and than the rest is long."""
    if not len(times_s) or np.ptp(times_s) <= _MIN_DISTANCE_S:
        return np.zeros(len(times_s), bool)
    distinct_s = times_s if (np.diff(times_s) > 0).all() else np.unique(times_s)
    few = min(max(_HANDFUL, int(_MAX_SHARE * len(distinct_s))), (len(distinct_s) - 1) // 3)
    bulk_s = distinct_s[few : len(distinct_s) - few]
    breaks = np.flatnonzero(np.diff(distinct_s) > max(_MIN_DISTANCE_S, np.ptp(bulk_s))) + 1
    first = breaks[breaks <= few].max(initial=0)
    end = breaks[breaks >= len(distinct_s) - few].min(initial=len(distinct_s))
    return (times_s < distinct_s[first]) | (times_s > distinct_s[end - 1])
