"""The ramp control problem of Jia et al. (2023), in cvxpy. Numbers in comments are its equations.

Every number is a parameter, so one compiled problem serves all plants of a shape. Two things differ from the paper:
its steps are the nodes of a tree of futures, and its charge and discharge binaries are relaxed (see `planner`).
"""

from collections.abc import Mapping
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rampwatch.models.control.audit import below_floor
from rampwatch.models.control.schedule import PlanRequest
from rampwatch.models.control.tree import ScenarioTree


class ProblemShape(NamedTuple):
    """All that the problem's structure depends on."""

    tree: ScenarioTree
    thermal_units: int
    stores: int
    ramp_limit_on_export: bool
    has_export_limit: bool
    has_load: bool
    has_store_below_floor: bool
    # Whether the ramp limit, and the load, may be missed at a price.
    soft_ramp: bool
    soft_load: bool

    @classmethod
    def of(cls, request: PlanRequest, tree: ScenarioTree, elastic: bool) -> "ProblemShape":
        plant = request.plant
        has_load = request.load_mw is not None
        return cls(
            tree,
            thermal_units=len(plant.thermal),
            stores=len(plant.storage),
            ramp_limit_on_export=plant.ramp_limit.applies_to == "export",
            has_export_limit=plant.grid.export_limit_mw is not None,
            has_load=has_load,
            has_store_below_floor=bool(below_floor(request).any()),
            soft_ramp=elastic or plant.ramp_limit.penalty is not None,
            soft_load=elastic and has_load,
        )


class ControlProblem:
    """The problem for one shape. Its parameters are named as the keys of `parameter_values`.

    Given `values`, it has those numbers in place of parameters.
    """

    def __init__(
        self, shape: ProblemShape, values: Mapping[str, np.ndarray] | None = None, with_squares: bool = True
    ) -> None:
        tree = shape.tree
        self._tree = tree
        self._values = values
        self._with_squares = with_squares
        later = np.flatnonzero(tree.depths)
        self._shift = sp.csc_array((np.ones(len(later)), (later - 1, later)), (tree.size, tree.size))
        self._limits: list[cp.Constraint] = []
        self._costs: list[cp.Expression] = []

        wind = self._wind()
        export = wind + self._stores(shape.stores, shape.has_store_below_floor) if shape.stores else wind
        self._ramp_limit(export if shape.ramp_limit_on_export else wind, shape.soft_ramp)
        if shape.has_load:
            self._balance(export + self._thermal(shape.thermal_units) if shape.thermal_units else export, shape)
        else:
            self._sell(export)
        if shape.has_export_limit:
            self._limits.append(export <= self._per_unit("export_max", 1))
        if tree.scenarios > 1:
            self._first_step_follows_wind(wind, export)
        self.problem = cp.Problem(cp.Minimize(sum(self._costs)), self._limits)

    def _wind(self) -> cp.Expression:
        wind = self._variable("wind")
        self._limits += [wind >= 0, wind <= self._per_node("wind_max")]  # 31, 35
        self._pay("curtailment_price", -wind)  # 36, less its constant
        return wind

    def _stores(self, count: int, below_floor: bool) -> cp.Expression:
        charge = self._variable("charge", count)
        discharge = self._variable("discharge", count)
        energy = self._variable("energy", count)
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
            before - drawn >= self._per_node("energy_min", count),
        ]
        self._pay("cycle_price", charge + discharge)
        self._pay("left_over_price", -energy, self._tree.depths == self._tree.steps - 1)
        if below_floor:
            self._limits.append(energy + self._slack("deficit_price", count) >= self._per_unit("energy_floor", count))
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
        if self._tree.scenarios:
            # Their first step is ordered before the wind is known.
            self._limits.append(cp.diff(output[:, self._tree.first_nodes], axis=1) == 0)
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

    def _sell(self, export: cp.Expression) -> None:
        self._limits.append(export >= 0)
        self._costs.append(-cp.sum(cp.multiply(self._per_node("export_price"), export)))

    def _first_step_follows_wind(self, wind: cp.Expression, export: cp.Expression) -> None:
        """In its first step the plant sees the wind, but not which scenario will follow.

        So it answers as a band does: with more wind it takes no less, exports no less and discharges no more.
        """
        nodes = self._tree.first_nodes[1:]
        more_wind = cp.diff(wind[0, nodes])
        more_export = cp.diff(export[0, nodes])
        gap = self._number("wind_gap", (len(nodes) - 1,))
        self._limits += [more_export >= 0, more_export <= more_wind, more_wind <= gap]

    def _slack(self, price: str, rows: int = 1) -> cp.Expression:
        slack = self._variable(f"paid at {price}", rows)
        self._limits.append(slack >= 0)
        self._pay(price, slack)
        return slack

    def _pay(self, price: str, amount: cp.Expression, at_nodes: np.ndarray | bool = True) -> None:
        expected = amount @ (self._tree.weights * at_nodes)
        self._costs.append(self._number(price, (amount.shape[0],), nonneg=True) @ expected)

    def _before(self, value: cp.Expression, start: str) -> cp.Expression:
        is_first = (self._tree.depths == 0)[None, :].astype(float)
        return value @ self._shift + self._per_unit(start, value.shape[0]) @ is_first

    def _variable(self, name: str, rows: int = 1) -> cp.Variable:
        return cp.Variable((rows, self._tree.size), name)

    def _per_node(self, name: str, rows: int = 1) -> cp.Expression:
        return self._number(name, (rows, self._tree.size))

    def _per_unit(self, name: str, rows: int) -> cp.Expression:
        return self._number(name, (rows, 1))

    def _number(self, name: str, shape: tuple[int, ...], nonneg: bool = False) -> cp.Expression:
        if self._values is None:
            return cp.Parameter(shape, name, nonneg=nonneg)
        return cp.Constant(self._values[name].reshape(shape))
