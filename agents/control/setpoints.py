"""From an order to the set-point that publishes it, and back to what a plant does that follows one."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from rampwatch.agents.site import Site
from rampwatch.models.control import audit
from rampwatch.models.control.order import Order, follow, uncontrolled
from rampwatch.models.control.plant import Plant
from rampwatch.models.control.schedule import PlanRequest, Schedule
from rampwatch.streams.messages.alerts import content_id
from rampwatch.streams.messages.readings import CheckedReading
from rampwatch.streams.messages.setpoints import PlanStep, Setpoint, Shortfall
from rampwatch.streams.times import to_datetime

# To the watt, which drops the solver's noise.
DECIMALS = 6
PLAN = "plan"
REACTIVE = "reactive"
# A set-point's successor is made after its last step has ended, so it stays valid this much longer.
GRACE_STEPS = 1


class Decision(NamedTuple):
    order: Order
    # What the order is expected to bring about, from its own step on.
    schedule: Schedule
    mode: str
    note: str = ""
    # For how many steps the order is meant.
    steps: int = 1


def build_setpoint(site: Site, reading: CheckedReading, decision: Decision, reason: str, estimated: bool) -> Setpoint:
    """For the step after the reading's or, if the reading's step is still open, for the rest of it."""
    order = decision.order
    schedule = decision.schedule
    first_step_s = reading.time_s if reading.partial_until_s else reading.time_s + site.step_s
    issued_s = reading.partial_time_s or reading.time_s
    # One made after a trip ends with its step, because its successor will have an earlier `issued_at`.
    valid_steps = 1 if reading.partial_until_s else decision.steps + GRACE_STEPS
    steps = _plan_steps(schedule, first_step_s)
    shortfalls = _listed(audit.shortfalls(schedule), steps)
    notes = [decision.note]
    if reading.fault:
        notes.append(f"the reading is faulty ({reading.fault}), so the last good one was used")
    if audit.below_floor(schedule.request).any():
        notes.append("a store is below its min_mwh, and is being brought back")
    units_mw = map(_rounded, [*order.thermal_mw, *order.storage_mw])
    units = dict(zip(schedule.request.plant.unit_names, units_mw, strict=True))
    wind_limit_mw = _rounded(order.wind_limit_mw)
    band_mw = [_rounded(mw) if np.isfinite(mw) else None for mw in (order.min_mw, order.max_mw)]
    return Setpoint(
        id=content_id(site.name, issued_s, decision.mode, wind_limit_mw, units, band_mw),
        site=site.name,
        issued_at=to_datetime(issued_s),
        valid_from=to_datetime(reading.partial_until_s or first_step_s),
        valid_until=to_datetime(first_step_s + site.step_s * valid_steps),
        mode=decision.mode,
        status="relaxed" if shortfalls else "optimal",
        reason=reason,
        wind_limit_mw=wind_limit_mw,
        units=units,
        plan=steps,
        estimated=estimated,
        shortfalls=shortfalls,
        penalised=_listed(audit.penalised(schedule), steps),
        note="; ".join(filter(None, notes)),
        export_min_mw=band_mw[0],
        export_max_mw=band_mw[1],
    )


def holds_at(setpoint: Setpoint | None, time_s: int) -> bool:
    return setpoint is not None and setpoint.valid_from <= to_datetime(time_s) < setpoint.valid_until


def is_due_for_renewal(setpoint: Setpoint, time_s: int, step_s: int) -> bool:
    """Whether the step at `time_s` lies past those that the set-point was meant for."""
    return to_datetime(time_s) >= setpoint.valid_until - timedelta(seconds=GRACE_STEPS * step_s)


def followed(request: PlanRequest, setpoint: Setpoint | None, time_s: int) -> Schedule:
    """The request's first step under `setpoint`, which orders nothing unless it is valid at `time_s`."""
    if setpoint is None or not holds_at(setpoint, time_s):
        return uncontrolled(request)
    return follow(request, order_of(setpoint, request.plant))


def order_of(setpoint: Setpoint, plant: Plant) -> Order:
    return Order(
        setpoint.wind_limit_mw,
        np.array([setpoint.units[unit.name] for unit in plant.thermal]),
        np.array([setpoint.units[store.name] for store in plant.storage]),
        -np.inf if setpoint.export_min_mw is None else setpoint.export_min_mw,
        np.inf if setpoint.export_max_mw is None else setpoint.export_max_mw,
    )


def _rounded(mw: float) -> float:
    return round(float(mw), DECIMALS) + 0.0  # Adding zero turns -0.0 into 0.0.


def _listed(breaches: list[audit.Breach], steps: list[PlanStep]) -> list[Shortfall]:
    return [Shortfall(limit, steps[step].time, _rounded(mw)) for limit, step, mw in breaches]


def _plan_steps(schedule: Schedule, time_s: int) -> list[PlanStep]:
    plant = schedule.request.plant
    step_s = schedule.request.step_s
    wind, export, units, energy = (
        (values.T.round(DECIMALS) + 0.0).tolist()
        for values in (schedule.wind_mw, schedule.export_mw, schedule.units_mw, schedule.energy_mwh)
    )
    return [
        PlanStep(
            to_datetime(time_s + step * step_s),
            wind[step],
            export[step],
            dict(zip(plant.unit_names, units[step], strict=True)),
            {store.name: mwh for store, mwh in zip(plant.storage, energy[step], strict=True)},
        )
        for step in range(len(wind))
    ]
