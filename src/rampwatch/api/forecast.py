"""`rampwatch.forecast`."""

from datetime import timedelta

import numpy as np
import pandas as pd

from rampwatch.agents.forecast.calendar import clock
from rampwatch.agents.forecast.quantiles import in_mw, mw_decimals
from rampwatch.agents.forecast.training import MIN_READINGS
from rampwatch.agents.forecast.weather import interpolate
from rampwatch.agents.site import Kind, Site
from rampwatch.models.forecast.distribution import PROBABILITIES, PUBLISHED
from rampwatch.models.forecast.history import FORECAST_PREFIX, USUAL
from rampwatch.models.forecast.inputs import MIN_ROWS, usable_columns
from rampwatch.models.ramps import sun
from rampwatch.offline.forecast_scores import valid_level
from rampwatch.offline.frame_times import seconds
from rampwatch.offline.inputs import Data, plain_frame, prepare
from rampwatch.settings.errors import input_errors
from rampwatch.streams.errors import InputError
from rampwatch.streams.messages.decode import MEASURED_WEATHER
from rampwatch.streams.times import DAY_S, format_duration, format_time

# Counts of evenly spaced probabilities that fall on whole percents.
EVEN_COUNTS = (3, 9, 19, 49, 99)


@input_errors()
def forecast(
    data: Data,
    *,
    levels: int = 5,
    seed: int = 0,
    site: str | None = None,
    capacity_mw: float | None = None,
    kind: Kind | None = None,
    timezone: str | None = None,
    step: str | timedelta | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
) -> pd.DataFrame:
    """Learn from the rows with power, and forecast the rows after them from their weather.

    Parameters
    ----------
    data : DataFrame
        Rows by time with ``power_mw`` [MW] and weather, such as ``forecast_wind_speed_ms``. The rows to forecast
        come last and have no power. Learning needs 240 good readings, and months are better.
    levels : {5, 3, 9, 19, 49, 99}, default 5
        How many quantiles to give. 5 means 5, 25, 50, 75 and 95 %; the others are evenly spaced.
    seed : int, default 0
        The same seed gives the same forecast.
    site : str, optional
        The site to pick from data with a ``site`` column, or the name to give the only one.
    capacity_mw : float, optional
        Installed capacity. [MW] By default the ``capacity_mw`` column, or a load's peak.
    kind : {"wind", "solar", "load", "net-load"}, default "wind"
        What the site measures.
    timezone : str, default "UTC"
        The site's clock. Times without an offset are read in it.
    step : str or Timedelta, optional
        The time between readings; finer ones are averaged. By default the rows' usual spacing.
    latitude, longitude : float, optional
        Where a solar site is. [degrees] Without them the clear sky is learnt from the readings.

    Returns
    -------
    DataFrame
        ``time``, the median as ``forecast_power_mw``, and the quantiles, such as ``p05_mw``. [MW]

    Examples
    --------
    >>> import numpy as np, pandas as pd, rampwatch
    >>> wind_ms = pd.Series(7 + 4 * np.sin(np.arange(324) / 9), pd.date_range("2025-01-01", periods=324, freq="h"))
    >>> data = pd.DataFrame({"power_mw": wind_ms[:300] ** 3 / 15, "forecast_wind_speed_ms": wind_ms})
    >>> table = rampwatch.forecast(data, capacity_mw=100, timezone="UTC")
    >>> len(table), list(table)
    (24, ['time', 'forecast_power_mw', 'p05_mw', 'p25_mw', 'p50_mw', 'p75_mw', 'p95_mw'])
    """
    if levels != len(PUBLISHED) and levels not in EVEN_COUNTS:
        raise InputError(f"--levels: {levels} is not supported; choose 5, or {', '.join(map(str, EVEN_COUNTS))}")
    wanted = PROBABILITIES[PUBLISHED] if levels == len(PUBLISHED) else np.arange(1, levels + 1) / (levels + 1)
    plain = plain_frame(data, timezone=timezone, site=site)
    place = {"timezone": timezone, "latitude": latitude, "longitude": longitude}
    settings, frame = prepare(plain, site=site, capacity_mw=capacity_mw, kind=kind, step=step, seed=seed, **place)
    first = frame.index.get_loc(frame["power_mw"].last_valid_index()) + 1
    # Steps that the file skips get no row.
    asked = np.unique(frame.index.searchsorted(plain.index, "right") - 1)
    asked = asked[asked >= first]
    names, rows = _history(settings, frame, first, asked)

    from rampwatch.models.forecast.weather_only import forecast_from_weather

    shares = forecast_from_weather(rows, names, first, settings.kind, settings.step_s, np.append(0.5, wanted), seed)
    columns = ["forecast_power_mw", *(f"p{probability * 100:02.0f}_mw" for probability in wanted)]
    ahead = frame.iloc[asked]
    capacity = ahead[["capacity_mw"]].to_numpy()
    table = pd.DataFrame(in_mw(shares[asked - first], capacity, mw_decimals(capacity.min())), ahead.index, columns)
    # With the load beside it, the table is what `dispatch` reads.
    for name in ("load_mw", "forecast_load_mw"):
        if name in ahead and ahead[name].notna().all():
            table["load_mw"] = ahead[name]
    return table.reset_index()


def _history(site: Site, frame: pd.DataFrame, first: int, asked: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The names and rows to learn from and to forecast, if there is enough of both."""
    level = valid_level(frame).to_numpy()
    times_s = seconds(frame.index)
    if (count := np.isfinite(level).sum()) < MIN_READINGS:
        raise InputError(
            f"too little history: learning needs at least {MIN_READINGS} good readings "
            f"({format_duration(MIN_READINGS * site.step_s)}), and there are {count}; give a longer file"
        )
    if not len(asked):
        raise InputError("there is nothing to forecast; end the file with rows that have weather and an empty power_mw")
    weather = _weather_ahead(frame, asked)
    columns = {"level": level, "clock": clock(site, times_s), **weather}
    usable = usable_columns(np.column_stack(list(columns.values())), list(columns))
    if not usable:
        raise InputError(
            f"no usable weather column; add one such as forecast_wind_speed_ms, with values that vary, in the rows to "
            f"forecast and in at least {MIN_ROWS} rows with power"
        )
    is_blank = np.isnan([weather[name][asked] for name in usable]).all(axis=0)
    if is_blank.any():
        time = format_time(times_s[asked[is_blank.argmax()]])
        raise InputError(f"the row for {time} has no weather; fill in {usable[0]}, or remove the row")
    if site.kind == "solar":
        columns[USUAL] = _clear_sky(site, times_s, level, first)
    return list(columns), np.column_stack(list(columns.values())).astype(np.float32)


def _weather_ahead(frame: pd.DataFrame, asked: np.ndarray) -> dict[str, np.ndarray]:
    """The columns that most rows to forecast have, on every step. There, even a measured name holds a forecast."""
    times_s = seconds(frame.index)
    weather = {}
    numbers = frame.select_dtypes("number")
    for name in (*(name for name in numbers if name in MEASURED_WEATHER), *numbers.filter(regex=f"^{FORECAST_PREFIX}")):
        values = (numbers[name] / frame["capacity_mw"] if name.endswith("_mw") else numbers[name]).to_numpy()
        if (known := np.abs(values) < 1e15).any():
            values = interpolate(times_s, times_s[known], values[known], is_angle=name.endswith("_deg"))
            if np.isfinite(values[asked]).mean() > 0.5:
                weather[FORECAST_PREFIX + name.removeprefix(FORECAST_PREFIX)] = values
    return weather


def _clear_sky(site: Site, times_s: np.ndarray, level: np.ndarray, first: int) -> np.ndarray:
    # Only coordinates follow the seasons past the last reading, so where they are given nothing is learnt.
    learn_from = level if site.latitude is None else np.full(len(level), np.nan)
    clear = sun.clear_sky_series(int(times_s[0]), site.step_s, learn_from, site.latitude, site.longitude)
    if site.latitude is None:
        # With no more readings to learn from, the last day's shape holds.
        clear[first:] = np.resize(clear[max(0, first - DAY_S // site.step_s) : first], len(clear) - first)
    return clear
