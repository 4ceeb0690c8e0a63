"""Forecasts for any number of steps past the last reading, from forecast weather."""

import numpy as np
from scipy.special import ndtri

from rampwatch.models.durations import DAY_S
from rampwatch.models.forecast import network, training
from rampwatch.models.forecast.calibration import widen
from rampwatch.models.forecast.distribution import at_normal_scores, bounds, chance_below, highest_level
from rampwatch.models.forecast.history import BEYOND_STEPS, LEVEL, LOOKBACK_STEPS, NOW
from rampwatch.models.forecast.inputs import storm_wind
from rampwatch.models.forecast.model import Model, ModelSpec

# The cell runs over this many steps at a time. Each step is forecast from every place in that run.
RUN_STEPS = 12
# The last reading's error fades as errors did over this many steps, and is forgotten after a day.
RECENT_STEPS = 2000
FORGOTTEN_AFTER_S = DAY_S


def forecast_from_weather(
    rows: np.ndarray, names: list[str], first: int, kind: str, step_s: int, probabilities: np.ndarray, seed: int
) -> np.ndarray:
    """Quantiles (step, quantile) of the share of capacity from row `first` on. The rows have no gap."""
    margin = np.full((LOOKBACK_STEPS + RUN_STEPS + BEYOND_STEPS, len(names)), np.nan, np.float32)
    padded = np.concatenate([margin, rows, margin])
    examples = training.prepare(ModelSpec("mgmn", kind, RUN_STEPS, sees_power=False), padded, names)
    model, widening = training.fit(examples, np.random.default_rng(seed))

    recent = max(0, first - RECENT_STEPS)
    quantiles = _over_all_runs(model, model.inputs.read(padded, names), len(margin) + recent, len(rows) - recent)
    past, ahead = np.split(widen(quantiles, widening.mean(axis=0)), [first - recent])
    level = rows[recent:first, LEVEL]
    wind_ms = storm_wind(rows, names, kind)
    running = model.cut_out.as_if_running(level, wind_ms[recent:first])

    errors = ndtri(chance_below(past, running).clip(0.002, 0.998))
    correlation = _autocorrelation(errors, min(len(ahead), FORGOTTEN_AFTER_S // step_s))
    correlation = np.pad(correlation, (0, len(ahead) - len(correlation)))[:, None]
    scores = correlation * np.nan_to_num(errors[-1]) + np.sqrt(1 - correlation**2) * ndtri(probabilities)
    shares = at_normal_scores(ahead, scores).clip(*bounds(kind, highest_level(rows[:, LEVEL])))
    if model.cut_out.threatens(wind_ms[first - 1 :]):
        stopped_now = 1 - level[-1] / running[-1] if running[-1] > level[-1] else 0
        shares *= model.cut_out.running_share(stopped_now, wind_ms[first - 1 :], step_s, ndtri(probabilities))
    return shares


def _over_all_runs(model: Model, columns: np.ndarray, first: int, count: int) -> np.ndarray:
    columns[:, LEVEL] = np.nan
    issues = range(first - RUN_STEPS, first + count - 1)
    windows = [columns[issue - NOW : issue + RUN_STEPS + BEYOND_STEPS + 1] for issue in issues]
    runs = np.array(network.predict([model] * len(windows), windows))
    return np.mean(
        [runs[RUN_STEPS - lead :, lead - 1][:count] for lead in range(1, RUN_STEPS + 1)], axis=0, dtype=float
    )


def _autocorrelation(errors: np.ndarray, lags: int) -> np.ndarray:
    """At lags from 1 on, never rising and never below zero. It is zero if the last error is not known."""
    if np.isnan(errors[-1]):
        return np.zeros(lags)
    known = np.nan_to_num(errors - np.nanmean(errors))
    products = np.array([known[lag:] @ known[:-lag] for lag in range(1, lags + 1)])
    return np.minimum.accumulate(products / (known @ known + 1e-9)).clip(0, 0.999)
