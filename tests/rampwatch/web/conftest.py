"""Workers that the tests share. A test that changes a site has that site to itself."""

import json

import pytest

from tests.support.monitor import PLANT, Worker, gusty_readings
from tests.support.servers import RedisServer, wait_for
from tests.support.web import MARKUP, READ_TOKEN, WRITE_TOKEN, hourly, incidents, storm_mw

DEFAULTS = '[defaults]\ncapacity_mw = 100\nstep = "1h"\n'
_SPECIAL_SITES = """
[sites.silent]
stale_after = "2s"
[sites.mapped]
source = { type = "http", fields = { time = "ts", power_mw = "data.p" }, unit = "kW" }
[sites.fine]
step = "15min"
"""


def _sites(*names):
    return DEFAULTS + "".join(f"[sites.{json.dumps(name)}]\n" for name in names)


@pytest.fixture(scope="session")
def plant_worker(tmp_path_factory):
    """All three agents, and a site with a battery that has had 100 days of readings."""
    sites = _sites("north") + f'timezone = "Asia/Kolkata"\nplant = {json.dumps(str(PLANT))}\n'
    readings = gusty_readings(2400)
    # Backfill raises nothing, so one live reading makes sure of an alert.
    readings[-3]["power_mw"] = (readings[-4]["power_mw"] + 50) % 100
    with Worker(tmp_path_factory.mktemp("plant"), sites) as worker:
        worker.post([reading | {"backfill": True} for reading in readings[:-12]])
        worker.post(readings[-12:])

        def has_caught_up():
            site = worker.get("/api/sites/north")
            return site["setpoint"] and site["forecast"]["issued_at"] == readings[-1]["time"]

        wait_for(has_caught_up, "a forecast and a set-point", 180)
        yield worker


@pytest.fixture(scope="session")
def fleet_worker(tmp_path_factory):
    """The ramps agent, with 1,000 sites in no group."""
    sites = _sites(MARKUP, *(f"farm-{number:03}" for number in range(2, 998))) + _SPECIAL_SITES
    with Worker(tmp_path_factory.mktemp("fleet"), sites, agents=["ramps"], http_hosts=["Wall.Example"]) as worker:
        yield worker


@pytest.fixture(scope="session")
def storm_worker(tmp_path_factory):
    """Sixty farms in two groups, after the readings of `storm_mw`: one incident has ended, and one is open."""
    farms = [f"farm-{number:02}" for number in range(60)]
    groups = {"east": ["farm-[012]?"], "west": ["farm-[345]?"], "fleet": ["east", "west"]}
    tables = "".join(f"[groups.{name}]\nmembers = {json.dumps(members)}\n" for name, members in groups.items())
    sites = _sites(*farms).replace("[defaults]\n", '[defaults]\ntimezone = "Asia/Taipei"\n') + tables
    with Worker(tmp_path_factory.mktemp("storm"), sites, agents=["ramps"]) as worker:
        for hour in range(13):
            worker.post([hourly(name, [storm_mw(farm, hour)], hour)[0] for farm, name in enumerate(farms)])

        def has_caught_up():
            states = [(incident["state"], len(incident["alerts"]) == 32) for incident in incidents(worker)]
            return states == [("firing", True), ("resolved", True)]

        wait_for(has_caught_up, "the incidents and their alerts")
        yield worker


@pytest.fixture(scope="session")
def guarded_worker(tmp_path_factory):
    """It asks for tokens."""
    tokens = {"RAMPWATCH_READ_TOKEN": READ_TOKEN, "RAMPWATCH_WRITE_TOKEN": WRITE_TOKEN}
    with Worker(tmp_path_factory.mktemp("guarded"), _sites("north"), tokens, agents=["ramps"]) as worker:
        yield worker


@pytest.fixture(scope="session")
def fragile(tmp_path_factory):
    """A worker and its Redis, either of which a test may stop if it starts it again."""
    folder = tmp_path_factory.mktemp("fragile")
    sites = _sites("north", "south", "east")
    with RedisServer(folder / "redis") as redis, Worker(folder, sites, agents=["ramps"], redis=redis.url) as worker:
        yield worker, redis
