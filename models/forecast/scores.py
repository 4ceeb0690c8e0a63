"""How good forecasts were: scores of their quantiles and probabilities, and warnings matched with ramp events."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scoringrules
from numpy.lib.stride_tricks import sliding_window_view

from rampwatch.models.forecast.distribution import PROBABILITIES, PUBLISHED, TOLERANCE


class Event(NamedTuple):
    """A ramp or a warning of one, in steps. `known` is when the ramp passed the threshold, or the warning went out."""

    start: int
    end: int
    known: int


class Matches(NamedTuple):
    hits: int
    misses: int
    false_alarms: int
    # Warnings of a real ramp that had passed the threshold already, or had been warned of: neither hits nor false.
    late: int
    # Warnings of the usual daily rise or fall, which are neither too.
    usual: int
    # For each hit, the steps from the warning until the ramp passed the threshold.
    warning_steps: list[int]


def quantile_scores(baseline: np.ndarray, then: np.ndarray, quantiles: np.ndarray) -> dict[str, float]:
    """Of the five published quantiles (forecast, quantile), in shares of capacity. Point errors are the median's."""
    inside = (quantiles[:, :2] - TOLERANCE <= then[:, None]) & (then[:, None] <= quantiles[:, :2:-1] + TOLERANCE)
    losses = scoringrules.quantile_score(then[:, None], quantiles, PROBABILITIES[PUBLISHED], backend="numpy")
    mse = float(np.square(then - quantiles[:, 2]).mean())
    return {
        "pinball": float(np.mean(losses)),
        "mae": float(np.abs(then - quantiles[:, 2]).mean()),
        "mse": mse,
        "rmse": mse**0.5,
        "persistence_mae": float(np.abs(then - baseline).mean()),
        "persistence_rmse": float(np.square(then - baseline).mean() ** 0.5),
        "coverage_90": float(inside[:, 0].mean()),
        "coverage_50": float(inside[:, 1].mean()),
    }


def brier_skill(happened: np.ndarray, chances: np.ndarray) -> float | None:
    """Against always giving each direction's own frequency. Arrays are (forecast, direction). None with no ramp."""
    if not happened.any():
        return None
    reference = happened.var(axis=0).mean()
    brier = np.mean(scoringrules.brier_score(happened.astype(float), chances, backend="numpy"))
    return float(1 - brier / reference) if reference else None


def reliability(happened: np.ndarray, chances: np.ndarray) -> list[dict[str, float]]:
    """For each tenth of the probabilities: what was said on average, how often it came true, and the count."""
    tenths = np.minimum((chances * 10).astype(int), 9)
    return [
        {"said": float(chances[case].mean()), "happened": float(happened[case].mean()), "count": int(case.sum())}
        for case in (tenths == tenth for tenth in np.unique(tenths))
    ]


def rises(level: np.ndarray, threshold: float, horizon: int) -> list[Event]:
    """Each run of steps that lie more than `threshold` above a step up to `horizon` before. Negate for falls."""
    before = sliding_window_view(
        np.pad(np.nan_to_num(level, nan=np.inf), (horizon, 0), constant_values=np.inf), horizon
    )
    is_past = level - before[:-1].min(axis=1) > threshold
    edges = np.flatnonzero(np.diff(is_past, prepend=False, append=False)).reshape(-1, 2)
    return [
        Event(first - 1 - int(before[first, ::-1].argmin()), first + int(level[first:stop].argmax()), first)
        for first, stop in edges.tolist()
    ]


def match(ramps: Sequence[Event], warnings: Sequence[Event], tolerance: int, is_usual: Sequence[bool]) -> Matches:
    """Pair each warning with the first unwarned ramp that it came before and, give or take `tolerance`, overlaps.

    A ramp that `is_usual`, such as sunrise, is neither a hit nor a miss.
    """
    start, end, known = np.array(ramps, int).reshape(-1, 3).T
    counts = ~np.array(is_usual, bool)
    is_warned = np.zeros(len(ramps), bool)
    warning_steps = []
    late = 0
    usual = 0
    for warning in warnings:
        overlaps = (start <= warning.end + tolerance) & (end >= warning.start - tolerance) & (end > warning.known)
        if len(foreseen := np.flatnonzero(overlaps & counts & ~is_warned & (known > warning.known))):
            is_warned[foreseen[0]] = True
            warning_steps.append(int(known[foreseen[0]]) - warning.known)
        elif (overlaps & counts).any():
            late += 1
        else:
            usual += bool(overlaps.any())
    hits = len(warning_steps)
    return Matches(hits, int(counts.sum()) - hits, len(warnings) - hits - late - usual, late, usual, warning_steps)
