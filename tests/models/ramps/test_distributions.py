import numpy as np
import pytest
from scipy import stats

from rampwatch.models.ramps.distributions import goodness, ranked_fits


def test_the_three_statistics_equal_scipys():
    sample = np.sort(np.random.default_rng(0).laplace(0, 3, 600))
    normal = stats.norm(sample.mean(), sample.std(ddof=1))
    found = goodness(sample, normal)
    counts, _ = np.histogram(sample, normal.ppf(np.linspace(0, 1, 11)))
    assert found["ks"] == pytest.approx(stats.kstest(sample, normal.cdf).statistic)
    assert found["chi2"] == pytest.approx(stats.chisquare(counts).statistic)
    assert found["ad"] == pytest.approx(stats.goodness_of_fit(stats.norm, sample, n_mc_samples=1).statistic)
    assert found["rejected"]


@pytest.mark.parametrize("scale_mw", [1e-3, 1e3])
def test_the_family_that_made_the_ramps_wins_at_any_scale(scale_mw):
    best = ranked_fits(scale_mw * np.random.default_rng(0).standard_t(3, 20_000))[0]
    assert (best["name"], best["rejected"]) == ("student-t", False)
    assert [best["parameters"]["df"], best["parameters"]["scale"]] == pytest.approx([3, scale_mw], rel=0.08)
