"""What a few dozen sites say of each other's next steps: one ridge regression, learnt as their readings come.

Every prediction is made before its outcome is learnt, so a network that reads it can tell how far to trust it.
"""

from dataclasses import dataclass, field

import numpy as np

from rampwatch.models.forecast.history import fill_forward

# Each site's changes over these many steps are inputs, and its changes over as many steps ahead are predicted.
LEADS = np.array([1, 3, 6, 12])
# The size of the change is predicted too, over this many steps.
SIZE_LEAD = 6
# What a site is given for each step: the predicted changes and size, and its neighbours' mean level and mean change.
COLUMNS = (*(f"neighbours_change_{lead}" for lead in LEADS), "neighbours_size", "neighbours_level", "neighbours_unrest")
CHANGES = slice(len(LEADS))
SIZE, MEAN_LEVEL, UNREST = range(len(LEADS), len(COLUMNS))

# A site's level is compared with its mean over this many steps.
MEAN_STEPS = 72
LEARN_EVERY_STEPS = 48
KEPT_STEPS = MEAN_STEPS + LEARN_EVERY_STEPS + int(LEADS[-1])
# An input must be borne out by about this many steps to count for half.
RIDGE_STEPS = 1400
# Old steps fade over this many, so that the regression follows the seasons.
MEMORY_STEPS = 30_000

_INPUTS = len(LEADS) + 2
_TARGETS = len(LEADS) + 1


def usual_change(kind: str, step_s: int) -> float:
    """About how far a share of capacity moves in a step. Far larger changes, such as trips, are damped."""
    return (0.03 if kind in ("wind", "solar") else 0.01) * (step_s / 600) ** 0.5


@dataclass
class Regression:
    """Arrays have the sites on an axis of their own, so that a site can join or leave."""

    unit: float
    # (step, site): the shares of capacity up to `newest_step`, and NaN where unknown.
    levels: np.ndarray
    # Fading sums of products: (site, input, site, input) and (site, input, site, target).
    inputs_by_inputs: np.ndarray
    inputs_by_targets: np.ndarray
    steps_learnt: float = 0.0
    newest_step: int = 0
    learnt_until_step: int = 0
    _coefficients: np.ndarray | None = field(default=None, init=False)

    @classmethod
    def empty(cls, sites: int, unit: float) -> "Regression":
        return cls(
            unit,
            np.full((KEPT_STEPS, sites), np.nan, np.float32),
            np.zeros((sites, _INPUTS, sites, _INPUTS), np.float32),
            np.zeros((sites, _INPUTS, sites, _TARGETS), np.float32),
        )

    def take_over(self, other: "Regression", here: list[int], there: list[int]) -> None:
        """Keep what `other` has learnt of the sites at `there`, which are now at `here`."""
        self.levels[:, here] = other.levels[:, there]
        for mine, theirs in (
            (self.inputs_by_inputs, other.inputs_by_inputs),
            (self.inputs_by_targets, other.inputs_by_targets),
        ):
            mine[np.ix_(here, range(_INPUTS), here)] = theirs[np.ix_(there, range(_INPUTS), there)]
        self.steps_learnt = other.steps_learnt
        self.newest_step = other.newest_step
        self.learnt_until_step = other.learnt_until_step

    def add(self, step: int, levels: np.ndarray) -> np.ndarray:
        """Take a newer step's levels, and give each site's `COLUMNS`."""
        if step // LEARN_EVERY_STEPS != self.newest_step // LEARN_EVERY_STEPS:
            self._learn()
        advance = min(step - self.newest_step, KEPT_STEPS)
        self.levels[:-advance] = self.levels[advance:]
        self.levels[-advance:] = np.nan
        self.levels[-1] = levels
        self.newest_step = step

        given = np.empty((len(levels), len(COLUMNS)))
        given[:, : SIZE + 1] = (self._inputs(self.levels[-MEAN_STEPS:].T).ravel() @ self._solve()).reshape(-1, _TARGETS)
        given[:, CHANGES] *= self.unit * LEADS**0.5
        given[:, MEAN_LEVEL] = _mean(levels)
        given[:, UNREST] = _mean(np.abs(self.levels[-1] - self.levels[-2]))
        return given

    def _inputs(self, windows: np.ndarray) -> np.ndarray:
        """(..., site, input) from windows (..., site, step). A site with no level in the last step gives zeros."""
        now = windows[..., -1:]
        recent = fill_forward(windows[..., -LEADS[-1] - 4 :])
        changes = np.arcsinh((now - recent[..., -1 - LEADS]) / (self.unit * LEADS**0.5))
        above_mean = (now - _mean(windows)[..., None]) / (8 * self.unit)
        unrest = np.arcsinh(_mean(np.abs(np.diff(windows[..., -4:]))) / self.unit)[..., None]
        inputs = np.concatenate([changes, above_mean, unrest], axis=-1)
        # A silent neighbour is taken to be as restless as the others, not calm.
        inputs[..., -1:] = np.where(np.isnan(unrest), _mean(unrest[..., 0])[..., None, None], unrest)
        return np.where(np.isnan(inputs), 0, inputs)

    def _learn(self) -> None:
        """Add the steps whose outcomes have all come."""
        last = KEPT_STEPS - 1 - LEADS[-1]
        first = max(MEAN_STEPS - 1, self.learnt_until_step - self.newest_step + KEPT_STEPS)
        self.learnt_until_step = self.newest_step - int(LEADS[-1])
        rows = np.arange(first, last + 1)
        rows = rows[~np.isnan(self.levels[rows]).all(axis=1)]
        if not len(rows):
            return
        inputs = self._inputs(self.levels[rows[:, None] + np.arange(1 - MEAN_STEPS, 1)].transpose(0, 2, 1))
        ahead = self.levels[rows[:, None] + LEADS].transpose(0, 2, 1) - self.levels[rows, :, None]
        changes = np.arcsinh(ahead / (self.unit * LEADS**0.5))
        targets = np.nan_to_num(np.concatenate([changes, np.abs(changes[..., LEADS == SIZE_LEAD])], axis=-1))
        fade = 1 - len(rows) / MEMORY_STEPS
        for sums, factor in ((self.inputs_by_inputs, inputs), (self.inputs_by_targets, targets)):
            sums[...] = fade * sums + np.tensordot(inputs, factor, (0, 0))
        self.steps_learnt = fade * self.steps_learnt + len(rows)
        self._coefficients = None

    def _solve(self) -> np.ndarray:
        if self._coefficients is None:
            sites = self.levels.shape[1]
            products = self.inputs_by_inputs.reshape(sites * _INPUTS, -1).astype(float)
            mean_squares = products.diagonal().reshape(sites, _INPUTS).mean(axis=0) / max(self.steps_learnt, 1)
            ridge = np.diag(np.tile(RIDGE_STEPS * mean_squares + 1, sites))
            self._coefficients = np.linalg.solve(products + ridge, self.inputs_by_targets.reshape(sites * _INPUTS, -1))
        return self._coefficients


def _mean(values: np.ndarray) -> np.ndarray:
    """Of the known values along the last axis; NaN if there is none."""
    known = ~np.isnan(values)
    count = known.sum(axis=-1)
    return np.where(known, values, 0).sum(axis=-1) / np.where(count, count, np.nan)
