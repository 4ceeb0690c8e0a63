"""RIF, the ramp intensity factor: a ramp's size over the largest like it in the 365 days before."""

from array import array
from bisect import bisect_left
from collections import defaultdict

import numpy as np

from rampwatch.models.ramps.statistics import by_slot_and_direction

MEMORY_S = 365 * 86400
MIN_RAMPS = 30


class _Peaks:
    """Sizes in time order, for their running maximum: a monotonic queue whose newest part can still be taken back."""

    __slots__ = ("peak", "peak_time_s", "sizes", "times_s")

    def __init__(self) -> None:
        self.times_s = array("q")
        self.sizes = array("d")
        self.peak = 0.0
        self.peak_time_s = -np.inf

    def add(self, time_s: int, size: float) -> float | None:
        """File a ramp that is later than all others, and give its RIF."""
        times_s = self.times_s
        since_s = time_s - MEMORY_S
        rif = None
        if len(times_s) >= MIN_RAMPS and times_s[-MIN_RAMPS] >= since_s:
            if self.peak_time_s < since_s:
                first = bisect_left(times_s, since_s)
                self.peak, self.peak_time_s = max(zip(self.sizes[first:], times_s[first:], strict=True))
            rif = size / self.peak
        if size >= self.peak and self.peak_time_s >= since_s:
            self.peak = size
            self.peak_time_s = time_s
        times_s.append(time_s)
        self.sizes.append(size)
        return rif

    def remove_since(self, since_s: int) -> None:
        first = bisect_left(self.times_s, since_s)
        del self.times_s[first:], self.sizes[first:]
        self.peak_time_s = -np.inf

    def settle(self, before_s: int) -> None:
        """Forget earlier ramps that a larger, later one hides for good. The last few stay, to be counted."""
        hideable = bisect_left(self.times_s, before_s) - MIN_RAMPS
        if hideable < MIN_RAMPS:
            return
        times_s = np.array(self.times_s)
        sizes = np.array(self.sizes)
        keep = times_s >= before_s - MEMORY_S
        keep[:hideable] &= sizes[:hideable] >= np.maximum.accumulate(sizes[:hideable][::-1])[::-1]
        self.fill(times_s[keep], sizes[keep])

    def fill(self, times_s: np.ndarray, sizes: np.ndarray) -> None:
        self.times_s = array("q", times_s.astype("int64").tobytes())
        self.sizes = array("d", sizes.tobytes())


class Intensity:
    """RIF for the ramps of one site and interval. A size is a change over capacity, with its sign."""

    def __init__(self) -> None:
        self._by_slot: defaultdict[tuple[int, bool], _Peaks] = defaultdict(_Peaks)
        self._overall = {True: _Peaks(), False: _Peaks()}

    @classmethod
    def of(cls, times_s: np.ndarray, slots: np.ndarray, sizes: np.ndarray) -> "Intensity":
        """The same as adding each of these ramps in turn."""
        intensity = cls()
        for key, positions in by_slot_and_direction(slots, sizes).items():
            intensity._by_slot[key].fill(times_s[positions], np.abs(sizes[positions]))
        for is_up, chosen in ((True, sizes > 0), (False, sizes < 0)):
            intensity._overall[is_up].fill(times_s[chosen], np.abs(sizes[chosen]))
        return intensity

    def add(self, time_s: int, slot: int, size: float) -> tuple[float | None, float | None]:
        """File the next ramp, and give its RIF within its slot and over all slots."""
        if not size:
            return None, None
        is_up = size > 0
        size = abs(size)
        return self._by_slot[slot, is_up].add(time_s, size), self._overall[is_up].add(time_s, size)

    def remove_since(self, since_s: int) -> None:
        """Remove the ramps that start at `since_s` or later, so that they can be added again, corrected."""
        for peaks in self._all():
            if peaks.times_s and peaks.times_s[-1] >= since_s:
                peaks.remove_since(since_s)

    def settle(self, before_s: int) -> None:
        """Promise that no ramp before `before_s` will be taken back, which frees most of their memory."""
        for peaks in self._all():
            if len(peaks.times_s) > 2 * MIN_RAMPS:
                peaks.settle(before_s)

    def _all(self) -> list[_Peaks]:
        return [*self._by_slot.values(), *self._overall.values()]
