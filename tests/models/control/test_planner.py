from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rampwatch.models.control import audit, limiter, planner, solver
from rampwatch.models.control.baselines import simulate
from rampwatch.models.control.order import follow
from rampwatch.models.control.plant import Plant
from rampwatch.models.control.schedule import PlanRequest, State
from tests.support.plants import BATTERY, ENGINE, farm, paper_problem


def request_of(plant, wind_mw, load_mw=None, step_s=3600, price=None):
    return PlanRequest.certain(plant, State.initial(plant), step_s, wind_mw, load_mw, price)


def between(low, high):
    return st.floats(low, high).map(lambda value: round(value, 3))


@st.composite
def requests(draw, steps=6):
    """From a 1 MW plant to a 10 GW one, with or without stores, thermal units and a price on its ramp limit."""
    size = draw(st.sampled_from([1, 0.01, 100]))
    stores = [
        {
            "name": f"store{number}",
            "power_mw": draw(between(1, 30)) * size,
            "energy_mwh": (energy_mwh := draw(between(1, 60)) * size),
            "min_mwh": 0.1 * energy_mwh,
            "initial_mwh": draw(between(0.1, 1)) * energy_mwh,
            "efficiency": draw(between(0.7, 1)),
            "cycle_cost": draw(st.sampled_from([0, 1, 20, 200])),
        }
        for number in range(draw(st.integers(0, 2)))
    ]
    units = [
        {
            "name": f"unit{number}",
            "min_mw": 5 * size,
            "max_mw": 70 * size,
            "initial_mw": draw(between(5, 70)) * size,
            "ramp_up_mw_per_h": draw(between(0, 200)) * size,
            "ramp_down_mw_per_h": draw(between(0, 200)) * size,
            "cost": [draw(between(0, 0.1)) / size, draw(between(0, 50)), 100],
        }
        for number in range(draw(st.integers(0, 2)))
    ]
    plant = Plant(
        wind={
            "capacity_mw": 100 * size,
            "initial_mw": draw(between(0, 100)) * size,
            "curtailment_cost": draw(between(0, 50)),
        },
        ramp_limit={
            "share": draw(between(0.02, 0.6)),
            "applies_to": draw(st.sampled_from(["wind", "export"])),
            "penalty": draw(st.sampled_from([None, 100])),
        },
        grid={"export_limit_mw": draw(st.sampled_from([None, 70 * size]))},
        storage=stores,
        thermal=units,
    )
    wind_mw, load_mw = (
        np.array(draw(st.lists(between(*span), min_size=steps, max_size=steps))) * size for span in ((0, 100), (50, 90))
    )
    price = draw(st.none() | st.lists(between(-100, 100), min_size=steps, max_size=steps))
    return request_of(plant, wind_mw, load_mw, draw(st.sampled_from([3600, 900, 300])), price)


def limits_missed(schedule):
    """Steps through the schedule, asserts its physics, and gives the hard limits that it misses."""
    request = schedule.request
    missed = {}
    plant = request.plant
    hours = request.step_s / 3600
    slack = 2 * audit.tolerance_mw(request)
    before_mw = plant.wind.initial_mw
    thermal_mw = list(request.state.thermal_mw)
    energy_mwh = list(request.state.energy_mwh)
    for step, wind_mw in enumerate(schedule.wind_mw):
        assert 0 <= wind_mw <= request.firm_mw[step]
        for number, store in enumerate(plant.storage):
            mw = schedule.storage_mw[number, step]
            energy_mwh[number] -= hours * (mw / store.efficiency if mw > 0 else mw * store.efficiency)
            assert abs(mw) <= store.power_mw + slack
            assert store.min_mwh - slack <= energy_mwh[number] <= store.energy_mwh + slack
        for number, unit in enumerate(plant.thermal):
            mw = schedule.thermal_mw[number, step]
            assert unit.min_mw - slack <= mw <= unit.max_mw + slack
            rise_mw = mw - thermal_mw[number]
            thermal_mw[number] = mw
            assert -unit.ramp_down_mw_per_h * hours - slack <= rise_mw <= unit.ramp_up_mw_per_h * hours + slack
        export_mw = wind_mw + schedule.storage_mw[:, step].sum()
        assert export_mw <= plant.export_limit_mw + slack
        limited_mw = wind_mw if plant.ramp_limit.applies_to == "wind" else export_mw
        if plant.ramp_limit.penalty is None:
            allowed_mw = plant.ramp_limit.share * plant.wind.capacity_mw * hours
            missed["ramp_limit", step] = abs(limited_mw - before_mw) - allowed_mw
        if plant.thermal:
            missed["load_balance", step] = abs(export_mw + sum(thermal_mw) - request.load_mw[step])
        before_mw = limited_mw
    return {place: mw for place, mw in missed.items() if mw > slack / 2}


def named(schedule):
    return {(limit, step): mw for limit, step, mw in audit.shortfalls(schedule)}


@settings(max_examples=100)
@given(requests())
def test_a_plan_keeps_every_limit_or_names_the_one_it_breaks(request):
    schedule = planner.plan(request)

    assert named(schedule) == pytest.approx(limits_missed(schedule))


@given(requests(), st.integers(0, 9))
def test_so_does_a_plan_over_scenarios(request, seed):
    paths_mw = np.random.default_rng(seed).uniform(0, request.plant.wind.capacity_mw, (3, 6))
    order, schedule = planner.plan_order(request, np.sort(paths_mw, axis=0))

    for wind_mw in (0, request.plant.wind.capacity_mw):
        blown = PlanRequest.certain(request.plant, request.state, request.step_s, wind_mw, request.load_mw)
        assert not audit.physical_breaches(follow(blown, order))
    assert named(schedule) == pytest.approx(limits_missed(schedule))


@given(requests())
def test_so_does_the_limiter(request):
    schedule = simulate(request, lambda _, now: limiter.react(now))

    assert named(schedule) == pytest.approx(limits_missed(schedule))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@settings(max_examples=30)
@given(requests())
def test_the_plan_is_the_mixed_integer_optimum(request):
    schedule = planner.plan(request, search_binaries=True)
    exact = paper_problem(request)
    exact.solve("SCIP")

    assert bool(audit.shortfalls(schedule)) == (exact.status == "infeasible")
    if not audit.shortfalls(schedule):
        assert schedule.cost == pytest.approx(exact.value, rel=1e-3, abs=1e-3 * request.plant.wind.capacity_mw)


def test_a_store_that_is_free_to_cycle_never_goes_both_ways_at_once():
    plant = farm(wind={"initial_mw": 0}, storage=[BATTERY | {"cycle_cost": 0, "efficiency": 0.7, "initial_mwh": 40}])
    request = request_of(plant, [90] * 8)
    repaired = planner.plan(request)
    searched = planner.plan(request, search_binaries=True)

    assert limits_missed(repaired) == limits_missed(searched) == {}
    assert repaired.cost > searched.cost == pytest.approx(paper_problem(request).solve("SCIP"), rel=1e-4)


def test_the_nearest_plan_misses_by_no_more_than_it_must():
    plant = farm(wind={"initial_mw": 80}, ramp_limit={"penalty": None}, storage=[BATTERY | {"power_mw": 5}])

    # Export can be 70 and then, with the battery's 5 MW, 25: 35 MW more than the limit allows.
    assert sum(named(planner.plan(request_of(plant, [80, 20, 20]))).values()) == pytest.approx(35, abs=1e-3)


def test_a_load_out_of_reach_is_named_with_its_step():
    plant = farm(wind={"initial_mw": 10}, thermal=[ENGINE], storage=[])

    # With all wind curtailed the engine can start at 40 MW. It then reaches 60, and the wind gives 10.
    assert named(planner.plan(request_of(plant, [10] * 3, [40, 72, 60]))) == pytest.approx({("load_balance", 1): 2})


def test_a_large_problem_stated_with_its_numbers_gives_the_same_plan(monkeypatch):
    request = request_of(farm(thermal=[ENGINE]), [50, 90, 10, 30], [80, 90, 70, 75])
    compiled_cost = planner.plan(request).cost
    monkeypatch.setattr(solver, "MAX_COMPILED_SIZE", 0)

    assert planner.plan(request).cost == pytest.approx(compiled_cost, rel=1e-6)


def test_running_out_of_time_is_an_error_and_no_plan():
    with pytest.raises(solver.SolverError, match="out of time"):
        planner.plan(request_of(farm(), [50, 90, 10]), time_limit_s=1e-9)


def test_a_solver_that_says_optimal_and_breaks_a_limit_is_not_believed(monkeypatch):
    solve = solver.CompiledProblem.solve
    monkeypatch.setattr(
        solver.CompiledProblem, "solve", lambda *given: (found := solve(*given)) | {"charge": found["charge"] + 16}
    )

    with pytest.raises(solver.SolverError, match=r"b\.power_mw"):
        planner.plan(request_of(farm(), [50, 50]))


def test_plants_of_one_shape_share_a_problem_across_threads():
    plants = [farm(wind={"curtailment_cost": n}, storage=[BATTERY | {"power_mw": n}]) for n in range(1, 17)]
    work = [request_of(plant, [50, 90, 10, 30, 80]) for plant in plants]
    solver.compiled.cache_clear()
    in_turn = [planner.plan(request).cost for request in work]

    with ThreadPoolExecutor(4) as pool:
        assert [schedule.cost for schedule in pool.map(planner.plan, work)] == in_turn
    assert solver.compiled.cache_info().currsize == 1
    assert len(set(in_turn)) == len(work)
