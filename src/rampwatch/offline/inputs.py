"""From a user's pandas object to a site and its checked, regular series: where every offline job starts."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rampwatch.agents.site import Site
from rampwatch.models.ramps.quality import HELD_BACK_SHARE, Streaks, gives_ramps, judge
from rampwatch.settings.errors import input_errors
from rampwatch.streams.errors import InputError
from rampwatch.streams.files.resample import average_into_steps
from rampwatch.streams.times import DAY_S, HOUR_S, MINUTE_S, format_duration

Data: TypeAlias = pd.DataFrame | pd.Series

MAX_STEPS = 20_000_000
_OF_GENERATION = ["load_mw", "available_mw", "capacity_mw", "capped", "price", "forecast_power_mw"]


def plain_frame(data: Data, kind: str | None = None) -> pd.DataFrame:
    """The plain CSV's columns on a UTC index named `time`, from a frame of them or a series of power in MW."""
    frame = data.to_frame("power_mw") if isinstance(data, pd.Series) else data
    if isinstance(frame, pd.DataFrame) and "load_mw" in frame:
        frame = _as_kind(frame, str(kind).strip().lower())
    if not isinstance(frame, pd.DataFrame) or "power_mw" not in frame:
        raise InputError("give a pandas Series of power in MW, or a DataFrame with a power_mw column")
    if "time" in frame:
        frame = frame.set_index("time")
    times = frame.index
    if not isinstance(times, pd.DatetimeIndex):
        if not all(isinstance(time, str) or getattr(time, "tzinfo", None) for time in times):
            raise InputError("the data has no times; give it a DatetimeIndex or a time column")
        if not times.astype(str).str.contains(r"(?:Z|[+-]\d\d:?\d\d)$").all():
            raise InputError("the times name no offset; read the file with rampwatch.read(path, timezone=...)")
        times = pd.to_datetime(times, utc=True, format="ISO8601", errors="coerce")
    if times.tz is None:
        raise InputError("the times have no zone; call .tz_localize(ZONE) on the data first")
    if times.hasnans:
        raise InputError(f"row {int(np.argmax(times.isna())) + 1} has no valid time; correct or drop it")
    if not pd.api.types.is_numeric_dtype(frame["power_mw"]):
        raise InputError("power_mw holds text; convert it with pandas.to_numeric first")
    frame = frame.astype({name: float for name in frame.select_dtypes(["number", "bool"]) if name != "site"})
    return frame.set_axis(times.tz_convert("UTC").as_unit("s").rename("time")).sort_index(kind="stable")


def describe_site(frame: pd.DataFrame, **settings: Any) -> Site:
    """The site behind a plain frame. `settings` are site keys, and None leaves one to the data or the default."""
    given = {key: value for key, value in settings.items() if value is not None}
    names = frame["site"].unique() if "site" in frame else ["site"]
    if len(names) > 1:
        raise InputError(f"there are {len(names)} sites ({', '.join(map(str, names[:5]))}); choose one with --site")
    if not frame["power_mw"].notna().any():
        raise InputError("no row has a power value; check the file, or name the column with --power-column")
    given.setdefault("name", str(names[0]))
    if "capacity_mw" not in given:
        given["capacity_mw"] = _capacity_mw(frame, given.get("kind"))
    times_s = np.unique(seconds(frame.index))
    if "step" not in given:
        given["step"], offset_s = _usual_step(times_s)
        given.setdefault("step_offset", f"{offset_s}s")
    with input_errors():
        return Site(**given)


def prepare(data: Data, **settings: Any) -> tuple[Site, pd.DataFrame]:
    """The site, and its series with a row for every step, judged as the live monitor would judge it.

    Beside the plain columns the frame has `capacity_mw`; `fault` (None if sound); `curtailed`; and `level_mw`,
    which is what ramps are taken from: available power where given, otherwise power, and NaN in gaps and faults.
    """
    frame = plain_frame(data, settings.get("kind"))
    site = describe_site(frame, **settings)
    frame = _on_steps(frame.drop(columns="site", errors="ignore"), site)
    if settings.get("capacity_mw") is not None or "capacity_mw" not in frame:
        frame["capacity_mw"] = site.capacity_mw
    frame["capacity_mw"] = frame["capacity_mw"].where(frame["capacity_mw"] > 0).ffill().bfill().fillna(site.capacity_mw)

    absent = pd.Series(np.nan, frame.index)
    power, available = frame["power_mw"], frame.get("available_mw", absent)
    capped = frame.get("capped", absent) > 0
    level = available.fillna(power).where(power.notna())
    held_back = capped | (available - power > HELD_BACK_SHARE * frame["capacity_mw"])
    faults = _faults(site, power, level, frame["capacity_mw"], held_back, frame.get("wind_speed_ms", absent))
    frame["fault"] = pd.Series(faults, frame.index, dtype=object)
    frame["level_mw"] = level.where(np.fromiter(map(gives_ramps, faults), bool, len(faults)))
    frame["curtailed"] = (capped & ~(power >= available)) | (frame.get("price", absent) < 0)
    return site, frame


def parse_time(value: str | pd.Timestamp, option: str, timezone: str) -> pd.Timestamp:
    """A time that the user gave for `option`, in UTC. Without an offset it is on the site's clock."""
    try:
        time = pd.to_datetime(value, format="ISO8601") if isinstance(value, str) else pd.Timestamp(value)
        return (time if time.tzinfo else time.tz_localize(timezone)).tz_convert("UTC")
    except ValueError:
        raise InputError(f"{option}: {value!r} is not a time; write it like 2020-01-01T00:00Z") from None


def seconds(times: pd.Index) -> np.ndarray:
    """Seconds since 1970."""
    return pd.DatetimeIndex(times).as_unit("s").asi8


def _as_kind(frame: pd.DataFrame, kind: str) -> pd.DataFrame:
    """For a load, `load_mw` takes the place of the generation, as it does when a file is read with that kind."""
    if kind not in ("load", "net-load"):
        return frame
    needed = ["load_mw"] if kind == "load" else ["load_mw", "power_mw"]
    if not all(name in frame and pd.api.types.is_numeric_dtype(frame[name]) for name in needed):
        raise InputError(f"{kind} needs numbers in {' and '.join(needed)}; add them, or convert with pandas.to_numeric")
    power_mw = frame["load_mw"] if kind == "load" else frame["load_mw"] - frame["power_mw"]
    return frame.drop(columns=_OF_GENERATION, errors="ignore").assign(power_mw=power_mw)


def _capacity_mw(frame: pd.DataFrame, kind: str | None) -> float:
    if "capacity_mw" in frame and (frame["capacity_mw"] > 0).any():
        return float(frame["capacity_mw"][frame["capacity_mw"] > 0].iloc[0])
    if kind in ("load", "net-load"):
        # A load has no nameplate, so its peak stands in; the quantile keeps one wild reading from being the peak.
        return float(frame["power_mw"].abs().quantile(0.999, interpolation="lower")) or 1.0
    raise InputError("the installed capacity is not known; give it with --capacity MW (capacity_mw in Python)")


def _usual_step(times_s: np.ndarray) -> tuple[str, int]:
    """The commonest spacing of the rows, and its commonest shift from UTC's steps."""
    if len(times_s) < 2:
        return "15min", 0
    spacings_s, counts = np.unique(np.maximum(1, np.round(np.diff(times_s) / MINUTE_S)) * MINUTE_S, return_counts=True)
    step_s = int(spacings_s[counts.argmax()])
    if DAY_S % step_s:
        if step_s % HOUR_S:
            raise InputError(f"rows are {format_duration(step_s)} apart, which does not divide a day; give --step")
        step_s = int(np.gcd(step_s, DAY_S))
    offsets_s, counts = np.unique(times_s % step_s // MINUTE_S * MINUTE_S, return_counts=True)
    return format_duration(step_s), int(offsets_s[counts.argmax()])


def _on_steps(frame: pd.DataFrame, site: Site) -> pd.DataFrame:
    if frame.index.has_duplicates:
        frame = frame.groupby(level="time").last()
    first, last = frame.index[[0, -1]]
    if (last - first).total_seconds() / site.step_s > MAX_STEPS:
        raise InputError(f"the rows run from {first} to {last}, over {MAX_STEPS:,} steps; check those two times")
    if ((seconds(frame.index) - (site.step_offset_s or 0)) % site.step_s).any():
        frame = average_into_steps(frame, site.step_s, site.step_offset_s or 0)
    return frame.asfreq(pd.Timedelta(seconds=site.step_s))


def _faults(site: Site, *columns: pd.Series) -> list[str | None]:
    faults: list[str | None] = []
    streaks, step_s, kind = Streaks(), site.step_s, site.kind
    for power_mw, level_mw, capacity_mw, held_back, wind_ms in zip(*(c.tolist() for c in columns), strict=True):
        fault = None
        if power_mw == power_mw:  # not NaN
            wind_ms = wind_ms if wind_ms == wind_ms else None
            fault, streaks = judge(streaks, power_mw, level_mw, capacity_mw, held_back, wind_ms, step_s, kind)
        faults.append(fault)
    return faults
