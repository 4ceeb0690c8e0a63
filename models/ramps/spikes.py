"""Spikes: one step far off a calm series. It may be true, so its ramps are told, but they set no RIF record."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

CALM_STEPS = 9
MIN_JUMP_SHARE = 0.15
# How many times larger the jump must be than every change before it, and than the change across it.
MIN_JUMP_RATIO = 4


def ends_in_spike(shares: Sequence[float]) -> bool:
    """Takes the shares of capacity at CALM_STEPS consecutive steps, at the step in question, and at the next."""
    *calm, peak, after = shares
    jump = abs(peak - calm[-1])
    others = (abs(later - earlier) for earlier, later in pairwise([*calm, after]))
    return jump >= MIN_JUMP_SHARE and jump >= MIN_JUMP_RATIO * max(others)


def find_spikes(times_s: np.ndarray, shares: np.ndarray, step_s: int) -> np.ndarray:
    """Which of these believed readings are spikes."""
    is_spike = np.zeros(len(shares), bool)
    for peak in (1 + np.flatnonzero(np.abs(np.diff(shares[:-1])) >= MIN_JUMP_SHARE)).tolist():
        first = peak - CALM_STEPS
        if first >= 0 and times_s[peak + 1] - times_s[first] == (CALM_STEPS + 1) * step_s:
            is_spike[peak] = ends_in_spike(shares[first : peak + 2].tolist())
    return is_spike
