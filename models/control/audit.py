"""Checks a schedule against every limit, with no help from the solver that made it."""

from typing import NamedTuple

import numpy as np

from rampwatch.models.control.schedule import PlanRequest, Schedule, column

# The limits that can be out of a plant's reach. Any other breach is a faulty schedule.
RAMP_LIMIT = "ramp_limit"
LOAD_BALANCE = "load_balance"


class Breach(NamedTuple):
    limit: str
    step: int
    # In MW, or in MWh for a store's energy.
    amount: float


def tolerance_mw(request: PlanRequest) -> float:
    """What counts as rounding: 100 W on a 100 MW plant."""
    largest_mw = max(request.plant.wind.capacity_mw, 0 if request.load_mw is None else request.load_mw.max())
    return max(1e-5, 1e-6 * largest_mw)


def below_floor(request: PlanRequest) -> np.ndarray:
    """True for each store that starts with less than its `min_mwh`."""
    floor_mwh = column(request.plant.storage, "min_mwh")[:, 0]
    return np.array(request.state.energy_mwh) < floor_mwh - tolerance_mw(request)


def physical_breaches(schedule: Schedule) -> list[Breach]:
    """Whatever the schedule asks that the wind or a unit cannot give. Such a schedule is never handed out."""
    request = schedule.request
    plant = schedule.request.plant
    thermal = plant.thermal
    stores = plant.storage
    thermal_names = [unit.name for unit in thermal]
    store_names = [store.name for store in stores]
    rise_mw = np.diff(schedule.thermal_mw, prepend=np.reshape(request.state.thermal_mw, (-1, 1)))
    overruns = {"wind": np.maximum(schedule.wind_mw - request.firm_mw, -schedule.wind_mw)}
    overruns["export_limit_mw"] = schedule.export_mw - plant.export_limit_mw
    # A store that starts below its floor may stay there for a while, but may not fall.
    start_mwh = np.reshape(request.state.energy_mwh, (-1, 1))
    highest_mwh = np.maximum.accumulate(np.maximum(schedule.energy_mwh, start_mwh), axis=1)
    floor_mwh = np.minimum(column(stores, "min_mwh"), highest_mwh)
    if not plant.balances_load:
        overruns["import"] = -schedule.export_mw
    for names, key, overrun in (
        (thermal_names, "min_mw", column(thermal, "min_mw") - schedule.thermal_mw),
        (thermal_names, "max_mw", schedule.thermal_mw - column(thermal, "max_mw")),
        (thermal_names, "ramp_up_mw_per_h", rise_mw - column(thermal, "ramp_up_mw_per_h") * request.step_h),
        (thermal_names, "ramp_down_mw_per_h", -rise_mw - column(thermal, "ramp_down_mw_per_h") * request.step_h),
        (store_names, "power_mw", np.abs(schedule.storage_mw) - column(stores, "power_mw")),
        (store_names, "min_mwh", floor_mwh - schedule.energy_mwh),
        (store_names, "energy_mwh", schedule.energy_mwh - column(stores, "energy_mwh")),
    ):
        overruns |= {f"{name}.{key}": row for name, row in zip(names, overrun, strict=True)}
    return _breaches(request, overruns)


def shortfalls(schedule: Schedule) -> list[Breach]:
    """Where a hard ramp limit or the load is not met."""
    request = schedule.request
    overruns = {RAMP_LIMIT: schedule.excess_mw} if request.plant.ramp_limit.penalty is None else {}
    if request.load_mw is not None:
        overruns[LOAD_BALANCE] = np.abs(schedule.supply_mw - request.load_mw)
    return _breaches(request, overruns)


def penalised(schedule: Schedule) -> list[Breach]:
    """Where a ramp limit that has a price is exceeded."""
    if schedule.request.plant.ramp_limit.penalty is None:
        return []
    return _breaches(schedule.request, {RAMP_LIMIT: schedule.excess_mw})


def shortfall_and_cost(schedule: Schedule) -> tuple[float, float]:
    """Sorts the better of two schedules first."""
    return round(sum(breach.amount for breach in shortfalls(schedule)), 3), schedule.cost


def _breaches(request: PlanRequest, overruns: dict[str, np.ndarray]) -> list[Breach]:
    limits = list(overruns)
    table = np.array(list(overruns.values()), ndmin=2).T
    # Written so that NaN is a breach.
    broken = np.argwhere(~(table <= tolerance_mw(request)))
    return [Breach(limits[limit], int(step), float(table[step, limit])) for step, limit in broken]
