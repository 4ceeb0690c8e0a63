"""The three definitions of a ramp event over a window (Eltohamy et al., equations 1 to 3).

    endpoint    |P(t + window) - P(t)| > threshold
    range       max P - min P within the window > threshold
    rate        |P(t + window) - P(t)| / window > threshold, which is `endpoint` with a threshold per hour

Overlapping windows that pass in one direction are one event, which runs from its trough to its peak.
"""

from collections.abc import Mapping
from math import inf, sqrt
from typing import Any

from rampwatch.models.ramps.detect.events import DOWN, UP, Detector, Point, Threshold, ramp_mw
from rampwatch.models.ramps.sun import beyond_sun

MIN_WINDOWS = 30


class WindowDetector(Detector):
    """A threshold of zero stands for the deviation of the changes over all windows so far (Gallego's preset)."""

    def __init__(
        self, step_s: int, up: Threshold, down: Threshold, solar: bool, window_steps: int, ends_only: bool
    ) -> None:
        super().__init__(step_s, up, down, solar)
        self._window_steps = window_steps
        self._ends_only = ends_only
        self._follows_deviation = not (any(up) and any(down))
        self._moments = [0.0, 0.0, 0.0]

    def limit_mw(self, sign: int) -> float:
        return super().limit_mw(sign) or self._deviation_share() * self._capacity_mw

    def _take(self, level_mw: float, weather_mw: float) -> None:
        levels_mw = self._levels_mw
        weathers_mw = self._weathers_mw
        levels_mw.append(level_mw)
        weathers_mw.append(weather_mw)
        if len(levels_mw) > self._window_steps + 1:
            del levels_mw[0], weathers_mw[0]
        whole = len(levels_mw) > self._window_steps
        across_mw = beyond_sun(level_mw - levels_mw[0], weather_mw - weathers_mw[0]) if whole else 0.0
        if self._ends_only:
            rise_mw = across_mw
            fall_mw = -across_mw
        else:
            rise_mw = weather_mw - min(weathers_mw)
            fall_mw = max(weathers_mw) - weather_mw

        if rise_mw > self.limit_mw(UP):
            self._passed(UP)
        if fall_mw > self.limit_mw(DOWN):
            self._passed(DOWN)
        if self.event and self.event.last.time_s <= self._time_s - self._window_steps * self._step_s:
            self._close()
        if whole and self._follows_deviation:
            share = across_mw / self._capacity_mw
            self._moments = [moment + share**power for power, moment in enumerate(self._moments)]

    def _passed(self, sign: int) -> None:
        """The newest window is past the threshold: it adds to the open event, or its part after that one is another."""
        newest = len(self._levels_mw) - 1
        if self.event and self.event.sign == sign and self._grow(self._point(newest)):
            return
        oldest = newest - (self._time_s - self.event.last.time_s) // self._step_s if self.event else 0
        free_mw = self._weathers_mw[oldest:]
        limit_mw = self.limit_mw(sign)
        if sign * (free_mw[-1] - (min(free_mw) if sign == UP else max(free_mw))) <= limit_mw:
            return
        first = last = self._point(oldest)
        for point in map(self._point, range(oldest + 1, newest + 1)):
            if sign * ramp_mw(first, point) <= 0:
                first = last = point
            elif sign * ramp_mw(last, point) > 0:
                last = point
        if sign * ramp_mw(first, last) > limit_mw:
            self._open(first, last)

    def _point(self, place: int) -> Point:
        time_s = self._time_s - (len(self._levels_mw) - 1 - place) * self._step_s
        return Point(time_s, self._levels_mw[place], self._weathers_mw[place])

    def _deviation_share(self) -> float:
        count, total, squares = self._moments
        if count < MIN_WINDOWS:
            return inf
        return sqrt(max(0.0, squares - total * total / count) / (count - 1)) or inf

    def _signature(self) -> str:
        return f"window {self._window_steps}x{self._step_s}"

    def _own_state(self) -> Any:
        return self._moments if self._follows_deviation else None

    def _restore_own(self, own: Any, stored: Mapping[str, bytes]) -> None:
        self._moments = own or self._moments
