import numpy as np
import pytest
from scipy.stats import norm

from rampwatch.models.forecast.calibration import NETWORK, Calibration, expect, fit_widening, observe, recalibrate
from rampwatch.models.forecast.distribution import PROBABILITIES, at_normal_scores, chance_below
from rampwatch.models.forecast.warning import ramp_chances

NORMAL = norm(0.5, 0.1)
QUANTILES = NORMAL.ppf(PROBABILITIES)


@pytest.mark.parametrize("limit", [0.1, 0.33, 0.5, 0.61, 0.85])
def test_a_normal_distribution_is_recovered_between_and_beyond_its_quantiles(limit):
    assert chance_below(QUANTILES, limit) == pytest.approx(NORMAL.cdf(limit))
    assert at_normal_scores(QUANTILES, np.array([(limit - 0.5) / 0.1])) == pytest.approx(limit)


def test_ramp_chances_are_the_tails_and_none_leads_past_a_bound():
    chances = ramp_chances(QUANTILES[None], 0.45, 0.1, 0.2, (0, 1))
    assert chances[:, 0] == pytest.approx([NORMAL.sf(0.55), NORMAL.cdf(0.25)])
    assert not ramp_chances(QUANTILES[None], 0.5, 0.1, 0.1, (0.4, 0.6)).any()


@pytest.mark.parametrize("true_deviation", [0.05, 0.2])
def test_bands_that_are_too_wide_or_too_narrow_come_to_cover_what_they_promise(true_deviation):
    calibration = Calibration(2, {})
    inside = []
    outcomes = np.random.default_rng(0).normal(0.5, true_deviation, 3001)
    for step, outcome in enumerate(outcomes[:-1]):
        observe([calibration], [step], np.array([outcome]), (-1, 2))
        quantiles = recalibrate([calibration], np.tile(QUANTILES, (1, 2, 2, 1)))
        expect([calibration], [step], quantiles)
        inside.append(np.interp(outcomes[step + 1], quantiles[0, NETWORK, 0], PROBABILITIES))
    assert np.mean(np.abs(np.array(inside[1000:]) - 0.5) < 0.45) == pytest.approx(0.9, abs=0.02)
    assert calibration.coverage(NETWORK) == pytest.approx(0.9, abs=0.04)


def test_the_first_widening_is_the_one_that_held_out_outcomes_needed():
    outcomes = np.random.default_rng(0).normal(0.5, 0.15, (5000, 1))
    widening = fit_widening(np.tile(QUANTILES, (5000, 1, 1)), outcomes, (-1, 2))
    assert np.exp(widening) == pytest.approx(np.full((1, 2), 1.5), rel=0.05)
