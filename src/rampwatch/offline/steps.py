"""One site's plain frame as readings, and as a regular series that the live monitor's own checks have judged."""

from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from rampwatch.agents.ramps.checks import checked_rows
from rampwatch.agents.site import Site
from rampwatch.models.ramps.spikes import find_spikes
from rampwatch.offline.frame_times import seconds
from rampwatch.streams.errors import InputError
from rampwatch.streams.files.resample import average_into_steps
from rampwatch.streams.messages.readings import Reading
from rampwatch.streams.times import HOUR_S

MAX_STEPS = 20_000_000
# In the order of a Reading's fields.
_READING_COLUMNS = ("power_mw", "capacity_mw", "available_mw", "capped", "price", "load_mw", "wind_speed_ms")
_ROWS_AT_ONCE = 50_000


def readings_of(rows: pd.DataFrame) -> Iterator[Reading]:
    """A reading for each row that has a power."""
    plant_names = [
        name
        for name in rows.select_dtypes("number")
        if str(name).endswith(("_mw", "_mwh"))
        and name not in (*_READING_COLUMNS, "level_mw")
        and not name.startswith("forecast_")
    ]
    times_s = seconds(rows.index)
    columns = {name: _numbers(rows, name) for name in (*_READING_COLUMNS, *plant_names)}
    known = np.flatnonzero(np.isfinite(rows["power_mw"].to_numpy(float)))
    for first in range(0, len(known), _ROWS_AT_ONCE):
        chosen = known[first : first + _ROWS_AT_ONCE]
        values = {name: _listed(column, chosen) for name, column in columns.items()}
        values["capped"] = [capped is not None and capped > 0 for capped in values["capped"]]
        plants = map(_plant, repeat(plant_names), zip(*(values[name] for name in plant_names), strict=True))
        fields = (values[name] for name in _READING_COLUMNS)
        yield from map(Reading, times_s[chosen].tolist(), *fields, plants if plant_names else repeat(None))


def is_on_steps(rows: pd.DataFrame, site: Site) -> bool:
    return not ((seconds(rows.index) - (site.step_offset_s or 0)) % site.step_s).any()


def checked_steps(site: Site, rows: pd.DataFrame) -> pd.DataFrame:
    """A row for every step, with `fault`, `level_mw` and `spike`. The rows must have a capacity, and distinct times."""
    first, last = rows.index[[0, -1]]
    if (last - first).total_seconds() / site.step_s > MAX_STEPS:
        raise InputError(f"the rows run from {first} to {last}, over {MAX_STEPS:,} steps; check those two times")
    frame = rows if is_on_steps(rows, site) else average_into_steps(rows, site.step_s, site.step_offset_s or 0)
    frame = frame.asfreq(pd.Timedelta(seconds=site.step_s))
    times_s = seconds(frame.index)

    powers_mw = np.full(len(frame), np.nan)
    levels_mw = powers_mw.copy()
    faults = np.full(len(frame), None)
    first_s = int(times_s[0])
    step_s = site.step_s
    for row in checked_rows(site, readings_of(_with_hourly_wind(rows))):
        position = (row.reading.time_s - first_s) // step_s
        powers_mw[position] = row.reading.power_mw
        if row.level_mw is not None:
            levels_mw[position] = row.level_mw
        if row.fault:
            faults[position] = row.fault

    capacity_mw = frame["capacity_mw"].ffill()
    believed = np.isfinite(levels_mw)
    spikes = np.zeros(len(frame), bool)
    spikes[believed] = find_spikes(times_s[believed], (levels_mw / capacity_mw.to_numpy())[believed], step_s)
    fault = pd.Series(faults, frame.index, dtype=object)
    return frame.assign(power_mw=powers_mw, capacity_mw=capacity_mw, fault=fault, level_mw=levels_mw, spike=spikes)


def _with_hourly_wind(rows: pd.DataFrame) -> pd.DataFrame:
    """Live, a reading without a wind speed is judged by the first that was measured in its hour."""
    if _numbers(rows, "wind_speed_ms") is None or rows["wind_speed_ms"].notna().all():
        return rows
    wind_ms = rows["wind_speed_ms"]
    return rows.assign(wind_speed_ms=wind_ms.fillna(wind_ms.groupby(seconds(rows.index) // HOUR_S).transform("first")))


def _numbers(rows: pd.DataFrame, name: str) -> np.ndarray | None:
    return rows[name].to_numpy(float) if name in rows and pd.api.types.is_numeric_dtype(rows[name]) else None


def _listed(column: np.ndarray | None, chosen: np.ndarray) -> list[Any]:
    if column is None:
        return [None] * len(chosen)
    values = column[chosen]
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()


def _plant(names: list[str], values: tuple[float | None, ...]) -> dict[str, float] | None:
    return {name: value for name, value in zip(names, values, strict=True) if value is not None} or None
