"""The whole chain, live: readings in; alerts, forecasts and set-points out."""

import json

import pandas as pd

import rampwatch
from rampwatch.streams import topics
from tests.support.command import run
from tests.support.kafka import Topics
from tests.support.monitor import ONE_SITE, PLANT, WITH_PLANT, Worker, gusty_readings
from tests.support.servers import wait_for


def test_agents_in_workers_of_their_own_say_what_replay_says(tmp_path, broker, redis_server):
    records = gusty_readings(60)
    pd.DataFrame(records).drop(columns="site").to_csv(tmp_path / "export.csv", index=False)
    rampwatch.replay(pd.DataFrame(records), capacity_mw=100, plant=PLANT, out=tmp_path)
    expected = {
        topic: [json.loads(line) for line in (tmp_path / f"{name}.jsonl").read_text().splitlines()]
        for topic, name in ((topics.ALERTS, "alerts"), (topics.SETPOINTS, "setpoints"))
    }
    shared = {"sites": ONE_SITE + WITH_PLANT, **broker.settings, "redis": redis_server.url}
    with (
        Topics(broker) as kafka,
        Worker(tmp_path, agents=["ramps"], **shared) as first,
        Worker(tmp_path, agents=["forecast", "control"], **shared) as second,
    ):
        assert run("publish", tmp_path / "export.csv", "--config", first.config).returncode == 0
        forecasts = kafka.wait_for(topics.FORECASTS, lambda seen: len(seen) >= len(records))
        assert [forecast["issued_at"] for forecast in forecasts] == [record["time"] for record in records]
        for topic, outputs in expected.items():
            seen = kafka.wait_for(topic, lambda seen, outputs=outputs: len(seen) >= len(outputs) > 0)
            assert sorted(map(json.dumps, seen)) == sorted(map(json.dumps, outputs))
        assert 'rampwatch_power_watts{site="north"}' in first.request("/metrics")[1]
        assert 'rampwatch_power_watts{site="north"}' not in second.request("/metrics")[1]
        assert 'rampwatch_setpoint_watts{site="north"' in second.request("/metrics")[1]
        assert (first.stop(), second.stop()) == (0, 0)


def test_history_is_loaded_once_and_the_network_follows_its_site(tmp_path, broker, redis_server):
    *history, first_live, second_live = gusty_readings(24 * 90 + 2)
    pd.DataFrame(history).to_csv(tmp_path / "history.csv", index=False)
    sites = ONE_SITE + 'history = "history.csv"\ntrain_on = "20d"\n'
    with Topics(broker) as kafka:
        for count, record in enumerate([first_live, second_live], start=1):
            with Worker(tmp_path, sites, **broker.settings, redis=redis_server.url) as worker:
                kafka.send([record])
                forecasts = kafka.wait_for(topics.FORECASTS, lambda seen, count=count: len(seen) >= count)
                assert (forecasts[-1]["issued_at"], forecasts[-1]["origin"]) == (record["time"], "mgmn")
                assert worker.stats()["readings"] == len(history) + count
                assert 'rampwatch_ramp_intensity_ratio{interval="1h"' in worker.request("/metrics")[1]
                assert ("loading the history" in worker.log) == (count == 1)
                assert worker.stop() == 0
        assert all(alert["time"] >= first_live["time"] for alert in kafka.seen(topics.ALERTS))


def test_poison_is_rejected_with_its_reason_and_the_stream_goes_on(tmp_path, broker, redis_server):
    old, *good = gusty_readings(101)[:1] + gusty_readings(101)[96:]
    poison = {
        "not_utf8": b"\xff\xfe\x00",
        "not_json": b"{power",
        "wrong_type": [good[1] | {"power_mw": "high"}, good[1]],
        "not_finite": [good[2], good[3] | {"power_mw": float("nan")}],
        "unknown_site": good[3] | {"site": "atlantis"},
        "oversized": good[3] | {"note": "x" * 1_010_000},
        "too_late": old,
        "future": good[3] | {"time": "2999-01-01T00:00:00Z"},
    }
    with (
        Topics(broker, max_request_size=3_000_000) as kafka,
        Worker(tmp_path, **broker.settings, redis=redis_server.url, agents=["ramps"]) as worker,
    ):
        kafka.send([good[0], *poison.values(), good[3:]])
        worker.wait_for_readings(len(good))
        rejected = kafka.wait_for(topics.REJECTED, lambda seen: len(seen) >= len(poison))
        assert sorted(record["reason"] for record in rejected) == sorted(poison)
        assert 'rampwatch_rejected_total{reason="not_json"} 1.0' in worker.request("/metrics")[1]
        kafka.wait_for(topics.ALERTS, lambda seen: any(alert.get("reason") == "future" for alert in seen))


def test_a_silent_site_goes_stale_and_its_power_leaves_the_metrics(tmp_path):
    pd.DataFrame(gusty_readings(30)).to_csv(tmp_path / "north.csv", index=False)
    with Worker(tmp_path, ONE_SITE + 'stale_after = "3s"\n', agents=["ramps"]) as worker:
        assert run("publish", tmp_path / "north.csv", "--config", worker.config).returncode == 0
        wait_for(lambda: "rampwatch_power_watts{" in worker.request("/metrics")[1], "the readings")
        wait_for(lambda: 'reason="stale"' in worker.request("/metrics")[1], "the stale alert")
        assert "rampwatch_power_watts{" not in worker.request("/metrics")[1]
        assert worker.stats()["readings"] == 30

        second = Worker(tmp_path, agents=["ramps"]).start(wait=False)
        assert second.process.wait(60) == 2
        assert "in use by another monitor" in second.log
    refused = run("publish", tmp_path / "north.csv", "--config", worker.config)
    assert (refused.returncode, "start it with `rampwatch run`" in refused.stderr) == (2, True)
