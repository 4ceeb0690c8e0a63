import numpy as np
import pytest

from rampwatch.agents.forecast.neighbours import Neighbourhood
from rampwatch.agents.forecast.processor import ForecastProcessor
from rampwatch.agents.forecast.training import train
from rampwatch.agents.site import Site
from rampwatch.offline.forecasts_csv import forecast_table
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.readings import Checked
from tests.support.forecasting import START_S, only, reading, save, wind_front

FRONT = wind_front(1500)
SITES = [Site(name=name, capacity_mw=100, step="10min", horizon=3) for name in FRONT]
SHARES = (FRONT / 100).to_dict("records")
LEARNT = 1300


def time_s(step):
    return START_S + 600 * step


@pytest.fixture(scope="module")
def given():
    """What each step gave by site, and what was stored after the steps that are learnt from."""
    neighbourhood = Neighbourhood(SITES, {"pair": {"farm1": 1, "farm2": 1}, "net": {"farm1": 1, "farm2": -1}}, {})
    steps = [neighbourhood.add(time_s(step), SHARES[step]) for step in range(LEARNT)]
    stored = save(neighbourhood, {})
    return steps + [neighbourhood.add(time_s(step), SHARES[step]) for step in range(LEARNT, len(FRONT))], stored


def record(name, step, steps=None):
    return Checked(
        name, [], [reading(time_s(step), 100 * SHARES[step][name])], neighbours=[steps[step][name]] if steps else []
    )


@pytest.fixture(scope="module")
def trained(given):
    processor = ForecastProcessor(SITES[2], {})
    processor.learn_history(record("farm2", step, given[0]) for step in range(LEARNT))
    return save(processor, {})


def test_the_farm_downwind_is_foreseen_and_the_first_in_the_row_is_not(given):
    def correlation(name):
        predicted = [step[name].values[1] for step in given[0][LEARNT:-3]]
        return np.corrcoef(predicted, FRONT[name].diff(3)[LEARNT + 3 :])[0, 1]

    assert correlation("farm2") > 0.85
    assert abs(correlation("farm0")) < 0.3


def test_a_group_gets_its_members_mean_unless_it_subtracts(given):
    last = given[0][-1]
    assert last["pair"].values == pytest.approx(np.mean([last["farm1"].values, last["farm2"].values], axis=0))
    assert "net" not in last


def test_it_goes_on_alike_from_its_stored_fields_and_ignores_an_old_step(given):
    steps, stored = given
    for step in range(LEARNT, LEARNT + 60):
        neighbourhood = Neighbourhood(SITES, {}, stored)
        assert neighbourhood.add(time_s(step - 1), SHARES[step]) == {}
        assert neighbourhood.add(time_s(step), SHARES[step])["farm2"] == steps[step]["farm2"]
        stored = save(neighbourhood, stored)


def test_what_was_learnt_outlasts_a_site_that_leaves_one_that_joins_and_one_that_is_silent(given):
    changed = Neighbourhood([Site(name="new", capacity_mw=9, step="10min"), *SITES[:3]], {}, given[1])
    predicted = [
        changed.add(time_s(step), {"farm1": SHARES[step]["farm1"], "farm2": SHARES[step]["farm2"]})["farm2"].values[1]
        for step in range(LEARNT, len(FRONT) - 3)
    ]
    assert np.corrcoef(predicted, FRONT["farm2"].diff(3)[LEARNT + 3 :])[0, 1] > 0.8


def test_a_large_group_is_cut_by_place_and_only_sites_of_one_kind_are_neighbours():
    farms = [Site(name=f"s{n}", capacity_mw=9, latitude=50 + 5 * (n % 2), longitude=n / 99) for n in range(40)]
    neighbourhood = Neighbourhood([*farms, Site(name="city", capacity_mw=9, kind="load")], {}, {})
    inputs = neighbourhood.add(START_S, {"city": 0.5} | {f"s{n}": n % 2 for n in range(40)})
    mean_level = 5
    assert [inputs[name].values[mean_level] for name in ("s0", "s1", "s38")] == [0, 1, 0]
    assert "city" not in inputs


def error_mw(outputs):
    table = forecast_table(only(Forecast, outputs)).query("lead == 3")
    return np.nanmean(np.abs(FRONT["farm2"].reindex(table["time"]).to_numpy() - table["p50_mw"]))


def test_neighbours_cut_the_error_and_silent_ones_leave_it_near_persistences(given, trained):
    later = range(LEARNT, len(FRONT))
    persistence_mw = FRONT["farm2"].diff(3)[LEARNT + 3 :].abs().mean()
    with_them = ForecastProcessor(SITES[2], trained).take([record("farm2", step, given[0]) for step in later])
    without = ForecastProcessor(SITES[2], trained).take([record("farm2", step) for step in later])
    assert error_mw(with_them) < 0.55 * persistence_mw
    assert error_mw(without) < 1.1 * persistence_mw


def test_a_forecast_does_not_wait_for_late_neighbours_and_is_made_again_when_they_come(given, trained):
    late = Checked("farm2", [], [], neighbours=[given[0][LEARNT]["farm2"]])
    (on_time,) = only(Forecast, ForecastProcessor(SITES[2], trained).take([record("farm2", LEARNT, given[0])]))
    processor = ForecastProcessor(SITES[2], trained)
    (masked,) = only(Forecast, processor.take([record("farm2", LEARNT)]))
    (again,) = only(Forecast, ForecastProcessor(SITES[2], save(processor, trained)).take([late, late]))
    assert masked.leads != again.leads == on_time.leads
    assert (masked.revision, again.revision) == (0, 1)
    assert only(Forecast, ForecastProcessor(SITES[2], trained).take([record("farm2", LEARNT), late])) == [on_time]


def test_a_new_site_starts_from_its_groups_weights(given, trained):
    def error_after(peers):
        processor = ForecastProcessor(SITES[2].model_copy(update={"name": "new"}), {})
        processor.learn_history((record("farm2", step, given[0]) for step in range(LEARNT - 240, LEARNT)), peers)
        return error_mw(processor.take([record("farm2", step, given[0]) for step in range(LEARNT, len(FRONT))]))

    assert error_after([ForecastProcessor(SITES[2], trained).snapshot()]) < 0.9 * error_after([])


def test_sites_that_are_refreshed_in_one_batch_learn_what_they_would_alone(trained):
    processors = [
        ForecastProcessor(site.model_copy(update={"seed": seed}), trained) for seed, site in enumerate(SITES[:2])
    ]
    together = train([processor.snapshot() for processor in processors])
    (alone,) = train([processors[1].snapshot()])
    first, second = (result.model.weights["output"] for result in together)
    np.testing.assert_allclose(second, alone.model.weights["output"], atol=1e-5)
    assert np.abs(first - second).max() > 1e-3
