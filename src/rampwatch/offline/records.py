"""A plain frame as the records that a live feed would send, so that files take the same path as streams."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rampwatch.agents.ramps.processor import checked_of
from rampwatch.agents.site import Site
from rampwatch.offline.inputs import seconds
from rampwatch.streams.files.resample import average_into_steps
from rampwatch.streams.messages.decode import FUTURE_AFTER_S, MEASURED_WEATHER
from rampwatch.streams.messages.readings import KNOWN_IN_ADVANCE, Checked, Inbound, Reading, Weather

# The forecaster looks a little past its horizon, because weather forecasts are often early or late.
SPARE_STEPS = 8
READINGS_PER_RECORD = 200

_READING_COLUMNS = ("power_mw", "capacity_mw", "available_mw", "capped", "price", "load_mw", "wind_speed_ms")
_NOT_OF_PLANT = (*_READING_COLUMNS, "level_mw")


def weather_ahead_s(site: Site) -> int:
    """How far ahead of the readings a file's `forecast_*` columns are sent."""
    return (site.horizon_steps + SPARE_STEPS) * site.step_s


def lies_in_future(frame: pd.DataFrame, now_s: float) -> np.ndarray:
    """Which rows hold a reading that the live monitor would refuse for its time."""
    return (seconds(frame.index) > now_s + FUTURE_AFTER_S) & frame["power_mw"].notna().to_numpy()


def inbound_records(site: Site, frame: pd.DataFrame) -> Iterator[Inbound]:
    """The rows of one site's frame, indexed by time, a few hundred at a time and each after its weather."""
    frame = frame.select_dtypes("number").replace([np.inf, -np.inf], np.nan)
    if ((seconds(frame.index) - (site.step_offset_s or 0)) % site.step_s).any():
        frame = average_into_steps(frame, site.step_s, site.step_offset_s or 0)
    if "capacity_mw" in frame:
        frame = frame.assign(capacity_mw=frame["capacity_mw"].where(frame["capacity_mw"] > 0).ffill())
    times_s = seconds(frame.index)
    forecast_columns = [name for name in frame if name.startswith("forecast_")]
    measured_columns = [name for name in frame if name in MEASURED_WEATHER]
    sent = 0
    for first in range(0, len(frame), READINGS_PER_RECORD):
        rows = frame.iloc[first : first + READINGS_PER_RECORD]
        due = np.searchsorted(times_s, times_s[first + len(rows) - 1] + weather_ahead_s(site), side="right")
        weather = _weather(frame.iloc[sent:due], forecast_columns, KNOWN_IN_ADVANCE)
        yield Inbound(site.name, weather + _weather(rows, measured_columns, None), _readings(rows))
        sent = int(due)


def checked_records(site: Site, frame: pd.DataFrame) -> Iterator[Checked]:
    """What the ramps agent would pass to the forecast agent for this frame."""
    return checked_of(site, inbound_records(site, frame))


def _known_values(rows: pd.DataFrame, columns: list[str]) -> Iterator[tuple[int, dict[str, float]]]:
    for time_s, values in zip(seconds(rows.index).tolist(), rows[columns].to_numpy(float).tolist(), strict=True):
        yield time_s, {name: value for name, value in zip(columns, values, strict=True) if value == value}


def _weather(rows: pd.DataFrame, columns: list[str], issued_s: int | None) -> list[Weather]:
    if not columns:
        return []
    return [
        Weather(time_s, {name.removeprefix("forecast_"): value for name, value in values.items()}, issued_s)
        for time_s, values in _known_values(rows, columns)
        if values
    ]


def _readings(rows: pd.DataFrame) -> list[Reading]:
    metered = [name for name in _READING_COLUMNS if name in rows]
    of_plant = [
        name
        for name in rows
        if name.endswith(("_mw", "_mwh")) and name not in _NOT_OF_PLANT and not name.startswith("forecast_")
    ]
    readings = []
    for time_s, values in _known_values(rows, metered + of_plant):
        if "power_mw" in values:
            plant = {name: values.pop(name) for name in of_plant if name in values}
            capped = values.pop("capped", 0) > 0
            readings.append(Reading(time_s, capped=capped, plant=plant or None, **values))
    return readings
