"""The times of a user's pandas object, in UTC."""

from datetime import datetime

import numpy as np
import pandas as pd

from rampwatch.agents.site import zone_name
from rampwatch.streams.errors import InputError


def utc_times(frame: pd.DataFrame, timezone: str | None) -> pd.DatetimeIndex:
    """The frame's index, which may hold text. Times without an offset are read in `timezone`."""
    times = _parse_times(frame.index)
    if times.tz is None:
        times = _localize(times, frame, timezone)
    return times.tz_convert("UTC").as_unit("s").rename("time")


def seconds(times: pd.Index) -> np.ndarray:
    """Seconds since 1970."""
    return pd.DatetimeIndex(times).as_unit("s").asi8


def _parse_times(times: pd.Index) -> pd.DatetimeIndex:
    if not isinstance(times, pd.DatetimeIndex):
        if not all(isinstance(time, str | datetime) for time in times):
            raise InputError("the data has no times; give it a DatetimeIndex or a time column")
        has_offset = times.astype(str).str.contains(r"\d:?\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d:?\d\d)$")
        if has_offset.any() and not has_offset.all():
            raise InputError(f"row {int(np.argmin(has_offset)) + 1} names no offset, but others do; correct it")
        times = pd.to_datetime(times, utc=bool(has_offset.all()), format="ISO8601", errors="coerce")
    if times.hasnans:
        raise InputError(f"row {int(np.argmax(times.isna())) + 1} has no valid time; correct or drop it")
    return times


def _localize(times: pd.DatetimeIndex, frame: pd.DataFrame, timezone: str | None) -> pd.DatetimeIndex:
    """Row order tells the halves of autumn's repeated hour apart. Empty rows in spring's lost hour get NaT."""
    if timezone is None:
        raise InputError('the times have no zone; name it, as in timezone="Europe/Brussels" or timezone="UTC"')
    try:
        zone = zone_name(timezone)
    except ValueError as error:
        raise InputError(f"timezone: {error}") from None
    keys = pd.DataFrame({"time": times, "site": frame["site"].to_numpy() if "site" in frame else ""})
    is_newest_first = len(times) > 1 and times[0] > times[-1]
    is_summer = ~keys.duplicated(keep="last" if is_newest_first else "first").to_numpy()
    local = times.tz_localize(zone, ambiguous=is_summer, nonexistent="NaT")
    is_lost = local.isna() & frame["power_mw"].notna().to_numpy()
    if is_lost.any():
        raise InputError(f"{times[is_lost][0]} does not exist in {zone}, whose clocks skip it; check timezone")
    return local
