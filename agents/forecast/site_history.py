"""A site's past, its weather and its neighbours: records go in, and a window for each forecast comes out."""

from collections.abc import Mapping

import numpy as np
from msgspec import Struct, field, msgpack

from rampwatch.agents.forecast.calendar import clock
from rampwatch.agents.forecast.usual_load import earlier_days
from rampwatch.agents.forecast.weather import HOLD_S, WeatherBuffer
from rampwatch.agents.site import Site
from rampwatch.models.forecast import neighbours
from rampwatch.models.forecast.distribution import CLEARLY_ABOVE_CAPACITY, highest_level
from rampwatch.models.forecast.history import BEYOND_STEPS, CLOCK, DAY_BEFORE, LEVEL, NOW, USUAL, named
from rampwatch.models.forecast.persistence import RECENT_STEPS, empirical_spread
from rampwatch.models.forecast.replay_buffer import PAGE_STEPS, ReplayBuffer
from rampwatch.models.ramps import sun
from rampwatch.streams.messages.readings import CheckedReading, Neighbours, Weather
from rampwatch.streams.times import DAY_S

SPREAD_EVERY_READINGS = 48
# Output this close to a planned limit is held there by it.
AT_LIMIT_SHARE = 0.95


class Metadata(Struct, omit_defaults=True):
    step_s: int
    kind: str
    names: list[str] = field(default_factory=list)
    newest_s: int | None = None
    capacity_mw: float | None = None
    good_readings: int = 0
    last_good_mw: float | None = None


class _Statistics(Struct):
    """What is worked out from the history now and then. The first release kept it in the metadata."""

    # A solar site's clear sky at each step of the UTC day, and the day that it is for.
    clear_sky: list[float] | None = None
    clear_sky_day: int | None = None
    # The fallback's quantiles at the anchor leads, the horizon they are for, and the good readings behind them.
    spread: list[list[float]] = field(default_factory=list)
    spread_horizon: int = 0
    spread_readings: int = 0
    highest_level: float = 1.0


def is_good(reading: CheckedReading) -> bool:
    """Whether the reading shows what the weather allowed, and so can be learnt from."""
    return reading.fault is None and not reading.level_unknown and reading.outage_mw is None


class SiteHistory:
    """Stored as `memory` and `statistics`, beside the fields of the replay buffer and of the weather."""

    def __init__(self, site: Site, stored: Mapping[str, bytes]) -> None:
        self._site = site
        self.metadata = stored_metadata(site, stored)
        self._statistics = _Statistics()
        if "memory" in stored:
            self._statistics = msgpack.decode(stored.get("statistics", stored["memory"]), type=_Statistics)
        self._are_statistics_saved = "statistics" in stored
        self._spread = np.array(self._statistics.spread)
        newest_s = self.metadata.newest_s
        self.buffer = ReplayBuffer(self.metadata.names, stored, None if newest_s is None else newest_s // site.step_s)
        self.metadata.names = self.buffer.names
        self._weather = WeatherBuffer(site.step_s, site.horizon_steps, stored, newest_s)
        self._ahead_s = np.arange(site.horizon_steps + BEYOND_STEPS + 1) * site.step_s

    def add_weather(self, weather: Weather) -> None:
        values = self._weather.add(weather)
        step_s = self._site.step_s
        newest_s = self.metadata.newest_s
        if not values or newest_s is None or weather.time_s > newest_s:
            return
        # It came after its reading, but can still be learnt from. Hourly weather fills the hour's empty steps.
        step = newest_s // step_s - (newest_s - weather.time_s) // step_s
        if self.buffer.has_page_of(step):
            columns = [self.buffer.column(name) for name in values]
            rows = self.buffer.read(step, min(max(HOLD_S // step_s, 1), newest_s // step_s - step + 1))
            rows[0, columns] = np.nan
            scaled = [value / self._unit(name) for name, value in values.items()]
            rows[:, columns] = np.where(np.isnan(rows[:, columns]), scaled, rows[:, columns])
            self.buffer.write(step, rows)

    def add_neighbours(self, given: Neighbours) -> None:
        step = given.time_s // self._site.step_s
        newest_s = self.metadata.newest_s
        # A site that has fallen silent keeps nothing more.
        if newest_s is None or step > newest_s // self._site.step_s + NOW:
            return
        if neighbours.COLUMNS[0] not in self.buffer.names:
            self.buffer.names += neighbours.COLUMNS
        first = self.buffer.column(neighbours.COLUMNS[0])
        rows = self.buffer.read(step, 1)
        rows[0, first : first + len(neighbours.COLUMNS)] = given.values
        self.buffer.write(step, rows)

    def add_reading(self, reading: CheckedReading) -> bool:
        """Keep a reading, and say whether it is newer than all before it."""
        metadata = self.metadata
        step = reading.time_s // self._site.step_s
        is_new = metadata.newest_s is None or reading.time_s > metadata.newest_s
        if is_new:
            metadata.newest_s = reading.time_s
            metadata.capacity_mw = reading.capacity_mw
            self.buffer.advance(step)
        rows = self._look_ahead(reading.time_s) if is_new else self.buffer.read(step, 1)
        metadata.good_readings += is_good(reading) and bool(np.isnan(rows[0, LEVEL]))
        rows[0, LEVEL] = reading.level_mw / reading.capacity_mw if is_good(reading) else np.nan
        rows[:, CLOCK] = clock(self._site, reading.time_s + self._ahead_s[: len(rows)])
        self.buffer.write(step, rows)
        if reading.time_s == metadata.newest_s and is_good(reading):
            metadata.last_good_mw = reading.level_mw
        elif reading.time_s == metadata.newest_s and not is_new:
            self._forget_last_good(step, reading.capacity_mw)
        return is_new

    def forget(self, columns: list[int], before_step: int) -> None:
        """Empty these columns in all rows before a step."""
        for first in (first for first in self.buffer.first_steps() if first < before_step):
            rows = self.buffer.read(first, min(PAGE_STEPS, before_step - first))
            rows[:, columns] = np.nan
            self.buffer.write(first, rows)

    def window(self, reading: CheckedReading) -> np.ndarray:
        """The rows round the newest reading. If that one is not good, the last good value stands in for it."""
        rows = self.buffer.read(reading.time_s // self._site.step_s - NOW, NOW + len(self._ahead_s))
        if not is_good(reading):
            rows[NOW, LEVEL] = self._estimate_mw(reading) / reading.capacity_mw
        return rows

    def spread(self, now_s: int) -> np.ndarray:
        """The fallback's spread, measured again whenever enough has been read since."""
        site = self._site
        statistics = self._statistics
        unseen = self.metadata.good_readings - statistics.spread_readings
        is_stale = unseen > min(statistics.spread_readings / 8, SPREAD_EVERY_READINGS)
        if is_stale or statistics.spread_horizon != site.horizon_steps:
            rows = self.buffer.read(now_s // site.step_s + 1 - RECENT_STEPS, RECENT_STEPS)
            usual = named(rows, self.buffer.names, USUAL)
            self._spread = empirical_spread(rows[:, LEVEL], usual, site.kind, site.horizon_steps, site.step_s)
            statistics.spread = self._spread.tolist()
            statistics.spread_horizon = site.horizon_steps
            statistics.spread_readings = self.metadata.good_readings
            statistics.highest_level = highest_level(rows[:, LEVEL])
            self._are_statistics_saved = False
        return self._spread

    def highest_level(self, window: np.ndarray) -> float:
        """The share of capacity that the site has lately been able to reach."""
        if window[NOW, LEVEL] > max(self._statistics.highest_level, CLEARLY_ABOVE_CAPACITY):
            return max(self._statistics.highest_level, highest_level(window[:, LEVEL]))
        return self._statistics.highest_level

    def changes(self) -> dict[str, bytes | None]:
        changed = {**self.buffer.changes(), **self._weather.changes(), "memory": msgpack.encode(self.metadata)}
        if not self._are_statistics_saved:
            changed["statistics"] = msgpack.encode(self._statistics)
            self._are_statistics_saved = True
        return changed

    def _forget_last_good(self, step: int, capacity_mw: float) -> None:
        """The newest reading has turned out to be false, so the one before it is the last good one."""
        level = self.buffer.read(step - NOW, NOW)[:, LEVEL]
        if len(known := level[~np.isnan(level)]):
            self.metadata.last_good_mw = float(known[-1]) * capacity_mw

    def _estimate_mw(self, reading: CheckedReading) -> float:
        """What the weather allowed at a reading that is not good."""
        last_good_mw = self.metadata.last_good_mw
        if last_good_mw is None:
            last_good_mw = min(max(reading.level_mw, 0), reading.capacity_mw)
        if reading.fault:
            return last_good_mw
        if reading.outage_mw and reading.level_mw < AT_LIMIT_SHARE * reading.outage_mw:
            return reading.level_mw
        # It allowed at least what a farm gave under a cap.
        return max(last_good_mw, reading.level_mw)

    def _look_ahead(self, now_s: int) -> np.ndarray:
        """The rows from now to beyond the horizon, with all that is known of them now."""
        self._weather.advance(now_s)
        known = {name: values / self._unit(name) for name, values in self._weather.columns(now_s + self._ahead_s)}
        known |= self._calendar(now_s)
        columns = [self.buffer.column(name) for name in known]
        rows = self.buffer.read(now_s // self._site.step_s, len(self._ahead_s))
        for column, values in zip(columns, known.values(), strict=True):
            rows[: len(values), column] = values
        return rows

    def _calendar(self, now_s: int) -> dict[str, np.ndarray]:
        """What earlier days say of the steps ahead. They say nothing of the wind."""
        if self._site.kind == "wind":
            return {}
        count = len(self._ahead_s)
        if self._site.kind != "solar":
            return dict(zip((DAY_BEFORE, USUAL), earlier_days(self._site, self.buffer, now_s, count), strict=True))
        step = now_s // self._site.step_s
        steps_a_day = DAY_S // self._site.step_s
        day_before = self.buffer.read(step - steps_a_day, count)[:, LEVEL]
        return {DAY_BEFORE: day_before, USUAL: self._clear_sky(now_s)[(step + np.arange(count)) % steps_a_day]}

    def _clear_sky(self, now_s: int) -> np.ndarray:
        site = self._site
        statistics = self._statistics
        steps_a_day = DAY_S // site.step_s
        if statistics.clear_sky_day != now_s // DAY_S:
            first_s = now_s - now_s % DAY_S + now_s % site.step_s
            steps = sun.LEARN_FROM_DAYS * steps_a_day
            earlier = self.buffer.read(first_s // site.step_s - steps, steps)[:, LEVEL].astype(float)
            shape = sun.clear_day(earlier, first_s, site.step_s, site.latitude, site.longitude)
            statistics.clear_sky = None if shape is None else shape.tolist()
            statistics.clear_sky_day = now_s // DAY_S
            self._are_statistics_saved = False
        return np.array(statistics.clear_sky or [np.nan] * steps_a_day)

    def _unit(self, name: str) -> float:
        """Power is kept as a share of capacity, which may grow."""
        return (self.metadata.capacity_mw or self._site.capacity_mw) if name.endswith("_mw") else 1.0


def stored_metadata(site: Site, stored: Mapping[str, bytes]) -> Metadata:
    return msgpack.decode(stored["memory"], type=Metadata) if "memory" in stored else Metadata(site.step_s, site.kind)
