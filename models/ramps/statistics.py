"""The ramps of a series, and the statistics of a set of them."""

from typing import NamedTuple

import numpy as np


class RampStatistics(NamedTuple):
    """Of ramps in one direction, as magnitudes. What too few ramps cannot give is None."""

    count: int  # type: ignore[assignment]
    mean_mw: float | None
    std_mw: float | None
    max_mw: float | None
    # Deviation over mean, and mean over maximum.
    cv: float | None
    rrf: float | None


def ramp_ends(times_s: np.ndarray, interval_s: int) -> tuple[np.ndarray, np.ndarray]:
    """Positions of the first and last reading of each ramp. A ramp exists only where both readings do."""
    later = np.minimum(np.searchsorted(times_s, times_s + interval_s), len(times_s) - 1)
    first = np.flatnonzero(times_s[later] == times_s + interval_s)
    return first, later[first]


def summarise(magnitudes_mw: np.ndarray) -> RampStatistics:
    if not len(magnitudes_mw):
        return RampStatistics(0, None, None, None, None, None)
    mean_mw = float(magnitudes_mw.mean())
    max_mw = float(magnitudes_mw.max())
    std_mw = float(magnitudes_mw.std(ddof=1)) if len(magnitudes_mw) > 1 else None
    cv = None if std_mw is None else std_mw / mean_mw
    return RampStatistics(len(magnitudes_mw), mean_mw, std_mw, max_mw, cv, mean_mw / max_mw)


def by_slot_and_direction(slots: np.ndarray, changes: np.ndarray) -> dict[tuple[int, bool], np.ndarray]:
    """Positions of the ramps of each (slot, is up), in their order. A change of zero is neither up nor down."""
    moving = np.flatnonzero(changes)
    keys = slots[moving] * 2 + (changes[moving] > 0)
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    groups = np.split(moving[order], starts)[1:]
    return {(key // 2, bool(key % 2)): group for key, group in zip(distinct.tolist(), groups, strict=True)}
