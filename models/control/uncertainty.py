"""What the wind may do over the coming steps: the paper's normal error, or a forecaster's own quantiles."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from rampwatch.models.control.plant import Plant
from rampwatch.models.control.tree import scenario_chances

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


def scenarios_mw(wind: Wind, paths: int, step_s: int, random: np.random.Generator) -> np.ndarray:
    """A few paths that stand for the same error, with the probabilities of `scenario_chances`.

    So few random draws would be lumpy. Instead, at every step the paths share out the forecast's quantiles between
    them, and paths that are neighbours get new errors that are far apart.
    """
    chances = scenario_chances(paths)
    kept = _share_kept(wind.plant, step_s)
    probabilities = np.empty((paths, len(wind.expected_mw)))
    errors = _normal_scores(chances.cumsum() - chances / 2)
    order = np.arange(paths)
    for step in range(probabilities.shape[1]):
        probabilities[order, step] = chances[order].cumsum() - chances[order] / 2
        ranks = ((np.arange(paths) * GOLDEN_RATIO + random.random()) % 1).argsort().argsort()
        errors[order] = kept * errors[order] + _normal_scores((ranks + 0.5) / paths)
        order = errors.argsort(kind="stable")
    return wind.quantile_mw(probabilities)


def _share_kept(plant: Plant, step_s: int) -> float:
    return plant.uncertainty.correlation ** (step_s / 3600)
