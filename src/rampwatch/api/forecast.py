"""`rampwatch.forecast`."""

import numpy as np
import pandas as pd

from rampwatch.agents.forecast.memory import clock
from rampwatch.agents.forecast.request import in_mw
from rampwatch.agents.forecast.training import MIN_READINGS
from rampwatch.agents.forecast.weather import interpolate
from rampwatch.agents.site import Kind, Site
from rampwatch.models.forecast.distribution import LEVELS, PUBLISHED
from rampwatch.models.forecast.history import FORECAST_PREFIX, USUAL
from rampwatch.models.forecast.inputs import MIN_ROWS, usable_columns
from rampwatch.models.ramps import sun
from rampwatch.offline.forecast_scores import sound_level
from rampwatch.offline.inputs import Data, plain_frame, prepare, seconds
from rampwatch.settings.errors import input_errors
from rampwatch.streams.errors import InputError
from rampwatch.streams.messages.decode import MEASURED_WEATHER
from rampwatch.streams.times import DAY_S, format_duration, format_time

# Counts of evenly spaced levels that fall on whole percents.
EVEN_COUNTS = (3, 9, 19, 49, 99)


@input_errors()
def forecast(
    data: Data,
    *,
    levels: int = 5,
    seed: int = 0,
    capacity_mw: float | None = None,
    kind: Kind | None = None,
    timezone: str | None = None,
    step: str | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
) -> pd.DataFrame:
    """Learn from the rows with power, and forecast the rows after them from their weather.

    Gives `time`, `forecast_power_mw` (the median) and the quantiles: `p05_mw` to `p95_mw`, or `levels` even ones.
    """
    if levels != len(PUBLISHED) and levels not in EVEN_COUNTS:
        raise InputError(f"--levels: {levels} is not on offer; choose 5, or {', '.join(map(str, EVEN_COUNTS))}")
    wanted = LEVELS[PUBLISHED] if levels == len(PUBLISHED) else np.arange(1, levels + 1) / (levels + 1)
    plain = plain_frame(data)
    place = {"timezone": timezone, "latitude": latitude, "longitude": longitude}
    site, frame = prepare(plain, capacity_mw=capacity_mw, kind=kind, step=step, seed=seed, **place)
    first = frame.index.get_loc(frame["power_mw"].last_valid_index()) + 1
    # Steps that the file skips get no row.
    asked = np.unique(frame.index.searchsorted(plain.index, "right") - 1)
    asked = asked[asked >= first]
    names, rows = _history(site, frame, first, asked)

    from rampwatch.models.forecast.weather_only import forecast_from_weather

    shares = forecast_from_weather(rows, names, first, site.kind, site.step_s, np.append(0.5, wanted), site.seed)
    columns = ["forecast_power_mw", *(f"p{level * 100:02.0f}_mw" for level in wanted)]
    ahead = frame.iloc[asked]
    table = pd.DataFrame(in_mw(shares[asked - first], ahead[["capacity_mw"]].to_numpy()), ahead.index, columns)
    # With the load beside it, the table is what `dispatch` reads.
    for name in ("load_mw", "forecast_load_mw"):
        if name in ahead and ahead[name].notna().all():
            table["load_mw"] = ahead[name]
    return table.reset_index()


def _history(site: Site, frame: pd.DataFrame, first: int, asked: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The names and rows to learn from and to forecast, if there is enough of both."""
    level, times_s = sound_level(frame).to_numpy(), seconds(frame.index)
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
    times_s, weather = seconds(frame.index), {}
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
