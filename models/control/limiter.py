"""One step of a plant without a solver: following orders as far as it can, and the reactive limiter."""

import numpy as np

from rampwatch.models.control.schedule import PlanRequest, Schedule, column, fuel_terms

# The stand-in for the solver keeps its stores this full, and closes this share of the gap in an hour.
TARGET_SHARE = 0.75
GAIN_PER_H = 0.3


def follow(request: PlanRequest, wind_limit_mw: float, thermal_mw: object, storage_mw: object) -> Schedule:
    """What the plant does in the request's one step when given these orders."""
    wind_mw = np.clip(wind_limit_mw, 0, request.firm_mw)
    thermal = np.clip(np.reshape(np.array(thermal_mw, float), (-1, 1)), *_thermal_range_mw(request))
    storage = np.clip(np.reshape(np.array(storage_mw, float), (-1, 1)), *_storage_range_mw(request))
    imported_mw = -(wind_mw[0] + storage.sum())
    if imported_mw > 0 and not request.plant.balances_load:
        storage = storage + _shared(imported_mw, np.maximum(-storage, 0))
    return Schedule(request, wind_mw, thermal, storage)


def uncontrolled(request: PlanRequest) -> Schedule:
    """With no orders the wind runs free and the stores are idle. Thermal units still follow the load."""
    thermal_mw = (
        request.state.thermal_mw
        if request.load_mw is None
        else _from_thermal(request, request.load_mw[0] - request.firm_mw[0])
    )
    return follow(request, np.inf, thermal_mw, np.zeros(len(request.plant.storage)))


def react(request: PlanRequest, target_share: float = TARGET_SHARE, gain_per_h: float = GAIN_PER_H) -> Schedule:
    """The reactive limiter: aim at available power plus `gain * (energy - target)`, with no look ahead."""
    stores = request.plant.storage
    target_mwh = sum(store.min_mwh + target_share * (store.energy_mwh - store.min_mwh) for store in stores)
    return _aim_at(request, request.firm_mw[0] + gain_per_h * (sum(request.state.energy_mwh) - target_mwh), np.inf)


def keep_under(request: PlanRequest, ceiling_mw: float | None) -> Schedule:
    """Between two solves: pass the wind on inside the ramp band, but no more of it than the last plan allows."""
    return _aim_at(request, request.firm_mw[0], np.inf if ceiling_mw is None else ceiling_mw)


def _aim_at(request: PlanRequest, export_mw: float, ceiling_mw: float) -> Schedule:
    """Export as near to this as the ramp band allows. Stores make up the difference; wind is cut only above it."""
    plant = request.plant
    before_mw = request.state.limited_mw(request.plant)
    low_mw = -np.inf
    high_mw = ceiling_mw
    if before_mw is not None:
        low_mw = before_mw - request.ramp_limit_mw
        high_mw = min(max(ceiling_mw, low_mw), before_mw + request.ramp_limit_mw)

    if plant.ramp_limit.applies_to == "wind":
        wind_mw = min(request.firm_mw[0], high_mw)
        storage_mw = np.zeros((len(plant.storage), 1))
    else:
        storage_mw = _from_stores(request, max(np.clip(export_mw, low_mw, high_mw), 0) - request.firm_mw[0])
        wind_mw = min(request.firm_mw[0], high_mw - storage_mw.sum())
    if request.load_mw is None:
        return follow(request, wind_mw, request.state.thermal_mw, storage_mw)

    # The load comes first: from the thermal units, then from the stores, and a surplus left after that is curtailed.
    thermal_mw = _from_thermal(request, request.load_mw[0] - wind_mw - storage_mw.sum())
    storage_mw = _from_stores(request, request.load_mw[0] - wind_mw - thermal_mw.sum())
    return follow(
        request, min(wind_mw, request.load_mw[0] - thermal_mw.sum() - storage_mw.sum()), thermal_mw, storage_mw
    )


def _from_stores(request: PlanRequest, wanted_mw: float) -> np.ndarray:
    low_mw, high_mw = _storage_range_mw(request)
    return _shared(wanted_mw, high_mw) if wanted_mw > 0 else -_shared(-wanted_mw, -low_mw)


def _from_thermal(request: PlanRequest, wanted_mw: float) -> np.ndarray:
    """Every unit as low as it can go, then raised in order of marginal cost."""
    output_mw, high_mw = _thermal_range_mw(request)
    a, b, _ = fuel_terms(request.plant)
    for unit in np.argsort((2 * a * output_mw + b)[:, 0], kind="stable"):
        output_mw[unit] = min(high_mw[unit, 0], output_mw[unit, 0] + max(wanted_mw - output_mw.sum(), 0))
    return output_mw


def _shared(wanted_mw: float, room_mw: np.ndarray) -> np.ndarray:
    """As much of `wanted_mw` as there is room for, in proportion to each unit's room."""
    return room_mw * (wanted_mw / room_mw.sum()) if wanted_mw < room_mw.sum() else room_mw


def _storage_range_mw(request: PlanRequest) -> tuple[np.ndarray, np.ndarray]:
    stores = request.plant.storage
    energy_mwh = np.reshape(request.state.energy_mwh, (-1, 1))
    power_mw = column(stores, "power_mw")
    efficiency = column(stores, "efficiency")
    charge_mw = (column(stores, "energy_mwh") - energy_mwh) / efficiency / request.step_h
    discharge_mw = (energy_mwh - column(stores, "min_mwh")) * efficiency / request.step_h
    return -charge_mw.clip(0, power_mw), discharge_mw.clip(0, power_mw)


def _thermal_range_mw(request: PlanRequest) -> tuple[np.ndarray, np.ndarray]:
    units = request.plant.thermal
    before_mw = np.reshape(request.state.thermal_mw, (-1, 1))
    return (
        np.maximum(column(units, "min_mw"), before_mw - column(units, "ramp_down_mw_per_h") * request.step_h),
        np.minimum(column(units, "max_mw"), before_mw + column(units, "ramp_up_mw_per_h") * request.step_h),
    )
