"""Times of day that are counted: hours from 0 or 1, settlement periods, intervals within an hour."""

import re
from dataclasses import dataclass

import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.headers import words
from rampwatch.streams.files.clock.columns import HOUR_NAME, PERIOD_NAME, names_end, names_start
from rampwatch.streams.files.options import ReadOptions
from rampwatch.streams.files.tables.table import Table
from rampwatch.streams.times import DAY_S, HOUR_S, MINUTE_S

_LENGTHS_S = [minutes * MINUTE_S for minutes in (60, 30, 15, 10, 5)]
_LENGTHS_BY_NAME_S = {
    r"settlement ?period|\bsp\b|half": 30 * MINUTE_S,
    r"quarter|viertel|kwartier|\b(qh|pte|ptu|isp)\b": 15 * MINUTE_S,
}


@dataclass(frozen=True)
class Counted:
    clock_s: pd.Series
    # None where the numbers are a clock after all, such as 1345 for 13:45.
    length_s: int | None = None
    ends: bool | None = None


def read_counts(table: Table, name: str, within_hour: str | None, options: ReadOptions) -> Counted:
    counts = _numbers(table, name)
    is_period = bool(PERIOD_NAME.search(words(name)))
    if not is_period and counts.max() <= 1 and (counts % 1 > 0).any():
        return Counted((counts * DAY_S).round())  # A spreadsheet's time of day.
    if not is_period and counts.median() >= 100 and not (counts % 100 >= 60).any():
        return Counted((counts // 100 * HOUR_S + counts % 100 * MINUTE_S).where(counts <= 2400))
    counts = counts.where(counts % 1 == 0)
    is_hour = within_hour or (HOUR_NAME.search(words(name)) and not is_period and counts.quantile(0.75) <= 25)
    length_s = HOUR_S if is_hour else options.row_length_s or _period_s(table, name, counts)
    if length_s == HOUR_S:
        # Some markets number the repeated hour 25, in its place early in the day.
        others = counts.mask(counts == 25)
        counts = counts.mask((counts == 25) & (others.ffill() <= 3) & (others.bfill() <= 4), others.ffill())
    counts = counts.where(counts * length_s <= DAY_S + HOUR_S)
    if within_hour and not PERIOD_NAME.search(words(within_hour)):
        minutes = _numbers(table, within_hour)
        hours = counts - (names_end(name) or (counts.min() == 1 and ((counts == 24) & (minutes > 0)).any()))
        return Counted(hours * HOUR_S + minutes.where(minutes <= 60) * MINUTE_S)
    from_one = _counts_from_one(table, name, counts, bool(is_hour), options)
    if within_hour is None:
        return Counted(counts * length_s, length_s, from_one)
    intervals = _numbers(table, within_hour)
    if (intervals.max() not in (2, 4, 6, 12) or counts.nunique() < 2) and not options.row_length_s:
        raise _unknown_length(table, within_hour)
    length_s = options.row_length_s or HOUR_S // int(intervals.max())
    return Counted((counts - from_one) * HOUR_S + intervals.where(intervals > 0) * length_s, length_s, True)


def _numbers(table: Table, name: str) -> pd.Series:
    codes, distinct = pd.factorize(table.text(name))
    found = pd.Series(distinct).str.extract(
        r"(?i)^(?:h|he|hr|hour|hora|ora|p|sp|period|q)? ?(\d{1,4}(?:\.\d+)?)[abxh*]?$"
    )
    return pd.Series(found[0].astype(float).to_numpy()[codes], table.cells.index)


def _period_s(table: Table, name: str, counts: pd.Series) -> int:
    """Known from the periods in a day, one hour more or less; in part of a day, only from the column's name."""
    by_name = [length_s for pattern, length_s in _LENGTHS_BY_NAME_S.items() if re.search(pattern, words(name))]
    by_count = [length_s for length_s in _LENGTHS_S if abs(counts.max() * length_s - DAY_S) <= HOUR_S]
    starts_again = (counts.diff().abs() > counts.max() / 2).any()
    by_name = [length_s for length_s in by_name if counts.max() * length_s <= DAY_S + HOUR_S]
    for length_s in by_count + by_name if starts_again else by_name + by_count:
        return length_s
    raise _unknown_length(table, name)


def _unknown_length(table: Table, name: str) -> InputError:
    return InputError(
        f"{table.name}: the rows do not show how long a period of {name!r} is; give it, like --row-length 30min"
    )


def _counts_from_one(table: Table, name: str, counts: pd.Series, is_hour: bool, options: ReadOptions) -> bool:
    """Whether number 1 is the day's first interval, so that each number stands for its interval's end."""
    if not is_hour:
        return bool(counts.min() > 0)
    if options.stamps:
        return options.stamps == "end"
    if names_end(name) or names_start(name):
        return names_end(name)
    if counts.min() <= 1 or counts.max() >= 24:
        return bool(counts.min() > 0)
    raise InputError(
        f"{table.name}: {name!r} has neither hour 0 nor hour 24, so its hours may begin or end at that time; "
        "give --stamps start or --stamps end"
    )
