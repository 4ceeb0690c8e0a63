"""The sun's own rise and fall, which is no ramp event, and the part of a solar site's change that is left.

Days are UTC days, because the sun knows nothing of clock changes. Power is a share of capacity throughout.
"""

from enum import Enum
from functools import lru_cache
from math import ceil, sqrt

import numpy as np

from rampwatch.models.durations import DAY_S, HOUR_S

LEARN_FROM_DAYS = 14
MIN_DAYS = 3
# Output below this share of the daily peak counts as night.
TWILIGHT = 0.01
# No fixed array follows the sun faster than this share of its capacity in an hour.
FASTEST_SUN_SHARE = 0.4
# The sun is low below, and high above, these clear-sky shares: about 10 and 25 degrees over the horizon.
LOW_SUN_SHARE = 0.15
HIGH_SUN_SHARE = 0.4
# Night begins this long after the sun has set, which leaves room for twilight and for a clock that is an hour off.
TWILIGHT_S = HOUR_S
LEARNT_TWILIGHT_S = 2 * HOUR_S
MAX_SUN_STEP_S = 3 * HOUR_S


class Sun(Enum):
    """How high the sun stands: output is impossible at NIGHT, and certain when it is HIGH."""

    NIGHT = "night"
    LOW = "low"
    UP = "up"
    HIGH = "high"


def heights(shape: np.ndarray, step_s: int, twilight_s: int) -> list[Sun] | None:
    """The sun at each step of a clear day. None if the steps are too long to tell day from night."""
    if step_s > MAX_SUN_STEP_S:
        return None
    margin = ceil(twilight_s / step_s)
    is_night = np.convolve(np.pad(shape > 0, margin, "wrap"), np.ones(2 * margin + 1), "valid") == 0
    # A winter noon far from the equator is as high as the sun gets there.
    is_low = shape <= min(LOW_SUN_SHARE, shape.max() / 2)
    is_high = shape >= np.clip(0.8 * shape.max(), LOW_SUN_SHARE, HIGH_SUN_SHARE)
    suns = (Sun.NIGHT, Sun.LOW, Sun.HIGH, Sun.UP)
    return [suns[choice] for choice in np.select([is_night, is_low, is_high], [0, 1, 2], 3).tolist()]


@lru_cache(maxsize=4)
def shape_from_coordinates(first_step_s: int, step_s: int, latitude: float, longitude: float) -> np.ndarray:
    """Haurwitz's clear-sky irradiance over 1 kW/m2, in the middle of each step of the day from `first_step_s`."""
    import pandas as pd
    from pvlib import clearsky, solarposition

    day_of_year = pd.Timestamp(first_step_s, unit="s").day_of_year
    hours = (first_step_s % DAY_S + np.arange(step_s / 2, DAY_S, step_s)) / HOUR_S
    hour_angle_deg = 15 * (hours - 12) + longitude + solarposition.equation_of_time_spencer71(day_of_year) / 4
    declination = solarposition.declination_spencer71(day_of_year)
    zenith = solarposition.solar_zenith_analytical(np.radians(latitude), np.radians(hour_angle_deg), declination)
    return clearsky.haurwitz(pd.Series(np.degrees(zenith)))["ghi"].to_numpy() / 1000


def learn_shape(earlier_shares: np.ndarray, step_s: int) -> np.ndarray | None:
    """A clear day, from the steps that lead up to its first one (NaN in gaps). None until three days have had sun.

    It is the smallest log-concave curve above every step's best output, so a cloud that came at the same hour leaves
    no dent. Its peak is 1: dull weeks show the day's shape, but not its height.
    """
    from scipy.optimize import isotonic_regression

    steps = DAY_S // step_s
    recent = np.nan_to_num(earlier_shares[-LEARN_FROM_DAYS * steps :])
    days = np.pad(recent, (-len(recent) % steps, 0)).reshape(-1, steps)
    if np.count_nonzero(days.max(axis=1) > 0) < MIN_DAYS:
        return None
    best = days.max(axis=0)
    # Far from Greenwich the daylight straddles midnight, so turn the day until its peak is in the middle.
    middle = steps // 2
    turn = middle - int(best.argmax())
    best = np.roll(best / best.max(), turn)
    dark = np.flatnonzero(best < TWILIGHT)
    dawn = dark[dark < middle].max(initial=-1) + 1
    dusk = dark[dark > middle].min(initial=steps)

    shape = np.zeros(steps)
    shape[dawn] = best[dawn]
    if dusk > dawn + 1:
        slopes = isotonic_regression(np.diff(np.log(best[dawn:dusk])), increasing=False).x
        shape[dawn + 1 : dusk] = best[dawn] * np.exp(np.cumsum(slopes))
    return np.roll(shape, -turn)


def clear_day(
    earlier_shares: np.ndarray, first_step_s: int, step_s: int, latitude: float | None, longitude: float | None
) -> np.ndarray | None:
    """The clear-sky share at each step of a day. Coordinates give its height, and its shape until that is learnt.

    They cannot tell which way the panels face, and an array that faces east would seem clouded every afternoon.
    """
    learnt = learn_shape(earlier_shares, step_s)
    if latitude is None or longitude is None:
        return learnt
    on_level_ground = shape_from_coordinates(first_step_s, step_s, latitude, longitude)
    return on_level_ground if learnt is None else learnt * on_level_ground.max()


def clear_sky_series(
    first_s: int, step_s: int, shares: np.ndarray, latitude: float | None, longitude: float | None
) -> np.ndarray:
    """The clear-sky share at each step of a regular series, as it was known on that day; NaN where it was not."""
    steps = DAY_S // step_s
    missed = first_s % DAY_S // step_s
    shares = np.pad(shares, (missed, 0), constant_values=np.nan)
    days = []
    for start in range(0, len(shares), steps):
        shape = clear_day(shares[:start], first_s + (start - missed) * step_s, step_s, latitude, longitude)
        days.append(np.full(steps, np.nan) if shape is None else shape)
    return np.concatenate(days)[missed : len(shares)]


def cloud_change(
    before: float, after: float, clear_before: float | None, clear_after: float | None, elapsed_s: float
) -> float:
    """What the clouds did between two readings: the change of the clear-sky index, times the lower of the two suns.

    A steady sky gives zero however dull it is, and the lower sun keeps dawn and dusk from magnifying an error.
    Without a clear sky to go by, a change counts in full if the sun is too slow to have made it.
    """
    if clear_before is None or clear_after is None or not (clear_before or clear_after):
        hours = elapsed_s / HOUR_S
        # Arrays that track the sun are quicker for part of an hour.
        return after - before if abs(after - before) > FASTEST_SUN_SHARE * max(hours, sqrt(hours)) else 0.0
    if clear_after > clear_before:
        return after * clear_before / clear_after - before
    return after - before * clear_after / clear_before


def beyond_sun(change: float, by_clouds: float) -> float:
    """The part of a change that is not the sun's: the clouds' part, where they made most of it, and otherwise zero.

    A smaller part may be an error in the shape, and clouds that merely offset the sun move no power.
    """
    if change > 0:
        return min(change, by_clouds) if by_clouds > change / 2 else 0.0
    return max(change, by_clouds) if by_clouds < change / 2 else 0.0
