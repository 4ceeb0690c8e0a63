"""A solar site's clear sky, day by day: when to expect output, and which of its ramps are the sun's own."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from rampwatch.agents.site import Site
from rampwatch.models.ramps import sun
from rampwatch.models.ramps.sun import Sun
from rampwatch.streams.times import DAY_S, HOUR_S

# While nothing is known of the sun, a night is a silence of this length with next to no output at its ends.
NIGHT_S = (4 * HOUR_S, 20 * HOUR_S)
DUSK_SHARE = 0.05


class ClearSky:
    """`recent_levels` gives the site's believed readings of the last weeks, from which the day's shape is learnt."""

    def __init__(self, site: Site, recent_levels: Callable[[], np.ndarray]) -> None:
        self._site = site
        self._step_s = site.step_s
        self._recent_levels = recent_levels
        self._shapes: dict[int, np.ndarray | None] = {}
        self._suns: dict[int, list[Sun] | None] = {}

    def beyond_sun(self, change: float, shares: Sequence[tuple[int, float]], last_at_s: int | None = None) -> float:
        """The part of a change that is not the sun's, from the time and share of capacity of each step on the way.

        With `last_at_s`, the last share is that of a single reading at that time, and not its step's mean.
        """
        clear = [self.clear_share(time_s) for time_s, _ in shares]
        if last_at_s is not None:
            clear[-1] = self._clear_share_within(shares[-1][0], last_at_s)
        by_clouds = sum(
            sun.cloud_change(before, after, clear[position], clear[position + 1], after_s - before_s)
            for position, ((before_s, before), (after_s, after)) in enumerate(pairwise(shares))
        )
        return sun.beyond_sun(change, by_clouds)

    def clear_share(self, time_s: int) -> float | None:
        shape = self._shape(time_s)
        return None if shape is None else float(shape[time_s % DAY_S // self._step_s])

    def sun(self, time_s: int) -> Sun | None:
        """How high the sun stands in the step, by the coordinates or else by the learnt shape. None if unknown."""
        day = time_s // DAY_S
        if day not in self._suns:
            self._suns = {known: suns for known, suns in self._suns.items() if abs(known - day) == 1}
            self._suns[day] = self._suns_of_day(time_s)
        suns = self._suns[day]
        return None if suns is None else suns[time_s % DAY_S // self._step_s]

    def is_night(self, steps_s: range, edge_share: float) -> bool:
        """Whether these steps lie in one night. `edge_share` is the higher output at their two ends."""
        length_s = steps_s.stop - steps_s.start
        if length_s > DAY_S:
            return False
        suns = {self.sun(time_s) for time_s in steps_s}
        if None in suns:
            return edge_share <= DUSK_SHARE and NIGHT_S[0] <= length_s <= NIGHT_S[1]
        return suns <= {Sun.NIGHT, Sun.LOW}

    def may_sleep(self, steps_s: range, last_s: int | None, last_share: float) -> bool:
        """Whether the site may be silent in any of these steps, after a last reading of that time and share."""
        suns = {self.sun(time_s) for time_s in steps_s[:: max(1, len(steps_s) - 1)]}
        if None in suns:
            return last_s is not None and last_share <= DUSK_SHARE and steps_s.stop - last_s <= NIGHT_S[1]
        return not suns.isdisjoint((Sun.NIGHT, Sun.LOW))

    def forget(self, since_s: int) -> None:
        """Readings from that time on have changed, and so may what was learnt from them."""
        self._shapes = {day: shape for day, shape in self._shapes.items() if day <= since_s // DAY_S}
        if self._site.latitude is None:
            self._suns = {day: suns for day, suns in self._suns.items() if day <= since_s // DAY_S}

    def _clear_share_within(self, step_time_s: int, time_s: int) -> float | None:
        shape = self._shape(step_time_s)
        if shape is None:
            return None
        # A step's value is that of its middle.
        position = step_time_s % DAY_S // self._step_s + (time_s - step_time_s) / self._step_s - 0.5
        return float(np.interp(position, np.arange(len(shape)), shape, period=len(shape)))

    def _suns_of_day(self, time_s: int) -> list[Sun] | None:
        site = self._site
        if site.latitude is None or site.longitude is None:
            shape = self._shape(time_s)
            return None if shape is None else sun.heights(shape, self._step_s, sun.LEARNT_TWILIGHT_S)
        shape = sun.shape_from_coordinates(self._first_step_s(time_s), self._step_s, site.latitude, site.longitude)
        return sun.heights(shape, self._step_s, sun.TWILIGHT_S)

    def _shape(self, time_s: int) -> np.ndarray | None:
        day = time_s // DAY_S
        if day not in self._shapes:
            self._shapes = {known: shape for known, shape in self._shapes.items() if abs(known - day) == 1}
            self._shapes[day] = self._learn_shape(self._first_step_s(time_s))
        return self._shapes[day]

    def _first_step_s(self, time_s: int) -> int:
        return time_s // DAY_S * DAY_S + time_s % self._step_s

    def _learn_shape(self, first_step_s: int) -> np.ndarray | None:
        site = self._site
        since_s = first_step_s - sun.LEARN_FROM_DAYS * DAY_S
        levels = self._recent_levels()
        levels = levels[(levels["time_s"] >= since_s) & (levels["time_s"] < first_step_s)]
        shares = np.full((first_step_s - since_s) // site.step_s, np.nan)
        shares[(levels["time_s"] - since_s) // site.step_s] = levels["level_mw"] / levels["capacity_mw"]
        return sun.clear_day(shares, first_step_s, site.step_s, site.latitude, site.longitude)
