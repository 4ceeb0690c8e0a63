"""Ramp indicators by period: across days for each time of day, and along each day, month, season and year."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from rampwatch.models.ramps.indicators import indicators, peaks
from rampwatch.models.ramps.seasons import SEASONS, seasons_of
from rampwatch.models.ramps.slots import slot_name


def period_tables(readings: pd.DataFrame, zone: ZoneInfo) -> dict[str, pd.DataFrame]:
    """The `by_` tables of an analysis, from readings with their `slot`, `capacity_mw` and `change_mw`."""
    local = pd.DatetimeIndex(readings.index).tz_convert(zone).tz_localize(None)
    readings = readings.assign(
        day=local.normalize(), month=local.month, season=seasons_of(local.month), year=local.year
    )
    by_season = _by(readings, "season")
    years = dict(iter(readings.groupby("year")))
    return {
        "by_time_of_day": _by_time_of_day(readings),
        "by_day": _by(readings, "day").rename(index=lambda day: day.date().isoformat()),
        "by_month": _by(readings, "month"),
        "by_season": by_season.loc[[season for season in SEASONS if season in by_season.index]],
        "by_year": _by(readings, "year"),
        "by_year_and_time_of_day": pd.concat({year: _by_time_of_day(of) for year, of in years.items()}, names=["year"]),
        "by_year_and_month": pd.concat({year: _by(of, "month") for year, of in years.items()}, names=["year"]),
    }


def _by_time_of_day(readings: pd.DataFrame) -> pd.DataFrame:
    return _by(readings, "slot").rename(index=slot_name)


def _by(readings: pd.DataFrame, period: str) -> pd.DataFrame:
    """A row for each period. Its RIF_m is against the largest ramp of all these readings."""
    changes_mw = readings["change_mw"].to_numpy()
    capacities_mw = readings["capacity_mw"].to_numpy()
    exists = ~np.isnan(changes_mw)
    peaks_mw = peaks(changes_mw[exists])
    positions = readings.groupby(period).indices
    labels = sorted(positions)
    rows = (positions[label] for label in labels)
    found = [indicators(changes_mw[at[exists[at]]], capacities_mw[at].mean(), peaks_mw) for at in rows]
    return pd.json_normalize(found).apply(pd.to_numeric).set_axis(pd.Index(labels, name=period))
