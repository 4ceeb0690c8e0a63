"""A load's days on its own clock: the time of the week, public holidays, and the earlier days that today is like."""

from collections.abc import Container
from datetime import date, datetime, timedelta
from functools import cache, lru_cache

import numpy as np

from rampwatch.agents.site import Site
from rampwatch.streams.times import DAY_S

SUNDAY = 6
MAX_DAYS_BACK = 42


def clock(site: Site, times_s: np.ndarray) -> np.ndarray:
    """The CLOCK column. Demand follows the local clock and the week; the sun and the wind follow neither."""
    if site.kind in ("wind", "solar"):
        return times_s % DAY_S / DAY_S
    holidays = _holidays(site.country)
    local = [datetime.fromtimestamp(time_s, site.zone) for time_s in times_s.tolist()]
    weekdays = {day: SUNDAY if day in holidays else day.weekday() for day in {time.date() for time in local}}
    return np.array([weekdays[time.date()] + (time.hour + time.minute / 60) / 24 for time in local])


def comparable_days_back(site: Site, time_s: int) -> list[int]:
    """How many days before this time's lie the days like it, nearest first.

    A public holiday is like Sundays and other holidays. Any other day is like the same weekday, unless that was one.
    """
    return _comparable_days_back(site.country, datetime.fromtimestamp(time_s, site.zone).date())


def same_time_before_s(site: Site, time_s: int, days: int) -> int:
    """When the site's clock showed the same time, that many days before."""
    return int((datetime.fromtimestamp(time_s, site.zone) - timedelta(days=days)).timestamp())


@lru_cache(maxsize=64)
def _comparable_days_back(country: str | None, today: date) -> list[int]:
    holidays = _holidays(country)
    earlier = {back: today - timedelta(days=back) for back in range(1, MAX_DAYS_BACK + 1)}
    if today in holidays:
        return [back for back, day in earlier.items() if day in holidays or day.weekday() == SUNDAY]
    return [back for back, day in earlier.items() if back % 7 == 0 and day not in holidays]


@cache
def _holidays(country: str | None) -> Container[date]:
    if country is None:
        return ()
    import holidays

    code, _, subdivision = country.partition("-")
    return holidays.country_holidays(code, subdiv=subdivision or None)
