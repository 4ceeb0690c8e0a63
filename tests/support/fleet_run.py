"""A small fleet's readings, and the check that a disturbed run of it ends as an undisturbed one does."""

import sys
from pathlib import Path

import msgspec
import pandas as pd
import pytest

from rampwatch.streams import topics
from rampwatch.streams.messages.readings import Reading
from tests.support.monitor import Worker, gusty_readings
from tests.support.ramps import Driver, flattened, statistics_by_pandas

NAMES = ["north", "east", "south", "west", "hill", "coast"]
SITES = '[defaults]\ncapacity_mw = 100\nstep = "1h"\n' + "".join(f"[sites.{name}]\n" for name in NAMES)
BY_SITE = {name: gusty_readings(1800, name, seed=seed) for seed, name in enumerate(NAMES)}
# Ten readings to a message, the sites in turn.
MESSAGES = [records[first : first + 10] for first in range(0, 1800, 10) for records in BY_SITE.values()]


def faulty(fault):
    return (sys.executable, str(Path(__file__).with_name("faulty_worker.py")), fault)


def ramps_worker(folder, broker, redis_server, **settings):
    return Worker(folder, SITES, **broker.settings, redis=redis_server.url, agents=["ramps"], **settings)


def undisturbed_alerts():
    alerts = []
    for name, records in BY_SITE.items():
        stream = [Reading(int(pd.Timestamp(record["time"]).timestamp()), record["power_mw"]) for record in records]
        alerts += Driver(name=name, step="1h").send(stream).alerts()
    return {msgspec.json.encode(alert) for alert in alerts}


def assert_statistics_are_true(worker):
    for name, records in BY_SITE.items():
        worker.wait_for_readings(len(records), name)
        statistics = worker.stats(name)
        assert statistics["readings"] == len(records)
        assert flattened(statistics) == pytest.approx(statistics_by_pandas(records))


def assert_ends_undisturbed(worker, kafka):
    """Every alert is there, and none other; a repeated one is unchanged."""
    assert_statistics_are_true(worker)
    expected = undisturbed_alerts()
    assert {msgspec.json.decode(alert)["kind"] for alert in expected} == {"rif", "ramp"}
    alerts = kafka.wait_for(topics.ALERTS, lambda seen: set(map(msgspec.json.encode, seen)) >= expected)
    assert set(map(msgspec.json.encode, alerts)) == expected
