"""A site's past and its weather: readings and weather go in, and a window for each forecast comes out."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np
from msgspec import Struct, field, msgpack

from rampwatch.agents.forecast.weather import HOLD_S, WeatherBuffer
from rampwatch.agents.site import Site
from rampwatch.models.forecast import history
from rampwatch.models.forecast.history import (
    BEYOND_STEPS,
    CLOCK,
    DAY_BEFORE,
    LEVEL,
    NOW,
    PAGE_STEPS,
    USUAL,
    ReplayBuffer,
)
from rampwatch.models.forecast.persistence import RECENT_STEPS, empirical_spread
from rampwatch.models.ramps import sun
from rampwatch.streams.messages.readings import CheckedReading, Weather
from rampwatch.streams.times import DAY_S

SPREAD_EVERY_READINGS = 48


class _Metadata(Struct):
    step_s: int
    kind: str
    names: list[str] = field(default_factory=list)
    newest_s: int | None = None
    capacity_mw: float | None = None
    good_readings: int = 0
    last_good_mw: float | None = None
    # A solar site's clear sky at each step of the UTC day, and the day that it is for.
    clear_sky: list[float] | None = None
    clear_sky_day: int | None = None
    # The fallback's quantiles at the anchor leads, the horizon they are for, and the good readings behind them.
    spread: list[list[float]] = field(default_factory=list)
    spread_horizon: int = 0
    spread_readings: int = 0


class SiteHistory:
    """Stored as `memory`, and `history:PAGE` with 64 rows of little-endian 32-bit floats, beside the weather."""

    def __init__(self, site: Site, stored: Mapping[str, bytes]) -> None:
        self._site = site
        self.metadata = _Metadata(site.step_s, site.kind)
        if "memory" in stored:
            self.metadata = msgpack.decode(stored["memory"], type=_Metadata)
        pages = {
            int(name.removeprefix("history:")): np.frombuffer(value, "<f4").reshape(PAGE_STEPS, -1).copy()
            for name, value in stored.items()
            if name.startswith("history:")
        }
        self.buffer = ReplayBuffer(self.metadata.names, pages)
        self.metadata.names = self.buffer.names
        self._weather = WeatherBuffer(site.step_s, site.horizon_steps, stored, self.metadata.newest_s)
        self._ahead_s = np.arange(site.horizon_steps + BEYOND_STEPS + 1) * site.step_s

    def add_weather(self, weather: Weather) -> None:
        values = self._weather.add(weather)
        step_s = self._site.step_s
        newest_s = self.metadata.newest_s
        if not values or newest_s is None or weather.time_s > newest_s:
            return
        # It came after its reading, but can still be learnt from. Hourly weather fills the hour's empty steps.
        step = newest_s // step_s - (newest_s - weather.time_s) // step_s
        if step // PAGE_STEPS in self.buffer.pages:
            columns = [self.buffer.column(name) for name in values]
            rows = self.buffer.read(step, min(max(HOLD_S // step_s, 1), newest_s // step_s - step + 1))
            rows[0, columns] = np.nan
            scaled = [value / self._unit(name) for name, value in values.items()]
            rows[:, columns] = np.where(np.isnan(rows[:, columns]), scaled, rows[:, columns])
            self.buffer.write(step, rows)

    def add_reading(self, reading: CheckedReading) -> bool:
        """Keep a reading, and say whether it is newer than all before it."""
        metadata = self.metadata
        step = reading.time_s // self._site.step_s
        is_new = metadata.newest_s is None or reading.time_s > metadata.newest_s
        is_good = reading.fault is None and not reading.level_unknown
        if is_new:
            metadata.newest_s = reading.time_s
            metadata.capacity_mw = reading.capacity_mw
        rows = self._look_ahead(reading.time_s) if is_new else self.buffer.read(step, 1)
        metadata.good_readings += is_good and bool(np.isnan(rows[0, LEVEL]))
        rows[0, LEVEL] = reading.level_mw / reading.capacity_mw if is_good else np.nan
        rows[:, CLOCK] = clock(self._site, reading.time_s + self._ahead_s[: len(rows)])
        self.buffer.write(step, rows)
        if is_good and reading.time_s == metadata.newest_s:
            metadata.last_good_mw = reading.level_mw
        return is_new

    def window(self, reading: CheckedReading) -> np.ndarray:
        """The rows round the newest reading. If that one is faulty, the last good value stands in for it."""
        rows = self.buffer.read(reading.time_s // self._site.step_s - NOW, NOW + len(self._ahead_s))
        if np.isnan(rows[NOW, LEVEL]):
            level_mw = self.metadata.last_good_mw
            if level_mw is None:
                level_mw = min(max(reading.level_mw, 0), reading.capacity_mw)
            # The weather allowed at least what a farm gave under a cap.
            level_mw = level_mw if reading.fault else max(level_mw, reading.level_mw)
            rows[NOW, LEVEL] = level_mw / reading.capacity_mw
        return rows

    def spread(self, now_s: int) -> list[list[float]]:
        """The fallback's spread, measured again whenever enough has been read since."""
        site = self._site
        metadata = self.metadata
        unseen = metadata.good_readings - metadata.spread_readings
        if metadata.spread_horizon != site.horizon_steps or unseen > min(
            metadata.spread_readings / 8, SPREAD_EVERY_READINGS
        ):
            rows = self.buffer.read(now_s // site.step_s + 1 - RECENT_STEPS, RECENT_STEPS)
            usual = history.named(rows, self.buffer.names, USUAL)
            metadata.spread = empirical_spread(
                rows[:, LEVEL], usual, site.kind, site.horizon_steps, site.step_s
            ).tolist()
            metadata.spread_horizon = site.horizon_steps
            metadata.spread_readings = metadata.good_readings
        return metadata.spread

    def changes(self) -> dict[str, bytes | None]:
        pages = self.buffer.pages
        changed = {
            f"history:{number}": pages[number].astype("<f4").tobytes() if number in pages else None
            for number in self.buffer.changed_pages
        }
        self.buffer.changed_pages.clear()
        return {**changed, **self._weather.changes(), "memory": msgpack.encode(self.metadata)}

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
        step = now_s // self._site.step_s
        count = len(self._ahead_s)
        steps_a_day = DAY_S // self._site.step_s
        day_before = self.buffer.read(step - steps_a_day, count)[:, LEVEL]
        if self._site.kind == "solar":
            return {DAY_BEFORE: day_before, USUAL: self._clear_sky(now_s)[(step + np.arange(count)) % steps_a_day]}
        week_before = self.buffer.read(step - 7 * steps_a_day, count)[:, LEVEL]
        return {DAY_BEFORE: day_before, USUAL: day_before if np.isnan(week_before).any() else week_before}

    def _clear_sky(self, now_s: int) -> np.ndarray:
        site = self._site
        metadata = self.metadata
        steps_a_day = DAY_S // self._site.step_s
        if metadata.clear_sky_day != now_s // DAY_S:
            metadata.clear_sky_day = now_s // DAY_S
            first_s = now_s - now_s % DAY_S + now_s % site.step_s
            steps = sun.LEARN_FROM_DAYS * steps_a_day
            earlier = self.buffer.read(first_s // site.step_s - steps, steps)[:, LEVEL].astype(float)
            shape = sun.clear_day(earlier, first_s, site.step_s, site.latitude, site.longitude)
            metadata.clear_sky = None if shape is None else shape.tolist()
        return np.array(metadata.clear_sky or [np.nan] * steps_a_day)

    def _unit(self, name: str) -> float:
        """Power is kept as a share of capacity, which may grow."""
        return (self.metadata.capacity_mw or self._site.capacity_mw) if name.endswith("_mw") else 1.0


def clock(site: Site, times_s: np.ndarray) -> np.ndarray:
    """The CLOCK column. Demand follows the local clock and the week; the sun and the wind follow neither."""
    if site.kind in ("wind", "solar"):
        return times_s % DAY_S / DAY_S
    local = [datetime.fromtimestamp(time_s, site.zone) for time_s in times_s.tolist()]
    return np.array([time.weekday() + (time.hour + time.minute / 60) / 24 for time in local])


def is_compatible(site: Site, stored: Mapping[str, bytes]) -> bool:
    """Whether what is stored was learnt at this site's step and kind."""
    metadata = msgpack.decode(stored["memory"], type=_Metadata) if "memory" in stored else None
    return metadata is None or (metadata.step_s, metadata.kind) == (site.step_s, site.kind)
