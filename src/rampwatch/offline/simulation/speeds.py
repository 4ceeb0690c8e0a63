"""From a user's table of measured speeds to hourly series that can be fitted, each with its station's place."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from rampwatch.models.fleet.estimate import MIN_STATIONS
from rampwatch.offline.inputs import plain_frame
from rampwatch.offline.simulation.tables import Place
from rampwatch.streams.errors import InputError, first_few

Note = Callable[[str], None]

MAX_STATIONS = 200
MAX_YEARS = 50
MIN_HOURS = 28 * 24
HIGHEST_SPEED_MS = 90.0
STUCK_HOURS = 24


def usable_speeds(
    speeds: pd.DataFrame, stations: Sequence[Place], timezone: str | None, note: Note
) -> tuple[pd.DataFrame, np.ndarray]:
    """A row for every hour and a column for every station that has a place and enough speeds; and those places."""
    speeds = _by_time_and_station(speeds, timezone)
    places = {station.site.casefold(): (station.latitude, station.longitude) for station in stations}
    unplaced = [name for name in speeds if name.casefold() not in places]
    if unplaced:
        note(f"Left out of the fit, as the stations' table has no such site: {first_few(unplaced)}.")
    speeds = speeds.drop(columns=unplaced)
    _check_count(speeds, "are named both by a column of speeds and in the stations' table")

    speeds_ms = _hourly(speeds, note)
    # Counted in runs of five hours, since the model needs a speed together with its four predecessors.
    scant = speeds_ms.columns[speeds_ms.rolling(5).sum().count() < MIN_HOURS / 2].union(
        speeds_ms.columns[speeds_ms.count() < MIN_HOURS]
    )
    enough = f"{MIN_HOURS // 24} days of speeds, mostly for hours in a row"
    if len(scant):
        note(f"Left out of the fit, with less than {enough}: {first_few(scant)}.")
    speeds_ms = speeds_ms.drop(columns=scant)
    _check_count(speeds_ms, f"have {enough}")

    if gaps := int(speeds_ms.isna().sum().sum()):
        note(f"{gaps:,} of the {speeds_ms.size:,} hourly speeds are missing; the fit uses the rest.")
    if (months := pd.DatetimeIndex(speeds_ms.dropna(how="all").index).month.nunique()) < 12:
        note(f"The speeds cover only {months} of the 12 months; the others get those months' mean daily pattern.")
    return speeds_ms, np.array([places[name.casefold()] for name in speeds_ms])


def _by_time_and_station(speeds: pd.DataFrame, timezone: str | None) -> pd.DataFrame:
    if not isinstance(speeds, pd.DataFrame) or speeds.empty:
        raise InputError("there are no speeds; give a table with times and a column of speeds for each station")
    speeds = speeds.rename(columns=lambda name: str(name).strip())
    if speeds.columns.has_duplicates:
        raise InputError(f"the column {speeds.columns[speeds.columns.duplicated()][0]} stands twice; remove one")
    # Times follow the rules of every other input, and that check asks for a power column.
    speeds = plain_frame(speeds.assign(power_mw=0.0), timezone=timezone).drop(columns="power_mw")
    return speeds.groupby(level="time").last()


def _check_count(speeds: pd.DataFrame, condition: str) -> None:
    count = len(speeds.columns)
    if count < MIN_STATIONS:
        raise InputError(
            f"too few stations: {count} {condition}, and a fit needs at least {MIN_STATIONS}; "
            "add stations, or leave out --fit to use the default curves"
        )
    if count > MAX_STATIONS:
        raise InputError(f"there are {count:,} stations and the limit is {MAX_STATIONS}; keep those near the fleet")


def _hourly(speeds: pd.DataFrame, note: Note) -> pd.DataFrame:
    first, last = speeds.index[[0, -1]]
    if last.year - first.year > MAX_YEARS:
        raise InputError(f"the rows run from {first} to {last}, over {MAX_YEARS} years; check those two times")
    numbers = speeds.apply(pd.to_numeric, errors="coerce").astype(float)
    numbers = numbers.where((numbers >= 0) & (numbers <= HIGHEST_SPEED_MS))
    _note_dropped(speeds.notna() & numbers.isna(), f"are no speeds from 0 to {HIGHEST_SPEED_MS:g} m/s", note)

    hourly = numbers.resample("h").mean()
    stuck = hourly.apply(lambda series: series.groupby(series.diff().ne(0).cumsum()).transform("size") >= STUCK_HOURS)
    _note_dropped(stuck, f"stay the same for {STUCK_HOURS} hours or more", note)
    return hourly.mask(stuck)


def _note_dropped(dropped: pd.DataFrame, reason: str, note: Note) -> None:
    if count := int(dropped.sum().sum()):
        stations = first_few(dropped.columns[dropped.any()])
        first = dropped.any(axis=1).idxmax()
        note(f"{count:,} values {reason}, and count as gaps: at {stations}, first on {first:%Y-%m-%dT%H:%MZ}.")
