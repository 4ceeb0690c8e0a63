"""What earlier days say of a load's next steps."""

from itertools import groupby

import numpy as np

from rampwatch.agents.forecast.calendar import comparable_days_back, same_time_before_s
from rampwatch.agents.site import Site
from rampwatch.models.forecast.history import LEVEL
from rampwatch.models.forecast.replay_buffer import ReplayBuffer

# The usual shape is the mean of this many comparable days.
DAYS = 3
# An earlier day serves if it has at least this share of the steps. Its gaps are bridged.
MIN_KNOWN_SHARE = 0.7


def earlier_days(site: Site, buffer: ReplayBuffer, now_s: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For `count` steps from now, as shares of capacity: the level on the day before, and on comparable days."""
    day_before = _same_times_before(site, buffer, now_s, count, 1)
    times_s = range(now_s, now_s + count * site.step_s, site.step_s)
    usual = np.zeros(count)
    stop = 0
    # Round a holiday, the steps before and after midnight are like different days.
    for days_back, part in groupby(comparable_days_back(site, time_s) for time_s in times_s):
        is_first = stop == 0
        first = max(stop - 1, 0)
        stop += len(list(part))
        shape = _mean_of_days(site, buffer, times_s[first], stop - first, days_back)
        if shape is None:
            return day_before, day_before
        usual[first:stop] = shape if is_first else shape - shape[0] + usual[first]
    return day_before, usual


def _mean_of_days(
    site: Site, buffer: ReplayBuffer, first_s: int, count: int, days_back: list[int]
) -> np.ndarray | None:
    levels = []
    for days in days_back:
        level = _same_times_before(site, buffer, first_s, count, days)
        if len(known := np.flatnonzero(~np.isnan(level))) >= MIN_KNOWN_SHARE * count:
            levels.append(level if len(known) == count else np.interp(np.arange(count), known, level[known]))
        if len(levels) == DAYS:
            break
    return np.mean(levels, axis=0) if levels else None


def _same_times_before(site: Site, buffer: ReplayBuffer, now_s: int, count: int, days: int) -> np.ndarray:
    step_s = site.step_s
    first = same_time_before_s(site, now_s, days) // step_s
    if same_time_before_s(site, now_s + (count - 1) * step_s, days) // step_s == first + count - 1:
        return buffer.read(first, count)[:, LEVEL]
    # The clocks change within these steps, or did on that day.
    steps = np.array([same_time_before_s(site, now_s + lead * step_s, days) // step_s for lead in range(count)])
    return buffer.read(int(steps.min()), int(np.ptp(steps)) + 1)[steps - steps.min(), LEVEL]
