"""From a schedule to the set-point that orders it, and back to what a plant does that follows one."""

from typing import NamedTuple

from rampwatch.agents.site import Site
from rampwatch.models.control import audit, limiter
from rampwatch.models.control.horizon import quiet_steps
from rampwatch.models.control.plant import seconds_in
from rampwatch.models.control.schedule import PlanRequest, Schedule
from rampwatch.streams.messages.alerts import content_id
from rampwatch.streams.messages.readings import CheckedReading
from rampwatch.streams.messages.setpoints import PlanStep, Setpoint, Shortfall
from rampwatch.streams.times import to_datetime

# To the watt, which drops the solver's noise.
DECIMALS = 6
PLAN = "plan"
REACTIVE = "reactive"


class Decision(NamedTuple):
    schedule: Schedule
    mode: str
    note: str


def build_setpoint(site: Site, reading: CheckedReading, decision: Decision, reason: str, estimated: bool) -> Setpoint:
    schedule, mode, note = decision
    time_s = reading.time_s
    steps = _plan_steps(schedule, time_s)
    shortfalls, penalised = (
        [Shortfall(limit, steps[step].time, round(mw, DECIMALS)) for limit, step, mw in breaches]
        for breaches in (audit.shortfalls(schedule), audit.penalised(schedule))
    )
    # An order to act holds for one step. One that leaves the plant alone holds for as long as the plan does.
    held_steps = min(quiet_steps(schedule), int(seconds_in(schedule.request.plant.control.hold) // site.step_s))
    wind_limit_mw = steps[0].wind_mw
    notes = [note]
    if reading.fault:
        notes.append(f"the reading is faulty ({reading.fault}), so the last good one was used")
    elif reading.level_unknown:
        held_steps = 1
        wind_limit_mw = min(_with_headroom_mw(schedule), reading.capacity_mw)
        notes.append("the farm is capped and sends no available_mw, so the limit leaves it room to rise")
    return Setpoint(
        id=content_id(site.name, time_s, mode, wind_limit_mw, steps[0].units),
        site=site.name,
        issued_at=to_datetime(time_s),
        valid_from=to_datetime(time_s),
        valid_until=to_datetime(time_s + site.step_s * max(held_steps, 1)),
        mode=mode,
        status="relaxed" if shortfalls else "optimal",
        reason=reason,
        wind_limit_mw=wind_limit_mw,
        units=steps[0].units,
        plan=steps,
        estimated=estimated,
        shortfalls=shortfalls,
        penalised=penalised,
        note="; ".join(filter(None, notes)),
    )


def followed(now: PlanRequest, setpoint: Setpoint | None, time_s: int) -> Schedule:
    """The step at `time_s` under `setpoint`. An expired set-point orders nothing."""
    plant = now.plant
    if setpoint is None or to_datetime(time_s) >= setpoint.valid_until:
        return limiter.uncontrolled(now)
    thermal_mw = [setpoint.units[unit.name] for unit in plant.thermal]
    storage_mw = [setpoint.units[store.name] for store in plant.storage]
    return limiter.follow(now, setpoint.wind_limit_mw, thermal_mw, storage_mw)


def _with_headroom_mw(schedule: Schedule) -> float:
    """A capped farm meters no more than its limit. If that were taken for all the wind, the limit could only fall."""
    request = schedule.request
    wind_mw = schedule.wind_mw[0]
    if wind_mw >= request.firm_mw[0] - audit.tolerance_mw(request):
        wind_mw += max(request.ramp_limit_mw - max(schedule.ramp_mw[0], 0), 0)
    return round(float(min(wind_mw, request.plant.wind.capacity_mw)), DECIMALS)


def _plan_steps(schedule: Schedule, time_s: int) -> list[PlanStep]:
    plant = schedule.request.plant
    step_s = schedule.request.step_s
    wind, export, units, energy = (
        (values.T.round(DECIMALS) + 0.0).tolist()  # Adding zero turns -0.0 into 0.0.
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
