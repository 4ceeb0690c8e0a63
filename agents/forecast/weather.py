"""A site's weather as it was known at each reading. A record is held back until the readings reach its issue time."""

import heapq
import zlib
from collections.abc import Iterator, Mapping

import numpy as np
from msgspec import msgpack

from rampwatch.models.forecast.history import BEYOND_STEPS, FORECAST_PREFIX
from rampwatch.streams.messages.readings import KNOWN_IN_ADVANCE, Weather
from rampwatch.streams.times import HOUR_S

# Values are interpolated across a gap of up to this length.
MAX_GAP_S = 6 * HOUR_S
# The last value holds for less than this.
HOLD_S = HOUR_S
# Records that wait are filed in pages of this many steps. Past MAX_PAGES, the furthest are dropped.
PAGE_STEPS = 64
MAX_PAGES = 2000
MAX_COLUMNS = 16
STANDARD_NAMES = ("wind_speed_ms", "wind_direction_deg", "temperature_c", "pressure_hpa", "power_mw", "load_mw")

# Column, then time: the issue time and the value.
_Points = dict[str, dict[int, tuple[int, float]]]
# The time from which they may be used, then the points.
_Page = dict[int, _Points]


class WeatherBuffer:
    """Stored as `weather`, the points in use, and `weather:PAGE`, those that wait."""

    def __init__(self, step_s: int, horizon: int, stored: Mapping[str, bytes], now_s: int | None) -> None:
        self._page_s = PAGE_STEPS * step_s
        self._reach_s = (horizon + BEYOND_STEPS) * step_s
        self._now_s = now_s
        self._points = msgpack.decode(stored["weather"], type=_Points) if "weather" in stored else {}
        self._pages = {
            int(field.removeprefix("weather:")): msgpack.decode(zlib.decompress(value), type=_Page)
            for field, value in stored.items()
            if field.startswith("weather:")
        }
        self._due_s = sorted(due_s for page in self._pages.values() for due_s in page if not self._has_come(due_s))
        self._changed_pages: set[int] = set()

    def add(self, weather: Weather) -> dict[str, float]:
        """File a record. Gives the values, by column, that may be used already."""
        if weather.issued_s is None:
            prefix = ""
            issued_s = weather.time_s
            due_s = weather.time_s
        else:
            # A forecast column is only sure to have arrived as far as the reach, so looking further would make the
            # forecast depend on how records were batched.
            slack_s = 0 if weather.issued_s == KNOWN_IN_ADVANCE else MAX_GAP_S
            prefix = FORECAST_PREFIX
            issued_s = weather.issued_s
            due_s = weather.time_s - self._reach_s - slack_s
            due_s = due_s if issued_s == KNOWN_IN_ADVANCE else max(due_s, issued_s)
        values = {prefix + name: value for name, value in weather.values.items() if abs(value) < 1e15}
        if self._has_come(due_s):
            return {name: value for name, value in values.items() if self._use(name, weather.time_s, issued_s, value)}
        waiting = self._waiting_for(due_s)
        for name, value in values.items():
            _keep_newest(waiting.setdefault(name, {}), weather.time_s, issued_s, value)
        return {}

    def advance(self, now_s: int) -> None:
        """Let in what had been issued by `now_s`."""
        self._now_s = now_s
        while self._due_s and self._due_s[0] <= now_s:
            due_s = heapq.heappop(self._due_s)
            for name, points in self._pages.get(due_s // self._page_s, {}).get(due_s, {}).items():
                for time_s, (issued_s, value) in points.items():
                    self._use(name, time_s, issued_s, value)
            if not self._due_s or self._due_s[0] // self._page_s > due_s // self._page_s:
                self._drop_page(due_s // self._page_s)

    def columns(self, times_s: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """Each column at the steps from now on. A measurement has a value for now alone."""
        for name, points in self._points.items():
            known_s = sorted(points)
            while len(known_s) > 1 and known_s[1] <= times_s[0]:
                del points[known_s.pop(0)]
            values = np.array([points[time_s][1] for time_s in known_s])
            wanted_s = times_s if name.startswith(FORECAST_PREFIX) else times_s[:1]
            yield name, interpolate(wanted_s, np.array(known_s), values, is_angle=name.endswith("_deg"))

    def changes(self) -> dict[str, bytes | None]:
        pages: dict[str, bytes | None] = {
            f"weather:{number}": zlib.compress(msgpack.encode(self._pages[number]), 1)
            if number in self._pages
            else None
            for number in self._changed_pages
        }
        self._changed_pages.clear()
        return {**pages, "weather": msgpack.encode(self._points)} if self._points else pages

    def _has_come(self, due_s: int) -> bool:
        return self._now_s is not None and due_s <= self._now_s

    def _use(self, name: str, time_s: int, issued_s: int, value: float) -> bool:
        is_standard = name.removeprefix(FORECAST_PREFIX) in STANDARD_NAMES
        if name not in self._points and len(self._points) >= MAX_COLUMNS and not is_standard:
            return False
        return _keep_newest(self._points.setdefault(name, {}), time_s, issued_s, value)

    def _waiting_for(self, due_s: int) -> _Points:
        page = self._pages.setdefault(due_s // self._page_s, {})
        self._changed_pages.add(due_s // self._page_s)
        if len(self._pages) > MAX_PAGES:
            self._drop_page(max(self._pages))
        if due_s not in page:
            heapq.heappush(self._due_s, due_s)
        return page.setdefault(due_s, {})

    def _drop_page(self, number: int) -> None:
        self._pages.pop(number, None)
        self._changed_pages.add(number)


def interpolate(times_s: np.ndarray, known_s: np.ndarray, values: np.ndarray, is_angle: bool) -> np.ndarray:
    """Values at `times_s`, and NaN where no known time is near enough. An angle turns the short way round."""
    if is_angle:
        turned = np.interp(times_s, known_s, np.exp(1j * np.radians(values)), left=np.nan)
        between = np.angle(turned, deg=True) % 360
    else:
        between = np.interp(times_s, known_s, values, left=np.nan)
    before = known_s.searchsorted(times_s, "right") - 1
    gap_s = known_s.take(before + 1, mode="clip") - known_s[before]
    between[(times_s - known_s[before] >= HOLD_S) & ((gap_s == 0) | (gap_s > MAX_GAP_S))] = np.nan
    return between


def _keep_newest(points: dict[int, tuple[int, float]], time_s: int, issued_s: int, value: float) -> bool:
    if is_newest := time_s not in points or issued_s >= points[time_s][0]:
        points[time_s] = issued_s, value
    return is_newest
