"""The speed of a re-solve, and what a thousand controlled sites cost in time and memory."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import median

import cvxpy as cp
import numpy as np
import pandas as pd
import psutil

from rampwatch.agents.control.processor import ControlProcessor
from rampwatch.agents.site import Site
from rampwatch.models.control import solver
from rampwatch.models.control.planner import plan
from rampwatch.models.control.problem import ControlProblem, ProblemShape, parameter_values
from rampwatch.models.control.schedule import PlanRequest, State
from rampwatch.models.control.tree import ScenarioTree
from rampwatch.models.control.uncertainty import NormalWind
from rampwatch.settings.plant import load_plant
from tests.support.plants import BATTERY, control_input, farm, paper_problem

PLANTS = Path(os.environ.get("RAMPWATCH_DATA", "../shared")) / "plants"
ROUNDS = 15
SITES = 1000


def stormy_days() -> list[PlanRequest]:
    """Six thermal units and two stores over 24 steps, with a little more wind in each round."""
    plant = load_plant(PLANTS / "grid_study.toml")
    day = pd.read_csv(PLANTS / "storm_day.csv")
    wind = NormalWind(plant, day["forecast_power_mw"].to_numpy(float))
    firm_mw = wind.quantile_mw(plant.uncertainty.risk)
    request = PlanRequest(plant, State.initial(plant), 3600, firm_mw, wind.expected_mw, day["load_mw"].to_numpy())
    return [replace(request, firm_mw=firm_mw + extra_mw) for extra_mw in np.linspace(0, 1, ROUNDS)]


def rebuilt(request: PlanRequest) -> None:
    """The same problem, stated and compiled afresh with its numbers as constants."""
    tree = ScenarioTree(len(request.firm_mw))
    problem = ControlProblem(ProblemShape.of(request, tree, elastic=False)).problem
    values = parameter_values(request, tree, request.firm_mw)
    for parameter in problem.parameters():
        parameter.value = values[parameter.name()].reshape(parameter.shape)
    problem.solve(cp.CLARABEL, ignore_dpp=True, iterative_refinement_enable=False)


def cpu_ms(work: Callable[..., object], *given: object) -> float:
    started = time.process_time()
    work(*given)
    return 1000 * (time.process_time() - started)


def re_solve() -> None:
    ways = {
        "re-solve, with its audit": plan,
        "rebuilding the problem": rebuilt,
        "SCIP with binaries": lambda request: paper_problem(request).solve(cp.SCIP),
    }
    rounds = [[cpu_ms(way, request) for way in ways.values()] for request in stormy_days()]
    medians_ms = [median(times_ms) for times_ms in zip(*rounds, strict=True)]
    for name, time_ms in zip(ways, medians_ms, strict=True):
        print(f"{name}: {time_ms:.1f} ms, {time_ms / medians_ms[0]:.1f} times a re-solve")


def many_sites() -> None:
    """Each site has a plant with numbers of its own, and plans 16 steps of 15 minutes."""
    solver.compiled.cache_clear()
    before = psutil.Process().memory_info().rss
    started = time.process_time()
    processors = []
    for number in range(SITES):
        plant = farm(storage=[BATTERY | {"power_mw": 10 + number / 100}])
        processors.append(ControlProcessor(Site(name=f"site{number}", capacity_mw=100, plant=plant), {}))
        processors[-1].take([control_input(0, 60, np.linspace(60, 30, 16), spread_mw=8)])
    print(
        f"{SITES} sites, a plan each: {time.process_time() - started:.1f} s, "
        f"{(psutil.Process().memory_info().rss - before) / 1e6:.0f} MB, "
        f"{solver.compiled.cache_info().currsize} compiled problem, "
        f"{max(len(processor.changes()['control']) for processor in processors) / 1000:.1f} kB stored a site"
    )


if __name__ == "__main__":
    re_solve()
    many_sites()
