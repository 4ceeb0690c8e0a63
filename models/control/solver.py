"""Compiles each shape of problem once, and solves it with Clarabel for any numbers."""

from dataclasses import dataclass
from functools import lru_cache

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from clarabel import SolverStatus as Status

from rampwatch.models.control.problem import ControlProblem, ProblemShape

Values = dict[str, np.ndarray]

# In nodes times units. A problem with parameters takes memory by the square of its size, so a larger one is stated
# afresh with its numbers.
MAX_COMPILED_SIZE = 2000


class SolverError(RuntimeError):
    """The solver ran out of time, or found no answer."""


@dataclass
class TimeBudget:
    """The solver's time that is left for one plan, which may take several solves."""

    left_s: float


class CompiledProblem:
    """cvxpy's map from parameter values to the solver's matrices.

    A solve only reads it, so sites and threads share one without a lock, and an abandoned solve harms no other.
    """

    def __init__(self, problem: cp.Problem) -> None:
        for parameter in problem.parameters():
            parameter.value = np.ones(parameter.shape)
        data, _, _ = problem.get_problem_data(cp.CLARABEL)
        self._program = data[cp.settings.PARAM_PROB]
        self._cones = [clarabel.ZeroConeT(data["dims"].zero), clarabel.NonnegativeConeT(data["dims"].nonneg)]

    def solve(self, values: Values, budget: TimeBudget) -> Values:
        program = self._program
        by_id = {given.id: values[given.name()].reshape(given.shape) for given in program.parameters}
        *squares, linear, _, matrix, offset = program.apply_parameters(by_id, quad_obj=program.P is not None)
        # Only squares of single variables are priced, so this is diagonal: upper triangular, as Clarabel wants.
        quadratic = squares[0] if squares else sp.csc_array((len(linear), len(linear)))

        # Refining each linear solve doubles the time and is seldom needed, so it is kept for a second try.
        for refine in (False, True):
            settings = clarabel.DefaultSettings()
            settings.verbose = False
            settings.max_threads = 1
            settings.iterative_refinement_enable = refine
            settings.time_limit = max(budget.left_s, 0)
            result = clarabel.DefaultSolver(quadratic, linear, -matrix, offset, self._cones, settings).solve()
            budget.left_s -= result.solve_time
            if result.status in (Status.Solved, Status.PrimalInfeasible, Status.MaxTime):
                break
        if result.status == Status.MaxTime:
            raise SolverError("the solver ran out of time")
        if result.status not in (Status.Solved, Status.AlmostSolved):
            raise SolverError(f"the solver stopped with {result.status}")
        found = program.split_solution(np.array(result.x))
        return {variable.name(): found[variable.id] for variable in program.variables}


@lru_cache(maxsize=64)
def compiled(shape: ProblemShape) -> CompiledProblem:
    return CompiledProblem(ControlProblem(shape).problem)


def solve(shape: ProblemShape, values: Values, budget: TimeBudget) -> Values:
    """The optimal value of each variable, by name."""
    if shape.tree.size * (1 + shape.thermal_units + shape.stores) <= MAX_COMPILED_SIZE:
        return compiled(shape).solve(values, budget)
    return CompiledProblem(ControlProblem(shape, values).problem).solve(values, budget)
