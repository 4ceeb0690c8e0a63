"""A file of weather, and its join to the readings."""

import numpy as np
import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.headers import listed
from rampwatch.streams.files.cells.numbers import holds_numbers, read_numbers, without_sentinels
from rampwatch.streams.files.clock.utc import usual_spacing_s
from rampwatch.streams.files.options import Note, ReadOptions, under_heading
from rampwatch.streams.files.resample import average_into_steps
from rampwatch.streams.files.series import TimedTable, describe, one_row_each
from rampwatch.streams.files.tables.load import load_tables, read_only_suitable
from rampwatch.streams.files.tables.table import Table, UnsuitableTableError
from rampwatch.streams.files.values.extra_columns import read_extra_columns
from rampwatch.streams.files.values.vocabulary import snake_case
from rampwatch.streams.times import HOUR_S

_WEATHER = ("forecast_", "wind_", "temperature_", "pressure_")


def parse_weather(name: str, data: bytes, options: ReadOptions, note: Note) -> pd.DataFrame:
    """`time`, `site` if the file has one, and the weather in the plain CSV's names and units.

    With `options.weather_is_forecast`, every column of numbers is kept, under a name that starts with `forecast_`.
    """
    note = under_heading(name, note)
    tables = load_tables(name, data, options, note)
    # Open-Meteo sends the present moment and daily figures beside the series.
    tables = [table for table in tables if not table.name.endswith((": daily", ": current"))] or tables
    return read_only_suitable(name, tables, lambda table, note: _read(table, options, note), note)


def join_weather(readings: pd.DataFrame, weather: pd.DataFrame, name: str, note: Note) -> pd.DataFrame:
    """The readings with the weather of each row. Forecasts that reach past the last reading add rows."""
    joined = []
    for site, rows in readings.groupby("site", sort=False):
        own = weather
        if "site" in weather and (weather["site"].nunique() > 1 or readings["site"].nunique() > 1):
            own = weather[weather["site"] == site]
        joined.append(
            _join_site(rows, own.drop(columns="site", errors="ignore")) if len(own) else rows.assign(covered=False)
        )
    frame = pd.concat(joined, ignore_index=True)
    covered = frame.pop("covered")
    if not covered.any():
        raise InputError(
            f"{name}: the weather, from {weather['time'].min():%Y-%m-%d} to {weather['time'].max():%Y-%m-%d}, covers "
            "none of the readings; give --weather a file for the same sites and times"
        )
    note(f"  joined to {covered.sum():,} of {len(frame):,} rows")
    return frame


def _read(table: Table, options: ReadOptions, note: Note) -> pd.DataFrame:
    timed = TimedTable.of(table, options, note)
    table = timed.table
    values, headers = read_extra_columns(table, timed.free, options, note, is_plain=False)
    values = {name: column for name, column in values.items() if name.startswith(_WEATHER)}
    for header in timed.free if options.weather_is_forecast else []:
        if header not in headers.values() and holds_numbers(table, header):
            numbers = without_sentinels(read_numbers(table, header, options, note, strict=False), note)
            values[snake_case(header)] = numbers
            headers[snake_case(header)] = header
    if not values:
        raise UnsuitableTableError(
            f"{table.name}: none of {listed(table.headers)} is known as weather; use the names wind_speed_ms, "
            "wind_direction_deg, temperature_c, pressure_hpa or forecast_*"
        )
    frame = pd.DataFrame(values)
    keys, _ = timed.keys(frame.iloc[:, 0], [headers[name] for name in values], note)
    note(", ".join(f"{name} from {headers[name]!r}" for name in values))
    if options.weather_is_forecast:
        frame = _as_forecasts(frame)
    elif issued := table.named("issued_at"):
        keys, frame = _by_issue(keys, frame, table.text(issued))
    frame = one_row_each(table.name, keys, frame, note)
    note(describe(frame, frame.columns[-1]))
    return frame


def _as_forecasts(frame: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({f"forecast_{name.removeprefix('forecast_')}": column for name, column in frame.items()})


def _by_issue(keys: pd.DataFrame, frame: pd.DataFrame, issued: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
    """As on the weather topic, a row with an issue time is a forecast. The latest that came in time wins."""
    issued_at = pd.to_datetime(issued, utc=True, format="ISO8601", errors="coerce")
    came_late = (issued_at - pd.Timestamp(0, tz="UTC")).dt.total_seconds() > keys["time"]
    frame = frame[issued == ""].combine_first(_as_forecasts(frame[(issued != "") & ~came_late]))
    order = issued_at.sort_values(kind="stable").index
    return keys.loc[order], frame.reindex(order).dropna(axis=1, how="all")


def _seconds(times: pd.Series | pd.Index) -> np.ndarray:
    return pd.DatetimeIndex(times).as_unit("ms").asi8 / 1e3


def _join_site(rows: pd.DataFrame, weather: pd.DataFrame) -> pd.DataFrame:
    weather = weather.set_index("time")
    weather_step_s = np.nan_to_num(usual_spacing_s(_seconds(weather.index)), nan=HOUR_S)
    step_s = np.nan_to_num(usual_spacing_s(_seconds(rows["time"])), nan=weather_step_s)
    step = pd.Timedelta(seconds=step_s)
    forecasts = weather.filter(regex="^forecast_").dropna(how="all")
    if len(forecasts) and forecasts.index[0] <= rows["time"].iloc[-1] + step:
        count = min(
            (forecasts.index[-1] - rows["time"].iloc[-1]) // step, int(len(forecasts) * max(1, weather_step_s / step_s))
        )
        later = pd.date_range(rows["time"].iloc[-1] + step, periods=max(0, count), freq=step)
        rows = pd.concat([rows, pd.DataFrame({"time": later, "site": rows["site"].iloc[0]})], ignore_index=True)
    times_s = _seconds(rows["time"])
    if weather_step_s < step_s and step_s >= 1:
        weather = average_into_steps(weather, int(step_s), int(times_s[0] % step_s))
        weather_step_s = step_s
    found = pd.DataFrame({name: _at(times_s, column, weather_step_s) for name, column in weather.items()}, rows.index)
    filled = {name: found[name].fillna(rows[name]) if name in rows else found[name] for name in found}
    return rows.assign(**filled, covered=found.notna().any(axis=1))


def _at(times_s: np.ndarray, column: pd.Series, step_s: float) -> np.ndarray:
    """A measurement holds for its step, since the next is not known yet. A forecast runs straight to the next."""
    known_s = _seconds(column.index)
    values = column.to_numpy()
    before = np.searchsorted(known_s, times_s, side="right") - 1
    after = np.minimum(before + 1, len(values) - 1)
    elapsed = (times_s - known_s[before]) / step_s
    held = np.where((before >= 0) & (elapsed < 1), values[before], np.nan)
    if not str(column.name).startswith("forecast_"):
        return held
    change = np.nan_to_num(np.where(known_s[after] - known_s[before] == step_s, values[after] - values[before], 0))
    if str(column.name).endswith("_deg"):
        return (held + elapsed * ((change + 180) % 360 - 180)) % 360
    return held + elapsed * change
