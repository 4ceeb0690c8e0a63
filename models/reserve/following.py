"""Reserve that follows the weather: bounds on the next step's ramp, from the present state and the past alone.

    up, down = +-expected + multiplier * spread

The expected ramp is the usual one at this time of day, plus the momentum of the last. The spread is the usual surprise
at this level and hour, times the recent volatility. Each side's multiplier is nudged after every ramp towards the rate
of misses that was promised, as in adaptive conformal inference.
"""

from array import array
from collections.abc import Mapping
from math import ceil, copysign, exp, log, sqrt
from operator import attrgetter
from struct import Struct

from rampwatch.models.durations import DAY_S, HOUR_S

QUARTER_S = 900

MIN_RAMPS = 30
LEVELS = 16
# Memories, in ramps seen at that level, hour or quarter of an hour, and in all.
LEVEL_MEMORY = 500
HOUR_MEMORY = 120
QUARTER_MEMORY = 30
MOMENTUM_MEMORY = 2000
# Volatility is a blend of the normal state, the last few ramps and the last few dozen.
QUICK_RATE = 0.35
SLOW_RATE = 0.04
NORMAL_WEIGHT = 0.25
QUICK_WEIGHT = 0.4
SLOW_WEIGHT = 0.35
# The rare surprises grow more slowly than the usual one, so the spread is drawn towards that of a typical site.
TYPICAL_SURPRISE_SHARE = 0.01
TAIL_POWER = 0.85
SMALLEST_NUDGE = 0.01
# Floors and a ceiling, so that a still night leaves some reserve and the first breeze after it is no storm.
LEAST_SURPRISE_SHARE = 1e-4
LEAST_HOUR_FACTOR = 0.05
MAX_VOLATILITY = 20.0

_SCALARS = (
    "_time_s", "_ramps", "_level_mw", "_capacity_mw", "_up_mw", "_down_mw", "_expected", "_anomaly",
    "_covariance", "_variance", "_quick", "_slow", "_up_multiplier", "_down_multiplier", "_lowest", "_highest",
    "_miss_rate",
)  # fmt: skip
_scalars_of = attrgetter(*_SCALARS)
_PACKED = Struct(f"<2q{len(_SCALARS) - 2}d")


class FollowingReserve:
    """Takes one site's readings in time order. `stored` is what `changes` gave, and may hold other fields too."""

    def __init__(self, step_s: int, confidence: float, kind: str, stored: Mapping[str, bytes] | None = None) -> None:
        self._step_s = step_s
        self._miss_rate = (1 - confidence) / 2
        # Generation stays between nothing and its capacity; a load has no such bounds.
        self._bounded = kind in ("wind", "solar")
        self._time_s = -(2**62)
        self._ramps = 0
        self._level_mw = self._capacity_mw = self._up_mw = self._down_mw = 0.0
        self._expected = self._anomaly = self._covariance = self._lowest = 0.0
        self._variance = self._quick = self._slow = self._highest = 1.0
        # Laplace's quantile, in mean absolute deviations, is where the multipliers start.
        self._up_multiplier = self._down_multiplier = -log(1 - confidence)
        # Running means, each followed by its count. An hour holds its factor, then the mean ramp of each quarter.
        self._tables = {f"reserve:level:{level}": array("d", (TYPICAL_SURPRISE_SHARE, 1)) for level in range(LEVELS)}
        self._tables |= {f"reserve:hour:{hour}": array("d", (1, 10) + (0, 2) * 4) for hour in range(24)}
        self._names = list(self._tables)
        self._rows = list(self._tables.values())
        self._changed_rows: set[int] = set()
        self._place: tuple[int, int, int] | None = None
        self._saved_time_s = self._time_s
        if stored and "reserve" in stored:
            self._restore(stored)

    def push(self, time_s: int, level_mw: float, capacity_mw: float) -> tuple[float, float] | None:
        """Up and down reserve in MW for the ramp that starts at this reading; None until 30 ramps have been seen."""
        if time_s <= self._time_s:
            return self.latest
        if time_s - self._time_s == self._step_s:
            self._learn(level_mw - self._level_mw)
        else:
            self._anomaly = 0.0
        self._time_s = time_s
        self._level_mw = level_mw
        self._capacity_mw = capacity_mw

        share = level_mw / capacity_mw
        level_row, hour_row, quarter = self._place = self._places()
        level = self._rows[level_row]
        hour = self._rows[hour_row]
        volatility = NORMAL_WEIGHT + QUICK_WEIGHT * self._quick + SLOW_WEIGHT * self._slow
        # Every live reading passes here, and `min` and `max` would take a third of the time.
        usual = level[0] if level[0] > LEAST_SURPRISE_SHARE else LEAST_SURPRISE_SHARE
        surprise = usual * (hour[0] if hour[0] > LEAST_HOUR_FACTOR else LEAST_HOUR_FACTOR) * volatility
        spread = TYPICAL_SURPRISE_SHARE * (surprise / TYPICAL_SURPRISE_SHARE) ** TAIL_POWER
        self._expected = hour[quarter] + self._anomaly * self._covariance / self._variance
        up = self._up_multiplier * spread + self._expected
        down = self._down_multiplier * spread - self._expected
        if self._bounded:
            if not self._lowest <= share <= self._highest:
                self._lowest = min(self._lowest, share)
                self._highest = max(self._highest, share)
            above = self._highest - share
            below = share - self._lowest
            up = up if up < above else above
            down = down if down < below else below
        # Whole kilowatts, rounded up, so that printing the reserve cannot shrink it.
        self._up_mw = ceil(up * capacity_mw * 1000) / 1000 if up > 0 else 0.0
        self._down_mw = ceil(down * capacity_mw * 1000) / 1000 if down > 0 else 0.0
        return self.latest

    def rebase(self, level_mw: float | None) -> None:
        """Take the next ramp from this level, or learn none if it is None. A group's members come and go."""
        if level_mw is None:
            # The next reading is then no longer one step after the last.
            self._time_s -= 1
        else:
            self._level_mw = level_mw

    @property
    def time_s(self) -> int:
        """The time of the last reading taken."""
        return self._time_s

    @property
    def latest(self) -> tuple[float, float] | None:
        """What the last `push` gave."""
        return (self._up_mw, self._down_mw) if self._ramps >= MIN_RAMPS else None

    def changes(self) -> dict[str, bytes]:
        """The stored fields that changed since the last call: little-endian integers and doubles."""
        if self._saved_time_s == self._time_s:
            return {}
        fields = {self._names[row]: self._rows[row].tobytes() for row in self._changed_rows}
        self._changed_rows = set()
        self._saved_time_s = self._time_s
        fields["reserve"] = _PACKED.pack(*_scalars_of(self))
        return fields

    def _restore(self, stored: Mapping[str, bytes]) -> None:
        miss_rate = self._miss_rate
        for name, value in zip(_SCALARS, _PACKED.unpack(stored["reserve"]), strict=True):
            setattr(self, name, value)
        # Nudges would take months to reach a confidence that was changed at this restart.
        stretch = log(2 * miss_rate) / log(2 * self._miss_rate)
        self._miss_rate = miss_rate
        self._up_multiplier *= stretch
        self._down_multiplier *= stretch
        self._saved_time_s = self._time_s
        for name, row in self._tables.items():
            if name in stored:
                row[:] = array("d", stored[name])

    def _places(self) -> tuple[int, int, int]:
        """The rows of the newest reading's level and hour, and its quarter's place in the hour's row."""
        share = abs(self._level_mw) / self._capacity_mw
        # The root gives more rows to low output, where the spread changes fastest.
        level_row = int(sqrt(share) * LEVELS) if share < 1 else LEVELS - 1
        return level_row, LEVELS + self._time_s % DAY_S // HOUR_S, 2 + 2 * (self._time_s % HOUR_S // QUARTER_S)

    def _learn(self, change_mw: float) -> None:
        level_row, hour_row, quarter = self._place or self._places()
        level = self._rows[level_row]
        hour = self._rows[hour_row]
        self._changed_rows.add(level_row)
        self._changed_rows.add(hour_row)
        ramp = change_mw / self._capacity_mw
        surprise = abs(ramp - self._expected)
        anomaly = ramp - hour[quarter]
        usual = level[0] if level[0] > LEAST_SURPRISE_SHARE else LEAST_SURPRISE_SHARE
        usual_now = usual * (hour[0] if hour[0] > LEAST_HOUR_FACTOR else LEAST_HOUR_FACTOR)
        _average_in(level, 0, surprise, LEVEL_MEMORY)
        _average_in(hour, 0, surprise / usual if surprise < usual * MAX_VOLATILITY else MAX_VOLATILITY, HOUR_MEMORY)
        _average_in(hour, quarter, ramp, QUARTER_MEMORY)
        # A site at rest says nothing about how wide the reserve must be once it moves.
        if change_mw:
            volatility = surprise / usual_now if surprise < usual_now * MAX_VOLATILITY else MAX_VOLATILITY
            self._quick += QUICK_RATE * (volatility - self._quick)
            self._slow += SLOW_RATE * (volatility - self._slow)
            self._fit_momentum(anomaly, usual_now)
            self._recalibrate(change_mw)
        self._anomaly = anomaly
        self._ramps += 1

    def _fit_momentum(self, anomaly: float, usual: float) -> None:
        """Least squares of each ramp on the one before, weighted so that a storm does not outvote a year."""
        weight = self._anomaly / (usual * usual + self._anomaly * self._anomaly)
        keep = 1 - 1 / MOMENTUM_MEMORY
        variance = keep * self._variance + weight * self._anomaly
        covariance = keep * self._covariance + weight * anomaly
        self._variance = variance = variance if variance > 1 else 1.0
        self._covariance = covariance if -variance <= covariance <= variance else copysign(variance, covariance)

    def _recalibrate(self, change_mw: float) -> None:
        # Large nudges find the right multiplier soon; small ones then follow the seasons without jitter.
        nudge = 0.25 / (1 + self._miss_rate * self._ramps / 2)
        nudge = nudge if nudge > SMALLEST_NUDGE else SMALLEST_NUDGE
        self._up_multiplier *= exp(nudge * ((change_mw > self._up_mw) - self._miss_rate))
        self._down_multiplier *= exp(nudge * ((-change_mw > self._down_mw) - self._miss_rate))


def _average_in(row: "array[float]", place: int, value: float, memory: int) -> None:
    """A plain mean of the first `memory` values, and an exponential one from then on."""
    count = row[place + 1]
    if count < memory:
        row[place + 1] = count = count + 1
    row[place] += (value - row[place]) / count
