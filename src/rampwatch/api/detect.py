"""Ramp events in a series."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from rampwatch.agents.site import Site
from rampwatch.offline.events import PROFILES, event_profile, event_table, left_out
from rampwatch.offline.inputs import Data, prepare, seconds
from rampwatch.settings.errors import input_errors
from rampwatch.streams.errors import InputError
from rampwatch.streams.times import HOUR_S, MINUTE_S

# What the wavelet paper judges its method by.
_LARGE_RAMPS: dict[str, Any] = {"detector": "range", "window_s": 2 * HOUR_S, "threshold_up": 0.3, "threshold_down": 0.3}


@input_errors()
def detect(
    data: Data,
    *,
    method: Literal["endpoint", "range", "rate", "wavelet"] | None = None,
    threshold: float | None = None,
    threshold_up: float | None = None,
    threshold_down: float | None = None,
    window: str | None = None,
    preset: str | None = None,
    wavelet: str | None = None,
    profile: Literal["hour", "month", "season", "duration"] | None = None,
    capacity_mw: float | None = None,
    kind: str | None = None,
    timezone: str | None = None,
    step: str | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
) -> pd.DataFrame:
    """The ramp events that a live site with these settings would raise, a row for each.

    The columns are `start`, `end`, `direction`, `change_mw`, `size` (a share of capacity), `duration_min`,
    `rate_mw_per_h`, and the local `hour`, `month` and `season` of the start. The wavelet method adds `ramp_function`,
    its mean over the event. A threshold is a share of capacity; for `rate` it is a share per hour.

    With `profile` the events are summed up instead, in a row for each direction and hour, month, season or duration.
    `attrs["notes"]` tells how much of the time is flagged, and how many of the large ramps were found.
    """
    if profile not in (None, *PROFILES):
        raise InputError(f"profile: {profile!r} is not known; choose from {', '.join(PROFILES)}")
    if any(isinstance(share, int | float) and share > 1 for share in (threshold, threshold_up, threshold_down)):
        raise InputError("a threshold is a share of capacity, at most 1; write 20 % as 0.2")
    site, frame = prepare(
        data,
        detector=method,
        threshold=threshold,
        threshold_up=threshold_up,
        threshold_down=threshold_down,
        window=window,
        preset=preset,
        wavelet=wavelet,
        capacity_mw=capacity_mw,
        kind=kind,
        timezone=timezone,
        step=step,
        latitude=latitude,
        longitude=longitude,
    )
    events = event_table(site, frame)
    table = events if profile is None else event_profile(events, profile)
    table.attrs["notes"] = _notes(site, frame, events)
    return table


def _notes(site: Site, frame: pd.DataFrame, events: pd.DataFrame) -> list[str]:
    usable = int((frame["level_mw"].notna() & ~frame["curtailed"]).sum())
    notes = left_out(frame)
    if curtailed := int(frame["curtailed"].sum()):
        notes.append(f"{curtailed:,} of {len(frame):,} steps are curtailed, and are part of no event.")
    if events.empty:
        return [*notes, f"No events: no window of the {usable:,} sound, uncurtailed readings passes the threshold."]
    shared_readings = (events["start"] == events["end"].shift()).sum()
    flagged = (events["duration_min"].sum() * MINUTE_S / site.step_s + len(events) - shared_readings) / usable
    notes.append(f"Events: {len(events):,}, flagging {flagged:.1%} of the {usable:,} sound, uncurtailed readings.")
    if site.detector == "wavelet" and site.step_s <= _LARGE_RAMPS["window_s"]:
        large = event_table(site.model_copy(update=_LARGE_RAMPS), frame)
        if len(large):
            notes.append(f"They meet {_overlapped(large, events):.1%} of the {len(large):,} ramps of 30 % within 2h.")
    return notes


def _overlapped(ramps: pd.DataFrame, events: pd.DataFrame) -> float:
    """The share of `ramps` that have a step in common with an event of their direction."""
    hits = 0
    for direction, wanted in ramps.groupby("direction"):
        found = events[events["direction"] == direction]
        begun = np.searchsorted(seconds(found["start"]), seconds(wanted["end"]))
        over = np.searchsorted(seconds(found["end"]), seconds(wanted["start"]), side="right")
        hits += int((begun > over).sum())
    return hits / len(ramps)
