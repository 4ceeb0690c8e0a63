"""The shared faulty feeds, as a file, as a live stream with a restart at every reading, and as a planner's series."""

import pandas as pd
import pytest

import rampwatch
from rampwatch.offline.inputs import prepare
from rampwatch.offline.steps import readings_of
from tests.support.ramps import Driver

SOLAR = {"kind": "solar", "latitude": 50.8, "longitude": 4.4}
DOWN = ("ramp", "down", "critical")

# The site's keys; each episode's kind, reason or direction, severity and first time; the largest ramp in MW.
CASES = {
    "gap": ({}, [("data", "gap", "warning", "05:00")], 1),
    "blank_cells": ({}, [("data", "gap", "warning", "02:00")], 1),
    "spike": ({}, [("data", "out_of_range", "warning", "01:45")], 1),
    "frozen": ({}, [("data", "flatline", "warning", "04:45"), (*DOWN, "07:00")], 1),
    "cut_out": ({}, [(*DOWN, "05:00")], 100),
    "curtailed": ({}, [(*DOWN, "02:00"), ("ramp", "up", "critical", "04:00")], 1),
    "limit_then_trip": ({}, [("data", "flatline", "warning", "04:00"), (*DOWN, "05:15")], 3),
    "trip_within_step": ({}, [(*DOWN, "02:04")], 80),
    "on_change": ({}, [], 2.99),
    "jitter": ({}, [], 1),
    "dropout": ({}, [(*DOWN, "02:45"), ("data", "dropout", "warning", "02:45")], 1),
    "bad_quality": ({}, [("data", "gap", "warning", "03:15")], 1),
    "straight_line": ({}, [("data", "interpolated", "warning", "09:00")], 1),
    "solar_clipping": (SOLAR, [("data", "flatline", "warning", "12:00")], 5),
    "solar_dead": (SOLAR, [("data", "no_output", "warning", "08:30")], 4),
    "solar_asleep": (SOLAR, [], 4),
    "solar_at_night": (SOLAR, [("data", "output_at_night", "warning", "22:00")], 4),
}


@pytest.mark.filterwarnings("ignore:.*not used")
@pytest.mark.parametrize("name", CASES)
def test_case(shared, name):
    keys, episodes, largest_mw = CASES[name]
    keys = keys | {"capacity_mw": 100, "step": "15min"}
    frame = rampwatch.read(shared / "cases" / f"{name}.csv")
    replayed = rampwatch.replay(frame, agents=["ramps"], **keys)
    firsts = replayed.alerts.drop_duplicates("id")
    subjects = firsts["reason"].where(firsts["kind"] == "data", firsts["direction"])
    times = [f"{time:%H:%M}" for time in firsts["time"]]
    assert list(zip(firsts["kind"], subjects, firsts["severity"], times, strict=True)) == episodes
    assert replayed.ramps["change_mw"].abs().max() <= largest_mw

    live = Driver(restarts="kind" not in keys, name=name, **keys)
    live.send(list(readings_of(frame.set_index("time"))), at_once=False)
    assert [(alert.id, alert.state) for alert in live.alerts()] == list(
        zip(replayed.alerts["id"], replayed.alerts["state"], strict=True)
    )
    live.outputs += live.processor.finish()
    changes_mw = replayed.ramps["change_mw"].tolist()
    assert [ramp.change_mw for ramp in live.ramps()] == changes_mw
    assert prepare(frame, **keys)[1]["level_mw"].diff().dropna().tolist() == changes_mw


def test_taiwans_plateaus_are_believed_and_its_frozen_meters_are_not(shared):
    wide = pd.read_csv(shared / "data/taiwan/wind.csv.gz", index_col="time", parse_dates=True)
    power_mw = wide.loc["2025-10":"2025-12", "off_tpc1"].dropna()
    run_lengths = power_mw.groupby((power_mw.diff() != 0).cumsum()).agg(["size", "first"])
    plateaus = ((run_lengths["size"] >= 12) & run_lengths["first"].between(2.2, 103)).sum()
    faults = prepare(power_mw, capacity_mw=109.2)[1]["fault"]
    assert plateaus > 50 and ((faults == "flatline") & (faults.shift() != "flatline")).sum() < plateaus / 5

    # On this evening the whole island's telemetry stood still for five hours.
    frozen = prepare(wide.loc["2025-03":"2025-05", "off_tpc1"], capacity_mw=109.2)[1]
    assert frozen.loc["2025-05-27T19:00Z", "fault"] == "flatline"
