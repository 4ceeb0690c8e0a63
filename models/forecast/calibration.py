"""Recalibration as errors arrive, and the running score of the network against the fallback.

A band that misses more often than it should is widened a little at each miss, and narrowed at each hit. Its coverage
then tends to the promised one whatever the errors do.
"""

import numpy as np

from rampwatch.models.forecast.distribution import (
    MEDIAN,
    NORMAL_SCORES,
    PROBABILITIES,
    PUBLISHED,
    TOLERANCE,
    anchor_leads,
    between_anchors,
    pinball,
)

FALLBACK = 0
NETWORK = 1

# The 50 % and 90 % bands: the share that each should miss, and its ends among the published quantiles. The outer one
# aims half a point high, since a band that is too narrow costs more than one that is too wide.
MISS_RATES = np.array([0.5, 0.095])
LOWER = [1, 0]
UPPER = [3, 4]
WIDENING_RATES = np.array([0.002, 0.007])
MAX_WIDENING = 2.0
SCORE_MEMORY_STEPS = 400
# The fallback takes over below the first skill, and the network resumes above the second.
FALL_BACK_SKILL = -0.05
RESUME_SKILL = 0.0

# (band, quantile): how much of each band's widening a quantile takes.
_BAND_SHARES = np.array([np.interp(abs(NORMAL_SCORES), NORMAL_SCORES[PUBLISHED[UPPER]], unit) for unit in np.eye(2)])


class Calibration:
    """Follows both forecasters at the anchor leads. Arrays are (forecaster, anchor lead, ...)."""

    def __init__(self, horizon: int) -> None:
        self._leads = anchor_leads(horizon)
        self._to_all_leads = between_anchors(horizon)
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
        """Both forecasters' quantiles (forecaster, lead, quantile), recalibrated."""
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
        missed, is_informative = _misses(quantiles, level)
        self.widening += WIDENING_RATES * _excess_misses(quantiles, missed, is_informative, bounds)
        self.widening.clip(-MAX_WIDENING, MAX_WIDENING, out=self.widening)

        fade = 1 - 1 / SCORE_MEMORY_STEPS
        losses = pinball(level, quantiles, PROBABILITIES[PUBLISHED])
        self.inside *= fade
        self.inside[:, 0] += (is_informative & ~missed[..., 1]).sum(axis=1)
        self.inside[:, 1] += is_informative.sum(axis=1)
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
    """The widening (anchor lead, band) under which forecasts (issue, lead, quantile) cover their outcomes."""
    leads = anchor_leads(quantiles.shape[1])
    quantiles = quantiles[:, leads - 1]
    outcomes = outcomes[:, leads - 1].clip(*bounds)
    low = np.full((len(leads), 2), -1.0)
    high = np.full((len(leads), 2), 1.0)
    for _ in range(10):
        middle = (low + high) / 2
        published = widen(quantiles, middle)[..., PUBLISHED].clip(*bounds)
        missed, is_informative = _misses(published, outcomes[..., None])
        counted = is_informative & ~np.isnan(outcomes)
        too_narrow = _excess_misses(published, missed, counted, bounds).sum(axis=0) > 0
        low = np.where(too_narrow, middle, low)
        high = np.where(too_narrow, high, middle)
    # A few outcomes say little, and those of a long lead overlap.
    outcomes_seen = counted.sum(axis=0)[:, None]
    return middle * outcomes_seen / (outcomes_seen + 10 * leads[:, None])


def widen(quantiles: np.ndarray, widening: np.ndarray) -> np.ndarray:
    median = quantiles[..., MEDIAN, None]
    return np.sort(median + (quantiles - median) * np.exp(widening @ _BAND_SHARES), axis=-1)


def _misses(published: np.ndarray, outcome: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Whether each band missed, and whether that tells anything: a band of no width, as at night, does not."""
    lower = published[..., LOWER]
    upper = published[..., UPPER]
    missed = (outcome < lower - TOLERANCE) | (outcome > upper + TOLERANCE)
    return missed, missed[..., 1] | (upper[..., 1] - lower[..., 1] > TOLERANCE)


def _excess_misses(
    published: np.ndarray, missed: np.ndarray, is_informative: np.ndarray, bounds: tuple[float, float]
) -> np.ndarray:
    """Each band's misses above those promised.

    An inner band that touches a bound is left out: power often rests there, so the band rightly holds more than half.
    """
    is_free = (published[..., LOWER[0]] > bounds[0] + TOLERANCE) & (published[..., UPPER[0]] < bounds[1] - TOLERANCE)
    return (missed - MISS_RATES) * np.stack([is_informative & is_free, is_informative], axis=-1)
