import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.vector_ar.var_model import VARProcess

from rampwatch.models.fleet.climate import DEFAULT_CLIMATE, Climate, Curve
from rampwatch.models.fleet.geography import distances_km
from rampwatch.models.fleet.var import block_toeplitz, full_var, repair, simplified_var

PLACES = np.array([(53.0, -8.0), (53.2, -8.1), (54.5, -6.0)])
CORRELATIONS = DEFAULT_CLIMATE.correlations(distances_km(PLACES))


def in_statsmodels(var):
    newest_first = np.array(np.hsplit(var.coefficients, 4))[::-1]
    return VARProcess(newest_first, None, var.innovation_covariance)


def test_the_full_var_has_the_correlations_it_was_made_from():
    assert in_statsmodels(full_var(CORRELATIONS)).acf(4) == pytest.approx(CORRELATIONS)


def test_the_simplified_var_keeps_lag_0_and_each_site_but_loses_the_lagged_cross_terms():
    implied = in_statsmodels(simplified_var(CORRELATIONS)).acf(4)
    assert implied[0] == pytest.approx(CORRELATIONS[0])
    assert implied[:, 0, 0] == pytest.approx(CORRELATIONS[:, 0, 0])
    assert implied[1, 0, 2] < CORRELATIONS[1, 0, 2] - 0.02


def test_one_shock_runs_out_as_the_impulse_response():
    var = full_var(CORRELATIONS)
    innovations = np.zeros((20, 3))
    innovations[0, 1] = 1
    assert var.run(innovations) == pytest.approx(in_statsmodels(var).ma_rep(19)[:, :, 1])


def test_repair_leaves_possible_correlations_alone():
    assert np.array_equal(repair(CORRELATIONS), CORRELATIONS)


def test_repair_moves_impossible_correlations_a_little():
    impossible = CORRELATIONS.copy()
    impossible[1, 0, 2] = impossible[1, 2, 0] = CORRELATIONS[0, 0, 2] + 0.05
    assert np.linalg.eigvalsh(block_toeplitz(impossible))[0] < 0
    repaired = repair(impossible)
    assert np.linalg.eigvalsh(block_toeplitz(repaired))[0] > 0
    assert np.abs(repaired - impossible).max() < 0.05


curves = st.builds(Curve, st.floats(0, 1), st.floats(1, 5000), st.floats(0.3, 2))


@given(curves, st.lists(curves, min_size=4, max_size=4), st.floats(0.02, 20))
def test_any_curves_give_a_stable_var_once_repaired(level, ramps, degrees):
    climate = Climate(level, ramps, DEFAULT_CLIMATE.autocorrelations, 6, DEFAULT_CLIMATE.pattern)
    places = np.random.default_rng(0).uniform(0, degrees, (8, 2))
    var = full_var(repair(climate.correlations(distances_km(places))))
    assert in_statsmodels(var).is_stable()
    assert var.spectral_radius < 1
    assert np.linalg.eigvalsh(var.innovation_covariance)[0] > 0
