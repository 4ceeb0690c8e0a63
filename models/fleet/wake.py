"""The wake coefficient of a farm whose layout is not known: a square array (Ekström et al. 2018, section 6)."""

from functools import lru_cache
from math import ceil, sqrt

import numpy as np

THRUST_COEFFICIENT = 0.8
WAKE_DECAY = 0.075
# The coefficient has all but levelled off by here, and the work grows with the square.
MAX_TURBINES = 225


@lru_cache(maxsize=1024)
def wake_coefficient(turbines: int, spacing_diameters: float) -> float:
    """The mean speed at the rotors over the free wind's, with all wind directions alike.

    Jensen's wake: `x` diameters downwind it is `1 + 2 k x` diameters wide, and slower by `1 - sqrt(1 - Ct)` over
    the square of that width. Several wakes add as the root of the sum of their squares.
    """
    turbines = min(turbines, MAX_TURBINES)
    row, column = np.divmod(np.arange(turbines), ceil(sqrt(turbines)))
    positions = spacing_diameters * (row + 1j * column)
    offsets = positions[:, None] - positions
    deficits = []
    for direction in np.radians(np.arange(1, 360, 2)):
        turned = offsets * np.exp(1j * direction)
        width = 1 + 2 * WAKE_DECAY * np.abs(turned.real)
        in_wake = (turned.real > 0) & (np.abs(turned.imag) < width / 2)
        single = in_wake * (1 - sqrt(1 - THRUST_COEFFICIENT)) / width**2
        deficits.append(np.linalg.norm(single, axis=1).mean())
    return float(1 - np.mean(deficits))
