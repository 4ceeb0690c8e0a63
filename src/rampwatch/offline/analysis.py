"""The result of an analysis, which the API returns and the reports show."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rampwatch.streams.times import format_time

# With more than this share of changes exactly zero, as in a solar site's nights, a fit would describe the standstill.
MAX_STILL_SHARE = 0.1
LARGEST_EVENTS = 10
PERIODS = ("by_time_of_day", "by_day", "by_month", "by_season", "by_year")


@dataclass(frozen=True)
class Analysis:
    """What `analyze` found. A figure that the data cannot give is empty, and `notes` says why.

    `summary` holds the indicators of the whole series, and each `by_` table the same for its periods, under names
    such as `mrr` and `up.cv`. `ramps` has every ramp with its RIF, and `events` every event of the kind's usual preset.
    `scalogram` is the wavelet transform around the largest event. `members` is empty unless the series is a group.
    """

    summary: pd.Series
    by_time_of_day: pd.DataFrame
    by_day: pd.DataFrame
    by_month: pd.DataFrame
    by_season: pd.DataFrame
    by_year: pd.DataFrame
    by_year_and_time_of_day: pd.DataFrame
    by_year_and_month: pd.DataFrame
    fits: pd.DataFrame
    reserve: pd.DataFrame
    members: pd.DataFrame
    thresholds: pd.DataFrame
    ramps: pd.DataFrame
    events: pd.DataFrame
    scalogram: pd.DataFrame
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `analyze --json` prints: plain values, with None for an empty figure."""
        tables = {
            name: getattr(self, name).reset_index() for name in (*PERIODS, "fits", "reserve", "members", "scalogram")
        }
        tables |= {"thresholds": self.thresholds, "largest_events": self.events.nlargest(LARGEST_EVENTS, "size")}
        records = {name: _records(table) for name, table in tables.items()}
        for year in records["by_year"]:
            year["by_time_of_day"] = _records(self.by_year_and_time_of_day.loc[year["year"]].reset_index())
            year["by_month"] = _records(self.by_year_and_month.loc[year["year"]].reset_index())
        return _nested(self.summary.to_dict()) | records | {"notes": list(self.notes)}


def fitted_changes_mw(changes_mw: np.ndarray) -> np.ndarray:
    """The ramps that the distributions describe."""
    moving_mw = changes_mw[changes_mw != 0]
    return moving_mw if len(moving_mw) < (1 - MAX_STILL_SHARE) * len(changes_mw) else changes_mw


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [_nested(row) for row in table.to_dict("records")]


def _nested(flat: dict[Any, Any]) -> dict[str, Any]:
    """`up.cv` becomes `cv` under `up`, and each value becomes one that JSON has."""
    nested: dict[str, Any] = {}
    for name, value in flat.items():
        if isinstance(value, pd.Timestamp):
            value = format_time(value.timestamp())
        elif isinstance(value, float):
            value = float(value) if math.isfinite(value) else None
        group, _, key = name.rpartition(".")
        (nested.setdefault(group, {}) if group else nested)[key] = value
    return nested
