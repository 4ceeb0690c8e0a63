"""Plants for tests, and the paper's mixed-integer problem written out plainly as an independent reference."""

import numpy as np
import pandas as pd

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
    if request.price is not None:
        cost -= hours * request.price @ export
    if plant.grid.export_limit_mw is not None:
        limits.append(export <= plant.grid.export_limit_mw)
    limits.append(export >= 0 if request.load_mw is None else export + thermal == request.load_mw)

    ramp = cp.abs(changes(wind if plant.ramp_limit.applies_to == "wind" else export, request.state.limited_mw(plant)))
    if plant.ramp_limit.penalty is None:
        limits.append(ramp <= request.ramp_limit_mw)
    else:
        cost += plant.ramp_limit.penalty * cp.sum(cp.pos(ramp - request.ramp_limit_mw))
    return cp.Problem(cp.Minimize(cost), limits)


def follow_setpoints(tables, setpoints, available_mw, hours=1.0):
    """The four rules by which a plant with one store follows published set-points. It shares no code with the product.

    `setpoints` are JSON records and `available_mw` is a Series. Gives each step's operation and cost.
    """
    (store,) = tables["storage"]
    limit = tables["ramp_limit"]
    periods = pd.Timedelta(hours=hours) / pd.Timedelta(limit["per"])
    allowed_mw = limit["share"] * tables["wind"]["capacity_mw"] * periods
    spans = [(pd.Timestamp(each["valid_from"]), pd.Timestamp(each["valid_until"]), each) for each in setpoints]
    energy_mwh = store["initial_mwh"]
    rows = []
    for time, wind_mw in available_mw.items():
        store_mw = 0
        if valid := [each for start, end, each in spans if start <= time < end]:
            order = valid[-1]
            low_mw = -np.inf if order["export_min_mw"] is None else order["export_min_mw"]
            high_mw = np.inf if order["export_max_mw"] is None else order["export_max_mw"]
            wind_mw = min(wind_mw, order["wind_limit_mw"])
            aim_mw = min(max(wind_mw + sum(order["units"].values()), low_mw), high_mw)
            discharge_mw = max(energy_mwh - store.get("min_mwh", 0), 0) * store["efficiency"] / hours
            charge_mw = (store["energy_mwh"] - energy_mwh) / store["efficiency"] / hours
            store_mw = max(min(aim_mw - wind_mw, store["power_mw"], discharge_mw), -store["power_mw"], -charge_mw)
            wind_mw -= max(wind_mw + store_mw - high_mw, 0)
        energy_mwh -= hours * (store_mw / store["efficiency"] if store_mw > 0 else store_mw * store["efficiency"])
        rows.append({"wind_mw": wind_mw, "store_mw": store_mw, "energy_mwh": energy_mwh})
    run = pd.DataFrame(rows, available_mw.index)
    run["export_mw"] = run["wind_mw"] + run["store_mw"]
    run["excess_mw"] = (run["export_mw"].diff().abs() - allowed_mw).clip(lower=0).fillna(0)
    curtailment = tables["wind"]["curtailment_cost"] * (available_mw - run["wind_mw"])
    cycling = store["cycle_cost"] * run["store_mw"].abs()
    return run.assign(cost=(curtailment + cycling) * hours + limit["penalty"] * run["excess_mw"])
