import numpy as np
import pandas as pd
import pytest

import rampwatch
from rampwatch.agents.ramps.detector import detector_for
from rampwatch.offline.events import clear_sky
from rampwatch.offline.frame_times import seconds
from rampwatch.offline.inputs import prepare
from tests.support.weather import clear_days_mw, gusty_mw, series

SETTINGS = [
    {"method": "endpoint"},
    {"method": "range", "threshold_down": 0.3},
    {"method": "rate", "window": "30min"},
    {"preset": "gallego"},
    {"method": "wavelet"},
    {"method": "wavelet", "wavelet": "mexh"},
]


def troubled(kind):
    power = gusty_mw(9600)[::10] * (clear_days_mw(10) / 80 if kind == "solar" else 1)
    data = series(power).to_frame("power_mw").assign(price=30.0)
    data.iloc[500:510, 1] = -5
    data.iloc[[43, 700], 0] = np.nan
    return data.drop(data.index[330:335])


@pytest.mark.parametrize("kind", ["wind", "solar"])
@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_a_detector_restarted_at_every_reading_finds_the_events_of_the_file(settings, kind):
    data = troubled(kind)
    keys = {"detector" if key == "method" else key: value for key, value in settings.items()}
    site, frame = prepare(data, capacity_mw=100, kind=kind, **keys)
    stored = {}
    updates = []
    for time_s, row, clear in zip(seconds(frame.index), frame.itertuples(), clear_sky(site, frame), strict=True):
        if not np.isnan(row.level_mw):
            detector = detector_for(site)
            detector.restore(stored)
            updates += detector.push(int(time_s), row.level_mw, 100.0, row.curtailed, clear)
            stored |= detector.changes()
    updates += detector.finish()

    events = rampwatch.detect(data, capacity_mw=100, kind=kind, **settings)
    assert len(events) > 5
    expected = zip(seconds(events["start"]), seconds(events["end"]), events["change_mw"], strict=True)
    assert [(e.start_s, e.end_s, e.change_mw) for stage, e in updates if stage == "closed"] == list(expected)
    stages = [(stage, event.start_s, event.direction) for stage, event in updates if stage != "grew"]
    assert stages[::2] == [("opened", *stage[1:]) for stage in stages[1::2]]
    assert sum(map(len, stored.values())) < 700


def test_a_wavelet_event_is_known_half_the_largest_scale_late():
    site, _ = prepare(series([0, 0], "5min"), capacity_mw=100, detector="wavelet")
    detector = detector_for(site)
    told = [(n, update) for n in range(100) for update in detector.push(n * 300, 10.0 if n < 50 else 90.0, 100.0)]
    known_at, (stage, event) = told[0]
    assert (known_at, stage, event.start_s, event.end_s) == (49 + 12, "opened", 49 * 300, 50 * 300)


def test_state_stored_under_other_settings_is_left_aside():
    data = pd.Series([1.0, 2.0], pd.date_range("2025", periods=2, freq="15min", tz="UTC"))
    before = detector_for(prepare(data, capacity_mw=100, detector="wavelet")[0])
    before.push(0, 10.0, 100.0)
    after = detector_for(prepare(data, capacity_mw=100, detector="range")[0])
    after.restore(before.changes())
    assert after.push(900, 90.0, 100.0) == []
    assert [update.stage for update in after.push(1800, 10.0, 100.0)] == ["opened"]
