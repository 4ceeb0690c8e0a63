"""Simulated sites for the forecaster's tests, and their records."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from rampwatch.agents.forecast.offline import run_in_step
from rampwatch.streams.messages.readings import KNOWN_IN_ADVANCE, Checked, CheckedReading, Weather

START = pd.Timestamp("2024-06-01T00:00Z")
START_S = int(START.timestamp())


def wandering(count, memory, random):
    """Noise of unit variance, each value correlated with the last by `memory`."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal(count))


def wind_farm(count, step="1h", seed=0):
    """A 100 MW farm whose forecast wind is off by 0.7 m/s."""
    random = np.random.default_rng(seed)
    wind_ms = np.clip(8 + 3 * wandering(count, 0.9, random), 0, 17)
    power_mw = 100 / (1 + np.exp(-(wind_ms - 8.5) / 1.3))
    columns = {"power_mw": power_mw.round(3), "forecast_wind_speed_ms": wind_ms + 0.7 * wandering(count, 0.7, random)}
    return pd.DataFrame(columns, pd.date_range(START, periods=count, freq=step, name="time"))


def solar_farm(days, seed=0):
    """A 100 MW farm, hourly, under a sky that is a little hazy but never cloudy."""
    times = pd.date_range(START, periods=24 * days, freq="h", name="time")
    sun = np.sin(np.pi * (times.hour.to_numpy() - 5) / 14).clip(0)
    haze = 0.85 + 0.02 * wandering(len(times), 0.9, np.random.default_rng(seed))
    return pd.DataFrame({"power_mw": (100 * sun * haze).round(3)}, times)


def wind_front(count, farms=4, seed=0):
    """100 MW farms in a row, every ten minutes. Each has the wind that the one before had half an hour earlier."""
    random = np.random.default_rng(seed)
    front = wandering(count + 3 * farms, 0.97, random)
    power_mw = {
        f"farm{number}": 50 + 40 * np.tanh(front[3 * (farms - number) :][:count] + 0.02 * random.standard_normal(count))
        for number in range(farms)
    }
    return pd.DataFrame(power_mw, pd.date_range(START, periods=count, freq="10min", name="time")).round(3)


def city_load(first, days, zone="Europe/Brussels", holidays=()):
    """An hourly load that rises from 50 to 85 MW on the mornings of working days, by the local clock."""
    times = pd.date_range(first, periods=24 * days, freq="h", tz="UTC", name="time")
    local = times.tz_convert(zone)
    is_working = (local.day_of_week < 5) & ~local.strftime("%Y-%m-%d").isin(holidays)
    rise_mw = np.interp(local.hour, [5, 9, 17, 22], [0, 35, 35, 0]) * is_working
    return pd.DataFrame({"power_mw": 50 + rise_mw + 0.3 * wandering(len(times), 0.8, np.random.default_rng(0))}, times)


def reading(time_s, power_mw, capacity_mw=100.0, **more):
    return CheckedReading(time_s, power_mw, capacity_mw, power_mw, **more)


def records(frame):
    """One record a reading. All the forecast weather comes with the first."""
    times_s = frame.index.as_unit("s").asi8.tolist()
    columns = frame.filter(like="forecast_").rename(columns=lambda name: name.removeprefix("forecast_"))
    weather = [
        Weather(time_s, known, KNOWN_IN_ADVANCE)
        for time_s, values in zip(times_s, columns.to_dict("index").values(), strict=True)
        if (known := {name: value for name, value in values.items() if not np.isnan(value)})
    ]
    readings = [reading(*pair) for pair in zip(times_s, frame["power_mw"], strict=True) if not np.isnan(pair[1])]
    return [Checked("farm", weather if place == 0 else [], [one]) for place, one in enumerate(readings)]


def catch_up(processor, stream):
    """The processor's outputs, with training whenever that is due."""
    return [output for (outputs,) in run_in_step([(processor, stream)], None) for output in outputs]


def only(kind, outputs):
    return [output for output in outputs if isinstance(output, kind)]


def save(processor, stored):
    """`stored` with the processor's changes applied."""
    return {field: value for field, value in (stored | processor.changes()).items() if value is not None}
