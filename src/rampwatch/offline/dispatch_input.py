"""Checks the forecast that a plan is made from, and works out how uncertain its wind is."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from rampwatch.models.control.plant import Plant
from rampwatch.models.control.uncertainty import NormalWind, QuantileWind, Wind
from rampwatch.models.ramps.quality import HIGHEST_SHARE, LOWEST_SHARE
from rampwatch.offline.frame_times import seconds
from rampwatch.offline.inputs import plain_frame
from rampwatch.settings.errors import input_errors
from rampwatch.streams.errors import InputError
from rampwatch.streams.times import HOUR_S, format_duration, format_time, parse_duration_s

FORECAST = "forecast_power_mw"
LOAD = "load_mw"
MAX_STEPS = 3000
MAX_UNIT_STEPS = 50_000
MAX_LOAD_MW = 1e7
MAX_PRICE = 1e9
MAX_SWEEP = 50

_QUANTILE = re.compile(r"p(?!00)(\d\d)_mw")


@dataclass(frozen=True)
class ForecastTable:
    times: pd.DatetimeIndex
    step_s: int
    forecast_mw: np.ndarray
    wind: Wind
    load_mw: np.ndarray | None
    price: np.ndarray | None
    # What was assumed.
    notes: list[str]


def read_forecast(
    plant: Plant, data: pd.DataFrame | pd.Series, step: str | timedelta | None, timezone: str | None, site: str | None
) -> ForecastTable:
    frame = _on_times(plant, data, timezone, site)
    notes: list[str] = []
    step_s = _step_s(seconds(frame.index), step, notes)
    forecast_mw = _wind_column(plant, frame, FORECAST)

    load_mw = None
    if plant.balances_load:
        if LOAD not in frame:
            raise InputError(f"the plant serves a load, so the forecast needs a {LOAD} column; add it")
        load_mw = _numbers(frame, LOAD, -MAX_LOAD_MW, MAX_LOAD_MW, "check that it is in MW")
    elif LOAD in frame:
        notes.append(f"{LOAD} was not used. If the plant must meet it, put serves_load = true at the top of its file.")
    wind = _wind(plant, frame, forecast_mw, notes)
    return ForecastTable(
        pd.DatetimeIndex(frame.index), step_s, forecast_mw, wind, load_mw, _price(plant, frame, notes), notes
    )


def parse_shares(sweep: Iterable[float | str]) -> list[float]:
    try:
        shares = [float(share) for share in sweep]
    except (TypeError, ValueError):
        raise InputError("sweep: it should be a list of shares, like 0.06,0.08") from None
    if len(shares) > MAX_SWEEP:
        raise InputError(f"sweep: it has {len(shares)} shares; give at most {MAX_SWEEP}")
    for share in shares:
        if not 0 < share <= 1:
            raise InputError(f"sweep: {share:g} is not above 0 and at most 1; write a fraction, like 0.1 for 10 %")
    return shares


def _on_times(plant: Plant, data: pd.DataFrame | pd.Series, timezone: str | None, site: str | None) -> pd.DataFrame:
    frame = data.to_frame(FORECAST) if isinstance(data, pd.Series) else data
    if not isinstance(frame, pd.DataFrame) or FORECAST not in frame:
        raise InputError(f"the forecast has no {FORECAST} column; give the wind's forecast, in MW, that name")
    if frame.empty:
        raise InputError("the forecast has no rows; give it one for each step to plan")
    frame = plain_frame(frame.assign(power_mw=0.0), timezone=timezone, site=site)
    if "site" in frame and frame["site"].nunique() > 1:
        raise InputError("the forecast holds several sites; choose one with --site (site= in Python)")
    max_rows = min(MAX_STEPS, MAX_UNIT_STEPS // (1 + len(plant.unit_names)))
    if len(frame) > max_rows:
        raise InputError(f"the forecast has {len(frame):,} rows, and this plant's plan at most {max_rows:,}; split it")
    # A row that merely repeats another says nothing new.
    return frame[~frame.reset_index().duplicated().to_numpy()]


def _step_s(times_s: np.ndarray, step: str | timedelta | None, notes: list[str]) -> int:
    spacings_s = np.diff(times_s)
    if not spacings_s.all():
        raise InputError(f"two rows differ for {format_time(times_s[spacings_s.argmin()])}; keep one of them")
    if step is not None:
        with input_errors("step"):
            step_s = parse_duration_s(step)
        if not step_s:
            raise InputError("step: it should be above zero, like 15min")
    elif len(spacings_s):
        step_s = int(pd.Series(spacings_s).mode()[0])
    else:
        step_s = HOUR_S
        notes.append("The forecast's one row was taken to last 1h; --step says otherwise.")
    for row in np.flatnonzero(spacings_s != step_s)[:1]:
        raise InputError(
            f"{format_time(times_s[row + 1])} follows {format_time(times_s[row])}, but a step is "
            f"{format_duration(step_s)}; give the forecast one row for every step"
        )
    return step_s


def _price(plant: Plant, frame: pd.DataFrame, notes: list[str]) -> np.ndarray | None:
    """A settled price stands before a forecast one."""
    names = [name for name in ("price", "forecast_price") if name in frame and frame[name].notna().any()]
    if not names:
        return None
    if plant.balances_load:
        notes.append(f"{names[0]} was not used, because a plant that serves a load sells nothing.")
        return None
    prices = frame[names[0]].where(frame[names[0]].notna(), frame[names[-1]])
    return _numbers(prices.to_frame(), names[0], -MAX_PRICE, MAX_PRICE, "check that it is per MWh")


def _wind(plant: Plant, frame: pd.DataFrame, forecast_mw: np.ndarray, notes: list[str]) -> Wind:
    error = plant.uncertainty
    if error.distribution == "normal":
        return NormalWind(plant, forecast_mw)
    probabilities = {
        name: int(match[1]) / 100 for name in sorted(map(str, frame)) if (match := _QUANTILE.fullmatch(name))
    }
    if not probabilities:
        taken = f"its error was taken as normal, with sigma {error.sigma_mw:g} MW" if error.sigma_mw else None
        notes.append(
            f"The forecast has no quantile columns such as p05_mw, so {taken or 'it was taken as certain'}. "
            "`rampwatch forecast` writes them" + ("." if taken else ", or give the plant a sigma_mw.")
        )
        return NormalWind(plant, forecast_mw)
    if error.risk < min(probabilities.values()):
        notes.append(
            f"The risk, {error.risk:g}, is below the forecast's lowest quantile, so the plan is more careful than it "
            "need be. `rampwatch forecast --levels 99` gives lower ones."
        )
    columns = {0.5: forecast_mw} | {
        probability: _wind_column(plant, frame, name) for name, probability in probabilities.items()
    }
    known = sorted(columns)
    return QuantileWind(
        plant, forecast_mw, np.array(known), np.column_stack([columns[probability] for probability in known])
    )


def _wind_column(plant: Plant, frame: pd.DataFrame, name: str) -> np.ndarray:
    capacity_mw = plant.wind.capacity_mw
    advice = f"check its unit, and the plant's wind.capacity_mw of {capacity_mw:g}"
    return _numbers(frame, name, LOWEST_SHARE * capacity_mw, HIGHEST_SHARE * capacity_mw, advice).clip(0)


def _numbers(frame: pd.DataFrame, name: str, lowest: float, highest: float, advice: str) -> np.ndarray:
    values = pd.to_numeric(frame[name], errors="coerce").astype(float)
    for time, value in values[~values.between(lowest, highest)].head(1).items():
        fault = "has no number; fill it in" if np.isnan(value) else f"is {value:g}, which is out of range; {advice}"
        raise InputError(f"{name} at {format_time(time.timestamp())} {fault}")
    return values.to_numpy()
