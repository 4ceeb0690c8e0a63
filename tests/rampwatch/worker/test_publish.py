import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rampwatch
from rampwatch.offline.inputs import prepare
from rampwatch.settings.monitor import Settings
from rampwatch.streams import topics
from rampwatch.streams.messages.decode import decode
from rampwatch.worker.publish import as_replayed, paced_messages
from tests.support.command import run
from tests.support.monitor import Worker, gusty_readings
from tests.support.ramps import START_S, Driver


def faulty_rows(seed, spacing_s, columns):
    random = np.random.default_rng(seed)
    count = 150
    times_s = START_S + np.arange(count) * spacing_s + random.integers(-3, 4, count) * (seed % 2)
    power_mw = (45 + 35 * np.sin(random.laplace(0, 0.2, count).cumsum())).round(1)
    power_mw[60:100] = power_mw[60]
    power_mw[random.integers(count, size=8)] = [0, 0, 0, np.nan, np.nan, 4000, -900, 99]
    some = random.random((3, count)) < 0.1
    rows = pd.DataFrame(
        {
            "time": pd.to_datetime(times_s, unit="s", utc=True),
            "site": "north",
            "power_mw": power_mw,
            "load_mw": np.where(some[0], np.nan, random.uniform(60, 70, count).round(1)),
            "available_mw": np.where(some[1], np.nan, power_mw + 5),
            "capped": some[1].astype(int),
            "quality": np.where(some[2], "Bad", "Good"),
        }
    )
    return rows[["time", "site", "power_mw", *columns]].drop(random.integers(1, count, size=5))


def live_ramps(messages, keys):
    driver = Driver(**keys)
    for message in messages:
        driver.take(*decode(topics.GENERATION, message, {"north": driver.site}, START_S + 10**7)[0])
    driver.outputs += driver.processor.finish()
    return [(ramp.time_s, ramp.change_mw) for ramp in driver.ramps()]


@settings(max_examples=25, deadline=None)
@given(
    st.integers(0, 10_000),
    st.sampled_from([60, 300, 420, 600, 900]),
    st.sets(st.sampled_from(["load_mw", "available_mw", "capped", "quality"])),
    st.sampled_from(["wind", "load", "net-load"]),
)
def test_the_same_rows_give_the_same_ramps_by_replay_publish_post_and_analysis(seed, spacing_s, columns, kind):
    rows = faulty_rows(seed, spacing_s, sorted(columns))
    keys = {"capacity_mw": 100, "step": "15min", "kind": kind}
    with warnings.catch_warnings(action="ignore"):
        table = rampwatch.replay(rows, agents=["ramps"], **keys).ramps
        changes_mw = prepare(rows, **keys)[1]["level_mw"].diff().shift(-1).dropna()
    replayed = [
        (time.timestamp(), change_mw) for time, change_mw in zip(table["time"], table["change_mw"], strict=True)
    ]

    monitor = Settings(sites={"north": keys | {"name": "north"}})
    published = [message for _, message in paced_messages(as_replayed(rows, monitor), monitor, None)]
    posted = [json.dumps(record).encode() for record in json.loads(rows.to_json(orient="records", date_format="iso"))]
    assert live_ramps(published, keys) == replayed
    assert live_ramps(posted, keys) == replayed
    assert [(time.timestamp(), change_mw) for time, change_mw in changes_mw.items()] == replayed


@pytest.mark.parametrize("over_kafka", [False, True])
def test_it_says_how_many_were_taken_and_fails_if_none_was(tmp_path, request, over_kafka):
    servers = {}
    if over_kafka:
        servers = request.getfixturevalue("broker").settings | {"redis": request.getfixturevalue("redis_server").url}
    records = pd.DataFrame(gusty_readings(100))

    def publish(rows):
        rows.to_csv(tmp_path / "north.csv", index=False)
        result = run("publish", tmp_path / "north.csv", "--config", worker.config)
        return result.returncode, result.stderr

    with Worker(tmp_path, agents=["ramps"], **servers) as worker:
        assert "10 were taken" in publish(records[90:])[1]
        worker.wait_for_readings(10)
        status, text = publish(records[:51])
        assert (status, "no reading was taken: 51 are too late" in text) == (2, True)
        status, text = publish(records[40:90])
        assert (status, "39 were taken" in text, "11 are too late" in text) == (0, True, True)
        worker.wait_for_readings(49)
        status, text = publish(records[:3].assign(time=records["time"][:3].str.replace("2025", "2099")))
        assert (status, "has not come yet" in text) == (2, True)
        assert worker.stats()["readings"] == 49
