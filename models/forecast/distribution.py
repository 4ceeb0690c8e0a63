"""A forecast is a distribution, given by its quantiles. Ramp probabilities are read from it, so the two agree."""

from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from rampwatch.models.ramps.quality import HIGHEST_SHARE

PROBABILITIES = np.array([0.01, 0.025, 0.05, 0.1, 0.175, 0.25, 0.375, 0.5, 0.625, 0.75, 0.825, 0.9, 0.95, 0.975, 0.99])
MEDIAN = len(PROBABILITIES) // 2
# Where 0.05, 0.25, 0.5, 0.75 and 0.95 stand among the probabilities.
PUBLISHED = np.searchsorted(PROBABILITIES, [0.05, 0.25, 0.5, 0.75, 0.95])
NORMAL_SCORES = ndtri(PROBABILITIES)
# The quantiles of a Laplace distribution whose mean absolute value is 1. Ramps are nearly Laplace.
LAPLACE = -np.sign(PROBABILITIES - 0.5) * np.log(1 - 2 * np.abs(PROBABILITIES - 0.5))

# An outcome this close to a band, as a share of capacity, is inside it: a calm farm's meter is never exactly zero.
TOLERANCE = 1e-3
CLEARLY_ABOVE_CAPACITY = 1.02


def chance_below(quantiles: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
    """The distribution function at `limit`. Between quantiles, and beyond them, the normal score is linear."""
    limit = np.asarray(limit)[..., None]
    upper = (quantiles < limit).sum(axis=-1, keepdims=True).clip(1, len(PROBABILITIES) - 1)
    low = np.take_along_axis(quantiles, upper - 1, -1)
    high = np.take_along_axis(quantiles, upper, -1)
    share = (limit - low) / np.maximum(high - low, 1e-9)
    return ndtr(NORMAL_SCORES[upper - 1] + share * (NORMAL_SCORES[upper] - NORMAL_SCORES[upper - 1]))[..., 0]


def at_normal_scores(quantiles: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The inverse of `chance_below`: the quantiles at other probabilities, given as normal scores on the last axis."""
    upper = np.searchsorted(NORMAL_SCORES, scores).clip(1, len(PROBABILITIES) - 1)
    low = np.take_along_axis(quantiles, upper - 1, -1)
    high = np.take_along_axis(quantiles, upper, -1)
    return low + (high - low) * (scores - NORMAL_SCORES[upper - 1]) / np.diff(NORMAL_SCORES)[upper - 1]


def pinball(outcome: np.ndarray | float, quantiles: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """The pinball loss, averaged over the probabilities on the last axis."""
    miss = np.asarray(outcome)[..., None] - quantiles
    return np.maximum(probabilities * miss, (probabilities - 1) * miss).mean(axis=-1)


@cache
def anchor_leads(horizon: int) -> np.ndarray:
    """A few leads, closer together near the start, at which errors are followed. The rest are interpolated."""
    return np.unique(np.geomspace(1, horizon, 6).round().astype(int))


@cache
def between_anchors(horizon: int) -> np.ndarray:
    """The matrix (lead, anchor) that interpolates from the anchor leads to all of them."""
    anchors = anchor_leads(horizon)
    return np.stack([np.interp(np.arange(1, horizon + 1), anchors, unit) for unit in np.eye(len(anchors))], axis=1)


def bounds(kind: str, highest: float = 1.0) -> tuple[float, float]:
    """The shares of capacity that power stays between, at a site that is known to reach `highest`."""
    if kind in ("wind", "solar"):
        return 0.0, max(1.0, highest)
    # A load's capacity is only its peak so far.
    limit = max(HIGHEST_SHARE, highest)
    return -limit if kind == "net-load" else 0.0, limit


def highest_level(level: np.ndarray) -> float:
    """1, unless the site gives clearly more than its stated capacity, and more than once or twice."""
    above = level[level > CLEARLY_ABOVE_CAPACITY]
    return float(above.max()) if len(above) >= 3 else 1.0
