"""Noticing forecast weather that no longer fits a site's power, such as wind that now comes in km/h.

Each reading is evidence for or against a few explanations, and a cumulative sum (CUSUM) follows each of them.
"""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct, field

from rampwatch.models.durations import HOUR_S
from rampwatch.models.forecast.history import FORECAST_PREFIX, LEVEL
from rampwatch.models.forecast.inputs import LOAD, PRICE, WIND, driver_values
from rampwatch.models.forecast.model import Model

# The explanations: wind in a unit that is this many times too small; and, last, any other misfit.
UNITS = {"km/h": 3.6, "knots or mph": 2.1}
# The weather is left out when a sum reaches the first, and is used again when all are back at zero.
MISFIT_EVIDENCE = 8.0
MAX_EVIDENCE = 12.0
# A wrong unit gains 1 an hour for each of these shares of capacity by which it explains power better.
EVIDENCE_SHARE = 0.15
# For each unit: the most that it gains in an hour, and what it loses every hour.
MAX_GAIN = np.array([0.8, 0.6])
DRIFT = np.array([0.55, 0.45])
# The most that it gains where the wind, now or in the next steps, is this many deviations above its mean.
MAX_GAIN_IF_RARE = np.array([2.7, 2.0])
RARE_DEVIATIONS = 3.2
LOOK_AHEAD_STEPS = 5
# Wind that grows within an hour by a factor in this range, and by this many deviations, may have changed to km/h.
JUMP_FACTORS = (2.4, 6.0)
JUMP_DEVIATIONS = 1.5
JUMP_EVIDENCE = 7.6
# A jump must be this large if no power bears it out yet, or if it reaches a storm, which can come nearly as fast.
SURE_JUMP_FACTOR = 2.8
# No farm runs in a wind this far past its cut-out speed.
PAST_CUT_OUT_MS = 6.0
STOPPED_LEVEL = 0.02
# Any other misfit is an error of this many times the curve's usual one, at a farm with at least half its turbines.
MISFIT_ERRORS = 4.0
MIN_RUNNING_SHARE = 0.45
# Other forecasts than wind are out of range this far beyond the range that was learnt from, as a share of its width.
POWER_MARGIN = 0.3
OTHER_MARGIN = 5.0


def weather_columns(names: list[str]) -> list[int]:
    return [place for place, name in enumerate(names) if name.startswith(FORECAST_PREFIX) and name not in (LOAD, PRICE)]


class WeatherCheck(Struct, array_like=True):
    sums: list[float] = field(default_factory=lambda: [0.0] * (len(UNITS) + 1))
    # For each explanation, the step at which its sum last left zero.
    rising_since: list[int] = field(default_factory=lambda: [0] * (len(UNITS) + 1))
    is_misfit: bool = False
    # The present or the last misfit: its first step, and the last that bore it out.
    first_step: int = 0
    last_step: int = -1

    def add(self, step: int, evidence: Sequence[float]) -> None:
        for place, gain in enumerate(evidence):
            if self.sums[place] == 0:
                self.rising_since[place] = step
            self.sums[place] = min(max(self.sums[place] + gain, 0.0), MAX_EVIDENCE)
        highest = max(self.sums)
        if highest >= MISFIT_EVIDENCE:
            leading = self.sums.index(highest)
            if not self.is_misfit:
                self.is_misfit = True
                self.first_step = self.rising_since[leading]
            if evidence[leading] > 0:
                self.last_step = step
        elif highest == 0:
            self.is_misfit = False

    @property
    def unit(self) -> str | None:
        """The unit that would explain the misfit, if one does."""
        return next((unit for unit, total in zip(UNITS, self.sums, strict=False) if total >= MISFIT_EVIDENCE), None)


def evidence(model: Model, rows: np.ndarray, names: list[str], step_s: int) -> np.ndarray:
    """(row, explanation). It is NaN where power or the weather is unknown. The model must have a power curve."""
    level = rows[:, LEVEL]
    values = driver_values(model.inputs.driver or "", rows, names)
    expected = _expected(model, values[:, None] / [1, *UNITS.values()], level[:, None])
    outside = np.maximum(level - expected[:, 0], MIN_RUNNING_SHARE * expected[:, 0] - level)
    gains = np.zeros(expected.shape)
    gains[:, -1] = np.clip(2 * outside / (MISFIT_ERRORS * model.inputs.curve_error + 0.02) - 2, -1, 1)
    hours = min(step_s / HOUR_S, 1)
    if _reads_wind(model):
        gains[:, :-1] = _unit_gains(model, values, level, expected)
        is_jump = _unit_jumps(model, values, step_s, JUMP_FACTORS[0])
        # A jump is one event, however many steps it spans.
        gains[1:, 0] += JUMP_EVIDENCE / hours * (is_jump[1:] & ~is_jump[:-1])
    else:
        gains[_is_out_of_range(model, values), -1] = MISFIT_EVIDENCE
    return np.where(np.isnan(level + values)[:, None], np.nan, hours * gains)


def first_implausible_row(model: Model, rows: np.ndarray, names: list[str], step_s: int, now: int) -> int | None:
    """The row after `now` from which the weather cannot be right, whatever the site will do."""
    values = driver_values(model.inputs.driver or "", rows, names)
    is_wrong = (
        _unit_jumps(model, values, step_s, SURE_JUMP_FACTOR) if _reads_wind(model) else _is_out_of_range(model, values)
    )
    if not is_wrong[now + 1 :].any():
        return None
    # Hourly weather is interpolated, so the hour before is wrong too.
    return now + 1 + max(0, int(is_wrong[now + 1 :].argmax()) - (HOUR_S - 1) // step_s)


def _reads_wind(model: Model) -> bool:
    return model.inputs.driver == WIND and model.spec.kind == "wind"


def _expected(model: Model, values: np.ndarray, level: np.ndarray) -> np.ndarray:
    expected = model.inputs.curve(values)
    if _reads_wind(model):
        # In a storm a farm may have stopped, and far past cut-out it must have.
        has_stopped = (values > model.cut_out.restart_ms) & (level < STOPPED_LEVEL)
        expected[has_stopped | (values > model.cut_out.speed_ms + PAST_CUT_OUT_MS)] = 0
    return expected


def _unit_gains(model: Model, wind_ms: np.ndarray, level: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """An hour's evidence (row, unit), from the power `expected` of the wind as it is given and in each unit."""
    errors = np.abs(level[:, None] - expected)
    mean_ms, deviation_ms = model.inputs.wind_statistics
    is_strong = wind_ms > mean_ms + RARE_DEVIATIONS * deviation_ms
    is_coming = np.convolve(is_strong, np.ones(LOOK_AHEAD_STEPS + 1))[LOOK_AHEAD_STEPS:] > 0
    # A farm that stands still in a rare wind is in a storm.
    is_rare = is_coming & (level > STOPPED_LEVEL)
    better = (errors[:, :1] - errors[:, 1:]) / EVIDENCE_SHARE
    # In a calm every unit fits, which says nothing against any of them.
    contrast = np.minimum(np.abs(expected[:, :1] - expected[:, 1:]) / EVIDENCE_SHARE + 0.2, 1)
    return np.minimum(better, np.where(is_rare[:, None], MAX_GAIN_IF_RARE, MAX_GAIN)) - contrast * DRIFT


def _is_out_of_range(model: Model, values: np.ndarray) -> np.ndarray:
    lowest = model.inputs.curve_at[0]
    highest = model.inputs.curve_at[-1]
    margin = (highest - lowest) * (POWER_MARGIN if (model.inputs.driver or "").endswith("_mw") else OTHER_MARGIN)
    return (values > highest + margin) | (values < lowest - margin)


def _unit_jumps(model: Model, wind_ms: np.ndarray, step_s: int, min_factor: float) -> np.ndarray:
    """Whether each forecast wind speed has leapt from that of an hour before as no real wind does."""
    lag = max(1, HOUR_S // step_s)
    before = wind_ms[:-lag]
    after = wind_ms[lag:]
    factors = np.where(after > model.cut_out.restart_ms, SURE_JUMP_FACTOR, min_factor)
    is_jump = np.zeros(len(wind_ms), bool)
    is_large = after - before > JUMP_DEVIATIONS * model.inputs.wind_statistics[1]
    is_jump[lag:] = is_large & (after > factors * before) & (after < JUMP_FACTORS[1] * before)
    return is_jump


def misfit_rows(model: Model, rows: np.ndarray, names: list[str], step_s: int) -> np.ndarray:
    """Which rows of a history have weather that does not fit."""
    is_misfit = np.zeros(len(rows), bool)
    if not model.inputs.driver:
        return is_misfit
    gains = evidence(model, rows, names, step_s)
    known = np.flatnonzero(~np.isnan(gains[:, 0]))
    known = known[_may_be_misfit(gains[known])]
    check = WeatherCheck()
    for row, gain in zip(known.tolist(), gains[known].tolist(), strict=True):
        check.add(row, gain)
        if check.is_misfit:
            is_misfit[check.first_step : check.last_step + 1] = True
    if check.is_misfit:
        is_misfit[check.first_step :] = True
    return is_misfit


def _may_be_misfit(gains: np.ndarray) -> np.ndarray:
    """The rows worth following one by one. Sums with no upper limit are quick to find, and are never lower."""
    totals = gains.cumsum(axis=0)
    highest = (totals - np.minimum.accumulate(np.minimum(totals, 0))).max(axis=1, initial=0)
    # A stretch ends with the row at which every sum is back at zero.
    stretches = np.cumsum(highest == 0) - (highest == 0)
    return np.isin(stretches, stretches[highest >= MISFIT_EVIDENCE])
