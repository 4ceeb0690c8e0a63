"""Calendar days from dates, from numbers that stand for times, and from titles."""

import re
from collections.abc import Iterable
from datetime import tzinfo

import numpy as np
import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.stamps import parts_of, split_stamps
from rampwatch.streams.files.clock.zones import writes_month_first
from rampwatch.streams.files.options import Note
from rampwatch.streams.files.tables.table import Table
from rampwatch.streams.times import DAY_S, EPOCHS_S

# When a row was written or a file made, as opposed to when the power flowed.
BOOKKEEPING = re.compile(
    r"updat|chang|modif|creat|publi|issue|generated|export|print|download|retriev|receiv|insert|revis|\bas of\b|\brun\b"
    r"|erstellt|\bstand\b",
    re.IGNORECASE,
)

_MADE_ON = re.compile(rf"(?:{BOOKKEEPING.pattern})(?:(?!\bfor\b).)*", re.IGNORECASE)
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_ORDER_IN_HEADER = {"ymd": r"y\W?mm\W?dd", "dmy": r"(dd|tt|jj)\W?mm\W?[yja]", "mdy": r"mm\W?dd\W?y"}
_FIRST_YEAR = 1900
_LAST_YEAR = 2199
EARLIEST_S, LATEST_S = (np.datetime64(str(year), "s").astype(int) for year in (_FIRST_YEAR, _LAST_YEAR + 1))
_SERIAL_OF_1970 = 25569
_SERIALS = (20_000, 80_000)


def days_s(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Seconds from 1970 to the start of each day, and NaN where the calendar has no such day."""
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    month_starts = np.arange(f"{_FIRST_YEAR}-01", f"{_LAST_YEAR + 1}-02", dtype="M8[M]").astype("M8[D]").astype(int)
    months = np.where(valid, (year - _FIRST_YEAR) * 12 + month - 1, 0).astype(int)
    days = month_starts[months] + day - 1
    return np.where(valid & (days < month_starts[months + 1]), days * float(DAY_S), np.nan)


def settle_days(
    table: Table, header: str, fields: pd.DataFrame, order: str | None, zone: tzinfo | None, note: Note
) -> np.ndarray:
    """The day of each stamp. Which number is the month must follow from the dates, the header or the user."""
    year, month, day = (fields[name].to_numpy() for name in ("year", "month", "day"))
    as_written = days_s(year, month, day)
    open_rows = fields["mark"].notna().to_numpy()
    if not open_rows.any():
        return as_written
    readings = {
        "dmy": as_written,
        "mdy": np.where(open_rows, days_s(year, day, month), as_written),
        "ymd": np.where(open_rows, days_s(day, month, year), as_written),
    }
    order = order or next((name for name, hint in _ORDER_IN_HEADER.items() if re.search(hint, header.lower())), None)
    order = order or _only_order({name: days[open_rows] for name, days in readings.items()}, fields[open_rows], zone)
    if order is None:
        row = fields.index[open_rows.argmax()]
        example = f"the date {table.text(header)[row]!r}" if header in table.cells else "the date of the title"
        raise InputError(
            f"{table.place(row)}: {example} can be read day first or month first, and no other date settles it; "
            "give --date-order dmy, mdy or ymd"
        )
    note(f"dates are read {_ORDER_NAMES[order]}")
    return readings[order]


def _only_order(readings: dict[str, np.ndarray], fields: pd.DataFrame, zone: tzinfo | None) -> str | None:
    valid = {name: np.isfinite(days).sum() for name, days in readings.items()}
    orders = [name for name in ("dmy", "mdy") if valid[name] == max(valid.values())]
    if not orders:
        return "ymd"
    if len(orders) == 2 and writes_month_first(zone):
        orders = ["mdy"]
    elif len(orders) == 2 and ((fields["mark"] == ".").all() or np.array_equal(readings["dmy"], readings["mdy"], True)):
        orders = ["dmy"]  # Nobody who writes 06.07.2023 puts the month first.
    if len(orders) == 2:
        return None
    if valid["ymd"] == valid[orders[0]] > 0:
        # In 24-03-15 the year may lead. Days that follow each other would then seem years apart.
        usual_s, year_first_s = (np.nanmax(readings[name]) - np.nanmin(readings[name]) for name in (orders[0], "ymd"))
        if year_first_s < usual_s or (year_first_s == usual_s and (fields["mark"] == "-").all()):
            return None
    return orders[0]


def numbers_as_stamps(text: pd.Series) -> pd.DataFrame | None:
    """`day_s`, `clock_s` and `offset_s` of a column of Unix times or spreadsheet serials. None if it is neither."""
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce").astype(float)
    if numbers.isna().all():
        return None
    if _SERIALS[0] < numbers.median() < _SERIALS[1]:
        times_s = ((numbers.where(numbers.between(*_SERIALS)) - _SERIAL_OF_1970) * DAY_S).round()
        offset_s = np.nan
    else:
        fits = [per_s for per_s in (1, 1e3, 1e6, 1e9) if EPOCHS_S[0] < numbers.median() / per_s < EPOCHS_S[1]]
        compact = split_stamps(text.head(50))
        if not fits or np.isfinite(days_s(compact["year"], compact["month"], compact["day"])).mean() > 0.8:
            return None  # 2024010100 is a date and an hour.
        times_s = (numbers / fits[0]).where(lambda times_s: times_s.between(*EPOCHS_S))
        offset_s = 0.0
    return pd.DataFrame({"day_s": times_s // DAY_S * DAY_S, "clock_s": times_s % DAY_S, "offset_s": offset_s})


def dates_in(lines: Iterable[str]) -> list[str]:
    """The distinct dates written in lines of a title, leaving out the day on which the file was made."""
    found = []
    for line in lines:
        line = _MADE_ON.sub(" ", line[:300])
        tokens = [token.strip("()[],;:'\"") for token in re.split(r"[\s=]+|T(?=\d\d:)", line)]
        position = 0
        while position < len(tokens):
            spans = (" ".join(tokens[position : position + count]).rstrip(".") for count in (1, 3, 5))
            date = next((span for span in spans if parts_of(span) == {"date"}), None)
            position += date.count(" ") + 1 if date else 1
            found += [date] if date else []
    return list(dict.fromkeys(found))
