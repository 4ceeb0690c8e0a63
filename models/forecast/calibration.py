"""Recalibration as errors arrive, and the running score of the network against the fallback.

A band that misses more often than it should is widened a little at each miss, and narrowed at each hit. Its coverage
then tends to the promised one whatever the errors do.
"""

import numpy as np

from rampwatch.models.forecast.distribution import (
    LEVELS,
    MEDIAN,
    NORMAL_SCORES,
    PUBLISHED,
    TOLERANCE,
    anchor_leads,
    between_anchors,
    pinball,
)

FALLBACK, NETWORK = 0, 1

# The 50 % and 90 % bands: the share that each should miss, and its ends among the published quantiles. The outer one
# aims half a point high, since a band that is too narrow costs more than one that is too wide.
MISS_RATES, LOWER, UPPER = np.array([0.5, 0.095]), [1, 0], [3, 4]
WIDENING_RATES, MAX_WIDENING = np.array([0.002, 0.007]), 2.0
SCORE_MEMORY_STEPS = 400
# The network stands down below the first skill, and comes back above the second.
STAND_DOWN_SKILL, COME_BACK_SKILL = -0.05, 0.0

# (band, level): how much of each band's widening a quantile takes.
_BAND_SHARES = np.array([np.interp(abs(NORMAL_SCORES), NORMAL_SCORES[PUBLISHED[UPPER]], unit) for unit in np.eye(2)])


class Calibration:
    """Follows both forecasters at the anchor leads. Arrays are (forecaster, anchor lead, ...)."""

    def __init__(self, horizon: int) -> None:
        self._leads, self._to_all_leads = anchor_leads(horizon), between_anchors(horizon)
        self._first_slots = self._leads.cumsum() - self._leads
        anchors = len(self._leads)
        # The logarithm of the factor on each band's width.
        self.widening = np.zeros((2, anchors, 2))
        # Forecasts that wait for their outcomes: a ring for each anchor lead, and the step that each is for.
        self.waiting = np.zeros((2, self._leads.sum(), len(PUBLISHED)), np.float32)
        self.waiting_for = np.zeros(self._leads.sum(), np.int64)
        # Fading sums: of the losses where both answered; of outcomes inside the 90 % band, and of all outcomes.
        self.losses = np.zeros((2, anchors))
        self.inside = np.zeros((2, 2))
        self.compared = np.zeros(())

    def arrays(self) -> dict[str, np.ndarray]:
        """All the state, to be stored or to be filled in place."""
        names = ("widening", "waiting", "waiting_for", "losses", "inside", "compared")
        return {name: getattr(self, name) for name in names}

    def restart(self, widening: np.ndarray) -> None:
        """A new network takes over, with a clean record."""
        self.widening[NETWORK] = widening
        self.waiting[NETWORK] = np.nan
        self.losses[:] = self.inside[NETWORK] = self.compared[...] = 0

    def apply(self, quantiles: np.ndarray) -> np.ndarray:
        """Both forecasters' quantiles (forecaster, lead, level), recalibrated."""
        return widen(quantiles, self._to_all_leads @ self.widening)

    def expect(self, step: int, quantiles: np.ndarray) -> None:
        """Keep the forecasts issued at `step`. A forecaster that gave none has NaN."""
        slots = self._first_slots + step % self._leads
        self.waiting[:, slots] = quantiles[:, self._leads[:, None] - 1, PUBLISHED]
        self.waiting_for[slots] = step + self._leads

    def observe(self, step: int, level: float, bounds: tuple[float, float]) -> None:
        """Score the forecasts for `step`, and correct the bands."""
        slots = self._first_slots + step % self._leads
        quantiles = np.where((self.waiting_for[slots] == step)[:, None], self.waiting[:, slots], np.nan)
        missed, telling = _misses(quantiles, level)
        self.widening += WIDENING_RATES * _surprise(quantiles, missed, telling, bounds)
        self.widening.clip(-MAX_WIDENING, MAX_WIDENING, out=self.widening)

        fade, losses = 1 - 1 / SCORE_MEMORY_STEPS, pinball(level, quantiles, LEVELS[PUBLISHED])
        self.inside *= fade
        self.inside[:, 0] += (telling & ~missed[..., 1]).sum(axis=1)
        self.inside[:, 1] += telling.sum(axis=1)
        if (both := ~np.isnan(losses[NETWORK])).any():
            self.losses = fade * self.losses + np.where(both, losses, 0)
            self.compared += 1

    @property
    def skill(self) -> float | None:
        """1 less the network's recent pinball loss over the fallback's, averaged over the leads."""
        if self.compared < SCORE_MEMORY_STEPS / 8:
            return None
        losses = self.losses + TOLERANCE
        return float(1 - (losses[NETWORK] / losses[FALLBACK]).mean())

    def coverage(self, forecaster: int) -> float | None:
        inside, outcomes = self.inside[forecaster]
        return float(inside / outcomes) if outcomes >= 20 else None


def fit_widening(quantiles: np.ndarray, outcomes: np.ndarray, bounds: tuple[float, float]) -> np.ndarray:
    """The widening (anchor lead, band) under which forecasts (issue, lead, level) would have covered their outcomes."""
    leads = anchor_leads(quantiles.shape[1])
    quantiles, outcomes = quantiles[:, leads - 1], outcomes[:, leads - 1].clip(*bounds)
    low, high = np.full((len(leads), 2), -1.0), np.full((len(leads), 2), 1.0)
    for _ in range(10):
        middle = (low + high) / 2
        published = widen(quantiles, middle)[..., PUBLISHED].clip(*bounds)
        missed, telling = _misses(published, outcomes[..., None])
        counted = telling & ~np.isnan(outcomes)
        too_narrow = _surprise(published, missed, counted, bounds).sum(axis=0) > 0
        low, high = np.where(too_narrow, middle, low), np.where(too_narrow, high, middle)
    # A few outcomes say little, and those of a long lead overlap.
    outcomes_seen = counted.sum(axis=0)[:, None]
    return middle * outcomes_seen / (outcomes_seen + 10 * leads[:, None])


def widen(quantiles: np.ndarray, widening: np.ndarray) -> np.ndarray:
    median = quantiles[..., MEDIAN, None]
    return np.sort(median + (quantiles - median) * np.exp(widening @ _BAND_SHARES), axis=-1)


def _misses(published: np.ndarray, outcome: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Whether each band missed, and whether that tells anything: a band of no width, as at night, does not."""
    lower, upper = published[..., LOWER], published[..., UPPER]
    missed = (outcome < lower - TOLERANCE) | (outcome > upper + TOLERANCE)
    return missed, missed[..., 1] | (upper[..., 1] - lower[..., 1] > TOLERANCE)


def _surprise(
    published: np.ndarray, missed: np.ndarray, telling: np.ndarray, bounds: tuple[float, float]
) -> np.ndarray:
    """Each band's misses above those promised.

    An inner band that touches a bound is left out: power often rests there, so the band rightly holds more than half.
    """
    is_free = (published[..., LOWER[0]] > bounds[0] + TOLERANCE) & (published[..., UPPER[0]] < bounds[1] - TOLERANCE)
    return (missed - MISS_RATES) * np.stack([telling & is_free, telling], axis=-1)
