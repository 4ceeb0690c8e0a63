import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rampwatch
from rampwatch.models.ramps.detect.presets import PRESETS
from rampwatch.models.ramps.detect.transform import WAVELETS
from tests.support.weather import clear_days_mw, gusty_mw, series

METHODS = ["endpoint", "range", "rate", "wavelet"]


def found(data, **settings):
    """Each event as the positions of its ends, and its change."""
    events = rampwatch.detect(data, **{"capacity_mw": 100} | settings)
    starts, ends = (data.index.get_indexer(events[column]).tolist() for column in ("start", "end"))
    return list(zip(starts, ends, events["change_mw"].round(6), strict=True))


def shape(corners, step="5min"):
    """Straight lines between corners of {position: MW}, with a ripple that keeps a plateau from being a flatline."""
    places = np.arange(max(corners) + 1)
    ripple = np.where(np.isin(places, list(corners)), 0, 1e-8 * (places % 2))
    return series(np.interp(places, list(corners), list(corners.values())) + ripple, step)


RISE_AND_FALL = shape({0: 20, 60: 20, 72: 80, 150: 80, 156: 30, 220: 30})


@pytest.mark.parametrize("method", METHODS)
def test_a_ramp_is_one_event_from_its_foot_to_its_top(method):
    (rise, fall) = found(RISE_AND_FALL, method=method)
    assert (rise[0], rise[2], fall[1], fall[2]) == (60, 60, 156, -50)
    assert (rise[1], fall[0]) == pytest.approx((72, 150), abs=1)


def test_an_event_has_its_size_duration_rate_and_local_time():
    event = rampwatch.detect(series([90, 91, 70, 51, 52, 53]), capacity_mw=200, timezone="Asia/Tokyo").iloc[0]
    assert event[2:].tolist() == ["down", -40, 0.2, 30, -80, 9, 6, "JJA"]


def test_range_sees_a_dip_that_the_end_points_miss():
    dip = series([50, 51, 20, 50, 51])
    assert found(dip, method="endpoint") == []
    assert found(dip, method="range") == [(1, 2, -31), (2, 4, 31)]


def test_a_rate_is_per_hour_whatever_the_window():
    assert [event[2] for event in found(RISE_AND_FALL, method="rate", threshold=0.8, window="15min")] == [-50]


@pytest.mark.parametrize(
    ("settings", "changes_mw"),
    [
        ({"threshold": 0.2}, []),
        ({"threshold": 0.2, "threshold_down": 0.15}, [-17]),
        ({"preset": "cui"}, [-17]),
        ({"preset": "cui", "threshold_up": 0.1}, [17, -17]),
        ({"preset": "Load"}, [17, -17]),
        ({"preset": "cutler-150mw-down"}, []),
    ],
)
def test_up_and_down_have_their_own_thresholds(settings, changes_mw):
    data = shape({0: 40, 60: 40, 66: 57, 130: 57, 136: 40, 200: 40})
    assert [event[2] for event in found(data, **settings)] == changes_mw


def test_megawatt_presets_ignore_the_capacity():
    data = series([500, 501, 700, 701, 540, 541], "5min")
    assert found(data, capacity_mw=9000, preset="cutler-150mw-down") == [(3, 4, -161)]


def test_every_preset_finds_a_jump_from_full_power_to_nothing():
    power = series(np.r_[990 + gusty_mw(320) / 10, np.zeros(20)], "5min")
    for preset in PRESETS:
        assert min(event[2] for event in found(power, capacity_mw=1000, preset=preset)) <= -990, preset


@pytest.mark.parametrize("wavelet", WAVELETS)
def test_every_wavelet_finds_a_sudden_step(wavelet):
    events = found(shape({0: 10, 60: 10, 61: 90, 120: 90}), method="wavelet", wavelet=wavelet)
    assert [event[2] for event in events] == [80]


def test_noise_in_a_calm_is_no_wavelet_event():
    assert found(series(np.random.default_rng(0).normal(40, 1.5, 3000), "5min"), method="wavelet") == []


@given(st.integers(0, 10**6), st.sampled_from(METHODS), st.sampled_from([0.05, 0.3]))
def test_events_keep_to_the_definition_and_span_no_gap_or_curtailment(seed, method, down):
    random = np.random.default_rng(seed)
    data = series(gusty_mw(900, seed)[::3]).to_frame("power_mw").assign(capped=random.random(300) < 0.02)
    data["price"] = np.where(random.random(300) < 0.01, -1.0, 40.0)
    data.loc[random.random(300) < 0.02, "power_mw"] = np.nan
    usable_mw = data["power_mw"].where(~data["capped"] & (data["price"] >= 0)).to_numpy()

    flagged = np.zeros(300, bool)
    for start, end, change_mw in found(data, method=method, threshold_down=down):
        assert np.isfinite(usable_mw[start : end + 1]).all()
        assert change_mw == pytest.approx(usable_mw[end] - usable_mw[start], abs=1e-5)
        assert change_mw > 10 or change_mw < -100 * down
        assert not flagged[start:].any()
        flagged[start:end] = True
    for start in range(296 if method != "wavelet" else 0):
        window_mw = usable_mw[start : start + 5]
        moves_mw = [window_mw[-1] - mw for mw in window_mw[: 4 if method == "range" else 1]]
        if np.isfinite(window_mw).all() and (max(moves_mw) > 10 or min(moves_mw) < -100 * down):
            assert flagged[start : start + 4].any()


SUNS = [{"method": method} for method in METHODS] + [{"preset": "solar"}]


@pytest.mark.parametrize("settings", SUNS, ids=str)
@pytest.mark.parametrize("noon_h", [12, 23])
def test_the_sun_is_no_event_on_first_days_dull_days_or_clear_days_after_them(settings, noon_h):
    days = (np.arange(24 * 96) // 4 + 12 - noon_h) // 24
    power = series(clear_days_mw(24, noon_h=noon_h) * np.where((days > 3) & (days < 21), 0.3, 1))
    assert found(power, kind="solar", **settings) == []
    assert len(found(power, **settings)) >= 12


@pytest.mark.parametrize("settings", SUNS, ids=str)
@pytest.mark.parametrize("place", [{}, {"latitude": 0, "longitude": 0}], ids=str)
@pytest.mark.parametrize("at", [48, 5 * 96 + 36, 5 * 96 + 58])
def test_a_cloud_bank_is_an_event(settings, place, at):
    power_mw = clear_days_mw(7)
    power_mw[at : at + 8] *= 0.15
    fall, rise = found(series(power_mw), kind="solar", **settings, **place)
    assert fall == (at - 1, at, pytest.approx(power_mw[at] - power_mw[at - 1]))
    assert rise[:2] == (at + 7, at + 8)


@pytest.mark.parametrize("kind", ["wind", "solar"])
@pytest.mark.parametrize("method", METHODS)
def test_the_live_alerts_tell_of_the_same_events(method, kind):
    power = series(gusty_mw(7000)[::10] * (clear_days_mw(8)[:700] / 80 if kind == "solar" else 1))
    data = power.to_frame("power_mw").assign(capped=np.arange(700) % 190 > 185).drop(power.index[430:433])
    events = rampwatch.detect(data, method=method, capacity_mw=100, kind=kind)
    alerts = rampwatch.replay(data, agents=["ramps"], detector=method, capacity_mw=100, kind=kind).alerts
    told = alerts.query("kind == 'ramp' and state == 'resolved'")
    # The fall into a dropout is told at once, and taken back when the next reading comes.
    withdrawn = told["message"].str.startswith("Withdrawn")
    assert withdrawn.sum() <= (alerts["reason"] == "dropout").sum()
    told = told[~withdrawn]
    assert len(events) > 5
    for column in ("start", "end", "direction"):
        assert told[column].tolist() == events[column].tolist()
    assert told["change_mw"].tolist() == pytest.approx(events["change_mw"].tolist(), abs=1e-3)


def test_a_profile_has_a_row_for_every_hour_and_direction():
    profile = rampwatch.detect(RISE_AND_FALL, capacity_mw=100, profile="hour").set_index(["hour", "direction"])
    assert len(profile) == 48
    assert profile["count"][profile["count"] > 0].to_dict() == {(5, "up"): 1, (12, "down"): 1}


def test_hornsdale_ramps_are_found_without_flagging_too_much(shared):
    data = pd.read_csv(shared / "data/hornsdale2.csv", index_col="time", parse_dates=True).asfreq("5min")
    curtailed = ((data["capped"] == 1) & (data["power_mw"] < data["available_mw"])) | (data["price"] < 0)
    power_mw = data["power_mw"].mask(curtailed).to_numpy()
    flags = np.zeros(len(data))
    for start, end, change_mw in found(data, capacity_mw=102.4, method="wavelet"):
        flags[start : end + 1] = np.sign(change_mw)

    hits = []
    free_from = 0
    for end in np.flatnonzero(np.isfinite(power_mw)):
        for start in range(end - 1, max(end - 25, free_from - 1), -1):
            change_mw = power_mw[end] - power_mw[start]
            if np.isnan(change_mw):
                break
            if abs(change_mw) >= 0.3 * 102.4:
                hits.append(np.sign(change_mw) in flags[start : end + 1])
                free_from = end
                break
    assert len(hits) > 200
    assert np.mean(hits) >= 0.91
    assert np.count_nonzero(flags) <= np.isfinite(power_mw).sum() / 3
