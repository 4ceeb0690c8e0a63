"""The receding horizon: the forecast steps that a live plan looks at, and the scenarios for their wind."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rampwatch.models.control.audit import tolerance_mw
from rampwatch.models.control.limiter import order_within_limits
from rampwatch.models.control.order import Order, follow
from rampwatch.models.control.plant import seconds_in
from rampwatch.models.control.schedule import PlanRequest, Schedule
from rampwatch.models.control.uncertainty import NormalWind, QuantileWind, Wind, scenarios_mw

MAX_LEADS = 48
# Longer horizons get fewer scenarios, which keeps a solve's cost about constant.
SCENARIO_STEPS = 180
MIN_SCENARIOS = 8
MAX_SCENARIOS = 30
# Each thermal unit makes the problem larger, and it is the firm wind that decides their order.
MIN_THERMAL_SCENARIOS = 2
# The most of the ramp limit that is given up so that one order can last several steps.
MAX_DRIFT_SHARE = 0.1


def look_ahead(
    request: PlanRequest,
    probabilities: Sequence[float],
    quantiles_mw: Sequence[Sequence[float]],
    seed: int,
) -> tuple[PlanRequest, np.ndarray]:
    """The request with the forecast's wind, and scenarios for it. With no forecast, the request's own wind stands."""
    if not len(quantiles_mw):
        return request, request.firm_mw[None, :]
    plant = request.plant
    quantiles = np.array(quantiles_mw[: len(request.firm_mw)], float)
    median_mw = np.array([np.interp(0.5, probabilities, row) for row in quantiles]).clip(0)

    wind: Wind = QuantileWind(plant, median_mw, np.array(probabilities), quantiles)
    if plant.uncertainty.distribution == "normal":
        wind = NormalWind(plant, median_mw)
    paths = min(max(SCENARIO_STEPS // len(quantiles), MIN_SCENARIOS), MAX_SCENARIOS)
    paths = max(paths // (1 + len(plant.thermal)), MIN_THERMAL_SCENARIOS)
    scenarios = scenarios_mw(wind, paths, request.step_s, seed)
    firm_mw = wind.quantile_mw(plant.uncertainty.risk)
    if plant.balances_load or plant.ramp_limit.penalty is None:
        # The chance constraint: a hard limit must hold down to the firm wind, and less than that is the accepted risk.
        scenarios = np.maximum(scenarios, firm_mw)
    return replace(request, firm_mw=firm_mw, expected_mw=wind.expected_mw), scenarios


def ceilings_mw(schedule: Schedule) -> list[float | None]:
    """The limited output in each step where the plan holds it below the wind, as it does ahead of a cut-out."""
    held_back = schedule.limited_mw < schedule.request.firm_mw - tolerance_mw(schedule.request)
    return [round(float(mw), 6) if held else None for mw, held in zip(schedule.limited_mw, held_back, strict=True)]


def quiet_steps(order: Order, schedule: Schedule, scenarios_mw: np.ndarray) -> int:
    """For how many steps the plan leaves the plant alone, and no scenario's wind rises past the ramp limit.

    The plan's far half is too short-sighted to count.
    """
    request = schedule.request
    plant = request.plant
    widest = order_within_limits(request, order.storage_mw)
    is_narrowed = order.wind_limit_mw != widest.wind_limit_mw or order.max_mw != widest.max_mw
    if plant.balances_load or request.price is not None or is_narrowed or order.storage_mw.any():
        return 0
    acting_mw = np.vstack([request.firm_mw - schedule.wind_mw, np.abs(schedule.storage_mw)]).max(axis=0)
    steps = min((len(acting_mw) + 1) // 2, int(seconds_in(plant.control.hold) // request.step_s))
    is_quiet = (acting_mw <= tolerance_mw(request)) & (scenarios_mw.max(axis=0) <= request.ramp_band_mw[1])
    return int(np.cumprod(is_quiet[:steps]).sum())


def with_room_to_drift(request: PlanRequest, order: Order) -> Order:
    """An order for several steps is a little narrower, so that it still keeps the ramp limit as the output wavers."""
    plant = request.plant
    margin_mw = min(plant.control.drift * plant.wind.capacity_mw, MAX_DRIFT_SHARE * request.ramp_limit_mw)
    return order_within_limits(request, order.storage_mw, margin_mw=margin_mw)


def with_room_to_rise(request: PlanRequest, order: Order) -> Order:
    """A capped farm meters no more than its limit. If that were taken for all the wind, the limit could only fall."""
    if follow(request, order).wind_mw[0] < request.firm_mw[0] - tolerance_mw(request):
        return order
    widest = order_within_limits(request, order.storage_mw)
    max_mw = order.max_mw if request.plant.balances_load else max(order.max_mw, widest.max_mw)
    return order._replace(wind_limit_mw=widest.wind_limit_mw, max_mw=max_mw)
