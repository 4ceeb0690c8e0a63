import numpy as np
import pytest
from scipy.stats import norm

from rampwatch.models.control.tree import ScenarioTree, scenario_chances
from rampwatch.models.control.uncertainty import NormalWind, QuantileWind, error_scores, scenarios_mw
from tests.support.plants import farm

PLANT = farm(uncertainty={"distribution": "normal", "mean_mw": 1, "sigma_mw": 5, "correlation": 0.8})


def test_normal_quantiles_stay_between_nothing_and_capacity():
    wind = NormalWind(PLANT, np.array([0, 50, 120.0]))

    assert wind.quantile_mw(0.03) == pytest.approx([0, norm.ppf(0.03, 51, 5), 100])


def test_below_its_lowest_quantile_a_forecast_promises_little():
    wind = QuantileWind(PLANT, np.array([50.0]), np.array([0.1, 0.5, 0.9]), np.array([[40.0, 50, 70]]))

    assert wind.quantile_mw(np.array([[0.025], [0.3], [0.99]]))[:, 0] == pytest.approx([10, 45, 70])


@pytest.mark.parametrize(("step_s", "steps_an_hour"), [(3600, 1), (900, 4)])
def test_errors_are_as_correlated_at_any_step(step_s, steps_an_hour):
    scores = error_scores(PLANT, 20_000, 12 * steps_an_hour, step_s, np.random.default_rng(0))

    assert scores.std(axis=0) == pytest.approx(1, abs=0.02)
    assert np.corrcoef(scores[:, -1], scores[:, -1 - steps_an_hour])[0, 1] == pytest.approx(0.8, abs=0.01)


def test_a_few_scenarios_have_the_forecasts_margins_and_hang_together():
    paths_mw = scenarios_mw(NormalWind(PLANT, np.full(12, 50.0)), 30, 3600, seed=0)
    covariance = np.cov(paths_mw.T, aweights=scenario_chances(30), ddof=0)

    assert scenario_chances(30) @ paths_mw == pytest.approx(51, abs=0.2)
    assert np.sqrt(covariance.diagonal()) == pytest.approx(5, rel=0.06)
    assert (covariance.diagonal(1)[4:] / covariance.diagonal()[5:]).mean() == pytest.approx(0.8, abs=0.05)


def test_every_step_of_a_tree_is_certain_to_happen_once():
    tree = ScenarioTree(steps=4, scenarios=3)

    assert np.bincount(tree.depths, tree.weights) == pytest.approx([1] * 4)
    assert tree.depths[tree.first_nodes].tolist() == [0] * 4
