import numpy as np
import pytest

from rampwatch.models.reserve.following import FollowingReserve
from tests.support.weather import clear_days_mw, gusty_mw


def follow(power_mw, confidence=0.99, kind="wind"):
    reserve = FollowingReserve(900, confidence, kind)
    return np.array([reserve.push(n * 900, mw, 100.0) or (np.nan, np.nan) for n, mw in enumerate(power_mw.tolist())])


@pytest.mark.parametrize("confidence", [0.8, 0.99])
def test_each_side_is_exceeded_as_often_as_promised(confidence):
    power_mw = gusty_mw(30_000)
    up_mw, down_mw = follow(power_mw, confidence)[5000:-1].T
    ramps_mw = np.diff(power_mw[5000:])
    missed = [np.mean(ramps_mw > up_mw), np.mean(-ramps_mw > down_mw)]
    assert missed == pytest.approx([(1 - confidence) / 2] * 2, rel=0.2)


def test_the_reserve_widens_in_a_storm_and_narrows_after_it():
    deviations_mw = np.r_[np.full(2000, 1.0), np.full(50, 6.0), np.full(200, 1.0)]
    widths_mw = follow(50 + np.random.default_rng(0).normal(0, deviations_mw)).sum(axis=1)
    assert widths_mw[2020:2050].mean() > 2.5 * max(widths_mw[1900:2000].mean(), widths_mw[-50:].mean())


def test_a_solar_site_holds_reserve_for_dawn_and_almost_none_at_night():
    power_mw = clear_days_mw(40)
    up_mw, down_mw = follow(power_mw, kind="solar")[-96:].T
    assert up_mw[:16].max() < 0.1
    assert up_mw[24] >= power_mw[25] > 5
    assert (down_mw <= power_mw[-96:] + 0.001).all()


def test_a_restart_at_any_reading_changes_nothing_and_little_is_written():
    steady = FollowingReserve(900, 0.99, "wind")
    stored = {}
    for n, mw in enumerate(gusty_mw(400).tolist()):
        if n % 37:
            restarted = FollowingReserve(900, 0.99, "wind", stored)
            assert restarted.push(n * 900, mw, 100.0) == steady.push(n * 900, mw, 100.0)
            changes = restarted.changes()
            assert sum(map(len, changes.values())) < 300
            stored |= changes
    assert steady.push(0, 99.0, 100.0) == restarted.latest is not None


def test_a_higher_confidence_holds_from_the_restart_on():
    before = FollowingReserve(900, 0.9, "load")
    for n, mw in enumerate(gusty_mw(2000).tolist()):
        before.push(n * 900, mw, 100.0)
    stored = before.changes()
    same, higher = (FollowingReserve(900, c, "load", stored).push(10**7, 50.0, 100.0) for c in (0.9, 0.99))
    assert sum(higher) == pytest.approx(2 * sum(same), rel=0.01)
