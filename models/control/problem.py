"""The ramp control problem of Jia et al. (2023), in cvxpy. Numbers in comments are its equations.

Every number is a parameter, so one compiled problem serves all plants of a shape. Two things differ from the paper:
its steps are the nodes of a tree of futures, and its charge and discharge binaries are relaxed (see `planner`).
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rampwatch.models.control.schedule import PlanRequest, column, fuel_terms
from rampwatch.models.control.tree import ScenarioTree

# A shortfall costs this many times the most expensive MW, so a plan first comes as near to its limits as it can.
SHORTFALL_WEIGHT = 1e3
# Of two equally near plans, the one that serves the load wins.
LOAD_PRIORITY = 1.01
# What is free still costs this share of the most expensive MW, so that a plan neither curtails nor cycles for nothing.
MIN_PRICE = 1e-5


class ProblemShape(NamedTuple):
    """All that the problem's structure depends on."""

    tree: ScenarioTree
    thermal_units: int
    stores: int
    limits_export: bool
    has_load: bool
    # Whether the ramp limit, and the load, may be missed at a price.
    soft_ramp: bool
    soft_load: bool

    @classmethod
    def of(cls, request: PlanRequest, tree: ScenarioTree, elastic: bool) -> "ProblemShape":
        plant = request.plant
        has_load = request.load_mw is not None
        limit = plant.ramp_limit
        return cls(
            tree,
            thermal_units=len(plant.thermal),
            stores=len(plant.storage),
            limits_export=limit.applies_to == "export",
            has_load=has_load,
            soft_ramp=elastic or limit.penalty is not None,
            soft_load=elastic and has_load,
        )


class ControlProblem:
    """The problem for one shape. `problem`'s parameters are named as the keys of `parameter_values`."""

    def __init__(self, shape: ProblemShape, with_squares: bool = True) -> None:
        tree = shape.tree
        self._with_squares = with_squares
        self._nodes = tree.size
        self._weights = tree.weights
        self._first = np.eye(1, tree.size)
        self._shift = sp.csc_array((np.ones(tree.size - 1), (tree.parents, np.arange(1, tree.size))), (tree.size,) * 2)
        self._limits: list[cp.Constraint] = []
        self._costs: list[cp.Expression] = []

        wind = self._wind()
        export = wind + self._stores(shape.stores) if shape.stores else wind
        self._ramp_limit(export if shape.limits_export else wind, shape.soft_ramp)
        if shape.has_load:
            self._balance(export + self._thermal(shape.thermal_units) if shape.thermal_units else export, shape)
        elif shape.stores:
            self._limits.append(export >= 0)
        self.problem = cp.Problem(cp.Minimize(sum(self._costs)), self._limits)

    def _wind(self) -> cp.Expression:
        wind = self._variable("wind")
        self._limits += [wind >= 0, wind <= self._per_node("wind_max")]  # 31, 35
        self._pay("curtailment_price", -wind)  # 36, less its constant
        return wind

    def _stores(self, count: int) -> cp.Expression:
        charge, discharge, energy = (self._variable(name, count) for name in ("charge", "discharge", "energy"))
        before = self._before(energy, "energy_before")
        stored = cp.multiply(self._per_unit("stored_per_mw", count), charge)
        drawn = cp.multiply(self._per_unit("drawn_per_mw", count), discharge)
        self._limits += [
            charge >= 0,
            discharge >= 0,
            charge <= self._per_node("charge_max", count),  # 16
            discharge <= self._per_node("discharge_max", count),  # 15
            energy == before + stored - drawn,  # 19, 20
            # 18, for each direction alone: a full store cannot then take in more by discharging as it charges.
            before + stored <= self._per_unit("energy_max", count),
            before - drawn >= self._per_unit("energy_min", count),
        ]
        self._pay("cycle_price", charge + discharge)
        return cp.sum(discharge - charge, axis=0, keepdims=True)  # 26

    def _thermal(self, count: int) -> cp.Expression:
        output = self._variable("thermal", count)
        rise = output - self._before(output, "thermal_before")
        self._limits += [
            output >= self._per_unit("thermal_min", count),  # 21
            output <= self._per_unit("thermal_max", count),
            rise <= self._per_unit("rise_max", count),  # 22, 23
            -rise <= self._per_unit("fall_max", count),
        ]
        if self._with_squares:
            self._pay("fuel_a", cp.square(output))
        self._pay("fuel_b", output)
        return cp.sum(output, axis=0, keepdims=True)

    def _ramp_limit(self, output: cp.Expression, soft: bool) -> None:
        ramp = output - self._before(output, "limited_before")
        room = self._per_node("ramp_max") + (self._slack("ramp_price") if soft else 0)
        self._limits += [ramp <= room, -ramp <= room]  # 14, with the first step tied to the last measured output

    def _balance(self, supply: cp.Expression, shape: ProblemShape) -> None:
        missing = self._slack("unserved_price") - self._slack("surplus_price") if shape.soft_load else 0
        self._limits.append(supply + missing == self._per_node("load"))  # 25

    def _slack(self, price: str) -> cp.Expression:
        slack = self._variable(f"paid at {price}")
        self._limits.append(slack >= 0)
        self._pay(price, slack)
        return slack

    def _pay(self, price: str, amount: cp.Expression) -> None:
        self._costs.append(cp.Parameter(amount.shape[0], price, nonneg=True) @ (amount @ self._weights))

    def _before(self, value: cp.Expression, start: str) -> cp.Expression:
        return value @ self._shift + self._per_unit(start, value.shape[0]) @ self._first

    def _variable(self, name: str, rows: int = 1) -> cp.Variable:
        return cp.Variable((rows, self._nodes), name)

    def _per_node(self, name: str, rows: int = 1) -> cp.Parameter:
        return cp.Parameter((rows, self._nodes), name)

    def _per_unit(self, name: str, rows: int) -> cp.Parameter:
        return cp.Parameter((rows, 1), name)


def parameter_values(request: PlanRequest, tree: ScenarioTree, wind_mw: np.ndarray) -> dict[str, np.ndarray]:
    """A request's numbers, given the wind at each node."""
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
        ramp_max_mw[0] = plant.wind.capacity_mw + power_mw.sum()
    values = {
        "wind_max": wind_mw,
        "ramp_max": ramp_max_mw,
        "limited_before": before_mw or 0,
        "load": 0 if request.load_mw is None else request.load_mw[tree.depths],
        "charge_max": power_mw.repeat(tree.size, axis=1),
        "discharge_max": power_mw.repeat(tree.size, axis=1),
        "stored_per_mw": step_h * efficiency,
        "drawn_per_mw": step_h / efficiency,
        "energy_before": state.energy_mwh,
        "energy_min": column(stores, "min_mwh"),
        "energy_max": column(stores, "energy_mwh"),
        "thermal_before": state.thermal_mw,
        "thermal_min": column(thermal, "min_mw"),
        "thermal_max": column(thermal, "max_mw"),
        "rise_max": column(thermal, "ramp_up_mw_per_h") * step_h,
        "fall_max": column(thermal, "ramp_down_mw_per_h") * step_h,
    }
    return {name: np.asarray(value, float) for name, value in (values | _prices(request)).items()}


def _prices(request: PlanRequest) -> dict[str, object]:
    """Per MW and step, in units of the most expensive MW, which keeps the solver's numbers near 1 in any currency."""
    plant = request.plant
    penalty = request.plant.ramp_limit.penalty
    a, b, _ = fuel_terms(plant) * request.step_h
    curtailment = plant.wind.curtailment_cost * request.step_h
    cycle = column(plant.storage, "cycle_cost") * request.step_h
    marginal_fuel = 2 * a * column(plant.thermal, "max_mw") + b
    highest_price = max(curtailment, penalty or 0, *cycle.flat, *marginal_fuel.flat) or 1
    return {
        "curtailment_price": max(curtailment / highest_price, MIN_PRICE),
        "cycle_price": np.maximum(cycle / highest_price, MIN_PRICE),
        "fuel_a": a / highest_price,
        "fuel_b": b / highest_price,
        "ramp_price": SHORTFALL_WEIGHT if penalty is None else max(penalty / highest_price, MIN_PRICE / 100),
        "unserved_price": SHORTFALL_WEIGHT * LOAD_PRIORITY,
        "surplus_price": SHORTFALL_WEIGHT * LOAD_PRIORITY,
    }
