"""Plants for tests, and the paper's mixed-integer problem written out plainly as an independent reference."""

import numpy as np

from rampwatch.models.control.plant import Plant
from rampwatch.streams.messages.forecasts import ControlInput
from rampwatch.streams.messages.readings import CheckedReading

BATTERY = {"name": "b", "power_mw": 15, "energy_mwh": 45, "initial_mwh": 20, "efficiency": 0.92, "cycle_cost": 6}
ENGINE = {
    "name": "g",
    "min_mw": 5,
    "max_mw": 80,
    "initial_mw": 30,
    "ramp_up_mw_per_h": 20,
    "ramp_down_mw_per_h": 20,
    "cost": [0.05, 30, 100],
}


def farm_tables(**changes):
    """A 100 MW farm and a battery. A dict among `changes` is merged into its table; anything else replaces it."""
    tables = {
        "wind": {"capacity_mw": 100, "curtailment_cost": 50},
        "ramp_limit": {"share": 0.1, "per": "1h", "applies_to": "export", "penalty": 400},
        "storage": [BATTERY],
    }
    return tables | {
        name: tables.get(name, {}) | change if isinstance(change, dict) else change for name, change in changes.items()
    }


def farm(**changes):
    return Plant.model_validate(farm_tables(**changes))


def control_input(time_s, power_mw, ahead_mw=None, spread_mw=1.0, alerts=(), **reading):
    """For a 100 MW site. The forecast is even over `spread_mw` to each side of `ahead_mw`: by default, of no change."""
    probabilities = np.linspace(0.01, 0.99, 15)
    centres_mw = np.array([power_mw] * 6 if ahead_mw is None else ahead_mw, float)
    quantiles_mw = (centres_mw[:, None] + spread_mw * (2 * probabilities - 1)).clip(0, 100)
    checked = CheckedReading(time_s, power_mw, **{"capacity_mw": 100, "level_mw": power_mw} | reading)
    return ControlInput("a", checked, probabilities.tolist(), quantiles_mw.tolist(), list(alerts))


def paper_problem(request):
    """Equations 14 to 36 of Jia et al. (2023), binaries included, as a cvxpy problem for SCIP."""
    import cvxpy as cp

    plant = request.plant
    hours = request.step_s / 3600
    steps = len(request.firm_mw)

    def changes(values, before):
        return cp.diff(cp.hstack([np.array([before]), values]))

    wind = cp.Variable(steps, nonneg=True)
    limits = [wind <= request.firm_mw]
    export = wind
    thermal = 0
    cost = plant.wind.curtailment_cost * hours * cp.sum(request.expected_mw - wind)
    for store, energy_mwh in zip(plant.storage, request.state.energy_mwh, strict=True):
        charge = cp.Variable(steps, nonneg=True)
        discharge = cp.Variable(steps, nonneg=True)
        charging = cp.Variable(steps, boolean=True)
        energy = energy_mwh + hours * cp.cumsum(store.efficiency * charge - discharge / store.efficiency)
        limits += [charge <= store.power_mw * charging, discharge <= store.power_mw * (1 - charging)]
        limits += [energy >= store.min_mwh, energy <= store.energy_mwh]
        cost += store.cycle_cost * hours * cp.sum(charge + discharge)
        export = export + discharge - charge
    for unit, before_mw in zip(plant.thermal, request.state.thermal_mw, strict=True):
        output = cp.Variable(steps)
        a, b, c = unit.cost
        rise = changes(output, before_mw) / hours
        limits += [output >= unit.min_mw, output <= unit.max_mw]
        limits += [rise <= unit.ramp_up_mw_per_h, -rise <= unit.ramp_down_mw_per_h]
        cost += hours * (a * cp.sum_squares(output) + b * cp.sum(output) + c * steps)
        thermal = thermal + output
    limits.append(export >= 0 if request.load_mw is None else export + thermal == request.load_mw)

    ramp = cp.abs(changes(wind if plant.ramp_limit.applies_to == "wind" else export, request.state.limited_mw(plant)))
    if plant.ramp_limit.penalty is None:
        limits.append(ramp <= request.ramp_limit_mw)
    else:
        cost += plant.ramp_limit.penalty * cp.sum(cp.pos(ramp - request.ramp_limit_mw))
    return cp.Problem(cp.Minimize(cost), limits)
