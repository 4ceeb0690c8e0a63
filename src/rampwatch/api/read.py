"""`rampwatch.read`: any supported export as a frame of the plain CSV's columns."""

import logging
import math
import warnings
from collections.abc import Iterable, Mapping
from datetime import timedelta
from os import PathLike
from pathlib import Path

import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.generation import read_generation
from rampwatch.streams.files.options import ReadOptions
from rampwatch.streams.files.resample import average_into_steps
from rampwatch.streams.files.series import SET_ASIDE
from rampwatch.streams.times import DAY_S, parse_duration_s

Column = str | int

WARN_FROM_SHARE = 0.1


def read(
    path: str | PathLike[str] | pd.DataFrame | pd.Series,
    *,
    config: str | PathLike[str] | None = None,
    capacity_mw: float | None = None,
    site: str | None = None,
    kind: str | None = None,
    timezone: str | None = None,
    time_column: Column | None = None,
    power_column: Column | Iterable[Column] = (),
    unit: str | None = None,
    scale: float = 1.0,
    counter: bool | None = None,
    stamps: str | None = None,
    where: Mapping[Column, object] | str | Iterable[str] = (),
    step: str | timedelta | None = None,
    weather: str | PathLike[str] | None = None,
    weather_timezone: str | None = None,
    weather_is_forecast: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: Column | None = None,
    missing: str | float | Iterable[str | float] = (),
    row_length: str | timedelta | None = None,
) -> pd.DataFrame:
    """Read power readings, as an operator or a logger wrote them, into the columns that the other functions take.

    The keywords are the options of `rampwatch convert`. Most data needs none of them, and where the data is
    ambiguous the error names the one to give. What was understood goes to the logger `rampwatch`, at level INFO.

    Parameters
    ----------
    path : str, path, DataFrame or Series
        A file in any supported format, or data that pandas has read already. The times may be in a column or in the
        index. A Series is the power.
    config : str or path, optional
        A fleet's settings. They name the sites of a file that has a column for each, and the zone if they share one.
    capacity_mw : float, optional
        Installed capacity. [MW] By default the data's `capacity_mw` column, if it has one.
    site : str, optional
        The site's name, or which of several sites to take. By default the `site` column, or the file's name.
    kind : {"wind", "solar", "load", "net-load"}, optional
        Picks the column or rows of that kind, where the data holds several kinds.
    timezone : str, optional
        The zone of times that have no offset, like "Europe/Brussels". It is required for such times.
    time_column : str or int, optional
        A column's name, or its position from 1. By default it is found from the cells.
    power_column : str or int, or a list of them, optional
        The column of power, or several to add up. By default it is found from the headers.
    unit : {"W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh"}, optional
        The unit of the power column. By default the one that the data states, and otherwise MW.
    scale : float, default 1
        Multiplies the power. It is -1 for a meter that counts export as negative.
    counter : bool, optional
        Whether the energy is a meter's running total. By default it is not, and data that looks like one is refused.
    stamps : {"start", "end"}, optional
        Which end of its interval a time names. By default the start, unless the data says otherwise.
    where : dict, str or list of str, optional
        Keeps only the matching rows, like `{"DUID": "HDWF2"}` or `"DUID=HDWF2"`. By default all rows are kept.
    step : str or Timedelta, optional
        Averages finer readings into this step, like "15min". By default the rows stay as they are.
    weather : str or path, optional
        A file of weather to join to the readings.
    weather_timezone : str, optional
        The zone of the weather's times. By default `timezone`.
    weather_is_forecast : bool, default False
        Whether that weather was known in advance, so that forecasts may use it.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read a date like 01/02/2024. By default it follows from the other dates.
    decimal : {".", ","}, optional
        The decimal mark. By default it follows from the numbers.
    encoding : str, optional
        The encoding of a text file that is not Unicode, like "cp1250". By default it is guessed.
    sheet : str or int, optional
        Which sheet, table or file of an archive to take. By default the only one that holds readings.
    missing : str or float, or a list of them, optional
        Cells that stand for no value, besides the usual ones such as "n/a" and -999.
    row_length : str or Timedelta, optional
        The time that one row covers. By default the spacing of the rows.

    Returns
    -------
    DataFrame
        One row for each site and time, sorted by both. It has `time` (UTC, the start of the interval), `site`,
        `power_mw` (NaN in a gap), and any other column of the plain CSV that the data holds.

    Raises
    ------
    InputError
        If the data cannot be read, or can be read in more than one way.

    Warns
    -----
    UserWarning
        If many rows are set aside because they repeat a time, or have one that does not exist in the zone.

    Examples
    --------
    >>> import pandas as pd
    >>> import rampwatch
    >>> log = pd.DataFrame({"Zeit": ["13.06.2025 12:00", "13.06.2025 12:15"], "Leistung [kW]": [1500, 2250]})
    >>> rampwatch.read(log, timezone="Europe/Berlin", site="north")
                           time   site  power_mw
    0 2025-06-13 10:00:00+00:00  north      1.50
    1 2025-06-13 10:15:00+00:00  north      2.25
    """
    if isinstance(path, pd.Series):
        path = path.to_frame("power" if path.name is None else path.name)
        power_column = power_column or 1
    sites: tuple[str, ...] = ()
    if config is not None:
        from rampwatch.settings.monitor import load_settings

        settings = load_settings(Path(config))
        sites = tuple(settings.sites)
        timezone = timezone or settings.shared_timezone
    options = ReadOptions(
        site=site,
        sites=sites,
        kind=kind,
        timezone=timezone,
        time_column=None if time_column is None else str(time_column),
        power_columns=_each(power_column),
        unit=unit,
        scale=scale,
        counter=counter,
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
    source = path if isinstance(path, pd.DataFrame) else Path(path)
    frame = read_generation(source, options, logging.getLogger("rampwatch").info)
    if (share := frame.attrs.pop(SET_ASIDE)) >= WARN_FROM_SHARE:
        warnings.warn(
            f"{share:.0%} of the rows were set aside, because they repeat an earlier row's time or have one that does "
            "not exist in the zone; if they are different series, choose one with `where`, or add a `site` column",
            stacklevel=2,
        )
    return with_capacity_and_step(frame, capacity_mw, step)


def with_capacity_and_step(
    frame: pd.DataFrame, capacity_mw: float | None, step: str | timedelta | None
) -> pd.DataFrame:
    if step is not None:
        step_s = parse_duration_s(step)
        if not step_s or DAY_S % step_s:
            raise InputError(f"--step {step} must divide a day, like 5min, 15min or 1h")
        sites = {
            site: average_into_steps(rows.set_index("time"), step_s, last_holds=False)
            for site, rows in frame.groupby("site")
        }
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
