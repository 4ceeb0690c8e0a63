"""The indicators of a set of ramps: RCI, CV, RRF, RIF_m and MRR (Eltohamy et al., 2023, equations 1 to 10).

A figure that the ramps cannot give is None.
"""

from typing import Any

import numpy as np

from rampwatch.models.ramps.statistics import summarise

DIRECTIONS = {"up": 1, "down": -1}


def indicators(changes_mw: np.ndarray, capacity_mw: float, peaks_mw: dict[str, float]) -> dict[str, Any]:
    """`capacity_mw` is the period's mean, and `peaks_mw` the largest ramps of the whole that this set is part of."""
    sigma_mw = float(changes_mw.std(ddof=1)) if len(changes_mw) > 1 else None
    sides = {}
    for direction, sign in DIRECTIONS.items():
        side = summarise(sign * changes_mw[sign * changes_mw > 0])
        sides[direction] = side._asdict() | {
            "rci_max": _ratio(side.max_mw, capacity_mw),
            "rci_mean": _ratio(side.mean_mw, capacity_mw),
            "rci_std": _ratio(side.std_mw, capacity_mw),
            "rif_m": _ratio(side.max_mw, peaks_mw[direction]),
            "max_sigmas": _ratio(side.max_mw, sigma_mw),
            "frequency": _ratio(side.count, len(changes_mw)),
        }
    up_mw = sides["up"]["max_mw"]
    down_mw = sides["down"]["max_mw"]
    return {
        "capacity_mw": capacity_mw,
        "count": len(changes_mw),
        "mean_mw": float(changes_mw.mean()) if len(changes_mw) else None,
        "sigma_mw": sigma_mw,
        "rci_range": (up_mw + down_mw) / capacity_mw if up_mw and down_mw else None,
        "mrr": _ratio(down_mw, up_mw),
        **sides,
    }


def peaks(changes_mw: np.ndarray) -> dict[str, float]:
    return {direction: float(np.max(sign * changes_mw, initial=0)) for direction, sign in DIRECTIONS.items()}


def _ratio(top: float | None, bottom: float | None) -> float | None:
    return top / bottom if top is not None and bottom else None
