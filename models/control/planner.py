"""From a request to a plan that has been checked outside the solver."""

from contextlib import suppress

import numpy as np

from rampwatch.models.control import audit
from rampwatch.models.control.binaries import MAX_BINARIES, best_directions
from rampwatch.models.control.problem import ProblemShape, parameter_values
from rampwatch.models.control.schedule import PlanRequest, Schedule
from rampwatch.models.control.solver import SolverError, TimeBudget, Values, compiled
from rampwatch.models.control.tree import ScenarioTree

MAX_REPAIRS = 8


def plan(
    request: PlanRequest,
    scenarios_mw: np.ndarray | None = None,
    time_limit_s: float = np.inf,
    search_binaries: bool = False,
) -> Schedule:
    """The cheapest schedule that keeps every limit or, where none does, the nearest. Raises `SolverError`.

    `scenarios_mw` has a row a path, from the second step on. With them, the first step is the best for all of them
    together, and the later steps are those for the firm wind. `search_binaries` may spend seconds to better a repair.
    """
    scenarios_mw = np.empty((0, 0)) if scenarios_mw is None else scenarios_mw
    tree = ScenarioTree(len(request.firm_mw), len(scenarios_mw))
    wind_mw = np.append(request.firm_mw, scenarios_mw)
    values = parameter_values(request, tree, wind_mw)
    budget = TimeBudget(time_limit_s)
    search_binaries = search_binaries and tree.size * len(request.plant.storage) <= MAX_BINARIES
    strict = ProblemShape.of(request, tree, elastic=False)
    elastic = ProblemShape.of(request, tree, elastic=True)
    # Among many scenarios some nearly always break a hard limit, so the strict problem is not worth trying.
    if strict != elastic and not tree.scenarios:
        with suppress(SolverError):
            return _solve(request, strict, values, budget, search_binaries)
    return _solve(request, elastic, values, budget, search_binaries)


def _solve(
    request: PlanRequest, shape: ProblemShape, values: Values, budget: TimeBudget, search_binaries: bool
) -> Schedule:
    schedule, repairs = _solve_and_repair(request, shape, values, budget)
    if repairs and search_binaries:
        with suppress(SolverError):
            charging = best_directions(shape, values, schedule.thermal_mw, budget)
            searched, _ = _solve_and_repair(request, shape, _one_way(values, charging, ~charging), budget)
            return min(schedule, searched, key=audit.shortfall_and_cost)
    return schedule


def _solve_and_repair(
    request: PlanRequest, shape: ProblemShape, values: Values, budget: TimeBudget
) -> tuple[Schedule, int]:
    """The relaxed problem may charge and discharge a store at once, to burn energy.

    A schedule keeps only the difference. If the store then overflows, the lesser of the two is forbidden in the steps
    that did both, and the problem is solved again. The last repair fixes the direction of every step.
    """
    nothing = np.empty((0, shape.tree.size))
    firm_path = slice(shape.tree.steps)
    for repairs in range(MAX_REPAIRS + 2):
        found = compiled(shape).solve(values, budget)
        charge, discharge, thermal = (found.get(name, nothing) for name in ("charge", "discharge", "thermal"))
        wind_mw = found["wind"][0, firm_path].clip(0, request.firm_mw)
        schedule = Schedule(request, wind_mw, thermal[:, firm_path], (discharge - charge)[:, firm_path])
        if not (broken := audit.physical_breaches(schedule)):
            return schedule, repairs
        both = (np.minimum(charge, discharge) > audit.tolerance_mw(request) / len(wind_mw)) | (repairs == MAX_REPAIRS)
        if not both.any():
            break
        values = _one_way(values, both & (charge >= discharge), both & (charge < discharge))
    raise SolverError(f"the solver's plan broke {broken[0].limit}")


def _one_way(values: Values, only_charge: np.ndarray, only_discharge: np.ndarray) -> Values:
    return values | {
        "charge_max": values["charge_max"] * ~only_discharge,
        "discharge_max": values["discharge_max"] * ~only_charge,
    }
