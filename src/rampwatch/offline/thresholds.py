"""Alert settings that would have given a wanted number of alerts a week. A part of `analyze`."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from rampwatch.agents.site import Site
from rampwatch.models.ramps.alert_budget import thresholds_for
from rampwatch.models.ramps.episodes import RAMP, RIF
from rampwatch.models.ramps.intensity import MEMORY_S
from rampwatch.models.ramps.sun import beyond_sun, cloud_change
from rampwatch.offline.events import clear_sky
from rampwatch.streams.times import DAY_S, format_duration

WEEK_S = 7 * DAY_S
MIN_SETTLED_WEEKS = 13
_SETTINGS = {RAMP: "threshold", RIF: "rif_warning"}


def suggest_thresholds(
    site: Site, frame: pd.DataFrame, ramps: pd.DataFrame, interval_s: int, wanted: list[float], notes: list[str]
) -> pd.DataFrame:
    """A row for each kind of alert and wanted rate: the site key, its value, and the alerts a week that it gave."""
    moved = _moves(site, frame)
    steps = min(interval_s // site.step_s, len(frame))
    rif = ramps["rif"].reindex(frame.index)
    size = moved("level_mw", steps)
    intense = (np.sign(size) * rif.shift(steps)).where(size.abs() >= site.rif_min_size)
    valid = frame["level_mw"].notna()
    # Records come easily while the history is short, so its first year is left out where the data allows.
    settled = valid.cumsum() * site.step_s > MEMORY_S
    if (settled & valid).sum() * site.step_s < MIN_SETTLED_WEEKS * WEEK_S:
        settled = rif.notna().cummax()
        if settled.any():
            notes.append("RIF has under a year of history behind it here; with more, a lower rif_warning will do.")
    spans = {
        RAMP: (moved("power_mw", site.window_steps), site.window_steps * site.step_s, valid),
        RIF: (intense.where(settled), interval_s, valid & settled),
    }
    rows = []
    for kind, (strengths, over_s, watched) in spans.items():
        weeks = watched.sum() * site.step_s / WEEK_S
        if weeks < 1:
            notes.append(f"No {_SETTINGS[kind]} is suggested: that needs a week in which {kind} alerts could fire.")
            continue
        found = thresholds_for(kind, strengths.to_numpy(), site.step_s, [rate * weeks for rate in wanted])
        for rate, answer in zip(wanted, found, strict=True):
            if answer:
                rows.append((kind, format_duration(over_s), rate, _SETTINGS[kind], answer[0], answer[1] / weeks))
            else:
                notes.append(f"No {_SETTINGS[kind]} is suggested for {rate:g} a week: even the lowest gives fewer.")
    return pd.DataFrame(rows, columns=["kind", "over", "wanted_per_week", "setting", "value", "alerts_per_week"])


def _moves(site: Site, frame: pd.DataFrame) -> Callable[[str, int], pd.Series]:
    """Gives a column's change over the last so many steps, as a share of capacity and without the sun's part."""
    clear = clear_sky(site, frame)

    def moved(column: str, steps: int) -> pd.Series:
        values_mw = frame[column].where(frame["level_mw"].notna())
        change = values_mw.diff(steps) / frame["capacity_mw"]
        if site.kind != "solar":
            return change
        shares = (values_mw / frame["capacity_mw"]).tolist()
        clouds = map(cloud_change, shares, shares[1:], clear, clear[1:], [site.step_s] * len(shares))
        by_clouds = pd.Series(np.nancumsum([0.0, *clouds])).diff(steps)
        return pd.Series(map(beyond_sun, change.tolist(), by_clouds.tolist()), frame.index).where(change.notna())

    return moved
