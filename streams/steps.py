"""Which step a stamp belongs to. Files and live streams share these rules."""

from typing import Any

# A stamp this close to the start of a step, on either side, belongs to that step.
JITTER_S = 5


def is_one_a_step(spacing_s: Any, step_s: int) -> Any:
    """Whether two readings lie about a step apart, so that each stands for a whole step, wherever it falls in it.

    It takes a number or an array of them.
    """
    return abs(spacing_s - step_s) <= step_s / 5
