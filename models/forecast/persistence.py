"""The fallback: power stays as it is, or follows its usual daily shape, give or take what it did lately."""

import numpy as np

from rampwatch.models.durations import HOUR_S
from rampwatch.models.forecast.distribution import LAPLACE, MEDIAN, PROBABILITIES, anchor_leads

# Before any change has been seen: a wind farm's mean hourly change, which counts as much as this many changes.
PRIOR_HOURLY_SHARE = 0.05
PRIOR_WEIGHT = 4
RECENT_STEPS = 1500

# At dawn the clear-sky index is 0 / 0, so a little sun of a middling index is mixed in.
_DAWN_SUN = 0.02
_DAWN_INDEX = 0.4


def persist(now: np.ndarray, usual_now: np.ndarray, usual_then: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """The persistence forecast, and the factor on its spread. Solar sites keep their clear-sky index."""
    change = usual_then - usual_now
    unknown = np.isnan(change)
    if kind != "solar":
        return now + np.where(unknown, 0, change), np.ones_like(change)
    index = (now + _DAWN_SUN * _DAWN_INDEX) / (usual_now + _DAWN_SUN)
    guess = np.where(usual_then > 0, now + np.minimum(index, 1.5) * change, 0)
    return np.where(unknown, now, guess), np.where(unknown, 1, 2 * usual_then + 0.002)


def empirical_spread(level: np.ndarray, usual: np.ndarray, kind: str, horizon: int, step_s: int) -> np.ndarray:
    """Quantiles (anchor lead, quantile) of persistence's errors over these steps, about their median."""
    spreads = []
    for lead in anchor_leads(horizon):
        guess, factor = persist(level[:-lead], usual[:-lead], usual[lead:], kind)
        errors = ((level[lead:] - guess) / factor)[factor > 0.1]
        errors = errors[~np.isnan(errors)]
        seen = np.quantile(errors, PROBABILITIES) if len(errors) else np.zeros(len(PROBABILITIES))
        prior = LAPLACE * min(PRIOR_HOURLY_SHARE * np.sqrt(lead * step_s / HOUR_S), 0.25)
        # Errors overlap, so a long lead has fewer independent ones.
        trust = len(errors) / (len(errors) + PRIOR_WEIGHT * lead)
        spreads.append(trust * (seen - seen[MEDIAN]) + (1 - trust) * prior)
    return np.array(spreads)
