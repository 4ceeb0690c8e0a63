"""Ramp events in a series."""

from datetime import timedelta
from typing import Any, Literal

import numpy as np
import pandas as pd

from rampwatch.agents.site import Site
from rampwatch.offline.events import PROFILES, event_profile, event_table, left_out
from rampwatch.offline.frame_times import seconds
from rampwatch.offline.inputs import Data, prepare
from rampwatch.offline.scalogram import scalogram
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
    window: str | timedelta | None = None,
    preset: str | None = None,
    wavelet: str | None = None,
    discrimination: float | None = None,
    series: bool = False,
    profile: Literal["hour", "month", "season", "duration"] | None = None,
    site: str | None = None,
    capacity_mw: float | None = None,
    kind: str | None = None,
    timezone: str | None = None,
    step: str | timedelta | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
) -> pd.DataFrame:
    """Find the ramp events in a series: those that a live site with the same settings would raise.

    Parameters
    ----------
    data : pandas.Series or pandas.DataFrame
        Power in MW on a time index, or a frame with `time` and `power_mw`, as `read` gives.
    method : {"endpoint", "range", "rate", "wavelet"}, default "endpoint"
        Whether an event is a change between a window's ends, a range within it, a slope over it, or a stretch that
        the wavelet ramp function of Haridoss, Mason and Baidya Roy flags.
    threshold : float, default 0.1
        The change that makes an event, as a share of capacity; for "rate", a share of capacity an hour.
    threshold_up, threshold_down : float, default None
        Replace `threshold` for rises or for falls.
    window : str or Timedelta, default "1h"
        The window's length. For "wavelet" it is the largest scale, by default 2 hours and at least 8 steps.
    preset : str, default None
        A published definition, such as "cui", which sets method, thresholds and window unless they are given too.
    wavelet : {"haar", "sym2", "coif1", "gaus1", "mexh", "morl"}, default "haar"
        The wavelet of the wavelet method.
    discrimination : float, default 0.2
        The wavelet method's discrimination level: the share of the shuffled coefficients in each tail that counts as
        a ramp. A lower one finds fewer events.
    series : bool, default False
        In place of the events, give the wavelet transform of every step: `time`, `level_mw`, `ramp_function` and a
        `scale_` column for each scale, in shares of capacity. Those columns are the scalogram.
    profile : {"hour", "month", "season", "duration"}, default None
        Sum the events up by this, in a row for each of its values and each direction.
    site : str, default None
        Which site to take, if `data` has several; otherwise a name for the one.
    capacity_mw : float, default None
        Installed capacity in MW. By default it is the data's `capacity_mw` column, or a load's peak.
    kind : {"wind", "solar", "load", "net-load"}, default "wind"
        What the readings measure.
    timezone : str, default "UTC"
        The site's clock, such as "Europe/Brussels". Times without a zone need it.
    step : str or Timedelta, default None
        The time step, into which finer readings are averaged. By default it is the rows' usual spacing.
    latitude, longitude : float, default None
        A solar site's place in degrees, which gives it a clear sky until its own is learnt.

    Returns
    -------
    pandas.DataFrame
        A row for each event: `start`, `end`, `direction`, `change_mw`, `size` (a share of capacity), `duration_min`,
        `rate_mw_per_h`, and the local `hour`, `month` and `season` of its start. The wavelet method adds the mean
        `ramp_function`. `attrs["notes"]` tells how much of the time is flagged, and what was left out.

    Examples
    --------
    >>> import pandas as pd, rampwatch
    >>> power_mw = pd.Series([80, 82, 50, 20, 21], pd.date_range("2025-06-01", periods=5, freq="h", tz="UTC"))
    >>> events = rampwatch.detect(power_mw, capacity_mw=100, window=pd.Timedelta(hours=1))
    >>> events[["direction", "change_mw", "duration_min"]]
      direction  change_mw  duration_min
    0      down      -62.0           120
    """
    if profile not in (None, *PROFILES):
        raise InputError(f"profile: {profile!r} is not known; choose from {', '.join(PROFILES)}")
    if any(isinstance(share, int | float) and share > 1 for share in (threshold, threshold_up, threshold_down)):
        raise InputError("a threshold is a share of capacity, at most 1; write 20 % as 0.2")
    if series and (profile or method not in (None, "wavelet")):
        raise InputError("--series gives the wavelet method's ramp function; leave out --profile and other methods")
    if series:
        method = "wavelet"
    if discrimination is not None and method != "wavelet":
        raise InputError("--discrimination belongs to the wavelet method; add --method wavelet")
    settings, frame = prepare(
        data,
        detector=method,
        threshold=threshold,
        threshold_up=threshold_up,
        threshold_down=threshold_down,
        window=window,
        preset=preset,
        wavelet=wavelet,
        discrimination=discrimination,
        site=site,
        capacity_mw=capacity_mw,
        kind=kind,
        timezone=timezone,
        step=step,
        latitude=latitude,
        longitude=longitude,
    )
    if series:
        table = scalogram(settings, frame).reset_index()
        table.attrs["notes"] = left_out(frame)
        return table
    events = event_table(settings, frame)
    table = events if profile is None else event_profile(events, profile)
    table.attrs["notes"] = _notes(settings, frame, events)
    return table


def _notes(site: Site, frame: pd.DataFrame, events: pd.DataFrame) -> list[str]:
    usable = int((frame["level_mw"].notna() & ~frame["curtailed"]).sum())
    notes = left_out(frame)
    if curtailed := int(frame["curtailed"].sum()):
        notes.append(f"{curtailed:,} of {len(frame):,} steps are curtailed, and are part of no event.")
    if events.empty:
        return [*notes, f"No events: no window of the {usable:,} valid, uncurtailed readings passes the threshold."]
    shared_readings = (events["start"] == events["end"].shift()).sum()
    flagged = (events["duration_min"].sum() * MINUTE_S / site.step_s + len(events) - shared_readings) / usable
    notes.append(f"Events: {len(events):,}, flagging {flagged:.1%} of the {usable:,} valid, uncurtailed readings.")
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
