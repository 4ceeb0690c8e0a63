"""A request's numbers, under the names that the control problem gives its parameters."""

import numpy as np

from rampwatch.models.control.schedule import PlanRequest, column, fuel_terms
from rampwatch.models.control.tree import ScenarioTree

# A shortfall costs this many times the most expensive MW, so a plan first comes as near to its limits as it can.
SHORTFALL_WEIGHT = 1e3
# Of two equally near plans, the one that serves the load wins.
LOAD_PRIORITY = 1.01
# What is free still costs this share of the most expensive MW, so that a plan neither curtails nor cycles for nothing.
MIN_PRICE = 1e-5
# Past the horizon, a stored MWh is worth this share of the penalty for a MW, since it may yet soften a fall.
RESERVE_SHARE = 0.08


def parameter_values(request: PlanRequest, tree: ScenarioTree, wind_mw: np.ndarray) -> dict[str, np.ndarray]:
    """`wind_mw` is the wind that is available at each node."""
    plant = request.plant
    state = request.state
    step_h = request.step_h
    stores = plant.storage
    thermal = plant.thermal
    efficiency = column(stores, "efficiency")
    power_mw = column(stores, "power_mw")

    before_mw = state.limited_mw(plant)
    ramp_max_mw = np.full(tree.size, request.ramp_limit_mw)
    if before_mw is None:
        ramp_max_mw[tree.first_nodes] = plant.wind.capacity_mw + power_mw.sum()
    values = {
        "wind_max": wind_mw,
        "wind_gap": np.diff(wind_mw[tree.first_nodes[1:]]),
        "export_max": plant.export_limit_mw,
        "ramp_max": ramp_max_mw,
        "limited_before": before_mw or 0,
        "load": 0 if request.load_mw is None else request.load_mw[tree.depths],
        "charge_max": power_mw.repeat(tree.size, axis=1),
        "discharge_max": power_mw.repeat(tree.size, axis=1),
        "stored_per_mw": step_h * efficiency,
        "drawn_per_mw": step_h / efficiency,
        "energy_before": state.energy_mwh,
        "energy_min": column(stores, "min_mwh").repeat(tree.size, axis=1),
        "energy_floor": column(stores, "min_mwh"),
        "energy_max": column(stores, "energy_mwh"),
        "thermal_before": state.thermal_mw,
        "thermal_min": column(thermal, "min_mw"),
        "thermal_max": column(thermal, "max_mw"),
        "rise_max": column(thermal, "ramp_up_mw_per_h") * step_h,
        "fall_max": column(thermal, "ramp_down_mw_per_h") * step_h,
    }
    return {name: np.asarray(value, float) for name, value in (values | _prices(request, tree)).items()}


def _prices(request: PlanRequest, tree: ScenarioTree) -> dict[str, object]:
    """Per MW and step, in units of the most expensive MW, which keeps the solver's numbers near 1 in any currency."""
    plant = request.plant
    step_h = request.step_h
    penalty = plant.ramp_limit.penalty
    efficiency = column(plant.storage, "efficiency")
    a, b, _ = fuel_terms(plant) * step_h
    curtailment = plant.wind.curtailment_cost * step_h
    cycle = column(plant.storage, "cycle_cost") * step_h
    export = np.zeros(tree.steps) if request.price is None else request.price * step_h
    marginal_fuel = 2 * a * column(plant.thermal, "max_mw") + b
    highest_energy_price = max(curtailment, np.abs(export).max(), *cycle.flat, *marginal_fuel.flat)
    unit = max(highest_energy_price, penalty or 0) or 1
    # Dearer than any way of getting the energy, so a store below its floor is charged as soon as the limits allow.
    deficit = 3 * max(highest_energy_price / unit, 10 * MIN_PRICE) / (efficiency * step_h)
    return {
        "curtailment_price": max(curtailment / unit, MIN_PRICE),
        "cycle_price": np.maximum(cycle / unit, MIN_PRICE),
        "export_price": export[tree.depths] * tree.weights / unit,
        "deficit_price": deficit,
        "left_over_price": _left_over_price(request, tree) / unit,
        "fuel_a": a / unit,
        "fuel_b": b / unit,
        "ramp_price": SHORTFALL_WEIGHT if penalty is None else max(penalty / unit, MIN_PRICE / 100),
        "unserved_price": SHORTFALL_WEIGHT * LOAD_PRIORITY,
        "surplus_price": SHORTFALL_WEIGHT * LOAD_PRIORITY,
    }


def _left_over_price(request: PlanRequest, tree: ScenarioTree) -> np.ndarray:
    """Per MWh in each store at the plan's end. A plan over scenarios is a live one, so the plant goes on after it."""
    plant = request.plant
    efficiency = column(plant.storage, "efficiency")
    if not tree.scenarios or plant.balances_load:
        return np.zeros_like(efficiency)
    sale = 0 if request.price is None else max(request.price.mean(), 0)
    reserve = RESERVE_SHARE * (plant.ramp_limit.penalty or 0) if plant.ramp_limit.applies_to == "export" else 0
    return np.maximum(sale * efficiency, reserve)
