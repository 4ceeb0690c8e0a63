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
from rampwatch.outlets.run import run_outlets
from rampwatch.service.fleet import FleetService
from rampwatch.settings.monitor import load_settings
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.streams.redis.connection import connect
from rampwatch.streams.redis.inbox import Inbox
from rampwatch.streams.redis.journal import Journal
from rampwatch.streams.redis.partition_store import Outbox, PartitionStore

NOON = datetime(2025, 6, 1, 12, tzinfo=UTC)
ALERT = Alert("a1", "north", "ramp", "firing", "warning", "down", NOON, NOON, "Power fell 14 MW in 1 h.")
SETPOINT = Setpoint(
    "s1", "north", NOON, NOON, NOON + timedelta(hours=1), "plan", "optimal", "ramp_alert", 61.5, {"b": -7.25}, []
)


@asynccontextmanager
async def open_service(folder, redis_url, text, cluster=False):
    (folder / "monitor.toml").write_text(text)
    settings = load_settings(folder / "monitor.toml")
    redis = connect(redis_url, cluster)
    journal = Journal(redis, len(settings.sites), [webhook.queue for webhook in settings.webhooks])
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


async def until(condition, timeout_s=30):
    async with asyncio.timeout(timeout_s):
        while not (result := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return result
