"""Reserve for each next step, as a live site would have held it."""

import numpy as np
import pandas as pd

from rampwatch.agents.site import Site
from rampwatch.models.errors import UnusableDataError
from rampwatch.models.reserve.following import MIN_RAMPS, FollowingReserve
from rampwatch.models.reserve.static import scaled_reserve_mw, static_reserve_mw
from rampwatch.offline.inputs import Data, parse_time, prepare, seconds
from rampwatch.settings.errors import input_errors
from rampwatch.streams.errors import InputError
from rampwatch.streams.times import DAY_S, format_time

HOLD_S = DAY_S


@input_errors()
def reserve(
    data: Data,
    *,
    train_until: str | pd.Timestamp,
    confidence: float = 0.99,
    capacity_mw: float | None = None,
    kind: str | None = None,
    timezone: str | None = None,
    step: str | None = None,
) -> pd.DataFrame:
    """`time`, `up_mw` and `down_mw` for each step from `train_until` on, using only the readings up to that step.

    A row covers the ramp that starts at its time, and each side is exceeded with probability (1 - confidence) / 2.
    In a gap the last reserve holds, for up to a day. `attrs["notes"]` tells how well the reserve did.
    """
    if not (isinstance(confidence, float) and 0.5 <= confidence < 1):
        raise InputError(f"--confidence: {confidence!r} cannot be used; give a share from 0.5 to below 1, like 0.99")
    site, frame = prepare(
        data,
        reserve_confidence=confidence,
        capacity_mw=capacity_mw,
        kind=kind,
        timezone=timezone,
        step=step,
    )
    first = parse_time(train_until, "--train-until", site.timezone)
    if not first <= frame.index[-1]:
        last = format_time(frame.index[-1].timestamp())
        raise InputError(
            f"--train-until: the readings end at {last}, so nothing is left to cover; give an earlier time"
        )

    sound = frame.dropna(subset="level_mw")
    follower = FollowingReserve(site.step_s, confidence, site.kind)
    pushed = map(
        follower.push, seconds(sound.index).tolist(), sound["level_mw"].tolist(), sound["capacity_mw"].tolist()
    )
    bounds = pd.DataFrame([pair or (np.nan, np.nan) for pair in pushed], sound.index, ["up_mw", "down_mw"], float)
    held = frame["level_mw"].ffill(limit=HOLD_S // site.step_s).notna()
    bounds = bounds.reindex(frame.index[held & (frame.index >= first)], method="ffill")

    table = bounds.reset_index()
    table.attrs["notes"] = _notes(site, frame, bounds, first)
    return table


def _notes(site: Site, frame: pd.DataFrame, bounds: pd.DataFrame, first: pd.Timestamp) -> list[str]:
    ramps = frame[["capacity_mw"]].assign(change_mw=-frame["level_mw"].diff(-1)).dropna()
    past, judged = ramps[ramps.index < first], ramps.join(bounds, how="inner").dropna()
    notes = []
    if empty := int(bounds["up_mw"].isna().sum()):
        notes.append(
            f"The first {empty} rows are empty: the series is too short, as {MIN_RAMPS} ramps must come first."
        )
    if bounds.empty:
        notes.append("There are no rows: no reading from --train-until on is sound. Check --capacity and --unit.")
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
