"""Times and durations as users spell them, and the whole seconds since 1970 that the code counts in."""

import re
from datetime import UTC, datetime, timedelta

from rampwatch.streams.errors import InputError

MINUTE_S = 60
HOUR_S = 3600
DAY_S = 86400
# From 1973 to 2191, a range in which seconds, milliseconds, microseconds and nanoseconds cannot be confused.
EPOCHS_S = (1e8, 7e9)

_UNITS_S = {"d": DAY_S, "h": HOUR_S, "min": MINUTE_S, "s": 1}
_DURATION = re.compile(r"(\d{1,9}(?:\.\d{1,9})?)\s*(d|h|min|s)")


def parse_duration_s(duration: str | timedelta) -> int:
    """From text such as "15min", or from a `timedelta`, which pandas's `Timedelta` is too."""
    if isinstance(duration, timedelta) and duration >= timedelta(0):
        return round(duration.total_seconds())
    match = _DURATION.fullmatch(str(duration).strip().lower())
    if not match:
        raise InputError(f"{duration!r} is not a duration; write it like 30s, 5min, 1h or 365d")
    return round(float(match[1]) * _UNITS_S[match[2]])


def format_duration(seconds: int) -> str:
    unit = next(unit for unit, unit_s in _UNITS_S.items() if seconds % unit_s == 0)
    return f"{seconds // _UNITS_S[unit]}{unit}"


def to_datetime(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, UTC)


def to_seconds(time: datetime) -> int:
    return int(time.timestamp())


def format_time(time_s: float) -> str:
    return to_datetime(time_s).strftime("%Y-%m-%dT%H:%M:%SZ")
