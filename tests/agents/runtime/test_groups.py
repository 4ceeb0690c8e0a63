"""Groups and incidents in real workers."""

import re
import signal
import sys

import msgspec
import numpy as np
import pandas as pd

import rampwatch
from rampwatch.streams import topics
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.redis.journal import JournalKeys
from tests.support.groups import NAMES, SETTINGS, calm, stormy, write_settings
from tests.support.kafka import Topics
from tests.support.monitor import Worker
from tests.support.servers import wait_for

# A worker that never stops waiting for a member, so that a slow machine cannot change what it publishes.
PATIENT = (
    sys.executable,
    "-c",
    "from rampwatch.agents.groups import arrivals; from rampwatch.cli.app import main; "
    "arrivals.COVERED_WAIT_S = 600; main()",
)


def messages_of(frame, size):
    """Each site's records in their own order, and the sites in none."""
    queues = {
        name: [{"site": name, "time": time.isoformat(), "power_mw": value} for time, value in column.dropna().items()]
        for name, column in frame.items()
    }
    chunks = {
        name: iter([queue[at : at + size] for at in range(0, len(queue), size)]) for name, queue in queues.items()
    }
    turns = [name for name, queue in queues.items() for _ in range(0, len(queue), size)]
    return [next(chunks[name]) for name in np.random.default_rng(0).permutation(turns)]


def said(records):
    return {(one["id"], one["state"], one["severity"], pd.Timestamp(one["time"]), one["message"]) for one in records}


def owned(worker, family):
    return set(re.findall(rf'rampwatch_{family}\{{[^}}]*site="(\w+)"', worker.request("/metrics")[1]))


def test_members_on_two_workers_give_what_replay_gives_although_one_is_killed(tmp_path, broker, redis_server):
    frame = stormy()
    expected = rampwatch.replay(frame, config=write_settings(tmp_path), agents=["ramps"])
    messages = messages_of(frame, 5)
    first, second = (
        Worker(
            tmp_path,
            SETTINGS,
            command=PATIENT,
            redis=redis_server.url,
            agents=["ramps"],
            archive="none",
            **broker.settings,
        )
        for _ in range(2)
    )
    try:
        second.start(wait=False)
        with Topics(broker) as kafka, first:
            wait_for(
                lambda: all(0 < len(owned(one, "readings_total") & {*NAMES}) < 10 for one in (first, second)),
                "shared sites",
                120,
            )
            kafka.send(messages[:150])
            kafka.wait_for(topics.ALERTS, bool)
            second.kill()
            kafka.send(messages[150:])
            for topic, table in ((topics.ALERTS, expected.alerts), (topics.INCIDENTS, expected.incidents)):
                wanted = said(table.to_dict("records"))
                assert said(kafka.wait_for(topic, lambda seen, wanted=wanted: said(seen) >= wanted)) == wanted
            assert first.get("/api/sites/fleet/stats")["readings"] == len(frame)
    finally:
        second.kill()


def test_one_process_loads_history_waits_for_a_silent_member_and_tells_of_stale_feeds_once(tmp_path, redis_server):
    frame = calm(40, level_mw=90)
    frame.iloc[36:] -= 30
    frame.iloc[:32].to_csv(tmp_path / "past.csv")
    settings = SETTINGS.replace("[defaults]", '[defaults]\nhistory = "past.csv"\nstale_after = "12s"')

    def incidents():
        return msgspec.convert(worker.get("/api/incidents"), list[Incident])

    with Worker(tmp_path, settings, redis=redis_server.url, agents=["ramps"], archive="none") as worker:
        assert (worker.stats("fleet")["readings"], incidents()) == (32, [])
        worker.post([record for message in messages_of(frame.iloc[32:, 1:], 8) for record in message])
        wait_for(lambda: any(one.kind == "ramp" for one in incidents()), "the ramp, without east_0", 60)
        (ramp,) = (one for one in incidents() if one.kind == "ramp")
        assert (ramp.severity, ramp.start, sorted(ramp.sites)) == ("critical", frame.index[32], NAMES[1:])
        firing = worker.get("/api/alerts")
        assert set(ramp.alerts) == {alert["id"] for alert in firing if alert["kind"] == "ramp"}
        wait_for(lambda: [one.hidden_mw for one in incidents() if one.kind == "data"] == [1000], "all stale", 60)
        metrics = worker.request("/metrics")[1]
        assert 'rampwatch_incidents_firing{direction="down",kind="ramp",severity="critical",site="fleet"} 1' in metrics
        assert 'rampwatch_incidents_firing{direction="",kind="data",severity="critical",site="fleet"} 1' in metrics
        assert 'rampwatch_site_info{role="subgroup",site="east"} 1' in metrics
        assert (
            worker.request("/api/readings", [{"site": "fleet", "time": "2025-01-02T00:00Z", "power_mw": 1}])[0] != 202
        )

        worker.config.write_text(worker.config.read_text().partition("[groups.fleet]")[0])
        worker.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "fleet" not in owned(worker, "incidents_total"), "the reload", 60)
        wait_for(lambda: {"east", "west"} <= owned(worker, "incidents_total"), "the new outermost groups", 60)
        journal = redis_server.client()
        wait_for(
            lambda: not journal.hexists(JournalKeys(journal).incidents, ramp.id),
            "the removed group's incidents to end",
            60,
        )
