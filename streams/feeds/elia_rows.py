"""The pages of Elia's API, and the rule that a stamp counts only once all its parts are in."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Meta, Raw, Struct

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.settings.polled import ELIA_WIND_PARTS
from rampwatch.streams.feeds.tracker import Rows
from rampwatch.streams.files.values.belgium import PROVINCES, area_key
from rampwatch.streams.times import to_datetime, to_seconds

DAY_AHEAD_HOUR = 18
_BRUSSELS = ZoneInfo("Europe/Brussels")

_MAX_MW = 1e6


class Part(Struct, gc=False):
    """One row: a region and a kind of grid for a quarter of an hour. The solar history has its numbers as text."""

    time: Annotated[datetime, Meta(tz=True)] = msgspec.field(name="datetime")
    region: str | None = None
    offshoreonshore: str | None = None
    gridconnectiontype: str | None = None
    realtime: float | str | None = None
    measured: float | str | None = None
    measured_upscaled: float | str | None = None
    monitoredcapacity: float | str | None = None
    dayaheadforecast: float | str | None = None

    @property
    def time_s(self) -> int:
        return to_seconds(self.time)

    @property
    def power_mw(self) -> float | None:
        given = (value for value in (self.realtime, self.measured, self.measured_upscaled) if value is not None)
        return _megawatts(next(given, None))

    @property
    def area(self) -> str:
        return area_key(self.region or "Belgium")

    @property
    def is_total(self) -> bool:
        """Whether a row of solar power counts both kinds of grid."""
        return (self.gridconnectiontype or "total").lower() == "total"


def _megawatts(value: float | str | None) -> float | None:
    with suppress(TypeError, ValueError):
        number = float(value.replace(",", ".") if isinstance(value, str) else value)  # type: ignore[arg-type]
        return number if abs(number) <= _MAX_MW else None
    return None


class _Page(Struct):
    results: list[Raw]
    total_count: int = 0


Parts = dict[tuple[int, str, str | None, str | None], Part]

_decode_page = msgspec.json.Decoder(_Page | list[Raw]).decode
_decode_part = msgspec.json.Decoder(Part).decode


def parse_page(name: str, body: bytes) -> tuple[int, int, Parts]:
    """The number of rows here and on all pages (0 if not told), and those that can be read."""
    try:
        page = _decode_page(body)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} did not send Elia's JSON ({error}); check base_url") from None
    rows, total = (page, 0) if isinstance(page, list) else (page.results, page.total_count)
    parts: Parts = {}
    for row in rows:
        with suppress(ValueError, RecursionError):
            part = _decode_part(row)
            if 1970 < part.time.year < 9999:
                parts[part.time_s, part.area, part.offshoreonshore, part.gridconnectiontype] = part
    if rows and not parts:
        raise InputError(f"{name} sent no row with a readable datetime and power; check base_url")
    return len(rows), total, parts


def _add_up(parts: Iterable[Part], needed: int) -> tuple[Rows, Rows]:
    """The readings and the forecasts. A sum with a part missing would look like a ramp, so it is left out."""
    by_time: dict[int, list[Part]] = defaultdict(list)
    for part in parts:
        by_time[part.time_s].append(part)
    readings: Rows = {}
    forecasts: Rows = {}
    for time_s, stamp in sorted(by_time.items()):
        # Should Elia add a part, it is needed from then on.
        needed = max(needed, len(stamp))
        if (power_mw := _sum([part.power_mw for part in stamp], needed)) is not None:
            capacity_mw = _sum([_megawatts(part.monitoredcapacity) for part in stamp], needed) or 0
            readings[time_s] = {"power_mw": power_mw} | ({"capacity_mw": capacity_mw} if capacity_mw > 0 else {})
        if (forecast_mw := _sum([_megawatts(part.dayaheadforecast) for part in stamp], needed)) is not None:
            forecasts[time_s] = {"power_mw": forecast_mw}
    return readings, forecasts


def add_up_wind(parts: Iterable[Part], region: str) -> tuple[Rows, Rows]:
    """Wind's regions add up to the country."""
    own = (part for part in parts if region == "Belgium" or part.area == area_key(region))
    return _add_up(own, ELIA_WIND_PARTS[region])


def add_up_solar(parts: Collection[Part], region: str) -> tuple[Rows, Rows]:
    """Solar's rows overlap. A region's own total is best, then its two kinds of grid, then its provinces."""
    area = area_key(region)
    provinces = PROVINCES.get(area, ())
    of_provinces = _add_up((part for part in parts if part.area in provinces and part.is_total), len(provinces))
    of_grids = _add_up((part for part in parts if part.area == area and not part.is_total), 2)
    totals = _add_up((part for part in parts if part.area == area and part.is_total), 1)
    return of_provinces[0] | of_grids[0] | totals[0], of_provinces[1] | of_grids[1] | totals[1]


def day_ahead_issue_s(time_s: int) -> float:
    """When the day-ahead forecast for `time_s` came out: at 18:00 on the day before, and at the latest now."""
    eve = to_datetime(time_s).astimezone(_BRUSSELS) - timedelta(days=1)
    return min(eve.replace(hour=DAY_AHEAD_HOUR, minute=0, second=0).timestamp(), time.time())


def _sum(values: list[float | None], needed: int) -> float | None:
    known = [value for value in values if value is not None]
    return round(sum(known), 6) if len(known) == needed else None
