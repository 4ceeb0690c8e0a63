"""A file of readings, from any operator and in any format, in the plain CSV's columns."""

import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.headers import listed, tidy
from rampwatch.streams.files.cells.numbers import holds_numbers, read_numbers, without_sentinels
from rampwatch.streams.files.clock.stray_rows import are_stray
from rampwatch.streams.files.clock.zones import find_zone
from rampwatch.streams.files.options import Note, ReadOptions, under_heading
from rampwatch.streams.files.series import TimedTable, describe, one_row_each
from rampwatch.streams.files.tables.archives import read_bytes
from rampwatch.streams.files.tables.frames import frame_table
from rampwatch.streams.files.tables.load import load_tables, read_only_suitable
from rampwatch.streams.files.tables.table import Table, UnsuitableTableError
from rampwatch.streams.files.values.readings import read_power
from rampwatch.streams.files.values.vocabulary import PLAIN_COLUMNS, plain_name
from rampwatch.streams.files.weather import join_weather, parse_weather

# What messages call a DataFrame or Series.
FRAME = "the data"


def read_generation(source: Path | pd.DataFrame, options: ReadOptions, note: Note) -> pd.DataFrame:
    """`time` in UTC, `site`, `power_mw` and any other plain column: sorted, and one row for each site and time."""
    if isinstance(source, pd.DataFrame):
        indented = under_heading(FRAME, note)
        frame = _from_tables(FRAME, [frame_table(FRAME, source)], options, indented)
    else:
        indented = under_heading(str(source), note)
        tables = load_tables(str(source), read_bytes(source), options, indented)
        frame = _from_tables(str(source), tables, options, indented)
    frame = _without_stray_rows(frame, indented)
    indented(describe(frame, "power_mw"))
    if options.weather is None:
        return frame
    if options.weather_timezone:
        find_zone(options.weather_timezone, "--weather-timezone")
    own = ReadOptions(
        timezone=options.weather_timezone or options.timezone,
        date_order=options.date_order,
        missing=options.missing,
        weather_is_forecast=options.weather_is_forecast,
    )
    name = str(options.weather)
    joined = join_weather(frame, parse_weather(name, read_bytes(options.weather), own, note), name, note)
    joined.attrs = frame.attrs
    return _in_order(joined)


def parse_generation(name: str, data: bytes, options: ReadOptions, note: Note) -> pd.DataFrame:
    """As `read_generation`, for the content of a file or a reply. `name` stands in messages and names the site.

    No row is set aside as a stray: the monitor judges a feed's times itself.
    """
    note = under_heading(name, note)
    frame = _from_tables(name, load_tables(name, data, options, note), options, note)
    note(describe(frame, "power_mw"))
    return frame


def _from_tables(name: str, tables: list[Table], options: ReadOptions, note: Note) -> pd.DataFrame:
    frame = read_only_suitable(name, tables, lambda table, note: read_power(table, options, note), note)
    if options.site is not None or "site" not in frame:
        stem = Path(re.sub(r"(?i)(?<=.)\.(gz|bz2|xz)$|(?<=\.csv)\.zip$", "", name)).stem
        stem = options.sites[0] if len(options.sites) == 1 else stem
        site = tidy(stem if options.site is None else options.site).encode(errors="replace").decode()
        if not site and options.site is not None:
            raise InputError("--site is empty; give a name, or leave it out")
        frame["site"] = "site" if site in ("", FRAME) else site
    return _in_order(frame)


def _without_stray_rows(frame: pd.DataFrame, note: Note) -> pd.DataFrame:
    """One row from 1970 would stretch the series over decades of empty steps."""
    is_stray = are_stray(pd.DatetimeIndex(frame["time"]).as_unit("s").asi8)
    if not is_stray.any():
        return frame
    times = listed(frame["time"][is_stray].dt.strftime("%Y-%m-%dT%H:%MZ").unique(), 3)
    note(f"set aside {is_stray.sum():,} rows whose times are years away from all the others: {times}")
    return frame[~is_stray].reset_index(drop=True)


def read_table(path: Path, options: ReadOptions, note: Note) -> pd.DataFrame:
    """`time` in UTC and every column of numbers under its own name: sorted, and one row for each time."""
    note = under_heading(str(path), note)
    tables = load_tables(str(path), read_bytes(path), options, note)
    frame = read_only_suitable(str(path), tables, lambda table, note: _read_numbers(table, options, note), note)
    note(describe(frame, frame.columns[1]))
    return frame


def _in_order(frame: pd.DataFrame) -> pd.DataFrame:
    first = [name for name in ("time", "site", *PLAIN_COLUMNS) if name in frame]
    return frame[first + sorted(frame.columns.drop(first))]


def _read_numbers(table: Table, options: ReadOptions, note: Note) -> pd.DataFrame:
    timed = replace(TimedTable.of(table, options, note), site_column=None)
    table = timed.table
    headers = [name for name in timed.free if plain_name(name) or holds_numbers(table, name)]
    if not headers:
        raise UnsuitableTableError(f"{table.name}: none of {listed(table.headers)} holds numbers; check the file")
    values = pd.DataFrame(
        {
            plain_name(name) or name: without_sentinels(read_numbers(table, name, options, note), note)
            for name in headers
        }
    )
    keys, _ = timed.keys(values.iloc[:, 0], headers, note)
    return one_row_each(table.name, keys, values.drop(columns="time", errors="ignore"), note)
