import numpy as np
import pytest

from rampwatch.models.forecast import scores
from rampwatch.models.forecast.scores import Event


def test_quantile_scores_worked_out_for_one_forecast():
    given = scores.quantile_scores(np.array([0.2]), np.array([0.45]), np.array([[0.1, 0.2, 0.3, 0.4, 0.5]]))
    pinball = (0.05 * 0.35 + 0.25 * 0.25 + 0.5 * 0.15 + 0.75 * 0.05 + 0.05 * 0.05) / 5
    expected = {"pinball": pinball, "mae": 0.15, "persistence_mae": 0.25, "coverage_90": 1, "coverage_50": 0}
    assert given == pytest.approx(expected | {"mse": 0.0225, "rmse": 0.15, "persistence_rmse": 0.25})


def test_brier_skill_is_zero_for_the_frequency_and_one_for_certainty():
    happened = np.array([[True, False], [False, False], [False, True], [False, True]])
    assert scores.brier_skill(happened, np.tile([0.25, 0.5], (4, 1))) == pytest.approx(0)
    assert scores.brier_skill(happened, happened * 1.0) == pytest.approx(1)
    assert scores.brier_skill(happened & False, happened * 1.0) is None


def test_a_rise_is_an_event_only_if_it_is_quick_enough():
    level = np.array([0.1, 0.1, 0.15, 0.3, 0.4, 0.4, 0.4, 0.44, 0.48, 0.52, np.nan, 0.52])
    assert scores.rises(level, threshold=0.1, horizon=2) == [Event(start=1, end=4, known=3)]


def test_warnings_are_matched_once_each_and_within_the_tolerance():
    ramps = [Event(10, 13, 11), Event(30, 33, 31), Event(50, 55, 51)]
    one_step_off = Event(7, 9, 5)
    two_steps_off = Event(26, 28, 24)
    after_it_began = Event(52, 54, 52)
    matches = scores.match(ramps, [one_step_off, two_steps_off, after_it_began], 1, [False] * 3)
    assert matches == scores.Matches(hits=1, misses=2, false_alarms=1, late=1, usual=0, warning_steps=[6])


def test_a_usual_ramp_is_neither_a_hit_nor_a_miss_and_its_warning_is_not_false():
    matches = scores.match([Event(10, 13, 11), Event(30, 33, 31)], [Event(9, 12, 5)], 1, [True, True])
    assert matches == scores.Matches(hits=0, misses=0, false_alarms=0, late=0, usual=1, warning_steps=[])
