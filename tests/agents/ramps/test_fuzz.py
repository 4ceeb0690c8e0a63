"""The decoder and the processor together. For a longer run, set RAMPWATCH_FUZZ_EXAMPLES."""

import json
import os

import msgspec
from hypothesis import given, settings
from hypothesis import strategies as st

from rampwatch.agents.ramps.processor import Silence
from rampwatch.agents.ramps.reading_buffer import open_rows, stored_levels
from rampwatch.streams import topics
from rampwatch.streams.messages.decode import decode
from rampwatch.streams.times import format_time
from tests.support.ramps import START_S, Driver

EXAMPLES = int(os.environ.get("RAMPWATCH_FUZZ_EXAMPLES", 60))

SITES = st.fixed_dictionaries(
    {"step": st.sampled_from(["1min", "15min", "1h", "1d"])},
    optional={
        "kind": st.sampled_from(["solar", "load", "net-load"]),
        "detector": st.sampled_from(["range", "wavelet"]),
        "hold_for": st.just("2h"),
        "confirm_for": st.sampled_from(["0s", "1h"]),
        "intervals": st.just(["1d"]),
        "timezone": st.just("Asia/Kolkata"),
    },
)
EXTREMES = st.sampled_from([1.79e308, -1.79e308, 1e100, -1e100, 5e-324, 1e9, 1e-6, 65535, "n/a", None, True])
NUMBERS = st.sampled_from([0, 0, 60, 60, 61, 90, 15]) | st.floats() | EXTREMES
FIELDS = ("capacity_mw", "available_mw", "load_mw", "price", "capped", "wind_speed_ms", "quality", "backfill")
# From a record to the next, in steps: mostly on, sometimes inside the step, back, or far away.
MOVES = st.sampled_from([1, 1, 1, 1, 0.1, 0.1, 0.33, 0, 0.001, -1, -7, 2, 30, 300, 40_000])
RECORDS = st.tuples(MOVES, NUMBERS, st.dictionaries(st.sampled_from(FIELDS), NUMBERS, max_size=2), st.integers(0, 9))


@settings(max_examples=EXAMPLES, deadline=None)
@given(SITES, st.lists(RECORDS, min_size=10, max_size=50), st.booleans())
def test_no_record_makes_it_throw_or_leaves_an_alert_firing_for_ever(keys, records, restarts):
    driver = Driver(restarts, **keys)
    time_s = START_S
    now_s = START_S + 10**9
    for steps, power_mw, fields, dice in records:
        time_s += round(steps * driver.site.step_s)
        record = {"site": "north", "time": format_time(time_s), "power_mw": power_mw} | fields
        inbounds, _ = decode(topics.GENERATION, json.dumps(record).encode(), {"north": driver.site}, now_s)
        driver.take(*inbounds, *([Silence(min(time_s, now_s) + 9000, 2700)] if dice == 0 else []))
        msgspec.json.decode(msgspec.json.encode(driver.processor.view()), type=type(driver.processor.view()))

    states = {alert.id: alert.state for alert in driver.alerts()}
    assert {id_ for id_, state in states.items() if state == "firing"} == set(driver.processor.firing_ids())
    times_s = stored_levels(driver.stored)["time_s"].tolist()
    assert times_s == sorted(set(times_s))
    assert all(row.assessed for row in open_rows(driver.stored)[:-1])
