"""The reactive limiter: an order that needs no forecast and no solver."""

import numpy as np

from rampwatch.models.control.audit import tolerance_mw
from rampwatch.models.control.order import Order, follow, merit_order_mw, share_among_stores
from rampwatch.models.control.schedule import PlanRequest, Schedule, column

# The stand-in for the solver keeps its stores this full, and closes this share of the gap in an hour.
TARGET_SHARE = 0.75
GAIN_PER_H = 0.3


def react(request: PlanRequest) -> Schedule:
    """The request's first step under the limiter."""
    return follow(request, reactive_order(request))


def reactive_order(request: PlanRequest, target_share: float = TARGET_SHARE, gain_per_h: float = GAIN_PER_H) -> Order:
    """Aim at available power plus `gain * (energy - target)`, inside the ramp limit."""
    stores = request.plant.storage
    energy_mwh = np.array(request.state.energy_mwh)
    floor_mwh = column(stores, "min_mwh")[:, 0]
    # A store below its floor is brought back at once.
    recharge_mw = np.minimum(energy_mwh - floor_mwh, 0) / column(stores, "efficiency")[:, 0] / request.step_h
    wanted_mw = recharge_mw.sum()
    if request.plant.ramp_limit.applies_to == "export":
        target_mwh = floor_mwh + target_share * (column(stores, "energy_mwh")[:, 0] - floor_mwh)
        wanted_mw = min(gain_per_h * (energy_mwh - target_mwh).sum(), wanted_mw or np.inf)
    return order_within_limits(request, share_among_stores(request, wanted_mw, recharge_mw))


def order_within_limits(
    request: PlanRequest, storage_mw: np.ndarray, ceiling_mw: float | None = None, margin_mw: float = 0
) -> Order:
    """The widest order that keeps the limits. The limited output comes down to `ceiling_mw` as fast as it may.

    Thermal units are set for the request's first wind and load, and the band then holds the load.
    """
    plant = request.plant
    lowest_mw, highest_mw = request.ramp_band_mw
    lowest_mw += margin_mw
    highest_mw -= margin_mw
    if ceiling_mw is not None:
        highest_mw = min(max(ceiling_mw, lowest_mw), highest_mw)
    wind_limit_mw = plant.wind.capacity_mw
    if plant.ramp_limit.applies_to == "wind":
        wind_limit_mw = min(highest_mw, wind_limit_mw)
        lowest_mw = -np.inf
        highest_mw = np.inf
    highest_mw = min(highest_mw, plant.export_limit_mw)
    lowest_mw = min(lowest_mw, highest_mw)
    thermal_mw = np.array(request.state.thermal_mw)
    if not plant.balances_load:
        return Order(wind_limit_mw, thermal_mw, storage_mw, max(lowest_mw, 0), max(highest_mw, 0))
    if request.load_mw is None:
        return Order(wind_limit_mw, thermal_mw, storage_mw, lowest_mw + thermal_mw.sum(), highest_mw + thermal_mw.sum())

    export_mw = np.clip(min(request.firm_mw[0], wind_limit_mw) + storage_mw.sum(), lowest_mw, highest_mw)
    thermal_mw = merit_order_mw(request, request.load_mw[0] - export_mw)
    return serving_load(request, Order(wind_limit_mw, thermal_mw, storage_mw))


def keeps_limits(request: PlanRequest, order: Order) -> bool:
    """Whether the order is no wider than the limits allow in the request's first step."""
    widest = order_within_limits(request, order.storage_mw)
    slack_mw = tolerance_mw(request)
    return (
        order.wind_limit_mw <= widest.wind_limit_mw + slack_mw
        and order.max_mw <= widest.max_mw + slack_mw
        and order.min_mw >= widest.min_mw - slack_mw
    )


def serving_load(request: PlanRequest, order: Order) -> Order:
    """The order with its band closed on the load, so that the stores and curtailment keep the balance."""
    assert request.load_mw is not None
    supply_mw = min(float(request.load_mw[0]), order.thermal_mw.sum() + request.plant.export_limit_mw)
    return order._replace(min_mw=supply_mw, max_mw=supply_mw)
