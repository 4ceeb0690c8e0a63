"""From the forecasters' raw answers to the numbers that are published, for many sites at once.

Each function takes one request for each of several sites of the same kind and horizon.
"""

from collections.abc import Sequence
from math import floor, log10
from typing import NamedTuple

import numpy as np

from rampwatch.agents.forecast.request import ForecastRequest
from rampwatch.agents.forecast.site_history import is_good
from rampwatch.models.forecast import calibration
from rampwatch.models.forecast.calibration import FALLBACK, NETWORK, Calibration
from rampwatch.models.forecast.distribution import PROBABILITIES, PUBLISHED, between_anchors
from rampwatch.models.forecast.persistence import persist
from rampwatch.models.forecast.warning import ramp_chances
from rampwatch.streams.messages.forecasts import CHANCE_DECIMALS


class Numbers(NamedTuple):
    """One site's forecast."""

    # (lead, quantile) in shares of capacity and in MW, and (up or down, lead).
    quantiles: np.ndarray
    quantiles_mw: np.ndarray
    chances: np.ndarray
    # For each lead, the numbers of a `Lead`.
    table: np.ndarray


def raw_quantiles(requests: Sequence[ForecastRequest]) -> np.ndarray:
    """(site, forecaster, lead, quantile), for farms that never cut out. A network that was not asked has NaN."""
    site = requests[0].site
    usual = np.array([request.usual for request in requests])
    start = np.array([[request.start] for request in requests])
    guess, spread_factor = persist(start, usual[:, :1], usual[:, 1:], site.kind)
    spread = between_anchors(site.horizon_steps) @ np.array([request.spread for request in requests])
    quantiles = np.full((len(requests), 2, site.horizon_steps, len(PROBABILITIES)), np.nan)
    quantiles[:, FALLBACK] = guess[..., None] + spread_factor[..., None] * spread
    for place, request in enumerate(requests):
        if request.answer is not None:
            quantiles[place, NETWORK] = request.answer
        if request.weather_note:
            # The network has little practice without weather, and in a long calm it keeps expecting wind.
            quantiles[place, NETWORK] = quantiles[place].mean(axis=0)
    return quantiles


def calibrate(requests: Sequence[ForecastRequest], calibrations: Sequence[Calibration], raw: np.ndarray) -> np.ndarray:
    """Learn from these readings, and give both forecasters' quantiles as they may be published."""
    steps = [request.reading.time_s // request.site.step_s for request in requests]
    now, lowest, highest = np.array([(request.now, *request.bounds) for request in requests]).T
    good = [place for place, request in enumerate(requests) if is_good(request.reading)]
    if first := [place for place in good if not requests[place].revision]:
        levels = now.clip(lowest, highest)[first]
        limits = lowest[first], highest[first]
        calibration.observe([calibrations[at] for at in first], [steps[at] for at in first], levels, limits)
    both = calibration.recalibrate(calibrations, raw).clip(lowest[:, None, None, None], highest[:, None, None, None])
    for place, request in enumerate(requests):
        if request.running_share is not None:
            both[place] *= request.running_share
    calibration.expect([calibrations[at] for at in good], [steps[at] for at in good], both[good])
    return both


def to_publish(requests: Sequence[ForecastRequest], quantiles: np.ndarray) -> list[Numbers]:
    """From the chosen forecaster's quantiles (site, lead, quantile)."""
    columns = [
        (one.now, one.site.up_share, one.site.down_share, *one.bounds, one.reading.capacity_mw) for one in requests
    ]
    now, up, down, lowest, highest, capacity_mw = np.array(columns).T
    allowed = quantiles.copy()
    for place, request in enumerate(requests):
        if request.outage_limits is not None:
            now[place] = min(request.now, request.outage_limits[0])
            allowed[place] = np.minimum(quantiles[place], request.outage_limits[1:, None])
    chances = ramp_chances(allowed, now, up, down, (lowest, highest))
    decimals = np.array([mw_decimals(request.reading.capacity_mw) for request in requests])
    allowed_mw = in_mw(allowed, capacity_mw[:, None, None], decimals[:, None, None])
    tables = np.concatenate([allowed_mw[..., PUBLISHED], chances.swapaxes(1, 2).round(CHANCE_DECIMALS)], axis=-1)
    return list(map(Numbers, quantiles, allowed_mw, chances, tables))


def mw_decimals(capacity_mw: float) -> int:
    """Enough for a hundred-thousandth of capacity."""
    return max(2, 5 - floor(log10(capacity_mw)))


def in_mw(shares: np.ndarray, capacity_mw: np.ndarray, decimals: np.ndarray | int) -> np.ndarray:
    """Rounded, and never up past capacity."""
    scale = 10.0**decimals
    return np.minimum(np.rint(shares * capacity_mw * scale) / scale, np.where(shares > 1, np.inf, capacity_mw)) + 0.0
