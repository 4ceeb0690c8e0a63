"""From windows of the network's columns to what it reads. Training and forecasting share this one function.

Training blurs every feature with the same noise, so a feature's gain sets how finely the network may rely on it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from rampwatch.models.forecast import neighbours
from rampwatch.models.forecast.history import BEYOND_STEPS, CLOCK, LEVEL, NOW, fill_forward
from rampwatch.models.forecast.inputs import AHEAD, COLUMNS, CURVE, MEASURED, NEIGHBOURS, SHAPE
from rampwatch.models.forecast.persistence import persist

# The cell starts this many steps before the first lead. Older readings enter as means.
PAST_STEPS = 3
# The places of two moves: persistence, and the neighbours' change, which only a site with neighbours has.
PERSISTENCE_MOVE = 1
NEIGHBOURS_MOVE = 10

_HOURS = 2 * np.eye(24, dtype=np.float32)


class Features(NamedTuple):
    """One entry for each window."""

    # (window, feature): the recent past in summary.
    context: np.ndarray
    # (window, past step or lead, feature): what the cell steps through.
    steps: np.ndarray
    # (window, lead, move): the changes that the network mixes into its median. The first is also its spread's unit.
    moves: np.ndarray
    # (window): the level that the changes start from.
    now: np.ndarray


def features(windows: np.ndarray, usual_change: np.ndarray, kind: str) -> Features:
    """`windows` is (window, row, column), and `usual_change` (window, lead) the site's mean absolute change."""
    level = fill_forward(windows[:, : NOW + 1, LEVEL])
    # With no reading at all, changes start from the power curve.
    now = np.where(np.isnan(level[:, -1:]), _known(windows[:, NOW, CURVE, None]), level[:, -1:])
    context = _context(windows, level, usual_change[:, 0])
    moves = _moves(windows, level, now, usual_change, kind)
    if windows.shape[-1] > COLUMNS:
        summary, change = _neighbours(windows[:, : NOW + 1, NEIGHBOURS], now[:, 0], usual_change)
        context = np.concatenate([context, summary], axis=-1)
        moves = np.concatenate([moves, change[..., None]], axis=-1)
    return Features(_squash(context), _squash(_steps(windows, level, now, usual_change)), _known(moves), now[:, 0])


def _context(windows: np.ndarray, level: np.ndarray, unit: np.ndarray) -> np.ndarray:
    read = windows[:, : NOW + 1, LEVEL]
    now = level[:, -1]
    sizes = np.abs(np.diff(read, axis=1))
    unexplained = read - windows[:, : NOW + 1, CURVE]
    measured = windows[:, :, MEASURED]
    # The level, and how near it is to either bound.
    columns = [8 * now - 4, 1.5 * np.log(np.abs(now) + 0.01) + 3, np.log(np.abs(1 - now) + 0.02) + 1]
    # Recent changes, and how rough power has been.
    for lag, gain in ((1, 2), (2, 2), (3, 1), (6, 1), (12, 1), (24, 1)):
        columns.append(gain * np.arcsinh((now - level[:, -1 - lag]) / (unit * lag**0.5)))
    columns += [1.5 * np.log(_recent_mean(sizes, steps) / unit + 0.05) + 1 for steps in (1, 3, 8, 24, NOW)]
    # Earlier levels, and the clear-sky index.
    columns += [4 * (_recent_mean(read, steps) - now) for steps in (12, NOW)]
    columns += [4 * np.fmax.reduce(level, axis=1) - 3, 2 * now / (np.abs(windows[:, NOW, SHAPE]) + 0.05) - 1]
    # How far off the power curve has been.
    columns += [6 * _recent_mean(unexplained, steps) for steps in (1, 4, 12, 24, NOW)]
    columns += [6 * _recent_mean(np.abs(unexplained), 24)]
    return np.column_stack([*columns, measured[:, NOW], 3 * (measured[:, NOW] - measured[:, NOW - 1])])


def _steps(windows: np.ndarray, level: np.ndarray, now: np.ndarray, usual_change: np.ndarray) -> np.ndarray:
    count, horizon = usual_change.shape
    lead = np.arange(1 - PAST_STEPS, horizon + 1)
    unit = usual_change[:, np.maximum(lead, 1) - 1]

    def at(column: int | slice, shift: int = 0) -> np.ndarray:
        return windows[:, NOW + lead[0] + shift : NOW + horizon + 1 + shift, column]

    curve = at(CURVE)
    day = _known(at(CLOCK))
    # Which step this is, and what is expected of it.
    columns = [4 * (lead > 0) - 3, 3 * lead / horizon, 4 * (lead > 0) / np.maximum(lead, 1)]
    columns += [4 * np.isnan(curve), 4 * curve - 2, 4 * at(SHAPE) - 2]
    # The change that was read, or that the power curve and the daily shape suggest.
    past_change = np.zeros_like(curve)
    past_change[:, :PAST_STEPS] = np.diff(level[:, -PAST_STEPS - 1 :], axis=1)
    changes = [past_change, curve - now, curve - windows[:, NOW, CURVE, None]]
    changes += [at(SHAPE) - windows[:, NOW, SHAPE, None], at(SHAPE) - at(SHAPE, -1)]
    columns += [np.arcsinh(change / unit) for change in changes]
    # The steps round it, because forecast weather often comes early or late.
    shifts = [shift for shift in range(-BEYOND_STEPS, BEYOND_STEPS + 1) if shift]
    columns += [np.arcsinh((at(CURVE, shift) - curve) / usual_change[:, :1]) for shift in shifts]
    # The time of day, smoothly and hour by hour, and the weekend.
    columns += [wave(2 * np.pi * cycles * day) for cycles in (1, 2) for wave in (np.sin, np.cos)] + [2 * (day >= 5)]
    hours = _HOURS[(day * 24 + 0.005).astype(int) % 24]

    plain = np.empty((count, len(lead), len(columns)), np.float32)
    for place, column in enumerate(columns):
        plain[:, :, place] = column
    return np.concatenate([plain, hours, at(AHEAD), at(AHEAD, 1) - at(AHEAD, -1)], axis=-1)


def _moves(windows: np.ndarray, level: np.ndarray, now: np.ndarray, usual_change: np.ndarray, kind: str) -> np.ndarray:
    def at(column: int, shift: int = 0) -> np.ndarray:
        return windows[:, NOW + 1 + shift : NOW + 1 + shift + usual_change.shape[1], column]

    curve = at(CURVE)
    guess, spread_factor = persist(now, windows[:, NOW, SHAPE, None], at(SHAPE), kind)
    moves = [usual_change * spread_factor, guess - now, 3 * now * usual_change * spread_factor]
    moves += [curve - now, curve - windows[:, NOW, CURVE, None], at(CURVE, 1) - curve, at(CURVE, -1) - curve]
    moves += [sum(at(CURVE, shift) for shift in (-3, -2, 2, 3)) / 4 - curve]
    moves += [now - level[:, -2:-1], level[:, -2:-1] - level[:, -3:-2]]
    return np.stack(np.broadcast_arrays(*moves), axis=-1)


def _neighbours(past: np.ndarray, now: np.ndarray, usual_change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the neighbours add to the context, and the change (window, lead) that they suggest.

    Where this step's inputs have not come, the last step's serve, moved on by a step.
    """
    is_late = np.isnan(past[:, -1, :1])
    newest = np.where(is_late, past[:, -2], past[:, -1])
    unit = usual_change[:, :1]
    # The change up to each lead, from 1 to one past the horizon.
    path = (newest[:, None, neighbours.CHANGES] * _between_neighbour_leads(usual_change.shape[1] + 1)).sum(axis=-1)
    change = np.where(is_late, path[:, 1:] - path[:, :1], path[:, :-1])
    level = newest[:, neighbours.MEAN_LEVEL]
    columns = [4 * is_late, 4 * np.isnan(level), 4 * level - 2, 4 * (level - now)]
    columns += [3 * np.arcsinh(newest[:, neighbours.CHANGES] / (unit * neighbours.LEADS.astype(np.float32) ** 0.5))]
    columns += [3 * np.log(np.maximum(newest[:, neighbours.SIZE], 0) + 0.1) + 2]
    columns += [1.5 * np.log(_recent_mean(past[..., neighbours.UNREST], steps) + 0.002) + 6 for steps in (3, 12)]
    return np.column_stack(columns).astype(np.float32), change


@cache
def _between_neighbour_leads(leads: int) -> np.ndarray:
    """The matrix (lead, neighbours' lead) that interpolates their changes, and holds the last beyond its lead."""
    units = np.eye(len(neighbours.LEADS))
    return np.array([np.interp(np.arange(1, leads + 1), neighbours.LEADS, unit) for unit in units], np.float32).T


def _recent_mean(values: np.ndarray, steps: int) -> np.ndarray:
    """The mean of the known ones among the last values; NaN if there is none."""
    recent = values[:, -steps:]
    known = (~np.isnan(recent)).sum(axis=1, dtype=np.float32)
    return _known(recent).sum(axis=1) / np.where(known > 0, known, np.nan)


def _known(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), 0, values)


def _squash(values: np.ndarray) -> np.ndarray:
    """Missing is zero, and nothing lies so far out that the network would have to extrapolate wildly."""
    return _known(values).clip(-4, 4)
