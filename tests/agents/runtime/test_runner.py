"""What every runner does, shown with an agent that adds up its readings, over a real Redis."""

import asyncio
import threading
import time
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime

import msgspec
import pytest
from msgspec import Struct

from rampwatch.agents.metrics import Metrics
from rampwatch.agents.runtime import runner as runner_module
from rampwatch.agents.runtime.channel_source import ChannelSource
from rampwatch.agents.runtime.health import Health
from rampwatch.agents.runtime.partition_task import AgentContext
from rampwatch.agents.runtime.runner import Runner
from rampwatch.agents.site import Site
from rampwatch.streams import topics
from rampwatch.streams.bus import Delivery, Message, Outgoing
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.readings import Inbound, Reading, Rejected
from rampwatch.streams.redis.connection import connect
from rampwatch.streams.redis.inbox import Inbox
from rampwatch.streams.redis.journal import Journal
from rampwatch.streams.redis.partition_store import PartitionStore

THROWS = -1.0
CANNOT_BE_SAVED = -2.0
RAISES_AN_ALERT = 1000.0


class Total(Struct):
    total_mw: float = 0.0
    firing: list[str] = []


class Adder:
    def __init__(self, site, stored):
        if site.capacity_mw == 13:
            raise ValueError("unlucky")
        self.site = site
        self.state = msgspec.json.decode(stored.get("total", b"{}"), type=Total)
        self.lowest_mw = 0

    def take(self, records):
        alerts = []
        for reading in (reading for record in records for reading in record.readings):
            self.state.total_mw += reading.power_mw
            self.lowest_mw = min(self.lowest_mw, reading.power_mw)
            if reading.power_mw == THROWS:
                raise OverflowError("on purpose")
            if reading.power_mw == RAISES_AN_ALERT:
                now = datetime.now(UTC)
                self.state.firing.append(self.site.name)
                alerts.append(Alert(self.site.name, self.site.name, "ramp", "firing", "warning", "up", now, now, ""))
        return alerts

    def changes(self):
        if self.lowest_mw == CANNOT_BE_SAVED:
            raise TypeError("on purpose")
        return {"total": msgspec.json.encode(self.state)}

    def view(self):
        return self.state


class AddingRunner(Runner):
    name = "ramps"
    topics = (topics.GENERATION,)

    def open(self, site, stored):
        return Adder(site, stored)

    def unpack(self, message, work, outputs):
        inbound = msgspec.json.decode(message.value, type=Inbound)
        work[inbound.site].append(inbound)

    def owns_alert(self, alert):
        return True

    def firing_ids(self, processor):
        return processor.state.firing


def sites_of(**capacities_mw):
    return {name: Site(name=name, capacity_mw=capacity_mw) for name, capacity_mw in capacities_mw.items()}


def message_for(site, *powers_mw):
    return msgspec.json.encode(Inbound(site, [], [Reading(n, power_mw) for n, power_mw in enumerate(powers_mw)]))


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


class Rig:
    def __init__(self, redis, sites, runner_class, partitions):
        self.outputs = []
        self.inbox = Inbox(redis, {topics.GENERATION}, partitions)
        context = AgentContext(sites, redis, self.inbox, Journal(redis, 1), Health(), Metrics(), self.outputs.extend)
        self.runner = runner_class(context, lambda site: None)
        self.source = ChannelSource(self.runner, self.inbox)

    async def send(self, *messages):
        await self.inbox.send([Outgoing(topics.GENERATION, None, message, 0) for message in messages])

    async def wait_for_total(self, site, total_mw):
        await until(lambda: (adder := self.runner.processor_of(site)) and adder.state.total_mw == total_mw)
        await until(lambda: self.runner.is_idle)

    async def reconfigure(self, sites):
        await self.runner.reconfigure(replace(self.runner.context, sites=sites))
        await until(lambda: self.runner.is_idle)

    def of_type(self, kind):
        return [output for output in self.outputs if isinstance(output, kind)]


@pytest.fixture
def running(redis_server):
    @asynccontextmanager
    async def run(sites, runner_class=AddingRunner, partitions=1, with_source=True):
        async with connect(redis_server.url) as redis:
            rig = Rig(redis, sites, runner_class, partitions)
            tasks = [asyncio.create_task(rig.runner.run())]
            if with_source:
                tasks.append(asyncio.create_task(rig.source.run()))
                await until(lambda: rig.runner.assignment.is_loaded)
            try:
                yield rig
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks)

    return run


async def test_only_the_reading_that_a_processor_throws_on_is_rejected(running):
    sites = sites_of(north=100, south=100)
    async with running(sites) as rig:
        await rig.send(
            message_for("north", 1, 2),
            message_for("north", 4, THROWS, 8, CANNOT_BE_SAVED, 16),
            b"not a record",
            message_for("south", 5),
        )
        await rig.wait_for_total("north", 31)
        await rig.wait_for_total("south", 5)
        rejected = rig.of_type(Rejected)
    assert [(record.reason, record.site) for record in rejected] == [("failed", None), *[("failed", "north")] * 2]
    assert "OverflowError: on purpose" in rejected[1].message
    assert "power_mw=-1.0" in rejected[1].record
    async with running(sites) as rig:
        await rig.wait_for_total("north", 31)
        assert rig.outputs == []


async def test_a_site_that_cannot_be_opened_stops_no_other(running):
    async with running(sites_of(north=13, south=100)) as rig:
        await rig.send(message_for("north", 1), message_for("south", 5))
        await rig.wait_for_total("south", 5)
        assert ["ValueError: unlucky" in record.message for record in rig.of_type(Rejected)] == [True]


async def test_ticks_keep_time_during_a_backlog(running, monkeypatch):
    class SlowRunner(AddingRunner):
        async def compute(self, work, waited_s):
            await asyncio.sleep(0.05)
            return await super().compute(work, waited_s)

        async def tick(self):
            totals_at_ticks.append(adder.state.total_mw if (adder := self.processor_of("north")) else 0)

    totals_at_ticks = []
    monkeypatch.setattr(runner_module, "MAX_BATCH_BYTES", 1)
    monkeypatch.setattr(runner_module, "TICK_S", 0.1)
    async with running(sites_of(north=100), SlowRunner) as rig:
        for offset in range(10):
            rig.runner.offer(delivery(0, offset, message_for("north", 1)))
        await rig.wait_for_total("north", 10)
    assert len({total for total in totals_at_ticks if 0 < total < 10}) >= 3


async def test_new_settings_reopen_only_what_changed_and_end_a_removed_sites_alerts(running):
    async with running(sites_of(kept=100, changed=100, removed=100)) as rig:
        await rig.send(*(message_for(site, RAISES_AN_ALERT) for site in ("kept", "changed", "removed")))
        await rig.wait_for_total("removed", RAISES_AN_ALERT)
        kept = rig.runner.processor_of("kept")

        await rig.reconfigure(sites_of(kept=100, changed=200, added=100))
        await rig.send(message_for("changed", 1), message_for("added", 2))
        await rig.wait_for_total("added", 2)
        await rig.wait_for_total("changed", RAISES_AN_ALERT + 1)
        assert rig.runner.processor_of("kept") is kept
        assert rig.runner.processor_of("changed").site.capacity_mw == 200
        assert rig.runner.processor_of("removed") is None
        assert {alert.site for alert in await rig.runner.context.journal.firing()} == {"kept", "changed"}
        assert [alert.site for alert in rig.of_type(Alert) if alert.state == "resolved"] == ["removed"]


async def test_an_idle_runner_notices_an_import_and_ends_the_alerts_that_it_replaced(running, monkeypatch):
    monkeypatch.setattr(runner_module, "CHECK_OWNERSHIP_EVERY_S", 0.1)
    async with running(sites_of(north=100)) as rig:
        await rig.send(message_for("north", RAISES_AN_ALERT))
        await rig.wait_for_total("north", RAISES_AN_ALERT)
        store = PartitionStore(rig.runner.context.redis, "ramps", 0)
        _, positions, _ = await store.claim()
        await store.commit({"north": {"total": b'{"total_mw": 7}'}}, {}, positions, [])

        await rig.wait_for_total("north", 7)
        await until(lambda: rig.runner.assignment.is_loaded)
        assert await rig.runner.context.journal.firing() == []


async def test_a_partition_that_loads_holds_up_no_other(running):
    class SlowToOpen(AddingRunner):
        def open(self, site, stored):
            if site.name == moving:
                may_open.wait()
            return super().open(site, stored)

    sites = sites_of(north=100, south=100, east=100, west=100)
    staying, moving = (next(name for name in sites if topics.home_partition(name, 2) == p) for p in (0, 1))
    may_open = threading.Event()
    async with running(sites, SlowToOpen, partitions=2, with_source=False) as rig:
        rig.runner.assign([0])
        await until(lambda: rig.runner.assignment.is_loaded)
        before = rig.runner.processor_of(staying)

        rig.runner.assign([0, 1])
        rig.runner.offer(delivery(0, 0, message_for(staying, 5)))
        await until(lambda: rig.runner.processor_of(staying).state.total_mw == 5)
        assert (rig.runner.processor_of(staying), rig.runner.processor_of(moving)) == (before, None)

        may_open.set()
        await rig.wait_for_total(moving, 0)


def delivery(partition, offset, value):
    message = Message(topics.GENERATION, partition, offset, time.time(), value)
    return Delivery(topics.GENERATION, partition, [message], offset, message.sent_at_s)
