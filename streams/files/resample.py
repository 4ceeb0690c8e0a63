"""Averages rows into coarser steps."""

import numpy as np
import pandas as pd

from rampwatch.streams.steps import JITTER_S, is_one_a_step


def average_into_steps(frame: pd.DataFrame, step_s: int, offset_s: int = 0, last_holds: bool = True) -> pd.DataFrame:
    """The mean over time of each numeric column, for each step that has rows. Directions average as angles.

    A value holds until the next one, so a burst of readings weighs no more than the time that it covers. The last
    one holds to the end of its step or, without `last_holds`, only as long as the one before it.
    """
    numbers = frame.select_dtypes("number").sort_index(kind="stable")
    index = pd.DatetimeIndex(numbers.index)
    times_s = index.as_unit("ms").asi8 / 1000
    jitter_s = min(JITTER_S, step_s // 12)
    starts_s = (times_s + jitter_s - offset_s) // step_s * step_s + offset_s
    steps_s, steps = np.unique(starts_s, return_inverse=True)

    def mean(values: np.ndarray) -> np.ndarray:
        known = ~np.isnan(values)
        held_s, carried_s = _weights_s(times_s[known] - starts_s[known], starts_s[known], step_s, jitter_s)
        if not last_holds and len(held_s) > 1 and held_s[-2] > 0:
            held_s[-1] = min(held_s[-1], held_s[-2])
        return _weighted_means(values[known], steps[known], held_s, carried_s, len(steps_s))

    means = {}
    for name in numbers:
        values = numbers[name].to_numpy(float, na_value=np.nan)
        if name == "capped":
            means[name] = numbers[name].groupby(steps).max().to_numpy()
        elif name.endswith("_deg"):
            radians = np.radians(values)
            means[name] = np.degrees(np.arctan2(mean(np.sin(radians)), mean(np.cos(radians)))).round(9) % 360
        else:
            means[name] = mean(values)
    times = pd.to_datetime(steps_s.astype("int64"), unit="s", utc=True).as_unit(index.unit).tz_convert(index.tz)
    return pd.DataFrame(means, times.rename("time"), columns=numbers.columns)


def _weights_s(into_s: np.ndarray, starts_s: np.ndarray, step_s: int, jitter_s: int) -> tuple[np.ndarray, np.ndarray]:
    """For each reading, how long it holds in its step, and how long the reading before it holds there first."""
    since_s = np.diff(starts_s, prepend=-np.inf)
    is_first = since_s > 0
    is_last = np.roll(is_first, -1)
    is_alone = is_first & is_last
    is_periodic = is_alone & np.roll(is_alone, 1) & is_one_a_step(since_s + np.diff(into_s, prepend=0), step_s)
    carried_s = np.where((since_s == step_s) & (into_s > jitter_s) & ~is_periodic, into_s, 0)
    begins_s = np.where(is_first & (into_s <= jitter_s), 0, np.maximum(into_s, 0))
    return np.where(is_last, step_s, np.roll(begins_s, -1)) - begins_s, carried_s


def _weighted_means(
    values: np.ndarray, steps: np.ndarray, held_s: np.ndarray, carried_s: np.ndarray, count: int
) -> np.ndarray:
    # Sums are taken about a value of the step's own, so that equal readings give exactly that value.
    bases = np.full(count, np.nan)
    bases[steps] = np.where(np.isfinite(values), values, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        carried = np.where(carried_s > 0, (np.roll(values, 1) - bases[steps]) * carried_s, 0)
        sums = np.bincount(steps, (values - bases[steps]) * held_s + carried, count)
        return bases + sums / np.bincount(steps, held_s + carried_s, count)
