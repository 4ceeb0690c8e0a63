"""The speed of a re-solve, and the time and memory of a thousand controlled sites and of the largest plans."""

import multiprocessing
import resource
import time
import tomllib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import cycle, product
from statistics import median

import cvxpy as cp
import numpy as np
import pandas as pd
import psutil

import rampwatch
from benchmarks.data_sets import SHARED
from rampwatch.agents.control.processor import ControlProcessor
from rampwatch.agents.site import Site
from rampwatch.models.control import solver
from rampwatch.models.control.parameters import parameter_values
from rampwatch.models.control.planner import plan
from rampwatch.models.control.problem import ControlProblem, ProblemShape
from rampwatch.models.control.schedule import PlanRequest, State
from rampwatch.models.control.tree import ScenarioTree
from rampwatch.models.control.uncertainty import NormalWind
from rampwatch.settings.plant import load_plant
from tests.support.plants import BATTERY, control_input, farm, paper_problem

PLANTS = SHARED / "plants"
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
    shape = ProblemShape.of(request, tree, elastic=False)
    problem = ControlProblem(shape, parameter_values(request, tree, request.firm_mw)).problem
    problem.solve(cp.CLARABEL, iterative_refinement_enable=False)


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


def live_solve() -> None:
    """From a forecast to its set-point, at each step's default horizon."""
    for name, step in product(("farm_battery", "grid_study"), ("1h", "15min", "5min")):
        plant = load_plant(PLANTS / f"{name}.toml")
        site = Site(name=name, capacity_mw=plant.wind.capacity_mw, step=step, plant=plant)
        processor = ControlProcessor(site, {})
        powers_mw = site.capacity_mw * (0.4 + np.random.default_rng(0).normal(0, 0.03, 60).cumsum()).clip(0, 1)
        inputs = [
            control_input(number * site.step_s, mw, [mw] * site.horizon_steps, spread_mw=15, load_mw=65)
            for number, mw in enumerate(powers_mw.tolist())
        ]
        time_ms = median(cpu_ms(processor.take, [each]) for each in inputs)
        solves = processor.view().solves
        print(f"{name}, {site.horizon_steps} steps of {step}: {time_ms:.1f} ms a live solve, over {solves} solves")


def large_plans() -> None:
    """`dispatch` at its limits, with its plans at other risks. Each runs in a new process, for its peak memory."""
    for rows, is_wide in ((750, False), (3000, False), (60, True), (240, True)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(_large_plan, rows, is_wide).result())


def _large_plan(rows: int, is_wide: bool) -> str:
    """A wide plant has 50 thermal units and 50 stores, and a load to match."""
    plant = tomllib.loads((PLANTS / "grid_study.toml").read_text())
    day = pd.read_csv(PLANTS / "storm_day.csv", index_col="time")
    forecast = day.iloc[np.arange(rows) % len(day)].set_axis(pd.date_range("2026", periods=rows, freq="1h", tz="UTC"))
    if is_wide:
        for kind in ("thermal", "storage"):
            plant[kind] = [unit | {"name": f"{kind}{n}"} for n, unit in zip(range(50), cycle(plant[kind]))]
        forecast["load_mw"] *= 7
    status = rampwatch.dispatch(plant, forecast).summary["status"]
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    units = len(plant["thermal"]) + len(plant["storage"])
    return f"{units} units, {rows} rows: {status}, {time.process_time():.0f} s, {peak_mb:.0f} MB"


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
    live_solve()
    many_sites()
    large_plans()
