"""What earlier days say of a load's next steps."""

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
    comparable = []
    # One day is chosen for all the steps, or the shape would jump at midnight.
    for days in comparable_days_back(site, now_s + count // 2 * site.step_s):
        level = _same_times_before(site, buffer, now_s, count, days)
        if len(known := np.flatnonzero(~np.isnan(level))) >= MIN_KNOWN_SHARE * count:
            comparable.append(level if len(known) == count else np.interp(np.arange(count), known, level[known]))
        if len(comparable) == DAYS:
            break
    return day_before, sum(comparable) / len(comparable) if comparable else day_before


def _same_times_before(site: Site, buffer: ReplayBuffer, now_s: int, count: int, days: int) -> np.ndarray:
    step_s = site.step_s
    first = same_time_before_s(site, now_s, days) // step_s
    if same_time_before_s(site, now_s + (count - 1) * step_s, days) // step_s == first + count - 1:
        return buffer.read(first, count)[:, LEVEL]
    # The clocks change within these steps, or did on that day.
    steps = np.array([same_time_before_s(site, now_s + lead * step_s, days) // step_s for lead in range(count)])
    return buffer.read(int(steps.min()), int(np.ptp(steps)) + 1)[steps - steps.min(), LEVEL]
