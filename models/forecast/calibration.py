"""Recalibration as errors arrive, and the running score of the network against the fallback.

A band that misses more often than it should is widened a little at each miss, and narrowed at each hit. Its coverage
then tends to the promised one whatever the errors do.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import safetensors.numpy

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
# Both forecasters' published quantiles for one lead, where there are none.
_NOT_ISSUED = np.full((2, len(PUBLISHED)), np.nan, "<f4").tobytes()
_STEP_BYTES = 8

Bounds = tuple[np.ndarray | float, np.ndarray | float]


class _Scores:
    """Views of one site's running scores, or of several sites' along a first axis."""

    def __init__(self, values: np.ndarray) -> None:
        sites = values.shape[:-1]
        anchors = (values.shape[-1] - 5) // 6
        # (forecaster, anchor lead, band): the logarithm of the factor on each band's width.
        self.widening = values[..., : 4 * anchors].reshape(*sites, 2, anchors, 2)
        # Fading sums of the losses where both answered (forecaster, anchor lead), and how often both did.
        self.losses = values[..., 4 * anchors : 6 * anchors].reshape(*sites, 2, anchors)
        self.compared = values[..., -1]
        # For each forecaster, fading sums of the outcomes inside its 90 % band, and of all its outcomes.
        self.inside = values[..., -5:-1].reshape(*sites, 2, 2)


class Calibration:
    """Follows both forecasters of one site at the anchor leads.

    It is stored as `scores`, and as `issued:N` for each forecast that waits for its outcomes.
    """

    def __init__(self, horizon: int, stored: Mapping[str, bytes]) -> None:
        self._leads = anchor_leads(horizon).tolist()
        self._values = np.frombuffer(stored.get("scores", bytes(8 * (6 * len(self._leads) + 5))), "<f8").copy()
        # A ring of forecasts: each one's step, and then its quantiles (anchor lead, forecaster, quantile).
        self._issued = [stored.get(f"issued:{slot}", b"") for slot in range(horizon)]
        self._changed: dict[str, bytes | None] = {}
        if "calibration" in stored:
            self._upgrade(safetensors.numpy.load(stored["calibration"]))

    def restart(self, widening: np.ndarray) -> None:
        """A new network takes over, with a clean record."""
        scores = _Scores(self._values)
        scores.widening[NETWORK] = widening
        scores.losses[:] = scores.inside[NETWORK] = scores.compared[...] = 0
        for issued in filter(None, self._issued):
            quantiles = np.frombuffer(issued, "<f4", offset=_STEP_BYTES).reshape(len(self._leads), 2, -1).copy()
            quantiles[:, NETWORK] = np.nan
            self._keep(int.from_bytes(issued[:_STEP_BYTES], "little", signed=True), quantiles)

    @property
    def skill(self) -> float | None:
        """1 less the network's recent pinball loss over the fallback's, averaged over the leads."""
        *values, compared = self._values.tolist()
        if compared < SCORE_MEMORY_STEPS / 8:
            return None
        anchors = len(self._leads)
        losses = zip(values[4 * anchors : 5 * anchors], values[5 * anchors : 6 * anchors], strict=True)
        return 1 - sum((network + TOLERANCE) / (fallback + TOLERANCE) for fallback, network in losses) / anchors

    def coverage(self, forecaster: int) -> float | None:
        inside, outcomes = _Scores(self._values).inside[forecaster].tolist()
        return inside / outcomes if outcomes >= 20 else None

    def changes(self) -> dict[str, bytes | None]:
        changed = self._changed | {"scores": self._values.tobytes()}
        self._changed = {}
        return changed

    def _keep(self, step: int, quantiles: np.ndarray) -> None:
        slot = step % len(self._issued)
        self._issued[slot] = self._changed[f"issued:{slot}"] = _step_bytes(step) + quantiles.astype("<f4").tobytes()

    def _due(self, step: int) -> bytes:
        """What was forecast for `step`, from each anchor lead before it."""
        parts = []
        for anchor, lead in enumerate(self._leads):
            issued = self._issued[(step - lead) % len(self._issued)]
            first = _STEP_BYTES + anchor * len(_NOT_ISSUED)
            is_due = issued.startswith(_step_bytes(step - lead))
            parts.append(issued[first : first + len(_NOT_ISSUED)] if is_due else _NOT_ISSUED)
        return b"".join(parts)

    def _upgrade(self, arrays: dict[str, np.ndarray]) -> None:
        """The first release kept all in one field, with a ring of waiting forecasts for each anchor lead."""
        for name, values in vars(_Scores(self._values)).items():
            values[...] = arrays[name]
        by_step: dict[int, np.ndarray] = {}
        anchors = np.repeat(np.arange(len(self._leads)), self._leads).tolist()
        for slot, (anchor, for_step) in enumerate(zip(anchors, arrays["waiting_for"].tolist(), strict=True)):
            unknown = np.full((len(self._leads), 2, len(PUBLISHED)), np.nan)
            by_step.setdefault(for_step - self._leads[anchor], unknown)[anchor] = arrays["waiting"][:, slot]
        for step in sorted(by_step):
            self._keep(step, by_step[step])
        self._changed["calibration"] = None


def observe(sites: Sequence[Calibration], steps: Sequence[int], levels: np.ndarray, bounds: Bounds) -> None:
    """Score each site's forecasts for its step, and correct its bands. The sites have one horizon."""
    values = np.array([site._values for site in sites])
    scores = _Scores(values)
    due = b"".join(site._due(step) for site, step in zip(sites, steps, strict=True))
    quantiles = np.frombuffer(due, "<f4").reshape(len(sites), -1, 2, len(PUBLISHED)).swapaxes(1, 2).astype(float)
    missed, is_informative = _misses(quantiles, levels[:, None, None, None])
    lowest, highest = (np.reshape(bound, (-1, 1, 1)) for bound in bounds)
    scores.widening += WIDENING_RATES * _excess_misses(quantiles, missed, is_informative, (lowest, highest))
    scores.widening.clip(-MAX_WIDENING, MAX_WIDENING, out=scores.widening)

    fade = 1 - 1 / SCORE_MEMORY_STEPS
    scores.inside *= fade
    scores.inside[..., 0] += (is_informative & ~missed[..., 1]).sum(axis=-1)
    scores.inside[..., 1] += is_informative.sum(axis=-1)
    losses = pinball(levels[:, None, None], quantiles, PROBABILITIES[PUBLISHED])
    both = ~np.isnan(losses[:, NETWORK, None])
    is_compared = both.any(axis=-1, keepdims=True)
    scores.losses[...] = np.where(is_compared, fade, 1) * scores.losses + np.where(both, losses, 0)
    scores.compared += is_compared[:, 0, 0]
    for site, row in zip(sites, values, strict=True):
        site._values[:] = row


def recalibrate(sites: Sequence[Calibration], quantiles: np.ndarray) -> np.ndarray:
    """Widen or narrow quantiles (site, forecaster, lead, quantile) as each site's past errors ask."""
    widening = _Scores(np.array([site._values for site in sites])).widening
    return widen(quantiles, between_anchors(quantiles.shape[2]) @ widening)


def expect(sites: Sequence[Calibration], steps: Sequence[int], quantiles: np.ndarray) -> None:
    """Keep what each site issued at its step. A forecaster that gave no forecast has NaN."""
    kept = quantiles[:, :, anchor_leads(quantiles.shape[2])[:, None] - 1, PUBLISHED].swapaxes(1, 2)
    for site, step, issued in zip(sites, steps, kept, strict=True):
        site._keep(step, issued)


def _step_bytes(step: int) -> bytes:
    return step.to_bytes(_STEP_BYTES, "little", signed=True)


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


def _excess_misses(published: np.ndarray, missed: np.ndarray, is_informative: np.ndarray, bounds: Bounds) -> np.ndarray:
    """Each band's misses above those promised.

    An inner band that touches a bound is left out: power often rests there, so the band rightly holds more than half.
    """
    is_free = (published[..., LOWER[0]] > bounds[0] + TOLERANCE) & (published[..., UPPER[0]] < bounds[1] - TOLERANCE)
    return (missed - MISS_RATES) * np.stack([is_informative & is_free, is_informative], axis=-1)
