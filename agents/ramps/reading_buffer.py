"""A site's year of readings, and the stored fields that hold it.

The last two days are open rows, which late readings may still change. They are stored in small blocks, `open:N`.
Older days are settled into one compressed field each, `day:N`, with only what ramps are made from.
"""

import zlib
from bisect import bisect_left, insort
from collections.abc import Mapping

import msgspec
import numpy as np
from msgspec import Struct

from rampwatch.models.ramps.episodes import Episode
from rampwatch.models.ramps.intensity import MEMORY_S
from rampwatch.models.ramps.quality import Streaks
from rampwatch.streams.messages.readings import Reading
from rampwatch.streams.times import DAY_S, HOUR_S

LATE_LIMIT_S = 48 * HOUR_S
ROWS_PER_BLOCK = 8
LEVELS = np.dtype([("time_s", "<i8"), ("level_mw", "<f8"), ("capacity_mw", "<f8")])


class Row(Struct, array_like=True, gc=False):
    """One step: its reading, and the verdict on it."""

    reading: Reading
    # The readings that were averaged into it, unless there was just one and it was on the step.
    parts: list[Reading] | None = None
    # False from a change of the reading until it has been assessed.
    assessed: bool = False
    # What ramps are taken from; None if the reading is not believed.
    level_mw: float | None = None
    capacity_mw: float = 0.0
    fault: str | None = None
    # The state after this step, so that a late reading can pick up from here.
    streaks: Streaks = msgspec.field(default_factory=Streaks)
    episodes: tuple[Episode, ...] = ()

    @property
    def readings(self) -> list[Reading]:
        return self.parts or [self.reading]


_decode_rows = msgspec.msgpack.Decoder(list[Row]).decode
_encode = msgspec.msgpack.Encoder().encode


class ReadingBuffer:
    def __init__(self, step_s: int, stored: Mapping[str, bytes], cached_days: int = 0) -> None:
        self.rows = {row.reading.time_s: row for row in open_rows(stored)}
        self.times_s = list(self.rows)
        self._block_s = step_s * ROWS_PER_BLOCK
        self._cached_days = cached_days
        self._days = _numbers(stored, "day:")
        self._cache = {day: _unpack(stored[f"day:{day}"]) for day in self._days[::-1][:cached_days]}
        self._changed_blocks: set[int] = set()
        self._changed_days: dict[str, bytes | None] = {}

    def put(self, step_time_s: int, reading: Reading) -> int | None:
        """File a reading under its step. Gives 1 if it is new, 0 if it revises one, and None if it repeats one."""
        row = self.rows.get(step_time_s)
        if row is None:
            on_step = reading.time_s == step_time_s
            self.rows[step_time_s] = Row(reading) if on_step else Row(_mean(step_time_s, [reading]), [reading])
            insort(self.times_s, step_time_s)
            self._changed_blocks.add(step_time_s // self._block_s)
            return 1
        before = row.readings
        if reading in before:
            return None
        parts = [part for part in before if part.time_s != reading.time_s]
        insort(parts, reading, key=lambda part: part.time_s)
        on_step = len(parts) == 1 and reading.time_s == step_time_s
        row.reading, row.parts = (reading, None) if on_step else (_mean(step_time_s, parts), parts)
        row.assessed = False
        self.touch([step_time_s])
        return len(parts) - len(before)

    def touch(self, times_s: list[int]) -> None:
        """Have these rows stored again."""
        self._changed_blocks.update([time_s // self._block_s for time_s in times_s])

    def settle(self, before_s: int) -> bool:
        """Settle the whole days before `before_s` and forget those over a year old. Tells whether there were any."""
        if self.times_s[0] // DAY_S >= before_s // DAY_S:
            return False
        while (day := self.times_s[0] // DAY_S) < before_s // DAY_S:
            count = bisect_left(self.times_s, (day + 1) * DAY_S)
            levels = _levels([self.rows.pop(time_s) for time_s in self.times_s[:count]])
            self.touch(self.times_s[:count])
            del self.times_s[:count]
            self._days.append(day)
            self._changed_days[f"day:{day}"] = _pack(levels)
            self._cache[day] = levels
            if len(self._cache) > self._cached_days:
                del self._cache[min(self._cache)]
        while self._days and (self._days[0] + 1) * DAY_S < before_s - MEMORY_S:
            self._changed_days[f"day:{self._days.pop(0)}"] = None
        return True

    def recent_levels(self) -> np.ndarray:
        """The open rows and the `cached_days` before them, as LEVELS."""
        days = [self._cache[day] for day in sorted(self._cache)]
        return np.concatenate([*days, _levels([self.rows[time_s] for time_s in self.times_s])])

    def changes(self) -> dict[str, bytes | None]:
        changes = self._changed_days
        self._changed_days = {}
        for block in self._changed_blocks:
            first = bisect_left(self.times_s, block * self._block_s)
            times_s = self.times_s[first : bisect_left(self.times_s, (block + 1) * self._block_s, first)]
            changes[f"open:{block}"] = _encode([self.rows[time_s] for time_s in times_s]) if times_s else None
        self._changed_blocks.clear()
        return changes


def open_rows(stored: Mapping[str, bytes]) -> list[Row]:
    return [row for block in _numbers(stored, "open:") for row in _decode_rows(stored[f"open:{block}"])]


def stored_levels(stored: Mapping[str, bytes]) -> np.ndarray:
    """Every believed reading in the stored fields, in time order, as LEVELS."""
    days = [_unpack(stored[f"day:{day}"]) for day in _numbers(stored, "day:")]
    return np.concatenate([*days, _levels(open_rows(stored))])


def _numbers(stored: Mapping[str, bytes], prefix: str) -> list[int]:
    return sorted(int(field.removeprefix(prefix)) for field in stored if field.startswith(prefix))


def _levels(rows: list[Row]) -> np.ndarray:
    believed = [(row.reading.time_s, row.level_mw, row.capacity_mw) for row in rows if row.level_mw is not None]
    return np.array(believed, LEVELS)


def _pack(levels: np.ndarray) -> bytes:
    return zlib.compress(levels.tobytes(), 1)


def _unpack(packed: bytes) -> np.ndarray:
    return np.frombuffer(zlib.decompress(packed), LEVELS)


def _mean(step_time_s: int, parts: list[Reading]) -> Reading:
    means = {}
    for name in ("power_mw", "capacity_mw", "available_mw", "price", "load_mw", "wind_speed_ms"):
        if values := [value for part in parts if (value := getattr(part, name)) is not None]:
            means[name] = sum(values) / len(values)
    return msgspec.structs.replace(parts[-1], time_s=step_time_s, capped=any(part.capped for part in parts), **means)
