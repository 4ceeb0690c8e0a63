"""From a user's pandas object to a site and its checked, regular series: where every offline job starts."""

import sys
import warnings
from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rampwatch.agents.site import Site
from rampwatch.models.ramps.quality import FLATLINE, OUT_OF_RANGE, OUTPUT_AT_NIGHT, gives_ramps
from rampwatch.offline.frame_times import seconds, utc_times
from rampwatch.offline.steps import checked_steps
from rampwatch.settings.errors import input_errors
from rampwatch.streams.errors import InputError, first_few
from rampwatch.streams.files.clock.stray_rows import are_stray
from rampwatch.streams.messages.quality import is_marked_bad
from rampwatch.streams.messages.readings import MAX_CAPACITY_MW, MIN_CAPACITY_MW, OF_GENERATION
from rampwatch.streams.steps import JITTER_S
from rampwatch.streams.times import DAY_S, HOUR_S, MINUTE_S, format_duration

Data: TypeAlias = pd.DataFrame | pd.Series

# A call warns when it sets this share of the readings aside.
WARNING_SHARE = 0.1
_ADVICE = {
    "repeated": "share their time with a later row, which wins; if they are several sites, add a site column",
    OUT_OF_RANGE: "do not fit a capacity of {capacity_mw:g} MW; check capacity_mw, and that power is in MW",
    FLATLINE: "repeat one value for hours, as a frozen meter does",
    OUTPUT_AT_NIGHT: "show output with the sun down; check timezone, kind, latitude and longitude",
}


def plain_frame(
    data: Data, kind: str | None = None, timezone: str | None = None, site: str | None = None
) -> pd.DataFrame:
    """The plain CSV's columns on a UTC index named `time`, from a frame of them or a series of power in MW.

    Times without an offset are read in `timezone`. `site` chooses among several sites, or names the only one.
    """
    frame = data.to_frame("power_mw") if isinstance(data, pd.Series) else data
    if isinstance(frame, pd.DataFrame) and "load_mw" in frame:
        frame = _as_kind(frame, str(kind).strip().lower())
    if not isinstance(frame, pd.DataFrame) or "power_mw" not in frame:
        raise InputError("give a pandas Series of power in MW, or a DataFrame with a power_mw column")
    if "site" in frame.index.names:
        frame = frame.reset_index("site", drop="site" in frame)
    if site is not None:
        frame = _rows_of_site(frame, str(site))
    if "time" in frame:
        frame = frame.set_index("time")
    if not pd.api.types.is_numeric_dtype(frame["power_mw"]):
        raise InputError("power_mw holds text; convert it with pandas.to_numeric first")
    if "quality" in frame:
        bad = [quality for quality in frame["quality"].dropna().unique().tolist() if is_marked_bad(quality)]
        frame = frame.assign(power_mw=frame["power_mw"].mask(frame["quality"].isin(bad))).drop(columns="quality")
    frame = frame.astype({name: float for name in frame.select_dtypes(["number", "bool"]) if name != "site"})
    frame = frame.set_axis(utc_times(frame, timezone))
    return frame[frame.index.notna()].sort_index(kind="stable")


def describe_site(frame: pd.DataFrame, **settings: Any) -> Site:
    """The site behind a plain frame. `settings` are site keys, and None leaves one to the data or the default."""
    given = {key: value for key, value in settings.items() if value is not None and key != "site"}
    names = frame["site"].unique() if "site" in frame else ["site"]
    if len(names) > 1:
        raise InputError(f"there are {len(names)} sites ({first_few(names)}); choose one with --site (site= in Python)")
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

    Beside the plain columns the frame has `capacity_mw`; `fault` (None if there is none); `curtailed`; `spike`; and
    `level_mw`, which is what ramps are taken from: available power where given, otherwise power, and NaN in
    gaps and faults.
    """
    rows = plain_frame(data, settings.get("kind"), settings.get("timezone"), settings.get("site"))
    rows = _without_stray_rows(rows)
    site = describe_site(rows, **settings)
    frame = rows.drop(columns="site", errors="ignore")
    if frame.index.has_duplicates:
        frame = frame.groupby(level="time").last()
    if settings.get("capacity_mw") is not None or "capacity_mw" not in frame:
        frame["capacity_mw"] = site.capacity_mw
    frame["capacity_mw"] = valid_capacities(frame).ffill().fillna(site.capacity_mw)
    frame = checked_steps(site, frame)

    absent = pd.Series(np.nan, frame.index)
    is_unhindered = frame["power_mw"] >= frame.get("available_mw", absent)
    frame["curtailed"] = ((frame.get("capped", absent) > 0) & ~is_unhindered) | (frame.get("price", absent) < 0)
    warn_if_set_aside(site, rows, frame["fault"][frame["power_mw"].notna()])
    return site, frame


def warn_if_set_aside(site: Site, rows: pd.DataFrame, faults: Iterable[str | None]) -> None:
    """Warn when much of a site's plain frame is not used. `faults` holds the fault, or None, of each step."""
    powers_mw = rows["power_mw"].dropna()
    # A row that merely repeats another loses nothing.
    distinct = powers_mw.reset_index().drop_duplicates()
    shares = {"repeated": 1 - distinct["time"].nunique() / max(1, len(distinct))}
    counts = Counter(faults)
    shares |= {str(fault): count / counts.total() for fault, count in counts.items() if not gives_ramps(fault)}
    used_share = (1 - shares["repeated"]) * (1 + shares["repeated"] - sum(shares.values()))
    if 1 - used_share < WARNING_SHARE:
        return
    cause = max(shares, key=shares.__getitem__)
    advice = _ADVICE.get(cause, f"are set aside as {cause}").format(capacity_mw=site.capacity_mw)
    message = f"{site.name}: {100 * (1 - used_share):.0f} % of the readings are not used. Most of them {advice}."
    warnings.warn(message, stacklevel=_levels_to_caller())


def parse_time(value: str | pd.Timestamp, option: str, timezone: str) -> pd.Timestamp:
    """A time that the user gave for `option`, in UTC. Without an offset it is on the site's clock."""
    try:
        time = pd.to_datetime(value, format="ISO8601") if isinstance(value, str) else pd.Timestamp(value)
        return (time if time.tzinfo else time.tz_localize(timezone)).tz_convert("UTC")
    except ValueError:
        raise InputError(f"{option}: {value!r} is not a time; write it like 2020-01-01T00:00Z") from None


def valid_capacities(frame: pd.DataFrame) -> pd.Series:
    """The column `capacity_mw`, with NaN where it cannot be true."""
    return frame["capacity_mw"].where(frame["capacity_mw"].between(MIN_CAPACITY_MW, MAX_CAPACITY_MW))


def _without_stray_rows(rows: pd.DataFrame) -> pd.DataFrame:
    is_stray = are_stray(seconds(rows.index))
    if not is_stray.any():
        return rows
    message = f"rows that lie years from all others are not used: {is_stray.sum()}, from {rows.index[is_stray][0]}"
    warnings.warn(message, stacklevel=_levels_to_caller())
    return rows[~is_stray]


def _levels_to_caller() -> int:
    """The `stacklevel` that makes a warning point at the user's own line."""
    frame = sys._getframe(1)
    levels = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("rampwatch.", "contextlib")):
        frame = frame.f_back
        levels += 1
    return levels


def _rows_of_site(frame: pd.DataFrame, site: str) -> pd.DataFrame:
    names = frame["site"].astype(str) if "site" in frame else pd.Series()
    if names.nunique() > 1:
        if not (names == site).any():
            raise InputError(f"there is no site {site!r}; choose one of {first_few(names.unique())}")
        frame = frame[(names == site).to_numpy()]
    return frame.assign(site=site)


def _as_kind(frame: pd.DataFrame, kind: str) -> pd.DataFrame:
    """For a load, `load_mw` takes the place of the generation, as it does when a file is read with that kind."""
    if kind not in ("load", "net-load"):
        return frame
    needed = ["load_mw"] if kind == "load" else ["load_mw", "power_mw"]
    if not all(name in frame and pd.api.types.is_numeric_dtype(frame[name]) for name in needed):
        raise InputError(f"{kind} needs numbers in {' and '.join(needed)}; add them, or convert with pandas.to_numeric")
    power_mw = frame["load_mw"] if kind == "load" else frame["load_mw"] - frame["power_mw"]
    return frame.drop(columns=list(OF_GENERATION), errors="ignore").assign(power_mw=power_mw)


def _capacity_mw(frame: pd.DataFrame, kind: str | None) -> float:
    if "capacity_mw" in frame and valid_capacities(frame).notna().any():
        return float(valid_capacities(frame).dropna().iloc[0])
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
    offsets_s, counts = np.unique((times_s + JITTER_S) % step_s // MINUTE_S * MINUTE_S, return_counts=True)
    return format_duration(step_s), int(offsets_s[counts.argmax()])
