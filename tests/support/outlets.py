"""A service over a real Redis but with no agents, so that a test decides what the outlets find there."""

import asyncio
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime, timedelta
from secrets import token_hex

import msgspec

from rampwatch.agents.metrics import Metrics
from rampwatch.agents.runtime.health import Health
from rampwatch.agents.runtime.partition_task import AgentContext
from rampwatch.agents.runtime.routing import to_messages
from rampwatch.outlets.run import outlet_queues, run_outlets
from rampwatch.service.fleet import FleetService
from rampwatch.settings.monitor import load_settings
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.streams.redis.connection import connect
from rampwatch.streams.redis.inbox import Inbox
from rampwatch.streams.redis.journal import Journal
from rampwatch.streams.redis.partition_store import Outbox, PartitionStore

NOON = datetime(2025, 6, 1, 12, tzinfo=UTC)
ALERT = Alert("a1", "north", "ramp", "firing", "warning", "down", NOON, NOON, "Power fell 14 MW in 1 h.")
INCIDENT = Incident(
    id="i1",
    group="fleet",
    kind="ramp",
    direction="down",
    state="firing",
    severity="critical",
    time=NOON,
    start=NOON - timedelta(hours=1),
    change_mw=-31,
    sites=["north", "south"],
    alerts=["a1"],
    message="Power fell 31 MW in 1 h.",
    contributions_mw={"north": -28, "south": -3},
)
# Outlets judge a set-point by the wall clock, so this one lasts.
SETPOINT = Setpoint(
    "s1", "north", NOON, NOON, NOON.replace(year=2125), "plan", "optimal", "ramp_alert", 61.5, {"b": -7.25}, []
)
SETPOINT.export_max_mw = 55.0
FLEET = """
[sites.north]
capacity_mw = 100
timezone = "Europe/Brussels"
[sites.south]
capacity_mw = 9
[sites.apart]
capacity_mw = 9
[groups.fleet]
members = ["north", "south"]
timezone = "UTC"
"""


@asynccontextmanager
async def open_service(folder, redis_url, text, cluster=False):
    (folder / "monitor.toml").write_text(text)
    settings = load_settings(folder / "monitor.toml")
    redis = connect(redis_url, cluster)
    journal = Journal(redis, len(settings.sites), outlet_queues(settings))
    try:
        yield FleetService(
            settings, AgentContext(settings.sites, redis, Inbox(redis, set(), 1), journal, Health(), Metrics())
        )
    finally:
        await redis.aclose()


@asynccontextmanager
async def running_outlets(service):
    running = asyncio.create_task(run_outlets(service))
    try:
        yield
    finally:
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running


async def record_events(service, *events):
    await service.context.journal.record("test", Outbox(token=token_hex(), messages=to_messages(list(events), 1)))


async def store_view(service, agent, site, view):
    store = PartitionStore(service.context.redis, agent, 0)
    await store.claim()
    await store.commit({}, {site: msgspec.json.encode(view)}, {}, [])


def sent(service, outcome):
    """How many events of the outlet named "w" have had this outcome."""
    labels = {"webhook": "w", "outcome": outcome}
    return service.context.metrics.registry.get_sample_value("rampwatch_webhook_posts_total", labels) or 0


async def until(condition, timeout_s=30):
    async with asyncio.timeout(timeout_s):
        while not (result := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return result
