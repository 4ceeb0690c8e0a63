"""A solar site's clear sky, day by day, for telling its ramps from the sun's own rise and fall."""

from itertools import pairwise

import numpy as np

from rampwatch.agents.ramps.reading_buffer import ReadingBuffer
from rampwatch.agents.site import Site
from rampwatch.models.ramps import sun
from rampwatch.streams.times import DAY_S


class ClearSky:
    def __init__(self, site: Site, buffer: ReadingBuffer) -> None:
        self._site = site
        self._buffer = buffer
        self._shapes: dict[int, np.ndarray | None] = {}

    def beyond_sun(self, change: float, start_s: int, end_s: int) -> float:
        """The part of a change between two steps that is not the sun's, in shares of capacity."""
        rows = (self._buffer.rows.get(time_s) for time_s in range(start_s, end_s + 1, self._site.step_s))
        shares = [(r.reading.time_s, r.reading.power_mw / r.capacity_mw) for r in rows if r and r.level_mw is not None]
        by_clouds = sum(
            sun.cloud_change(before, after, self.clear_share(before_s), self.clear_share(after_s), after_s - before_s)
            for (before_s, before), (after_s, after) in pairwise(shares)
        )
        return sun.beyond_sun(change, by_clouds)

    def clear_share(self, time_s: int) -> float | None:
        day = time_s // DAY_S
        step_s = self._site.step_s
        if day not in self._shapes:
            self._shapes = {known: shape for known, shape in self._shapes.items() if known == day - 1}
            self._shapes[day] = self._shape(day * DAY_S + time_s % step_s)
        shape = self._shapes[day]
        return None if shape is None else float(shape[time_s % DAY_S // step_s])

    def forget(self) -> None:
        """Earlier readings have changed, and so may what was learnt from them."""
        self._shapes.clear()

    def _shape(self, first_step_s: int) -> np.ndarray | None:
        site = self._site
        since_s = first_step_s - sun.LEARN_FROM_DAYS * DAY_S
        levels = self._buffer.recent_levels()
        levels = levels[(levels["time_s"] >= since_s) & (levels["time_s"] < first_step_s)]
        shares = np.full((first_step_s - since_s) // site.step_s, np.nan)
        shares[(levels["time_s"] - since_s) // site.step_s] = levels["level_mw"] / levels["capacity_mw"]
        return sun.clear_day(shares, first_step_s, site.step_s, site.latitude, site.longitude)
