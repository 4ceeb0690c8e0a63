"""The ramp events of a prepared series, as tables."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from rampwatch.agents.ramps.detector import detector_for
from rampwatch.agents.site import Site
from rampwatch.models.ramps.detect.events import Detector, Event
from rampwatch.models.ramps.seasons import SEASONS, seasons_of
from rampwatch.models.ramps.sun import clear_sky_series
from rampwatch.offline.frame_times import seconds
from rampwatch.streams.times import HOUR_S, MINUTE_S

PROFILES: dict[str, tuple[str, Sequence[Any]]] = {
    "hour": ("hour", range(24)),
    "month": ("month", range(1, 13)),
    "season": ("season", SEASONS),
    "duration": ("duration_min", ()),
}


def event_table(site: Site, frame: pd.DataFrame) -> pd.DataFrame:
    """What `detect` gives, for a prepared series."""
    events = run_detector(detector_for(site), site, frame)
    found = [(e.start_s, e.end_s, e.change_mw, e.last.area - e.first.area) for e in events]
    start_s, end_s, change_mw, area = np.array(found).reshape(-1, 4).T
    start, end = (pd.to_datetime(times_s.astype("int64"), unit="s", utc=True) for times_s in (start_s, end_s))
    local = start.tz_convert(site.zone)
    table = pd.DataFrame(
        {
            "start": start,
            "end": end,
            "direction": np.where(change_mw > 0, "up", "down"),
            "change_mw": change_mw,
            "size": np.abs(change_mw) / frame["capacity_mw"].reindex(end).to_numpy(),
            "duration_min": (end_s - start_s).astype("int64") // MINUTE_S,
            "rate_mw_per_h": change_mw / (end_s - start_s) * HOUR_S,
            "hour": local.hour,
            "month": local.month,
            "season": seasons_of(local.month),
        }
    )
    if site.detector == "wavelet":
        table["ramp_function"] = np.sign(change_mw) * area / (end_s - start_s) * site.step_s
    return table


def event_profile(events: pd.DataFrame, by: str) -> pd.DataFrame:
    """How many events there are in each direction, and how large, long and steep, by one of `PROFILES`."""
    column, every = PROFILES[by]
    groups = events.assign(rate=events["rate_mw_per_h"].abs()).groupby([column, "direction"])
    profile = groups.agg(
        count=("size", "size"),
        mean_size=("size", "mean"),
        max_size=("size", "max"),
        mean_duration_min=("duration_min", "mean"),
        mean_rate_mw_per_h=("rate", "mean"),
        max_rate_mw_per_h=("rate", "max"),
    )
    rows = pd.MultiIndex.from_product([every or np.unique(events[column]), ["up", "down"]], names=[column, "direction"])
    return profile.reindex(rows).fillna({"count": 0}).astype({"count": int}).reset_index()


def clear_sky(site: Site, frame: pd.DataFrame) -> list[float | None]:
    """The clear-sky share at each step of a solar site, and None wherever there is none to go by."""
    if site.kind != "solar":
        return [None] * len(frame)
    shares = (frame["level_mw"] / frame["capacity_mw"]).to_numpy()
    first_s = int(seconds(frame.index[:1])[0])
    return _or_none(clear_sky_series(first_s, site.step_s, shares, site.latitude, site.longitude))


def left_out(frame: pd.DataFrame) -> list[str]:
    """Notes on the steps of a prepared series that give no ramp."""
    reasons = frame["fault"][frame["level_mw"].isna()].fillna("missing").value_counts()
    return [f"{count:,} of {len(frame):,} steps give no ramp: {reason}." for reason, count in reasons.items()]


def run_detector(detector: Detector, site: Site, frame: pd.DataFrame) -> list[Event]:
    """Push every step of a prepared series, and give the events."""
    times_s = seconds(frame.index).tolist()
    levels_mw = _or_none(frame["level_mw"].to_numpy())
    columns = times_s, levels_mw, frame["capacity_mw"].tolist(), frame["curtailed"].tolist(), clear_sky(site, frame)
    updates = chain.from_iterable(map(detector.push, *columns))
    events = [event for stage, event in updates if stage == "closed"]
    return events + [event for stage, event in detector.finish() if stage == "closed"]


def _or_none(values: np.ndarray) -> list[float | None]:
    return [None if value != value else value for value in values.tolist()]
