"""What the wind may do over the coming steps: the paper's normal error, or a forecaster's own quantiles."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from statistics import NormalDist

import numpy as np

from rampwatch.models.control.plant import Plant
from rampwatch.models.control.tree import scenario_chances
from rampwatch.models.durations import HOUR_S

GOLDEN_RATIO = (5**0.5 - 1) / 2

_normal_scores = np.vectorize(NormalDist().inv_cdf, otypes=[float])


@dataclass(frozen=True)
class NormalWind:
    """Equation 28 of Jia et al. (2023): the forecast plus a normal error."""

    plant: Plant
    forecast_mw: np.ndarray

    @property
    def expected_mw(self) -> np.ndarray:
        return np.maximum(self.forecast_mw + self.plant.uncertainty.mean_mw, 0)

    def quantile_mw(self, probabilities: float | np.ndarray) -> np.ndarray:
        """at one probability for all steps, or at a row of probabilities for each path."""
        error = self.plant.uncertainty
        scores = _normal_scores(probabilities)
        return (self.forecast_mw + error.mean_mw + (error.sigma_mw or 0) * scores).clip(0, self.plant.wind.capacity_mw)


@dataclass(frozen=True)
class QuantileWind:
    """`quantiles_mw` has a row a step, and a column for each of the ascending `probabilities`."""

    plant: Plant
    expected_mw: np.ndarray
    probabilities: np.ndarray
    quantiles_mw: np.ndarray

    def quantile_mw(self, probabilities: float | np.ndarray) -> np.ndarray:
        """Linear between the known probabilities. Below them nothing is known, so it falls to no wind at all."""
        known = np.append(0, self.probabilities)
        rows = np.sort(self.quantiles_mw).clip(0, self.plant.wind.capacity_mw)
        wanted = np.broadcast_to(probabilities, (*np.shape(probabilities)[:-1], len(rows))).T
        return np.array([np.interp(at, known, np.append(0, row)) for at, row in zip(wanted, rows, strict=True)]).T


Wind = NormalWind | QuantileWind


def error_scores(plant: Plant, paths: int, steps: int, step_s: int, random: np.random.Generator) -> np.ndarray:
    """Standard normal scores, a row a path, of an error that starts at nothing and keeps part of itself each step."""
    kept = _share_kept(plant, step_s)
    errors = random.standard_normal((paths, steps))
    for step in range(1, steps):
        errors[:, step] += kept * errors[:, step - 1]
    return errors / np.sqrt(np.cumsum(kept ** (2 * np.arange(steps))))


def scenarios_mw(wind: Wind, paths: int, step_s: int, seed: int) -> np.ndarray:
    """A few paths that stand for the same error, with the probabilities of `scenario_chances`."""
    return wind.quantile_mw(
        _scenario_probabilities(paths, len(wind.expected_mw), _share_kept(wind.plant, step_s), seed)
    )


@lru_cache(maxsize=256)
def _scenario_probabilities(paths: int, steps: int, kept: float, seed: int) -> np.ndarray:
    """So few random draws would be lumpy, and each plan would follow their lumps.

    Instead, at every step the paths share out the forecast's quantiles between them, and their new errors are balanced.
    """
    chances = scenario_chances(paths)
    random = np.random.default_rng(seed)
    probabilities = np.empty((paths, steps))
    errors = _normal_scores(chances.cumsum() - chances / 2)
    order = np.arange(paths)
    for step in range(steps):
        probabilities[order, step] = chances[order].cumsum() - chances[order] / 2
        ranks = ((np.arange(paths) * GOLDEN_RATIO + random.random()) % 1).argsort().argsort()
        errors = kept * errors + _balanced(_normal_scores((ranks + 0.5) / paths), chances, order)
        order = errors.argsort(kind="stable")
    return probabilities


def _balanced(scores: np.ndarray, chances: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Swaps the paths' scores until every run of neighbouring paths has its fair share of rises and of falls.

    Paths are neighbours by how they started, and by where they are now, which `order` gives.
    """
    count = len(scores)
    # The first swaps nothing.
    swaps = np.tile(np.arange(count), (1 + count * (count - 1) // 2, 1))
    for swap, (one, other) in zip(swaps[1:], combinations(range(count), 2), strict=True):
        swap[[one, other]] = other, one
    while True:
        tried = scores[swaps]
        parts = np.array([np.maximum(sign * tried - size, 0) for sign in (1, -1) for size in (0, 1)])
        surplus = (parts - parts.mean(axis=2, keepdims=True)) * chances
        imbalance = (surplus.cumsum(axis=2) ** 2 + surplus[:, :, order].cumsum(axis=2) ** 2).sum(axis=(0, 2))
        if imbalance.min() > imbalance[0] - 1e-12:
            return scores
        scores = tried[imbalance.argmin()]


def _share_kept(plant: Plant, step_s: int) -> float:
    return plant.uncertainty.correlation ** (step_s / HOUR_S)
