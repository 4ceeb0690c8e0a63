"""`rampwatch.read`: any supported export as a frame of the plain CSV's columns."""

import logging
import math
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path

import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.generation import read_generation
from rampwatch.streams.files.options import ReadOptions
from rampwatch.streams.files.resample import average_into_steps
from rampwatch.streams.times import DAY_S, parse_duration_s

Column = str | int


def read(
    path: str | PathLike[str],
    *,
    capacity_mw: float | None = None,
    site: str | None = None,
    kind: str | None = None,
    timezone: str | None = None,
    time_column: Column | None = None,
    power_column: Column | Iterable[Column] = (),
    unit: str | None = None,
    stamps: str | None = None,
    where: Mapping[Column, object] | str | Iterable[str] = (),
    step: str | None = None,
    weather: str | PathLike[str] | None = None,
    weather_timezone: str | None = None,
    weather_is_forecast: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: Column | None = None,
    missing: str | float | Iterable[str | float] = (),
    row_length: str | None = None,
) -> pd.DataFrame:
    """Read a file of readings: `time` in UTC, `site`, `power_mw` and any other plain column, sorted by site and time.

    The keywords are the options of `rampwatch convert`. `where` is `{"DUID": "HDWF2"}` or `"DUID=HDWF2"`, and a column
    is a name or a 1-based position. What was understood goes to the logger `rampwatch`, at level INFO.
    """
    options = ReadOptions(
        site=site,
        kind=kind,
        timezone=timezone,
        time_column=None if time_column is None else str(time_column),
        power_columns=_each(power_column),
        unit=unit,
        stamps=stamps,
        where=_each([f"{column}={value}" for column, value in where.items()] if isinstance(where, Mapping) else where),
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=None if sheet is None else str(sheet),
        missing=_each(missing),
        row_length=row_length,
        weather=None if weather is None else Path(weather),
        weather_timezone=weather_timezone,
        weather_is_forecast=weather_is_forecast,
    )
    frame = read_generation(Path(path), options, logging.getLogger("rampwatch").info)
    return with_capacity_and_step(frame, capacity_mw, step)


def with_capacity_and_step(frame: pd.DataFrame, capacity_mw: float | None, step: str | None) -> pd.DataFrame:
    if step is not None:
        step_s = parse_duration_s(step)
        if not step_s or DAY_S % step_s:
            raise InputError(f"--step {step} must divide a day, like 5min, 15min or 1h")
        sites = {site: average_into_steps(rows.set_index("time"), step_s) for site, rows in frame.groupby("site")}
        frame = pd.concat(sites, names=["site"]).reset_index()[frame.columns]
    if capacity_mw is not None:
        if not 0 < capacity_mw < math.inf:
            raise InputError(f"--capacity {capacity_mw:g} must be above zero; give the installed capacity in MW")
        frame = frame.drop(columns="capacity_mw", errors="ignore")
        frame.insert(frame.columns.get_loc("power_mw") + 1, "capacity_mw", float(capacity_mw))
    return frame


def _each(given: object) -> tuple[str, ...]:
    if given is None:
        return ()
    return tuple(map(str, given)) if isinstance(given, Iterable) and not isinstance(given, str) else (str(given),)
