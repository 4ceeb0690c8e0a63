"""What a controller is measured against, over a period whose wind is known afterwards."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from rampwatch.models.control import audit
from rampwatch.models.control.limiter import reactive_order
from rampwatch.models.control.order import follow, uncontrolled
from rampwatch.models.control.planner import plan
from rampwatch.models.control.schedule import PlanRequest, Schedule

# The reactive limiter gets the best of these in hindsight, so that it is hard to beat.
TARGET_SHARES = (0.5, 0.625, 0.75, 0.875, 1.0)
GAINS_PER_H = (0.1, 0.2, 0.3, 0.5, 1.0)
# A longer period is foreseen in pieces, each of which looks this much further.
PIECE_STEPS = 2000
OVERLAP_STEPS = 300


def simulate(period: PlanRequest, act: Callable[[int, PlanRequest], Schedule], steps_at_once: int = 1) -> Schedule:
    """Calls `act` with each step's number and request, starting from wherever the step before left the plant."""
    state = period.state
    done = []
    for step in range(0, len(period.firm_mw), steps_at_once):
        done.append(act(step, period.part(step, step + steps_at_once, state)))
        state = done[-1].state_after(-1)
    wind, thermal, storage = zip(*((part.wind_mw, part.thermal_mw, part.storage_mw) for part in done), strict=True)
    return Schedule(period, np.hstack(wind), np.hstack(thermal), np.hstack(storage))


def no_control(period: PlanRequest) -> Schedule:
    """All the wind is taken and the stores stand idle. Thermal units still follow the load."""
    return simulate(period, lambda _, now: uncontrolled(now))


def best_reactive(period: PlanRequest) -> Schedule:
    """Like any controller, the limiter gives its order on what it saw in the step before."""

    def act(target_share: float, gain_per_h: float, step: int, now: PlanRequest) -> Schedule:
        seen = period.part(step - 1, step, now.state) if step else now
        return follow(now, reactive_order(seen, target_share, gain_per_h))

    settings = list(product(TARGET_SHARES, GAINS_PER_H))
    if not period.plant.storage or period.plant.ramp_limit.applies_to == "wind":
        settings = settings[:1]  # They steer only the stores' part in export.
    return min((simulate(period, partial(act, *setting)) for setting in settings), key=audit.shortfall_and_cost)


def perfect_foresight(period: PlanRequest) -> Schedule:
    def act(step: int, piece: PlanRequest) -> Schedule:
        ahead = plan(period.part(step, step + PIECE_STEPS + OVERLAP_STEPS, piece.state))
        kept = slice(PIECE_STEPS)
        return Schedule(piece, ahead.wind_mw[kept], ahead.thermal_mw[:, kept], ahead.storage_mw[:, kept])

    return simulate(period, act, PIECE_STEPS)
