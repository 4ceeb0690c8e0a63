"""A Faust agent that feeds a runner from an in-process channel, which is filled from the inbox in Redis."""

import asyncio
from functools import partial
from itertools import groupby
from operator import attrgetter

import faust

from rampwatch.agents.runtime.runner import Runner
from rampwatch.streams.bus import Delivery
from rampwatch.streams.redis.inbox import Inbox

DELIVERIES_IN_CHANNEL = 4


class ChannelSource:
    def __init__(self, runner: Runner, inbox: Inbox) -> None:
        self._runner = runner
        self._inbox = inbox
        self._retry = runner.context.health.retry
        self._must_restart = False
        runner.source = self

    async def run(self) -> None:
        while True:
            self._must_restart = False
            self._runner.assign(range(self._inbox.partitions))
            # All partitions share a stream, which is trimmed in order, so none may start before the others.
            while not (self._runner.assignment.is_loaded or self._must_restart):
                await self._measure_lag()
                await asyncio.sleep(0.05)
            await self._deliver()

    async def stop(self) -> None:
        """What has not been acknowledged waits in the inbox for the next start."""

    async def acknowledge(self, deliveries: list[Delivery]) -> None:
        if self._must_restart or not self._runner.assignment.is_loaded:
            return
        for topic, offset in {delivery.topic: delivery.last_offset for delivery in deliveries}.items():
            await self._retry(partial(self._inbox.acknowledge, topic, offset))

    def restart(self) -> None:
        self._must_restart = True

    async def _deliver(self) -> None:
        runner = self._runner
        app = faust.App(f"rampwatch-{runner.name}", web_enabled=False, loop=asyncio.get_running_loop())
        channel = app.channel(maxsize=DELIVERIES_IN_CHANNEL)

        @app.agent(channel, name=runner.name)
        async def consume(stream: faust.StreamT) -> None:
            async for delivery in stream:
                await runner.wait_for_room()
                runner.offer(delivery)

        app.finalize()
        app.flow_control.resume()
        await consume.start()
        try:
            read_to = dict.fromkeys(runner.topics, 0)
            while not self._must_restart:
                fetched = await self._retry(partial(self._inbox.read, read_to))
                for (topic, partition), run in groupby(fetched, attrgetter("topic", "partition")):
                    messages = list(run)
                    read_to[topic] = messages[-1].offset
                    delivery = Delivery(topic, partition, messages, messages[-1].offset, messages[-1].sent_at_s)
                    await channel.put(delivery)  # type: ignore[arg-type]  # Faust passes on any value.
                await self._measure_lag()
        finally:
            await consume.stop()

    async def _measure_lag(self) -> None:
        waiting = [await self._retry(partial(self._inbox.waiting, topic)) for topic in self._runner.topics]
        self._runner.context.metrics.set_lag(self._runner.name, sum(waiting))
