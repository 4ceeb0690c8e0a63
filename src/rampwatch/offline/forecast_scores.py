"""A backtest's forecasts and alerts, set against what happened."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rampwatch.agents.site import Site
from rampwatch.models.forecast import scores
from rampwatch.models.ramps import sun
from rampwatch.offline.forecasts_csv import QUANTILE_COLUMNS
from rampwatch.offline.inputs import seconds
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.times import MINUTE_S, format_duration


def valid_level(frame: pd.DataFrame) -> pd.Series:
    """Available power as a share of capacity, from `inputs.prepare`. NaN at a fault, or where a cap hides it."""
    is_hidden = (frame.get("capped", 0) > 0) & np.isnan(frame.get("available_mw", np.nan))
    return (frame["level_mw"] / frame["capacity_mw"]).where(frame["fault"].isna() & ~is_hidden)


def score_forecasts(site: Site, frame: pd.DataFrame, forecasts: pd.DataFrame) -> dict[str, Any]:
    """Scores by lead, in shares of capacity, and the reliability of the ramp probabilities."""
    level = valid_level(frame)
    now, then = (level.reindex(forecasts[column]).to_numpy() for column in ("issued_at", "time"))
    is_scored = ~np.isnan(now + then)
    now = now[is_scored]
    then = then[is_scored]
    forecasts = forecasts[is_scored]
    quantiles = (
        forecasts[QUANTILE_COLUMNS].to_numpy() / frame[["capacity_mw"]].reindex(forecasts["issued_at"]).to_numpy()
    )
    happened = np.column_stack([then - now > site.up_share, now - then > site.down_share])
    chances = forecasts[["prob_up", "prob_down"]].to_numpy()
    by_lead = [
        {
            "lead": int(lead),
            "scored": len(rows),
            **scores.quantile_scores(now[rows], then[rows], quantiles[rows]),
            "ramps": int(happened[rows].sum()),
            "brier_skill": scores.brier_skill(happened[rows], chances[rows]),
        }
        for lead, rows in forecasts.groupby("lead").indices.items()
    ]
    return {"by_lead": by_lead, "reliability": scores.reliability(happened.ravel(), chances.ravel())}


def score_warnings(
    site: Site, frame: pd.DataFrame, alerts: Sequence[Alert], start: pd.Timestamp, end: pd.Timestamp, tolerance_s: int
) -> dict[str, Any]:
    """Each episode, as first announced, matched with the ramps that passed the threshold between `start` and `end`."""
    level = valid_level(frame).to_numpy()
    first_alerts = list({alert.id: alert for alert in reversed(alerts)}.values())[::-1]
    first = frame.index.searchsorted(start)
    last = frame.index.searchsorted(end, "right") - 1

    def step(time: Any) -> int:
        return round((time - frame.index[0]).total_seconds() / site.step_s)

    matches = []
    said = []
    came_true = []
    for direction, sign, threshold in (("up", 1, site.up_share), ("down", -1, site.down_share)):
        told = [alert for alert in first_alerts if alert.direction == direction]
        warnings = [scores.Event(step(alert.likely_start), step(alert.likely_end), step(alert.time)) for alert in told]
        ramps = scores.rises(sign * level, threshold, site.horizon_steps)
        ramps = _not_of_the_sun(site, frame, level, ramps, threshold) if site.kind == "solar" else ramps
        ramps = [ramp for ramp in ramps if first < ramp.known <= last]
        matches.append(scores.match(ramps, warnings, tolerance_s // site.step_s))
        for alert, warning in zip(told, warnings, strict=True):
            if warning.end < len(level) and not np.isnan(change := level[warning.end] - level[warning.known]):
                said.append(alert.probability or 0)
                came_true.append(sign * change > threshold)

    hits, misses, false_alarms, late, warning_steps = (up + down for up, down in zip(*matches, strict=True))
    return {
        "tolerance": format_duration(tolerance_s),
        "hits": hits,
        "misses": misses,
        "false_alarms": false_alarms,
        "late": late,
        "csi": hits / (hits + misses + false_alarms) if hits + misses + false_alarms else None,
        "median_warning_min": float(np.median(warning_steps)) * site.step_s / MINUTE_S if hits else None,
        "mean_probability": float(np.mean(said)) if said else None,
        "came_true": float(np.mean(came_true)) if said else None,
    }


def _not_of_the_sun(
    site: Site, frame: pd.DataFrame, level: np.ndarray, ramps: list[scores.Event], threshold: float
) -> list[scores.Event]:
    series = sun.clear_sky_series(int(seconds(frame.index)[0]), site.step_s, level, site.latitude, site.longitude)
    clear = [None if np.isnan(value) else value for value in series.tolist()]

    def size(start: int, end: int) -> float:
        by_clouds = sun.cloud_change(level[start], level[end], clear[start], clear[end], (end - start) * site.step_s)
        return abs(sun.beyond_sun(level[end] - level[start], by_clouds))

    return [ramp for ramp in ramps if size(ramp.start, ramp.end) > threshold]
