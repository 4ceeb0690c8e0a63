"""A site's year of readings, and the stored fields that hold it.

The last two days are open rows, which late readings may still change. They are stored in small blocks, `open:N`.
Older days are settled into one compressed field each, `day:N`, with only what ramps are made from.
"""

import zlib
from bisect import bisect_left, insort
from collections.abc import Iterable, Mapping
from datetime import datetime
from operator import attrgetter

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from rampwatch.agents.site import Site
from rampwatch.models.ramps.episodes import Episode
from rampwatch.models.ramps.intensity import MEMORY_S
from rampwatch.models.ramps.quality import Streaks
from rampwatch.models.ramps.spikes import CALM_STEPS
from rampwatch.models.ramps.sun import LEARN_FROM_DAYS
from rampwatch.streams.messages.readings import Inbound, Reading
from rampwatch.streams.steps import JITTER_S
from rampwatch.streams.times import DAY_S, HOUR_S

LATE_LIMIT_S = 48 * HOUR_S
ROWS_PER_BLOCK = 8
LEVELS = np.dtype([("time_s", "<i8"), ("level_mw", "<f8"), ("capacity_mw", "<f8")])
NO_STREAKS = Streaks()
# Assessing a row may revise the one before, which looks at the one before that.
_ROWS_BEHIND = 3

by_time = attrgetter("time_s")


class Row(Struct, array_like=True, gc=False):
    """One step: its reading, and the verdict on it."""

    reading: Reading
    # The readings that are averaged into it. None if there is just one, on the step; empty if an earlier one holds.
    parts: list[Reading] | None = None
    # False from a change of the reading until it has been assessed.
    assessed: bool = False
    # What ramps are taken from; None if the reading is not believed.
    level_mw: float | None = None
    capacity_mw: float = 0.0
    fault: str | None = None
    # The state after this step, so that a late reading can pick up from here.
    streaks: Streaks = NO_STREAKS
    episodes: tuple[Episode, ...] = ()
    # The mean power without a brief dip or surge, if the step had one.
    steady_mw: float | None = None
    # The fault for which some of the parts were left out of the mean.
    part_fault: str | None = None
    # Its last reading has fallen to zero, so the next step can change the verdict.
    may_be_dropout: bool = False
    is_spike: bool = False
    # The power that a planned outage leaves available.
    outage_mw: float | None = None
    # The next step has shown that its last reading was a dropout.
    ends_in_dropout: bool = False

    @classmethod
    def of(cls, step_time_s: int, readings: list[Reading]) -> "Row":
        if len(readings) == 1 and readings[0].time_s == step_time_s:
            return cls(readings[0])
        return cls(replace(readings[-1], time_s=step_time_s), readings)

    @property
    def readings(self) -> list[Reading]:
        return self.parts or [self.reading]


_decode_rows = msgspec.msgpack.Decoder(list[Row]).decode
_encode = msgspec.msgpack.Encoder().encode


class ReadingBuffer:
    """`rows` has the open rows that are needed to assess the next step. Older ones stay encoded, to save memory."""

    def __init__(self, site: Site, stored: Mapping[str, bytes]) -> None:
        self.rows: dict[int, Row] = {}
        self.times_s: list[int] = []
        self._block_s = site.step_s * ROWS_PER_BLOCK
        self._lookback_s = max(site.window_steps * site.step_s, *site.intervals_s, CALM_STEPS * site.step_s)
        self._lookback_s += _ROWS_BEHIND * site.step_s
        self._encoded = {block: stored[f"open:{block}"] for block in field_numbers(stored, "open:")}
        self._days = field_numbers(stored, "day:")
        self._cached_days = LEARN_FROM_DAYS if site.kind == "solar" else 0
        self._cache = {day: stored[f"day:{day}"] for day in self._days[::-1][: self._cached_days]}
        self._changed_blocks: set[int] = set()
        self._unload_at = ROWS_PER_BLOCK
        self._changed_days: dict[str, bytes | None] = {}
        if self._encoded:
            self.load_from(max(self._encoded) * self._block_s)

    def put(self, step_time_s: int, reading: Reading) -> int | None:
        """File a reading under its step. Gives 1 if it is new, 0 if it revises one, and None if it repeats one."""
        if self._encoded and step_time_s < self.times_s[-1]:
            self.load_from(step_time_s)
        row = self.rows.get(step_time_s)
        if row is None:
            self.add(Row(reading) if reading.time_s == step_time_s else Row.of(step_time_s, [reading]))
            return 1
        parts = [row.reading] if row.parts is None else row.parts
        position = bisect_left(parts, reading.time_s, key=by_time)
        is_new = position == len(parts) or parts[position].time_s != reading.time_s
        if not is_new and parts[position] == reading:
            return None
        parts[position : position + (not is_new)] = [reading]
        if len(parts) == 1 and reading.time_s == step_time_s:
            row.reading = reading
            row.parts = None
        else:
            row.parts = parts
        row.assessed = False
        self._changed_blocks.add(step_time_s // self._block_s)
        return int(is_new)

    def add(self, row: Row) -> None:
        time_s = row.reading.time_s
        self.rows[time_s] = row
        if self.times_s and time_s < self.times_s[-1]:
            insort(self.times_s, time_s)
        else:
            self.times_s.append(time_s)
        self._changed_blocks.add(time_s // self._block_s)

    def replace(self, row: Row) -> int:
        """Put a row in the place of its step's. Gives how many readings that adds."""
        time_s = row.reading.time_s
        self.load_from(time_s)
        old = self.rows.get(time_s)
        if old is None:
            self.add(row)
            return len(row.readings)
        self.rows[time_s] = row
        self.touch(row)
        return len(row.readings) - (1 if old.parts is None else len(old.parts))

    def touch(self, *rows: Row) -> None:
        """Have these rows stored again."""
        for row in rows:
            self._changed_blocks.add(row.reading.time_s // self._block_s)

    def before(self, time_s: int) -> Row | None:
        position = bisect_left(self.times_s, time_s)
        return self.rows[self.times_s[position - 1]] if position else None

    def after(self, time_s: int) -> Row | None:
        position = bisect_left(self.times_s, time_s + 1)
        return self.rows[self.times_s[position]] if position < len(self.times_s) else None

    def load_from(self, time_s: int) -> None:
        """Decode the rows that are needed to assess the step at `time_s` and all later ones."""
        needed_from_s = time_s - self._lookback_s
        while self._encoded:
            block = next(reversed(self._encoded))
            if (block + 1) * self._block_s <= needed_from_s and bisect_left(self.times_s, time_s) >= _ROWS_BEHIND:
                return
            rows = {row.reading.time_s: row for row in _decode_rows(self._encoded.pop(block))}
            self.rows.update(rows)
            self.times_s[:0] = rows

    def settle(self, before_s: int) -> bool:
        """Settle the whole days before `before_s` and forget those over a year old. Tells whether there were any."""
        until_s = before_s // DAY_S * DAY_S
        if (next(iter(self._encoded)) * self._block_s if self._encoded else self.times_s[0]) >= until_s:
            return False
        rows = self._remove_before(until_s)
        for day, levels in by_day(levels_of(rows)).items():
            self._days.append(day)
            self._changed_days[f"day:{day}"] = self._cache[day] = pack_levels(levels)
            if len(self._cache) > self._cached_days:
                del self._cache[min(self._cache)]
        while self._days and (self._days[0] + 1) * DAY_S < before_s - MEMORY_S:
            self._changed_days[f"day:{self._days.pop(0)}"] = None
        return bool(rows)

    def recent_levels(self) -> np.ndarray:
        """The open rows and, at a solar site, the two weeks before them, as LEVELS."""
        rows = [row for encoded in self._encoded.values() for row in _decode_rows(encoded)]
        rows += [self.rows[time_s] for time_s in self.times_s]
        return np.concatenate([*(_unpack_levels(self._cache[day]) for day in sorted(self._cache)), levels_of(rows)])

    def changes(self) -> dict[str, bytes | None]:
        changes = self._changed_days
        self._changed_days = {}
        for block in self._changed_blocks:
            changes[f"open:{block}"] = self._encoded.get(block) or self._encode_block(block)
        self._changed_blocks.clear()
        if len(self.times_s) >= self._unload_at:
            self._unload(changes)
            self._unload_at = len(self.times_s) + ROWS_PER_BLOCK
        return changes

    def _encode_block(self, block: int) -> bytes | None:
        first = bisect_left(self.times_s, block * self._block_s)
        times_s = self.times_s[first : bisect_left(self.times_s, (block + 1) * self._block_s, first)]
        return _encode([self.rows[time_s] for time_s in times_s]) if times_s else None

    def _unload(self, just_encoded: Mapping[str, bytes | None]) -> None:
        """Encode the blocks that the next step will not need."""
        until_s = (self.times_s[-1 - _ROWS_BEHIND] - self._lookback_s) // self._block_s * self._block_s
        if self.times_s[0] >= until_s:
            return
        count = bisect_left(self.times_s, until_s)
        for block in dict.fromkeys(time_s // self._block_s for time_s in self.times_s[:count]):
            self._encoded[block] = just_encoded.get(f"open:{block}") or self._encode_block(block) or b""
        del self.times_s[:count]
        # A dictionary does not shrink when its keys are deleted, and others hold on to this one.
        kept = {time_s: self.rows[time_s] for time_s in self.times_s}
        self.rows.clear()
        self.rows.update(kept)

    def _remove_before(self, until_s: int) -> list[Row]:
        removed = []
        for block in [block for block in self._encoded if block * self._block_s < until_s]:
            rows = _decode_rows(self._encoded[block])
            self._changed_blocks.add(block)
            if rows[-1].reading.time_s < until_s:
                removed += rows
                del self._encoded[block]
            else:
                removed += [row for row in rows if row.reading.time_s < until_s]
                self._encoded[block] = _encode([row for row in rows if row.reading.time_s >= until_s])
        count = bisect_left(self.times_s, until_s)
        rows = [self.rows.pop(time_s) for time_s in self.times_s[:count]]
        del self.times_s[:count]
        self.touch(*rows)
        return removed + rows


def open_for_s(site: Site) -> int:
    """How long a row stays open: while a late reading can still change it, or needs it for a comparison."""
    return LATE_LIMIT_S + max(site.window_s, *site.intervals_s) + 2 * site.step_s


def step_start_s(time_s: int, step_s: int, offset_s: int) -> int:
    """The start of the step that a stamp belongs to."""
    return time_s + JITTER_S - (time_s + JITTER_S - offset_s) % step_s


def count_too_late(inbound: Inbound, last_time: datetime | None) -> int:
    """How many of the readings will be refused by a site whose newest step starts at `last_time`."""
    if last_time is None:
        return 0
    earliest_s = last_time.timestamp() - LATE_LIMIT_S - JITTER_S
    return sum(reading.time_s < earliest_s for reading in inbound.readings)


def open_rows(stored: Mapping[str, bytes]) -> list[Row]:
    return [row for block in field_numbers(stored, "open:") for row in _decode_rows(stored[f"open:{block}"])]


def stored_levels(stored: Mapping[str, bytes]) -> np.ndarray:
    """Every reading in the stored fields that counts in the statistics, in time order, as LEVELS."""
    return np.concatenate([settled_levels(stored), levels_of(open_rows(stored))])


def settled_levels(stored: Mapping[str, bytes]) -> np.ndarray:
    days = (zlib.decompress(stored[f"day:{day}"]) for day in field_numbers(stored, "day:"))
    return np.frombuffer(b"".join(days), LEVELS)


def field_numbers(stored: Mapping[str, bytes], prefix: str) -> list[int]:
    return sorted(int(field.removeprefix(prefix)) for field in stored if field.startswith(prefix))


def levels_of(rows: Iterable[Row]) -> np.ndarray:
    counted = [row for row in rows if row.level_mw is not None and row.outage_mw is None]
    levels = np.empty(len(counted), LEVELS)
    levels["time_s"] = [row.reading.time_s for row in counted]
    levels["level_mw"] = [row.level_mw for row in counted]
    levels["capacity_mw"] = [row.capacity_mw for row in counted]
    return levels


def by_day(levels: np.ndarray) -> dict[int, np.ndarray]:
    """Splits levels that are in time order."""
    days, firsts = np.unique(levels["time_s"] // DAY_S, return_index=True)
    return dict(zip(days.tolist(), np.split(levels, firsts)[1:], strict=True))


def pack_levels(levels: np.ndarray) -> bytes:
    return zlib.compress(levels.tobytes(), 1)


def _unpack_levels(packed: bytes) -> np.ndarray:
    return np.frombuffer(zlib.decompress(packed), LEVELS)
