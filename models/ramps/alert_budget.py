"""The threshold that gives a wanted number of alerts, counted with the live monitor's own rules for episodes."""

from functools import cache

import numpy as np

from rampwatch.models.ramps.episodes import DOWN, HYSTERESIS, RAMP, UP, Episode, advance_episodes

# Thresholds are tried in thousandths, each a fifth below the last until there are too many alerts.
RESOLUTION = 1000
DESCENT = 0.8


def count_alerts(kind: str, strengths: np.ndarray, threshold: float, step_s: int) -> int:
    """The episodes of a regular series of signed strengths: shares of capacity for `ramp`, and RIF for `rif`."""
    sizes = np.abs(strengths)
    is_sign = sizes > threshold if kind == RAMP else sizes >= threshold
    opened = 0
    place = 0
    for first in np.flatnonzero(is_sign).tolist():
        episodes: tuple[Episode, ...] = ()
        # Between episodes nothing can happen, so only the steps within them are walked.
        place = max(place, first)
        while place < len(sizes) and (episodes or place == first):
            time_s = place * step_s
            direction = UP if strengths[place] > 0 else DOWN
            seen_s = time_s if kind == RAMP else time_s - step_s
            signs = [Episode(kind, direction, time_s, time_s, seen_s)] if is_sign[place] else []
            sustained = direction if kind == RAMP and sizes[place] > HYSTERESIS * threshold else None
            episodes = advance_episodes(episodes, signs, sustained, time_s, step_s)
            opened += sum(episode.opened_s == time_s for episode in episodes)
            place += 1
    return opened


def thresholds_for(
    kind: str, strengths: np.ndarray, step_s: int, wanted: list[float]
) -> list[tuple[float, int] | None]:
    """For each wanted count, the lowest threshold that keeps within it and the count there; None if none reaches it.

    The search comes from above, because at very low thresholds episodes merge and their number falls again.
    """

    @cache
    def count(thousandths: int) -> int:
        return count_alerts(kind, strengths, thousandths / RESOLUTION, step_s)

    def search(most: float) -> tuple[float, int] | None:
        high = low = int(np.nanmax(np.abs(strengths), initial=0) * RESOLUTION) + 1
        while low and count(low) <= most:
            high = low
            low = int(low * DESCENT)
        if not low:
            return None
        while high - low > 1:
            middle = (high + low) // 2
            high, low = (middle, low) if count(middle) <= most else (high, middle)
        return high / RESOLUTION, count(high)

    return [search(most) for most in wanted]
