"""A Faust agent that feeds a runner from an in-process channel, which is filled from the inbox in Redis."""

import asyncio
from functools import partial

import faust

from rampwatch.agents.runtime.runner import Runner
from rampwatch.streams.bus import Message
from rampwatch.streams.redis.inbox import Inbox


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
            await self._deliver()

    async def stop(self) -> None:
        """What has not been acknowledged waits in the inbox for the next start."""

    async def acknowledge(self, receipts: list[Message]) -> None:
        if self._must_restart or len(self._runner.tasks) < self._inbox.partitions:
            return
        for topic, offset in {message.topic: message.offset for message in receipts}.items():
            await self._retry(partial(self._inbox.acknowledge, topic, offset))

    def restart(self) -> None:
        self._must_restart = True

    async def _deliver(self) -> None:
        runner = self._runner
        app = faust.App(f"rampwatch-{runner.name}", web_enabled=False, loop=asyncio.get_running_loop())
        channel = app.channel(maxsize=200)

        @app.agent(channel, name=runner.name)
        async def consume(stream: faust.StreamT) -> None:
            async for message in stream:
                await runner.offer(message, message)

        app.finalize()
        app.flow_control.resume()
        await consume.start()
        try:
            read_to = dict.fromkeys(runner.topics, 0)
            while not self._must_restart:
                for message in await self._retry(partial(self._inbox.read, read_to)):
                    await channel.put(message)  # type: ignore[arg-type]  # Faust passes on any value.
                    read_to[message.topic] = message.offset
                waiting = [await self._retry(partial(self._inbox.waiting, topic)) for topic in runner.topics]
                runner.context.metrics.set_lag(runner.name, sum(waiting))
        finally:
            await consume.stop()
