"""What each row says of its time, before any zone is applied."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.headers import listed
from rampwatch.streams.files.cells.stamps import exact_times_s, split_stamps
from rampwatch.streams.files.cells.units import unit_of
from rampwatch.streams.files.clock.columns import TimeColumns, find_time_columns, names_end
from rampwatch.streams.files.clock.dates import EARLIEST_S, LATEST_S, dates_in, days_s, numbers_as_stamps, settle_days
from rampwatch.streams.files.clock.periods import read_counts
from rampwatch.streams.files.clock.program_stamps import with_usual_stamps
from rampwatch.streams.files.clock.repeated_hour import find_flag_column, second_pass
from rampwatch.streams.files.clock.untimed_rows import without_untimed_rows
from rampwatch.streams.files.clock.zones import find_zone, read_abbreviations, zone_in_header, zone_in_title
from rampwatch.streams.files.options import Note, ReadOptions
from rampwatch.streams.files.tables.table import Table, UnsuitableTableError
from rampwatch.streams.times import DAY_S, HOUR_S, MINUTE_S

_FIELDS = ["day_s", "clock_s", "offset_s", "length_s", "is_second_pass"]
_NO_ZONES = {"dst", "local", "lt"}
_TITLE_SAYS_END = re.compile(
    r"(?i)((hour|interval|period)[ -]ending"
    r"|(at|mark|marks|are) the end of (the |each )?(\w+ )?(hour|interval|period)"
    r"|(time ?stamps?|stamped|labell?ed)\W+(\w+ ){0,4}end\b(?! ?(date|time))"
    r"|(interval|period)[ _-]end$|(intervall|perioden)ende|ende de[sr] (intervall|messperiode|viertelstunde))(?!\W*\d)"
)


@dataclass(frozen=True)
class WallClock:
    """For each row `day_s` and `clock_s`, and where stated `offset_s`, `length_s` and `is_second_pass`."""

    rows: pd.DataFrame
    columns: list[str]
    zone: tzinfo | None
    # Whether a stamp names the end of its interval.
    ends: bool
    # Whether the clock may be the time that has passed since midnight, which differs on the day of a clock change.
    counted: bool
    # Whether rows tell their time in full, so that a repeat can only be a revision.
    complete: bool


def read_wall_clock(table: Table, options: ReadOptions, note: Note) -> tuple[Table, WallClock]:
    """The rows that have a time, and those times."""
    given = find_zone(options.timezone) if options.timezone else None
    table = with_usual_stamps(table)
    found = find_time_columns(table, options.time_column)
    if plain := _plain_clock(table, found, options):
        table.check_width()
        return table, plain
    rows = _read_dates(table, found, options, given, note)
    used = list(found.date)
    counted = False
    ends = None
    # Beside dates that never repeat, a column such as `Sun hours` is no time of day.
    is_daily = len(rows) > 2 and rows["day_s"].is_unique
    if not (rows["clock_s"] > 0).any() and (found.clock or (found.count and not is_daily)):
        if found.clock:
            used.append(found.clock)
            fields = split_stamps(_with_suffix(table, found.clock, found.suffix))
            rows = rows.assign(**{name: fields[name] for name in ("clock_s", "end_s", "offset_s", "zone")})
            counted = bool(fields["clock_s"].between(DAY_S + 1, DAY_S + HOUR_S).any())
        elif found.count:
            used += filter(None, (found.count, found.within_hour))
            count = read_counts(table, found.count, found.within_hour, options)
            # A day's periods follow the local clock even where its date is written as midnight in UTC.
            rows = rows.assign(clock_s=count.clock_s, length_s=count.length_s, offset_s=np.nan, zone=None)
            counted = count.length_s is not None
            ends = count.ends
        rows["day_s"] = _fill_days(table, found, rows)
    else:
        rows["clock_s"] = rows["clock_s"].fillna(0)
    has_time = rows["day_s"].notna() & (rows["clock_s"] <= DAY_S + counted * HOUR_S)
    table = without_untimed_rows(table, has_time, used, note)
    rows = rows if has_time.all() else rows[has_time]
    if found.end and rows["end_s"].isna().all():
        rows["end_s"] = split_stamps(table.text(found.end))["clock_s"]
    if ends is None:
        ends = _stamps_end(table, rows, used[-1], found, options, note)
    if not counted:
        rows["length_s"] = _stated_lengths_s(rows) if not ends else np.nan
    rows["offset_s"], zone = _offsets_and_zone(table, rows, used, given)
    complete = bool(found.date) and bool(rows["clock_s"].any() or rows["offset_s"].notna().any())
    flag = find_flag_column(table)
    rows["is_second_pass"] = second_pass(table, rows, used, flag)
    used += [flag] if flag and flag not in used else []
    return table, WallClock(rows[_FIELDS].astype(float), used, zone, ends, counted, complete)


def _plain_clock(table: Table, found: TimeColumns, options: ReadOptions) -> WallClock | None:
    if (
        len(found.date) != 1
        or found != TimeColumns(found.date)
        or table.title
        or names_end(found.date[0])
        or _says_end(table)
    ):
        return None
    column = table.cells[found.date[0]]
    times_s = exact_times_s(column) if column.dtype == "str" else None
    if times_s is None or not EARLIEST_S <= times_s.min() <= times_s.max() < LATEST_S:
        return None
    zeros, unknown = (np.broadcast_to(value, len(times_s)) for value in (0.0, np.nan))
    rows = pd.DataFrame(
        dict(zip(_FIELDS, (times_s, zeros, zeros, unknown, unknown), strict=True)), column.index, copy=False
    )
    return WallClock(rows, list(found.date), None, ends=options.stamps == "end", counted=False, complete=True)


def _with_suffix(table: Table, name: str, suffix: str | None) -> pd.Series:
    text = table.text(name)
    if suffix is None:
        return text
    joined = (text + " " + table.text(suffix)).str.strip()
    return joined if split_stamps(joined.head(50))["clock_s"].notna().any() else text


def _read_dates(
    table: Table, found: TimeColumns, options: ReadOptions, given: tzinfo | None, note: Note
) -> pd.DataFrame:
    empty = pd.DataFrame(np.nan, table.cells.index, [*_FIELDS, "end_s", "zone"])
    if len(found.date) == 3:
        year, month, day = (pd.to_numeric(table.text(name), errors="coerce").to_numpy(float) for name in found.date)
        return empty.assign(day_s=days_s(year, month, day))
    text = _with_suffix(table, found.date[0], found.suffix) if found.date else _title_dates(table, found)
    if text.head(50).str.fullmatch(r"[\d.,e+]+").any() and (numbered := numbers_as_stamps(text)) is not None:
        return empty.assign(**numbered)
    fields = split_stamps(text)
    day_s = settle_days(table, "".join(found.date), fields, options.date_order, given, note)
    return fields[["clock_s", "end_s", "offset_s", "zone"]].assign(day_s=day_s, length_s=np.nan)


def _title_dates(table: Table, found: TimeColumns) -> pd.Series:
    """For each row the date of its table's title, or of the nearest line above it that heads a day."""
    by_origin = []
    for origin in table.origins:
        dates = dates_in(origin.title) or dates_in(table.headers) or dates_in([origin.sheet])
        if len(dates) != 1:
            has = f"the title has several, {listed(dates)}" if dates else "neither a column nor the title has one"
            raise UnsuitableTableError(
                f"{origin.name}: {found.clock or found.count!r} has times of day, but for the date {has}; "
                "add a date column, or name it with --time-column"
            )
        by_origin.append(dates[0])
    origins = pd.Series(table.origin_numbers[table.cells.index], table.cells.index)
    is_heading = ~table.text(found.clock or found.count or "").str.match(r"\D{0,6}\d{1,4}(?:$|[:a-zA-Z*]| ?- ?\d\d?$)")
    headings = {row: dates_in([" ".join(table.row_text(row))]) for row in table.cells.index[is_heading][:20_000]}
    later = pd.Series({row: dates[0] for row, dates in headings.items() if dates}, dtype=str).reindex(origins.index)
    return later.groupby(origins).ffill().fillna(origins.map(dict(enumerate(by_origin)))).astype(str)


def _fill_days(table: Table, found: TimeColumns, rows: pd.DataFrame) -> pd.Series:
    """A date may stand on its day's first row only, and a day may close with 00:00 for 24:00."""
    day_s = rows["day_s"]
    clock_s = rows["clock_s"]
    if found.date:
        day_s = day_s.mask(table.text(found.date[0]) == "", day_s.ffill())
    closes_day = (clock_s == 0) & (clock_s.shift() >= DAY_S - HOUR_S) & (day_s == day_s.shift())
    return day_s + DAY_S * (closes_day & ~((day_s.shift(-1) == day_s) & (clock_s.shift(-1) > 0)))


def _stamps_end(
    table: Table, rows: pd.DataFrame, header: str, found: TimeColumns, options: ReadOptions, note: Note
) -> bool:
    if rows["end_s"].notna().any() and (found.end is None or options.stamps != "end" or options.time_column is None):
        return False  # The row names both ends.
    if options.stamps or names_end(header) or _says_end(table):
        return options.stamps != "start"
    if (rows["clock_s"] >= DAY_S).any() and not (rows["clock_s"] == 0).any():
        note("days run up to 24:00; if each stamp ends its interval, give --stamps end")
    return False


def _says_end(table: Table) -> bool:
    """In the title, or in the header of a value, as in `Energy (MWh, hour ending)`."""
    return any(map(_TITLE_SAYS_END.search, [*table.title, *filter(unit_of, table.headers)]))


def _stated_lengths_s(rows: pd.DataFrame) -> pd.Series:
    if rows["end_s"].isna().all():
        return rows["end_s"]
    lengths_s = (rows["end_s"].where(np.isfinite) - rows["clock_s"]) % (DAY_S / 2)  # The end's AM or PM is not read.
    # A range may end a second or a minute early, as 00:00 - 00:14 does.
    for short_s in (1, MINUTE_S):
        lengths_s = lengths_s.mask((lengths_s + short_s) % (5 * MINUTE_S) == 0, lengths_s + short_s)
    # Across a clock change a range is an hour out, and so unlike both of its neighbours.
    is_regular = (lengths_s == lengths_s.shift()) | (lengths_s == lengths_s.shift(-1)) | (len(rows) == 1)
    return lengths_s.where(is_regular & (lengths_s > 0)).ffill().bfill()


def _offsets_and_zone(
    table: Table, rows: pd.DataFrame, used: list[str], given: tzinfo | None
) -> tuple[pd.Series, tzinfo | None]:
    """What the file says of its own clock comes before the user's zone, which may be meant for the slots."""
    offsets_s = rows["offset_s"].astype(float)
    named = None
    if written := set(rows["zone"].dropna().unique()) - _NO_ZONES:
        known, named = read_abbreviations(written, given)
        is_unknown = rows["zone"].isin(written - known.keys())
        if (
            named is None
            and is_unknown.any()
            and (given is None or not all(name.endswith("t") for name in written - known.keys()))
        ):
            raise InputError(
                f"{table.place(is_unknown.idxmax())}: the zone {rows['zone'][is_unknown].iloc[0].upper()!r} is not "
                "known or has several meanings; correct it, or give its place with --timezone, like America/Chicago"
            )
        offsets_s = offsets_s.fillna(rows["zone"].map(known).astype(float))
    if (is_impossible := offsets_s.abs() > 14 * HOUR_S).any():
        raise InputError(f"{table.place(is_impossible.idxmax())}: no zone has this offset from UTC; correct the time")
    zone = named or zone_in_header(" ".join(used), given) or zone_in_title(table.title, given) or given
    if zone is None and offsets_s.isna().any():
        row = offsets_s.isna().idxmax()
        stamp = " ".join(table.text(name)[row] for name in used)
        raise InputError(
            f"{table.place(row)}: the time {stamp!r} has no offset from UTC; "
            "give the zone of the file's clock, like --timezone Europe/Brussels or --timezone UTC"
        )
    return offsets_s, zone
