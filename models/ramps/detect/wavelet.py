"""Ramp events from the wavelet ramp function (Haridoss, Mason and Baidya Roy, equation 2), using only the past.

The ramp function is the mean, over the scales, of the coefficients that pass their scale's threshold. While it keeps
one sign, an event runs from the trough to the peak. It is known half the largest scale late.
"""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
from msgspec import msgpack

from rampwatch.models.durations import DAY_S
from rampwatch.models.ramps.detect.events import DOWN, UP, Detector, Point, Threshold, ramp_mw
from rampwatch.models.ramps.detect.transform import DISCRIMINATION, TELL_DIRECTION, kernels, surrogate_thresholds
from rampwatch.models.ramps.quality import HIGHEST_SHARE

# The surrogates are made anew after a day of readings, then at doubling spans of at most a week.
LONGEST_SPAN_DAYS = 7
MEMORY_DAYS = 365
BIN_SHARE = 0.025
_ZERO_BIN = round(HIGHEST_SHARE / BIN_SHARE)
_BIN_SHARES = np.arange(-_ZERO_BIN, _ZERO_BIN + 1) * BIN_SHARE


class WaveletDetector(Detector):
    """`up` and `down` are the smallest changes that are worth an event."""

    def __init__(
        self,
        step_s: int,
        up: Threshold,
        down: Threshold,
        solar: bool,
        wavelet: str,
        largest_scale: int,
        discrimination: float = DISCRIMINATION,
    ) -> None:
        super().__init__(step_s, up, down, solar)
        self._wavelet = wavelet
        self._weights = kernels(wavelet, largest_scale)
        self.scales = range(2, largest_scale + 1)
        self._discrimination = discrimination
        # Set it to a list to collect each step's start, ramp function and coefficients.
        self.trace: list[tuple[int, float, np.ndarray]] | None = None
        self._width = self._weights.shape[1]
        self._counts = [0] * len(_BIN_SHARES)
        self._until_shuffle = DAY_S // step_s
        self._passing: np.ndarray | None = None
        self._passing_saved = True
        # Of the stretch that the ramp function has flagged: the directions that it allows, and where each would start.
        self._anchors: dict[int, Point] = {}
        self._area = 0.0
        self._quiet_steps = self._width

    def changes(self) -> dict[str, bytes]:
        fields = super().changes()
        if not self._passing_saved and self._passing is not None:
            fields["detector:thresholds"] = msgpack.encode(self._passing.tolist())
            self._passing_saved = True
        return fields

    def _take(self, level_mw: float, weather_mw: float) -> None:
        if not self._levels_mw:
            # The run's first reading stands in for those before it, as its last one will for those after.
            self._levels_mw = [level_mw] * self._width
            self._weathers_mw = [weather_mw] * self._width
        self._slide(self._time_s, level_mw, weather_mw)
        place = round(level_mw / self._capacity_mw / BIN_SHARE) + _ZERO_BIN
        self._counts[max(0, min(place, 2 * _ZERO_BIN))] += 1
        self._until_shuffle -= 1
        if not self._until_shuffle:
            self._shuffle()

    def _end_run(self) -> None:
        for ahead in range(1, self._width // 2):
            self._slide(self._time_s + ahead * self._step_s, self._levels_mw[-1], self._weathers_mw[-1])
        self._anchors = {}
        self._area = 0.0
        self._quiet_steps = self._width
        super()._end_run()

    def _slide(self, newest_s: int, level_mw: float, weather_mw: float) -> None:
        """Move the window on by a reading, and judge the step at its middle."""
        levels_mw = self._levels_mw
        weathers_mw = self._weathers_mw
        middle = self._width // 2
        del levels_mw[0], weathers_mw[0]
        levels_mw.append(level_mw)
        weathers_mw.append(weather_mw)
        coefficients = self._weights.dot(weathers_mw) / self._capacity_mw
        ramp_function = self._ramp_function(coefficients)
        if self.trace is not None:
            self.trace.append((newest_s - middle * self._step_s, ramp_function, coefficients))
        signs = self._flagged(ramp_function)
        if signs != tuple(self._anchors):
            self._close()
            before = Point(newest_s - middle * self._step_s, levels_mw[middle - 1], weathers_mw[middle - 1])
            self._anchors = dict.fromkeys(signs, before)
            self._area = 0.0
        if signs:
            self._area += abs(ramp_function)
            time_s = newest_s - (middle - 1) * self._step_s
            self._follow(Point(time_s, levels_mw[middle], weathers_mw[middle], self._area))

    def _ramp_function(self, coefficients: np.ndarray) -> float:
        if self._passing is None:
            self._passing = self._least_thresholds()
            self._passing_saved = False
        return float(coefficients.dot(np.abs(coefficients) >= self._passing)) / len(coefficients)

    def _flagged(self, ramp_function: float) -> tuple[int, ...]:
        """The directions in which the step at the middle may be part of an event."""
        if self._wavelet in TELL_DIRECTION:
            return (UP,) if ramp_function > 0 else (DOWN,) if ramp_function < 0 else ()
        # Bridge the silence between the bend at a ramp's start and the one at its end.
        self._quiet_steps = 0 if ramp_function else min(self._quiet_steps + 1, self._width)
        return (UP, DOWN) if self._quiet_steps < self._width else ()

    def _follow(self, point: Point) -> None:
        if self._grow(point):
            self._anchors = dict.fromkeys(self._anchors, point)
            return
        for sign, anchor in self._anchors.items():
            moved_mw = sign * ramp_mw(anchor, point)
            if moved_mw <= 0:
                self._anchors[sign] = point
            # A dip that the ramp function passes over does not split an event in two.
            elif moved_mw > self.limit_mw(sign) and not (self.event and self.event.sign == sign):
                self._open(anchor, point)
                self._anchors = dict.fromkeys(self._anchors, point)
                return

    def _shuffle(self) -> None:
        steps_a_day = DAY_S // self._step_s
        seen = sum(self._counts)
        thresholds = surrogate_thresholds(self._weights, _BIN_SHARES, np.array(self._counts), self._discrimination)
        self._passing = np.maximum(thresholds, self._least_thresholds())
        self._passing_saved = False
        self._until_shuffle = min(seen, LONGEST_SPAN_DAYS * steps_a_day)
        if seen > MEMORY_DAYS * steps_a_day:
            self._counts = [(count + 1) // 2 for count in self._counts]

    def _least_thresholds(self) -> np.ndarray:
        """Those of noise whose deviation is the smallest event: shuffling a calm would have every ripple pass."""
        deviation = min(self.limit_mw(UP), self.limit_mw(DOWN)) / self._capacity_mw
        return NormalDist(0, deviation).inv_cdf(1 - self._discrimination) * np.linalg.norm(self._weights, axis=1)

    def _signature(self) -> str:
        return f"{self._wavelet} {len(self._weights) + 1}x{self._step_s}"

    def _own_state(self) -> Any:
        return self._counts, self._until_shuffle, self._anchors, self._area, self._quiet_steps

    def _restore_own(self, own: Any, stored: Mapping[str, bytes]) -> None:
        self._counts, self._until_shuffle, anchors, self._area, self._quiet_steps = own
        self._anchors = {sign: Point(*point) for sign, point in anchors.items()}
        if any(self._counts):
            self._passing = np.array(msgpack.decode(stored["detector:thresholds"]))
