import numpy as np
import pytest
from scipy import stats

from rampwatch.models.ramps.detect.transform import WAVELETS, kernels, surrogate_thresholds, wavelet_named


def test_haar_is_the_later_half_less_the_earlier_over_the_scale():
    power = np.random.default_rng(0).random(24)
    coefficients = kernels("haar", 24) @ power
    for scale in range(2, 25, 2):
        expected = (power[12 : 12 + scale // 2].sum() - power[12 - scale // 2 : 12].sum()) / scale
        assert coefficients[scale - 2] == pytest.approx(expected)


@pytest.mark.parametrize("wavelet", WAVELETS)
def test_a_steady_level_gives_no_coefficient(wavelet):
    weights = kernels(wavelet, 24)
    assert weights.sum(axis=1) == pytest.approx(0, abs=1e-12)
    assert np.abs(weights[-1]).sum() > 0.1


def test_thresholds_match_those_of_really_shuffling_a_series():
    random = np.random.default_rng(1)
    shares = random.beta(0.7, 1.2, 4800)
    copies = random.permuted(np.tile(shares, (100, 1)), axis=1).reshape(-1, 24)
    expected = np.quantile(copies @ kernels("haar", 24).T, 0.8, axis=0)
    found = surrogate_thresholds(kernels("haar", 24), *np.unique(shares, return_counts=True))
    assert found == pytest.approx(expected, rel=0.06)
    assert found[-1] == pytest.approx(stats.norm.ppf(0.8) * shares.std() / 24**0.5, rel=0.05)


def test_the_papers_names_for_the_wavelets_are_understood():
    assert [wavelet_named(name) for name in ("DB-1", "DoG1", "Mexican Hat")] == ["haar", "gaus1", "mexh"]
