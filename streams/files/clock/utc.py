"""From the wall clock to UTC, through both clock changes."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.clock.wall_clock import WallClock
from rampwatch.streams.files.options import Note
from rampwatch.streams.files.tables.table import Table
from rampwatch.streams.times import DAY_S, HOUR_S, MINUTE_S

# How many equal spacings in a row show a step.
_SHORT_RUN = 3
_LONG_RUN = 12


def find_intervals(
    table: Table,
    wall: WallClock,
    series: np.ndarray | None,
    has_value: np.ndarray,
    row_length_s: int | None,
    note: Note,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's start in seconds since 1970, NaN for a time that never was, and its length, NaN if unknown.

    `series` numbers the sites or parts whose rows each follow the clock by themselves, if there are several.
    """
    if series is None:
        starts_s, lengths_s = _intervals(wall, wall.rows, has_value, row_length_s)
    else:
        starts_s, lengths_s = np.empty((2, len(series)))
        for rows in pd.Series(series).groupby(series).indices.values():
            starts_s[rows], lengths_s[rows] = _intervals(wall, wall.rows.iloc[rows], has_value[rows], row_length_s)
    if wall.ends and np.isnan(lengths_s).any():
        raise unknown_length(table, "stamps end their interval")
    lost = wall.rows[np.isnan(starts_s) & has_value]
    if (lost["clock_s"] > DAY_S).any():
        raise InputError(
            f"{table.place(lost['clock_s'].idxmax())}: this day has no such hour or period in {wall.zone}; "
            "correct the row, or give the market's own zone with --timezone"
        )
    if len(lost):
        note(
            f"{table.place(lost.index[0])}: set aside {len(lost):,} rows at times that do not exist in {wall.zone}, "
            "whose clocks went forward. If the file keeps standard time all year, give a fixed --timezone, "
            "like Etc/GMT-1 for UTC+1"
        )
    return starts_s, lengths_s


def unknown_length(table: Table, why: str) -> InputError:
    return InputError(f"{table.name}: {why}, but one time does not show its length; give it, like --row-length 15min")


def usual_spacing_s(times_s: np.ndarray) -> float:
    """The commonest time between rows, or NaN if there is only one."""
    _, counts, spacings_s = _runs(_distinct(times_s))
    return _commonest(spacings_s, counts)


def _intervals(
    wall: WallClock, rows: pd.DataFrame, has_value: np.ndarray, row_length_s: int | None
) -> tuple[np.ndarray, np.ndarray]:
    day_s, clock_s, offsets_s, lengths_s, is_second_pass = (column.to_numpy() for _, column in rows.items())

    def to_utc(wall_s: np.ndarray) -> np.ndarray:
        if wall.zone is None or not np.isnan(offsets_s).any():
            return wall_s - offsets_s
        return np.where(np.isnan(offsets_s), _localise(wall_s, wall.zone, is_second_pass), wall_s - offsets_s)

    wall_s = day_s + clock_s
    wall_s[clock_s > DAY_S] = np.nan
    stamps_s = to_utc(wall_s)
    if row_length_s:
        lengths_s = np.full(len(rows), float(row_length_s))
    elif np.isnan(lengths_s).any():
        lengths_s = _lengths_s(stamps_s, wall.ends)
    if not wall.ends and not wall.counted:
        return stamps_s, lengths_s
    back_s = lengths_s if wall.ends else 0
    # Around a clock change an end may be the true clock, the start's label plus a step, or a count from midnight.
    readings = [stamps_s - back_s]
    if wall.ends:
        readings.append(to_utc(wall_s - back_s))
    if wall.counted:
        starts_s = to_utc(day_s) + clock_s - back_s
        readings.append(np.where(starts_s < to_utc(day_s + DAY_S), starts_s, np.nan))
    return max(readings, key=lambda starts_s: _regularity(starts_s[has_value], lengths_s[0])), lengths_s


def _regularity(starts_s: np.ndarray, length_s: float) -> tuple[int, int]:
    distinct_s = _distinct(starts_s)
    return len(distinct_s), int((np.diff(distinct_s) == length_s).sum())


def _localise(wall_s: np.ndarray, zone: tzinfo, is_second_pass: np.ndarray) -> np.ndarray:
    """`is_second_pass` is NaN if the file does not mark the repeated hour."""
    whole_s = np.floor(wall_s)
    naive = pd.DatetimeIndex(np.nan_to_num(whole_s).astype(np.int64).astype("M8[s]"))
    one, other = (
        naive.tz_localize(zone, ambiguous=np.full(len(naive), flag), nonexistent="NaT") for flag in (True, False)
    )
    early_s = np.where(one.isna(), np.nan, np.minimum(one.asi8, other.asi8)) + (wall_s - whole_s)
    twice = np.flatnonzero(one.asi8 != other.asi8)
    if len(twice) and not np.isnan(is_second_pass[0]):
        early_s[twice] += np.abs(one.asi8[twice] - other.asi8[twice]) * is_second_pass[twice]
    elif len(twice):
        moves = np.sign(np.diff(wall_s))
        direction = -1 if (moves < 0).sum() > (moves > 0).sum() else 1
        # Each stretch of rows within a repeated hour is read by itself, so that overlapping downloads agree.
        apart = (np.diff(twice) > 1) | (np.abs(np.diff(wall_s[twice])) > DAY_S)
        stretches = np.split(twice, np.flatnonzero(apart) + 1)
        if abs(np.nansum(moves)) < np.count_nonzero(moves) / 2 and len(stretches) > 2:
            early_s[twice] = np.nan  # Rows in no order cannot tell the two hours apart.
        for rows in stretches:
            rows = rows[::direction]
            opens_file = rows[0] == (0 if direction == 1 else len(wall_s) - 1) and len(rows) < len(wall_s)
            early_s[rows] += np.abs(one.asi8[rows] - other.asi8[rows]) * _in_second_pass(wall_s[rows], opens_file)
    return early_s


def _in_second_pass(wall_s: np.ndarray, opens_file: bool) -> np.ndarray:
    """Which rows of a repeated hour come after the clock went back."""
    went_back = np.r_[False, np.diff(wall_s) < 0].cumsum() > 0
    if went_back.any():
        return went_back
    repeats = pd.Series(wall_s).duplicated().to_numpy()
    # With one pass only, the hour joins the rows before it, or else those after it.
    return repeats if repeats.any() else np.full(len(wall_s), opens_file)


def _distinct(times_s: np.ndarray) -> np.ndarray:
    if (times_s[1:] > times_s[:-1]).all() and np.isfinite(times_s[:1]).all():
        return times_s
    return np.unique(times_s[np.isfinite(times_s)])


def _runs(distinct_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Runs of equal spacings between times: the position of each, its number of spacings, and their size."""
    spacings_s = np.diff(distinct_s)
    firsts = _changes(spacings_s)
    # A logger's stamps wander by a second or two, which is no part of its step.
    sizes_s = spacings_s[firsts]
    minutes_s = np.round(sizes_s / MINUTE_S) * MINUTE_S
    sizes_s = np.where(np.abs(sizes_s - minutes_s) <= 0.05 * minutes_s, minutes_s, sizes_s)
    changes = _changes(sizes_s)
    return firsts[changes], np.diff(firsts[changes], append=len(spacings_s)), sizes_s[changes]


def _changes(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.r_[True, values[1:] != values[:-1]][: len(values)])


def _commonest(spacings_s: np.ndarray, counts: np.ndarray) -> float:
    sizes_s, which = np.unique(spacings_s, return_inverse=True)
    return float(sizes_s[np.bincount(which, counts).argmax()]) if len(sizes_s) else np.nan


def _lengths_s(stamps_s: np.ndarray, ends: bool) -> np.ndarray:
    """The step in force at each row. Markets have moved from hours to quarters, and an export may span the move."""
    distinct_s = _distinct(stamps_s)
    firsts, counts, spacings_s = _runs(distinct_s)
    # A coarser spacing may be a string of gaps, so inside a file it has to last longer to count.
    is_sure = spacings_s == spacings_s[counts >= _SHORT_RUN].min(initial=np.inf)
    is_sure[:1] = True
    is_sure[-1:] = True
    is_step = (counts >= np.where(is_sure, _SHORT_RUN, _LONG_RUN)) & (spacings_s <= HOUR_S)
    if len(np.unique(spacings_s[is_step])) < 2:
        return np.broadcast_to(_commonest(spacings_s, counts), len(stamps_s))
    in_force = np.searchsorted(distinct_s[firsts[is_step]], stamps_s, side="left" if ends else "right") - 1
    return spacings_s[is_step][np.maximum(in_force, 0)]
