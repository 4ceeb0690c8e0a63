"""From a request to a plan that has been checked outside the solver."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rampwatch.models.control import audit
from rampwatch.models.control.binaries import MAX_BINARIES, best_directions
from rampwatch.models.control.order import Order
from rampwatch.models.control.order_fit import FirstStep, fit_order
from rampwatch.models.control.parameters import parameter_values
from rampwatch.models.control.problem import ProblemShape
from rampwatch.models.control.schedule import PlanRequest, Schedule, column
from rampwatch.models.control.solver import SolverError, TimeBudget, Values, solve
from rampwatch.models.control.tree import ScenarioTree, scenario_chances

MAX_REPAIRS = 8


class _Solution(NamedTuple):
    # The firm path.
    schedule: Schedule
    variables: Values
    repairs: int


def plan(request: PlanRequest, time_limit_s: float = np.inf, search_binaries: bool = False) -> Schedule:
    """The cheapest schedule that keeps every limit or, where none does, the nearest. Raises `SolverError`.

    `search_binaries` may spend seconds to better a repair.
    """
    tree = ScenarioTree(len(request.firm_mw))
    search_binaries = search_binaries and tree.size * len(request.plant.storage) <= MAX_BINARIES
    values = parameter_values(request, tree, request.firm_mw)
    budget = TimeBudget(time_limit_s)
    strict = ProblemShape.of(request, tree, elastic=False)
    elastic = ProblemShape.of(request, tree, elastic=True)
    if strict != elastic:
        with suppress(SolverError):
            return _solve(request, strict, values, budget, search_binaries).schedule
    return _solve(request, elastic, values, budget, search_binaries).schedule


def plan_order(request: PlanRequest, scenarios_mw: np.ndarray, time_limit_s: float = np.inf) -> tuple[Order, Schedule]:
    """The order for the first step that is best over all the scenarios, and the schedule for the firm wind.

    `scenarios_mw` has a row a path, from the lowest first step to the highest. Raises `SolverError`.
    """
    tree = ScenarioTree(len(request.firm_mw), len(scenarios_mw))
    values = parameter_values(request, tree, np.append(request.firm_mw, scenarios_mw))
    # Among many scenarios some nearly always break a hard limit, so the strict problem is not worth trying.
    shape = ProblemShape.of(request, tree, elastic=True)
    schedule, found, _ = _solve(request, shape, values, TimeBudget(time_limit_s), search_binaries=False)
    nodes = tree.first_nodes[1:]
    first = FirstStep(
        chances=scenario_chances(tree.scenarios),
        available_mw=scenarios_mw[:, 0],
        wind_mw=found["wind"][0, nodes].clip(0),
        storage_mw=(found["discharge"] - found["charge"])[:, nodes],
        thermal_mw=schedule.thermal_mw[:, 0],
    )
    return fit_order(request, first), schedule


def _solve(
    request: PlanRequest, shape: ProblemShape, values: Values, budget: TimeBudget, search_binaries: bool
) -> _Solution:
    if audit.below_floor(request).any():
        values = _with_way_back(request, shape, values, budget)
    solution = _solve_and_repair(request, shape, values, budget)
    if solution.repairs and search_binaries:
        with suppress(SolverError):
            charging = best_directions(shape, values, solution.schedule.thermal_mw, budget)
            searched = _solve_and_repair(request, shape, _one_way(values, charging, ~charging), budget)
            return min(solution, searched, key=lambda each: audit.shortfall_and_cost(each.schedule))
    return solution


def _with_way_back(request: PlanRequest, shape: ProblemShape, values: Values, budget: TimeBudget) -> Values:
    """A store below its floor may only charge until it is back, and from then on the floor holds.

    When it is back is found by a solve in which it never discharges.
    """
    is_low = audit.below_floor(request)[:, None]
    no_floor = values | {"energy_min": values["energy_min"] * ~is_low}
    energy_mwh = solve(shape, _one_way(no_floor, is_low, np.zeros_like(is_low)), budget)["energy"]
    is_back = energy_mwh >= column(request.plant.storage, "min_mwh") - audit.tolerance_mw(request)
    # The floor is tested against the energy before a step, so it holds from the step after.
    was_back = np.roll(is_back, 1, axis=1) & (shape.tree.depths > 0)
    charging = is_low & ~was_back
    return _one_way(values | {"energy_min": values["energy_min"] * ~charging}, charging, np.zeros_like(charging))


def _solve_and_repair(request: PlanRequest, shape: ProblemShape, values: Values, budget: TimeBudget) -> _Solution:
    """The relaxed problem may charge and discharge a store at once, to burn energy.

    A schedule keeps only the difference. If the store then overflows, the lesser of the two is forbidden in the steps
    that did both, and the problem is solved again. The last repair fixes the direction of every step.
    """
    no_units = dict.fromkeys(("charge", "discharge", "thermal"), np.empty((0, shape.tree.size)))
    firm_path = slice(shape.tree.steps)
    for repairs in range(MAX_REPAIRS + 2):
        found = no_units | solve(shape, values, budget)
        charge = found["charge"]
        discharge = found["discharge"]
        wind_mw = found["wind"][0, firm_path].clip(0, request.firm_mw)
        schedule = Schedule(request, wind_mw, found["thermal"][:, firm_path], (discharge - charge)[:, firm_path])
        if not (broken := audit.physical_breaches(schedule)):
            return _Solution(schedule, found, repairs)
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
