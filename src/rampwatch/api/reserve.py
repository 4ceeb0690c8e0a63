"""Reserve for each next step, as a live site would have held it."""

from datetime import timedelta
from os import PathLike

import numpy as np
import pandas as pd

from rampwatch.agents.site import Site
from rampwatch.models.errors import UnusableDataError
from rampwatch.models.reserve.following import MIN_RAMPS, FollowingReserve
from rampwatch.models.reserve.static import scaled_reserve_mw, static_reserve_mw
from rampwatch.offline.frame_times import seconds
from rampwatch.offline.inputs import Data, parse_time
from rampwatch.offline.pooling import Member, prepare_with_members
from rampwatch.settings.errors import input_errors
from rampwatch.streams.errors import InputError
from rampwatch.streams.times import DAY_S, format_time

HOLD_S = DAY_S
SIDES = ["up_mw", "down_mw"]


@input_errors()
def reserve(
    data: Data,
    *,
    train_until: str | pd.Timestamp,
    confidence: float = 0.99,
    config: str | PathLike[str] | None = None,
    site: str | None = None,
    capacity_mw: float | None = None,
    kind: str | None = None,
    timezone: str | None = None,
    step: str | timedelta | None = None,
) -> pd.DataFrame:
    """Size the reserve for each next step from the readings before it, as a live site does.

    Parameters
    ----------
    data : pandas.Series or pandas.DataFrame
        Power in MW on a time index, or a frame with `time` and `power_mw`, as `read` gives.
    train_until : str or Timestamp
        The first time to cover. Without a zone it is on the site's clock.
    confidence : float, default 0.99
        The share of ramps to cover. Each side is exceeded with probability (1 - confidence) / 2.
    config : path, default None
        A settings file, which then describes the sites. `data` may be long or wide, and `site` may name a group; by
        default it is the outermost one. A group's reserve is set against the sum of its members' reserves.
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

    Returns
    -------
    pandas.DataFrame
        `time`, `up_mw` and `down_mw` for each step from `train_until`. A row covers the ramp that starts at its time.
        In a gap the last reserve holds, for up to a day. `attrs["notes"]` tells how well the reserve did.
        For a group, `members_up_mw` and `members_down_mw` are the sums of its members' own reserves.

    Examples
    --------
    >>> import numpy as np, pandas as pd, rampwatch
    >>> times = pd.date_range("2025-06-01", periods=240, freq="h", tz="UTC")
    >>> power_mw = pd.Series(50 + 20 * np.sin(np.arange(240) / 3), times)
    >>> table = rampwatch.reserve(power_mw, train_until="2025-06-10", capacity_mw=100)
    >>> len(table), list(table)
    (24, ['time', 'up_mw', 'down_mw'])
    """
    if not (isinstance(confidence, float) and 0.5 <= confidence < 1):
        raise InputError(f"--confidence: {confidence!r} cannot be used; give a share from 0.5 to below 1, like 0.99")
    settings, frame, members = prepare_with_members(
        data,
        config,
        reserve_confidence=confidence,
        site=site,
        capacity_mw=capacity_mw,
        kind=kind,
        timezone=timezone,
        step=step,
    )
    first = parse_time(train_until, "--train-until", settings.timezone)
    if not first <= frame.index[-1]:
        last = format_time(frame.index[-1].timestamp())
        raise InputError(
            f"--train-until: the readings end at {last}, so nothing is left to cover; give an earlier time"
        )

    bounds = _bounds(settings, frame, confidence).loc[first:]
    notes = _notes(settings, frame, bounds, first)
    if members:
        sums = _summed_bounds(members, confidence, bounds.index)
        notes += _saving_notes(bounds, sums)
        bounds = bounds.join(sums.add_prefix("members_"))
    table = bounds.reset_index()
    table.attrs["notes"] = notes
    return table


def _bounds(site: Site, frame: pd.DataFrame, confidence: float) -> pd.DataFrame:
    valid = frame.dropna(subset="level_mw")
    model = FollowingReserve(site.step_s, confidence, site.kind)
    pushed = map(model.push, seconds(valid.index).tolist(), valid["level_mw"].tolist(), valid["capacity_mw"].tolist())
    bounds = pd.DataFrame([pair or (np.nan, np.nan) for pair in pushed], valid.index, SIDES, float)
    held = frame["level_mw"].ffill(limit=HOLD_S // site.step_s).notna()
    return bounds.reindex(frame.index[held], method="ffill")


def _summed_bounds(members: list[Member], confidence: float, times: pd.Index) -> pd.DataFrame:
    total = pd.DataFrame(np.nan, times, SIDES)
    for member in members:
        bounds = _bounds(member.site, member.frame, confidence).reindex(times)
        if member.sign < 0:
            # A fall of wind is a rise of net load.
            bounds = bounds.set_axis(SIDES[::-1], axis=1)
        total = total.add(bounds, fill_value=0)
    return total[SIDES]


def _saving_notes(bounds: pd.DataFrame, sums: pd.DataFrame) -> list[str]:
    known = bounds.notna() & sums.notna()
    group_mw = bounds[known].mean().mean()
    members_mw = sums[known].mean().mean()
    if not members_mw > 0:
        return []
    return [
        f"Each on its own, the members would hold {members_mw:,.1f} MW a side. "
        f"As a group they save {members_mw - group_mw:,.1f} MW, or {1 - group_mw / members_mw:.0%}."
    ]


def _notes(site: Site, frame: pd.DataFrame, bounds: pd.DataFrame, first: pd.Timestamp) -> list[str]:
    ramps = frame[["capacity_mw"]].assign(change_mw=-frame["level_mw"].diff(-1)).dropna()
    past = ramps[ramps.index < first]
    judged = ramps.join(bounds, how="inner").dropna()
    notes = []
    if empty := int(bounds["up_mw"].isna().sum()):
        notes.append(
            f"The first {empty} rows are empty: the series is too short, as {MIN_RAMPS} ramps must come first."
        )
    if bounds.empty:
        notes.append("There are no rows: no reading from --train-until on is valid. Check --capacity and --unit.")
    if judged.empty:
        return notes
    covered = judged["change_mw"].between(-judged["down_mw"], judged["up_mw"]).mean()
    mean_mw = judged[["up_mw", "down_mw"]].to_numpy().mean()
    notes.append(
        f"The reserve covered {covered:.2%} of {len(judged):,} ramps, with a mean of {mean_mw:,.1f} MW a side."
    )
    try:
        fixed_mw = static_reserve_mw(past["change_mw"].to_numpy(), site.reserve_confidence)
    except UnusableDataError:
        return notes
    if fixed_mw := scaled_reserve_mw(fixed_mw, past["capacity_mw"].mean(), judged["capacity_mw"].mean()):
        notes.append(f"That is {mean_mw / fixed_mw:.2f} of the fixed reserve of {fixed_mw:,.1f} MW from the same past.")
    return notes
