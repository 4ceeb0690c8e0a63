"""A backtest's forecasts and alerts, set against what happened and against the persistence that suits the site."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rampwatch.agents.forecast.site_history import is_good
from rampwatch.agents.site import Site
from rampwatch.models.forecast import scores
from rampwatch.models.forecast.persistence import persist
from rampwatch.models.ramps import sun
from rampwatch.offline.forecasts_csv import QUANTILE_COLUMNS
from rampwatch.offline.frame_times import seconds
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.readings import Checked
from rampwatch.streams.times import MINUTE_S, format_duration

BASELINES = {"wind": "flat", "solar": "clear-sky", "load": "same-day-last-week", "net-load": "same-day-last-week"}
# A load's usual change is the median of the same times in this many earlier weeks.
USUAL_WEEKS = 3


def valid_level(frame: pd.DataFrame) -> pd.Series:
    """Available power as a share of capacity, from `inputs.prepare`. NaN at a fault, or where a cap hides it."""
    is_hidden = (frame.get("capped", 0) > 0) & np.isnan(frame.get("available_mw", np.nan))
    return (frame["level_mw"] / frame["capacity_mw"]).where(frame["fault"].isna() & ~is_hidden)


class Outcomes:
    """What a site did at every step, in shares of capacity, and what it usually does."""

    def __init__(self, site: Site, records: Iterable[Checked]) -> None:
        self.site = site
        closed = {one.time_s: one for record in records for one in record.readings if one.partial_until_s is None}
        columns = [(one.level_mw if is_good(one) else np.nan, one.capacity_mw) for one in closed.values()]
        times_s = np.arange(min(closed), max(closed) + 1, site.step_s)
        level_mw, capacity_mw = pd.DataFrame(columns, list(closed)).reindex(times_s).to_numpy().T
        self.times = pd.to_datetime(times_s, unit="s", utc=True)
        self.level_mw = pd.Series(level_mw, self.times)
        self.capacity_mw = capacity_mw
        self.level = level_mw / capacity_mw
        # A solar site's clear sky; or a load's level in each earlier week (week, step), on the local clock.
        self._usual = np.full(len(times_s), np.nan)
        if site.kind == "solar":
            self._usual = sun.clear_sky_series(int(times_s[0]), site.step_s, self.level, site.latitude, site.longitude)
        elif site.kind != "wind":
            local = self.times.tz_convert(site.zone).tz_localize(None)
            by_clock = pd.Series(self.level, local)[~local.duplicated()]
            self._usual = np.array([by_clock.reindex(local - pd.Timedelta(weeks=n + 1)) for n in range(USUAL_WEEKS)])

    def steps(self, times: Any) -> np.ndarray:
        """The times' places. They may lie past the last step."""
        return (seconds(times) - seconds(self.times[:1])) // self.site.step_s

    def persistence(self, issued: np.ndarray, then: np.ndarray) -> np.ndarray:
        """The baseline's forecasts from step to step. It is flat where it has no clear sky or last week to go by."""
        usual = np.atleast_2d(self._usual)[0]
        return persist(self.level[issued], usual[issued], usual[then], self.site.kind)[0]

    def is_beyond_usual(self, start: int, end: int, threshold: float) -> bool:
        """Whether the change is still a ramp without the sun's part, or without what the load did in earlier weeks."""
        change = self.level[end] - self.level[start]
        if self.site.kind == "wind":
            return True
        if self.site.kind == "solar":
            clear = [None if np.isnan(value) else value for value in self._usual[[start, end]].tolist()]
            elapsed_s = (end - start) * self.site.step_s
            by_clouds = sun.cloud_change(self.level[start], self.level[end], clear[0], clear[1], elapsed_s)
            return abs(sun.beyond_sun(change, by_clouds)) > threshold
        earlier = self._usual[:, end] - self._usual[:, start]
        usual_change = 0.0 if np.isnan(earlier).all() else np.nanmedian(earlier)
        return bool(np.sign(change) * (change - usual_change) > threshold)


def score_forecasts(outcomes: Outcomes, forecasts: pd.DataFrame) -> dict[str, Any]:
    """Scores by lead, in shares of capacity, and the reliability of the ramp probabilities."""
    site = outcomes.site
    issued = outcomes.steps(forecasts["issued_at"])
    ahead = issued + forecasts["lead"].to_numpy()
    level = np.pad(outcomes.level, (0, site.horizon_steps), constant_values=np.nan)
    is_scored = ~np.isnan(level[issued] + level[ahead])
    issued = issued[is_scored]
    ahead = ahead[is_scored]
    forecasts = forecasts[is_scored]
    now = level[issued]
    then = level[ahead]
    baseline = outcomes.persistence(issued, ahead)
    quantiles = forecasts[QUANTILE_COLUMNS].to_numpy() / outcomes.capacity_mw[issued, None]
    happened = np.column_stack([then - now > site.up_share, now - then > site.down_share])
    chances = forecasts[["prob_up", "prob_down"]].to_numpy()
    # Where the daily shape alone goes half the way to a ramp, as at sunrise, foreseeing it takes no skill.
    is_open = np.abs(baseline - now) <= min(site.up_share, site.down_share) / 2
    by_lead = []
    for lead, rows in forecasts.groupby("lead").indices.items():
        open_rows = rows[is_open[rows]]
        by_lead.append(
            {
                "lead": int(lead),
                "scored": len(rows),
                **scores.quantile_scores(baseline[rows], then[rows], quantiles[rows]),
                "flat_persistence_mae": float(np.abs(then[rows] - now[rows]).mean()),
                "ramps": int(happened[open_rows].sum()),
                "brier_skill": scores.brier_skill(happened[open_rows], chances[open_rows]),
            }
        )
    reliability = scores.reliability(happened[is_open].ravel(), chances[is_open].ravel())
    return {"persistence": BASELINES[site.kind], "by_lead": by_lead, "reliability": reliability}


def score_warnings(
    outcomes: Outcomes, alerts: Sequence[Alert], start: pd.Timestamp, end: pd.Timestamp, tolerance_s: int
) -> dict[str, Any]:
    """Each episode, as first announced, matched with the ramps that passed the threshold between `start` and `end`."""
    site = outcomes.site
    level = outcomes.level
    alerts = [alert for alert in alerts if alert.kind == "forecast"]
    first_alerts = sorted({alert.id: alert for alert in reversed(alerts)}.values(), key=lambda alert: alert.time)
    first = outcomes.times.searchsorted(start)
    last = outcomes.times.searchsorted(end, "right") - 1

    matches = []
    said = []
    came_true = []
    for direction, sign, threshold in (("up", 1, site.up_share), ("down", -1, site.down_share)):
        told = [alert for alert in first_alerts if alert.direction == direction]
        times = [time for alert in told for time in (alert.likely_start, alert.likely_end, alert.time)]
        warnings = [scores.Event(*steps) for steps in outcomes.steps(times).reshape(-1, 3).tolist()]
        ramps = [
            ramp for ramp in scores.rises(sign * level, threshold, site.horizon_steps) if first < ramp.known <= last
        ]
        is_usual = [not outcomes.is_beyond_usual(ramp.start, ramp.end, threshold) for ramp in ramps]
        # A warning of what lies past the end is not known to be false.
        judged = [one for one in warnings if one.end <= last or any(ramp.known > one.known for ramp in ramps[-1:])]
        matches.append(scores.match(ramps, judged, tolerance_s // site.step_s, is_usual))
        for alert, warning in zip(told, warnings, strict=True):
            if warning.end < len(level) and not np.isnan(change := level[warning.end] - level[warning.known]):
                said.append(alert.probability or 0)
                came_true.append(sign * change > threshold)

    hits, misses, false_alarms, late, usual, warning_steps = (up + down for up, down in zip(*matches, strict=True))
    return {
        "tolerance": format_duration(tolerance_s),
        "hits": hits,
        "misses": misses,
        "false_alarms": false_alarms,
        "late": late,
        "usual": usual,
        "critical": len({alert.id for alert in alerts if alert.severity == "critical"}),
        "csi": hits / (hits + misses + false_alarms) if hits + misses + false_alarms else None,
        "median_warning_min": float(np.median(warning_steps)) * site.step_s / MINUTE_S if hits else None,
        "mean_probability": float(np.mean(said)) if said else None,
        "came_true": float(np.mean(came_true)) if said else None,
    }
