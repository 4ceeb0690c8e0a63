"""What a set-point orders for one step, and what a plant does that follows it."""

from typing import NamedTuple

import numpy as np

from rampwatch.models.control.schedule import PlanRequest, Schedule, column, fuel_terms


class Order(NamedTuple):
    """The band bounds the sum of the wind and all the units. An infinite bound is none."""

    wind_limit_mw: float
    thermal_mw: np.ndarray
    # For each store, discharge less charge.
    storage_mw: np.ndarray
    min_mw: float = -np.inf
    max_mw: float = np.inf


def respond(
    available_mw: np.ndarray,
    wind_limit_mw: np.ndarray | float,
    ordered_mw: np.ndarray | float,
    band_mw: tuple[np.ndarray | float, np.ndarray | float],
    storage_range_mw: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray]:
    """The wind that is taken, and the stores' total power. Here the band leaves out thermal units.

    The arguments broadcast, so that many orders can be tried against many winds at once.
    """
    min_mw, max_mw = band_mw
    wind_mw = np.minimum(available_mw, wind_limit_mw)
    aim_mw = np.minimum(np.maximum(wind_mw + ordered_mw, min_mw), max_mw)
    storage_mw = (aim_mw - wind_mw).clip(*storage_range_mw)
    return np.maximum(np.minimum(wind_mw, max_mw - storage_mw), 0), storage_mw


def follow(request: PlanRequest, order: Order) -> Schedule:
    """What the plant does in the request's first step."""
    thermal_mw = np.reshape(order.thermal_mw, (-1, 1)).clip(*thermal_range_mw(request))
    lowest_mw, highest_mw = storage_range_mw(request)
    wind_mw, total_mw = respond(
        request.firm_mw[:1],
        order.wind_limit_mw,
        order.storage_mw.sum(),
        (order.min_mw - thermal_mw.sum(), min(order.max_mw - thermal_mw.sum(), request.plant.export_limit_mw)),
        (lowest_mw.sum(), highest_mw.sum()),
    )
    storage_mw = share_among_stores(request, float(total_mw[0]), order.storage_mw)
    return Schedule(request.part(0, 1, request.state), wind_mw, thermal_mw, storage_mw[:, None])


def uncontrolled(request: PlanRequest) -> Schedule:
    """With no order, the wind runs free up to the connection's limit and the stores rest.

    Thermal units still follow the load.
    """
    thermal_mw = np.array(request.state.thermal_mw)
    if request.load_mw is not None:
        thermal_mw = merit_order_mw(request, request.load_mw[0] - request.firm_mw[0])
    idle_mw = np.zeros(len(request.plant.storage))
    return follow(request, Order(request.plant.export_limit_mw, thermal_mw, idle_mw))


def share_among_stores(request: PlanRequest, total_mw: float, ordered_mw: np.ndarray) -> np.ndarray:
    """Each store starts from its own order, and makes up the rest in proportion to the room that it has left."""
    lowest_mw, highest_mw = storage_range_mw(request)
    storage_mw = np.clip(ordered_mw, lowest_mw, highest_mw)
    rest_mw = total_mw - storage_mw.sum()
    room_mw = (highest_mw if rest_mw > 0 else lowest_mw) - storage_mw
    return storage_mw + room_mw * (rest_mw / room_mw.sum() if abs(rest_mw) < abs(room_mw.sum()) else 1)


def merit_order_mw(request: PlanRequest, wanted_mw: float) -> np.ndarray:
    """Every thermal unit as low as it can go, then raised in order of marginal cost."""
    output_mw, highest_mw = thermal_range_mw(request)
    a, b, _ = fuel_terms(request.plant)
    for unit in np.argsort((2 * a * output_mw + b)[:, 0], kind="stable"):
        output_mw[unit] = min(highest_mw[unit, 0], output_mw[unit, 0] + max(wanted_mw - output_mw.sum(), 0))
    return output_mw[:, 0]


def storage_range_mw(request: PlanRequest) -> tuple[np.ndarray, np.ndarray]:
    """How fast each store can charge (below zero) and discharge for the whole of the first step."""
    charge_mw = []
    discharge_mw = []
    for store, energy_mwh in zip(request.plant.storage, request.state.energy_mwh, strict=True):
        room_mwh = max(store.energy_mwh - energy_mwh, 0) / store.efficiency
        usable_mwh = max(energy_mwh - store.min_mwh, 0) * store.efficiency
        charge_mw.append(min(room_mwh / request.step_h, store.power_mw))
        discharge_mw.append(min(usable_mwh / request.step_h, store.power_mw))
    return -np.array(charge_mw), np.array(discharge_mw)


def thermal_range_mw(request: PlanRequest) -> tuple[np.ndarray, np.ndarray]:
    units = request.plant.thermal
    before_mw = np.reshape(request.state.thermal_mw, (-1, 1))
    return (
        np.maximum(column(units, "min_mw"), before_mw - column(units, "ramp_down_mw_per_h") * request.step_h),
        np.minimum(column(units, "max_mw"), before_mw + column(units, "ramp_up_mw_per_h") * request.step_h),
    )
