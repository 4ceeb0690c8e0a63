"""The ramp that a forecast makes likely: its chance, its size, and when it should begin and be over."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.models.forecast.distribution import MEDIAN, PROBABILITIES, chance_below
from rampwatch.models.ramps import sun

# A ramp runs from the last lead that has made less than the first share of its change to the first past the second.
BEGUN_SHARE = 0.15
OVER_SHARE = 0.85


class LikelyRamp(NamedTuple):
    """Sizes are positive shares of capacity."""

    # The chance that power at `end_lead` is past the threshold.
    probability: float
    # The median change at `end_lead`, given that there is a ramp.
    size: float
    start_lead: int
    end_lead: int


def ramp_chances(
    quantiles: np.ndarray, now: ArrayLike, up: ArrayLike, down: ArrayLike, bounds: tuple[ArrayLike, ArrayLike]
) -> np.ndarray:
    """The chances (up or down, lead) that power is more than `up` above `now`, or more than `down` below it.

    All may have a first axis of sites.
    """
    above = np.add(now, up)[..., None]
    below = np.subtract(now, down)[..., None]
    limits = np.concatenate([above, below], axis=-1)[..., None]
    chances = chance_below(quantiles[..., None, :, :], limits)
    chances[..., 0, :] = (1 - chances[..., 0, :]) * (above < np.asarray(bounds[1])[..., None])
    chances[..., 1, :] *= below > np.asarray(bounds[0])[..., None]
    return chances


def beyond_sun(quantiles: np.ndarray, now: float, clear_sky: np.ndarray, step_s: int) -> np.ndarray:
    """Quantiles of a solar site's change, less the sun's own rise and fall. `clear_sky` starts now."""
    clear = [None if np.isnan(value) else value for value in clear_sky.tolist()]
    changes = [
        [sun.beyond_sun(then - now, sun.cloud_change(now, then, clear[0], clear[lead], lead * step_s)) for then in row]
        for lead, row in enumerate(quantiles.tolist(), 1)
    ]
    return np.sort(changes, axis=-1)


def likely_ramp(sizes: np.ndarray, chances: np.ndarray, threshold: float, likely: float) -> LikelyRamp:
    """`sizes` are quantiles (lead, quantile) of the change in the ramp's direction, and `chances` those of a ramp."""
    size_if_ramp = np.array(
        [np.interp(1 - chance / 2, PROBABILITIES, row) for chance, row in zip(chances, sizes, strict=True)]
    )
    path = np.where(chances >= min(likely, chances.max()), size_if_ramp, -np.inf)
    end = int(np.argmax(path >= min(OVER_SHARE * path.max(), path.max())))
    median = np.append(0, sizes[: end + 1, MEDIAN])
    start = int(np.flatnonzero(median[:-1] <= BEGUN_SHARE * max(median[-1], 0))[-1])
    return LikelyRamp(float(chances[end]), max(float(size_if_ramp[end]), threshold), start, end + 1)
