"""One step of a plant without a solver: following orders as far as it can, and the reactive limiter."""

import numpy as np

from rampwatch.models.control.schedule import PlanRequest, Schedule, column, fuel_terms

# The stand-in for the solver keeps its stores this full, and closes this share of the gap in an hour.
TARGET_SHARE, GAIN_PER_H = 0.75, 0.3


def follow(task: PlanRequest, wind_limit_mw: float, thermal_mw: object, storage_mw: object) -> Schedule:
    """What the plant does in the task's one step when given these orders."""
    wind_mw = np.clip(wind_limit_mw, 0, task.firm_mw)
    thermal = np.clip(np.reshape(np.array(thermal_mw, float), (-1, 1)), *_thermal_range_mw(task))
    storage = np.clip(np.reshape(np.array(storage_mw, float), (-1, 1)), *_storage_range_mw(task))
    imported_mw = -(wind_mw[0] + storage.sum())
    if imported_mw > 0 and not task.plant.balances_load:
        storage = storage + _shared(imported_mw, np.maximum(-storage, 0))
    return Schedule(task, wind_mw, thermal, storage)


def leave_alone(task: PlanRequest) -> Schedule:
    """With no orders the wind runs free and the stores are idle. Thermal units still follow the load."""
    thermal_mw = (
        task.state.thermal_mw if task.load_mw is None else _from_thermal(task, task.load_mw[0] - task.firm_mw[0])
    )
    return follow(task, np.inf, thermal_mw, np.zeros(len(task.plant.storage)))


def react(task: PlanRequest, target_share: float = TARGET_SHARE, gain_per_h: float = GAIN_PER_H) -> Schedule:
    """The reactive limiter: aim at available power plus `gain * (energy - target)`, with no look ahead."""
    stores = task.plant.storage
    target_mwh = sum(store.min_mwh + target_share * (store.energy_mwh - store.min_mwh) for store in stores)
    return _aim_at(task, task.firm_mw[0] + gain_per_h * (sum(task.state.energy_mwh) - target_mwh), np.inf)


def keep_under(task: PlanRequest, ceiling_mw: float | None) -> Schedule:
    """Between two solves: pass the wind on inside the ramp band, but no more of it than the last plan allows."""
    return _aim_at(task, task.firm_mw[0], np.inf if ceiling_mw is None else ceiling_mw)


def _aim_at(task: PlanRequest, export_mw: float, ceiling_mw: float) -> Schedule:
    """Export as near to this as the ramp band allows. Stores make up the difference; wind is cut only above it."""
    plant, before_mw = task.plant, task.state.limited_mw(task.plant)
    low_mw, high_mw = -np.inf, ceiling_mw
    if before_mw is not None:
        low_mw = before_mw - task.ramp_limit_mw
        high_mw = min(max(ceiling_mw, low_mw), before_mw + task.ramp_limit_mw)

    if plant.ramp_limit.applies_to == "wind":
        wind_mw, storage_mw = min(task.firm_mw[0], high_mw), np.zeros((len(plant.storage), 1))
    else:
        storage_mw = _from_stores(task, max(np.clip(export_mw, low_mw, high_mw), 0) - task.firm_mw[0])
        wind_mw = min(task.firm_mw[0], high_mw - storage_mw.sum())
    if task.load_mw is None:
        return follow(task, wind_mw, task.state.thermal_mw, storage_mw)

    # The load comes first: from the thermal units, then from the stores, and a surplus left after that is curtailed.
    thermal_mw = _from_thermal(task, task.load_mw[0] - wind_mw - storage_mw.sum())
    storage_mw = _from_stores(task, task.load_mw[0] - wind_mw - thermal_mw.sum())
    return follow(task, min(wind_mw, task.load_mw[0] - thermal_mw.sum() - storage_mw.sum()), thermal_mw, storage_mw)


def _from_stores(task: PlanRequest, wanted_mw: float) -> np.ndarray:
    low_mw, high_mw = _storage_range_mw(task)
    return _shared(wanted_mw, high_mw) if wanted_mw > 0 else -_shared(-wanted_mw, -low_mw)


def _from_thermal(task: PlanRequest, wanted_mw: float) -> np.ndarray:
    """Every unit as low as it can go, then raised in order of marginal cost."""
    output_mw, high_mw = _thermal_range_mw(task)
    a, b, _ = fuel_terms(task.plant)
    for unit in np.argsort((2 * a * output_mw + b)[:, 0], kind="stable"):
        output_mw[unit] = min(high_mw[unit, 0], output_mw[unit, 0] + max(wanted_mw - output_mw.sum(), 0))
    return output_mw


def _shared(wanted_mw: float, room_mw: np.ndarray) -> np.ndarray:
    """As much of `wanted_mw` as there is room for, in proportion to each unit's room."""
    return room_mw * (wanted_mw / room_mw.sum()) if wanted_mw < room_mw.sum() else room_mw


def _storage_range_mw(task: PlanRequest) -> tuple[np.ndarray, np.ndarray]:
    stores, energy_mwh = task.plant.storage, np.reshape(task.state.energy_mwh, (-1, 1))
    power_mw, efficiency = column(stores, "power_mw"), column(stores, "efficiency")
    charge_mw = (column(stores, "energy_mwh") - energy_mwh) / efficiency / task.step_h
    discharge_mw = (energy_mwh - column(stores, "min_mwh")) * efficiency / task.step_h
    return -charge_mw.clip(0, power_mw), discharge_mw.clip(0, power_mw)


def _thermal_range_mw(task: PlanRequest) -> tuple[np.ndarray, np.ndarray]:
    units, before_mw = task.plant.thermal, np.reshape(task.state.thermal_mw, (-1, 1))
    return (
        np.maximum(column(units, "min_mw"), before_mw - column(units, "ramp_down_mw_per_h") * task.step_h),
        np.minimum(column(units, "max_mw"), before_mw + column(units, "ramp_up_mw_per_h") * task.step_h),
    )
