"""A plain frame as the records that a live feed would send, so that files take the same path as streams."""

from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from rampwatch.agents.ramps.processor import checked_of
from rampwatch.agents.site import Site
from rampwatch.offline.frame_times import seconds
from rampwatch.offline.inputs import valid_capacities
from rampwatch.offline.steps import is_on_steps, readings_of
from rampwatch.streams.files.resample import average_into_steps
from rampwatch.streams.messages.decode import FUTURE_AFTER_S, MEASURED_WEATHER
from rampwatch.streams.messages.readings import KNOWN_IN_ADVANCE, Checked, Inbound, Reading, Weather
from rampwatch.streams.steps import JITTER_S

# The forecaster looks a little past its horizon, because weather forecasts are often early or late.
SPARE_STEPS = 8
READINGS_PER_RECORD = 200

_Timed = TypeVar("_Timed", Reading, Weather)


def weather_ahead_s(site: Site) -> int:
    """How far ahead of the readings a file's `forecast_*` columns are sent."""
    return (site.horizon_steps + SPARE_STEPS) * site.step_s


def lies_in_future(frame: pd.DataFrame, now_s: float) -> np.ndarray:
    """Which rows hold a reading that the live monitor would refuse for its time."""
    return (seconds(frame.index) > now_s + FUTURE_AFTER_S) & frame["power_mw"].notna().to_numpy()


def inbound_records(site: Site, frame: pd.DataFrame) -> Iterator[Inbound]:
    """The rows of one site's frame, indexed by time, a few hundred at a time and each after its weather."""
    frame = frame.select_dtypes("number").replace([np.inf, -np.inf], np.nan)
    if "capacity_mw" in frame:
        frame = frame.assign(capacity_mw=valid_capacities(frame).ffill())
    forecast_columns = [name for name in frame if name.startswith("forecast_")]
    measured_columns = [name for name in frame if name in MEASURED_WEATHER]
    weather = frame[forecast_columns + measured_columns]
    if not is_on_steps(frame, site):
        weather = average_into_steps(weather, site.step_s, site.step_offset_s or 0)
    forecasts = _Queue(_weather(weather, forecast_columns, KNOWN_IN_ADVANCE))
    measurements = _Queue(_weather(weather, measured_columns, None))
    readings = _Queue(readings_of(frame))
    times_s = seconds(frame.index)
    for first in range(0, len(frame), READINGS_PER_RECORD):
        until_s = int(times_s[first : first + READINGS_PER_RECORD][-1])
        due = forecasts.until(until_s + weather_ahead_s(site)) + measurements.until(until_s + JITTER_S)
        yield Inbound(site.name, due, readings.until(until_s))


def checked_records(site: Site, frame: pd.DataFrame) -> Iterator[Checked]:
    """What the ramps agent would pass to the forecast agent for this frame."""
    return checked_of(site, inbound_records(site, frame))


class _Queue(Generic[_Timed]):
    """Records in time order, to be taken up to a time."""

    def __init__(self, records: Iterator[_Timed]) -> None:
        self._records: Iterator[_Timed] = records
        self._next: _Timed | None = next(records, None)

    def until(self, time_s: int) -> list[_Timed]:
        taken = []
        while self._next is not None and self._next.time_s <= time_s:
            taken.append(self._next)
            self._next = next(self._records, None)
        return taken


def _weather(rows: pd.DataFrame, columns: list[str], issued_s: int | None) -> Iterator[Weather]:
    if not columns:
        return
    names = [name.removeprefix("forecast_") for name in columns]
    for time_s, values in zip(seconds(rows.index).tolist(), rows[columns].to_numpy(float), strict=True):
        if known := {name: value for name, value in zip(names, values.tolist(), strict=True) if value == value}:
            yield Weather(time_s, known, issued_s)
