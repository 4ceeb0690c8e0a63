"""The paper's charge and discharge binaries, for the few plans where the relaxed problem needed a repair."""

import warnings

import cvxpy as cp
import numpy as np

from rampwatch.models.control.problem import ControlProblem, ProblemShape
from rampwatch.models.control.solver import SolverError, TimeBudget, Values

MAX_BINARIES = 200
# A count, unlike a time, ends the search at the same place on every machine.
MAX_BRANCHES = 300


def best_directions(shape: ProblemShape, values: Values, thermal_mw: np.ndarray, budget: TimeBudget) -> np.ndarray:
    """True where a store should charge. HiGHS needs linear costs, so fuel is priced at its slope near `thermal_mw`."""
    values = values | {"fuel_b": values["fuel_b"] + 2 * values["fuel_a"] * thermal_mw.mean(axis=1, keepdims=True)}
    relaxed = ControlProblem(shape, values, with_squares=False).problem
    charge = relaxed.var_dict["charge"]
    discharge = relaxed.var_dict["discharge"]
    charging = cp.Variable(charge.shape, boolean=True)
    one_way = [  # Equations 15 to 17 of Jia et al. (2023)
        charge <= cp.multiply(values["charge_max"], charging),
        discharge <= cp.multiply(values["discharge_max"], 1 - charging),
    ]
    problem = cp.Problem(relaxed.objective, relaxed.constraints + one_way)
    try:
        with warnings.catch_warnings(action="ignore"):  # A search cut short is "inaccurate", but still of use.
            problem.solve(cp.HIGHS, mip_max_nodes=MAX_BRANCHES, time_limit=max(budget.left_s / 2, 0))
    except cp.SolverError as error:
        raise SolverError(str(error)) from None
    if charging.value is None:
        raise SolverError(f"the search stopped with {problem.status}")
    return charging.value > 0.5
