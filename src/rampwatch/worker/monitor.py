"""Wires one worker together from its settings, runs it, and stops it cleanly."""

import asyncio
import signal
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Any

from msgspec import Struct
from prometheus_client import ProcessCollector
from redis.asyncio import Redis

from rampwatch.agents.runtime.channel_source import ChannelSource
from rampwatch.agents.runtime.control import ControlRunner
from rampwatch.agents.runtime.forecast import ForecastRunner
from rampwatch.agents.runtime.kafka_source import KafkaSource
from rampwatch.agents.runtime.partition_task import AgentContext
from rampwatch.agents.runtime.ramps import RampsRunner
from rampwatch.agents.runtime.runner import Runner
from rampwatch.agents.runtime.threads import in_thread
from rampwatch.outlets.run import run_outlets
from rampwatch.service.fleet import FleetService
from rampwatch.service.status import WorkerStatus
from rampwatch.settings.monitor import Settings
from rampwatch.streams.bus import Bus
from rampwatch.streams.kafka.cluster import KafkaBus, create_topics
from rampwatch.streams.messages.readings import Inbound
from rampwatch.streams.redis import connection
from rampwatch.streams.redis.inbox import Inbox
from rampwatch.streams.redis.journal import Journal
from rampwatch.web.server import serve_http
from rampwatch.worker.feeds import poll_feeds
from rampwatch.worker.history import history_records
from rampwatch.worker.redis import close_with_timeout, open_redis

DRAIN_WITHIN_S = 20.0
PROBE_EVERY_S = 1.0

_RUNNERS = {"ramps": RampsRunner, "forecast": ForecastRunner, "control": ControlRunner}


class Monitor(WorkerStatus):
    def __init__(self, settings: Settings, on_outputs: Callable[[list[Struct]], None] | None = None) -> None:
        super().__init__(settings)
        self.runners: list[Runner] = []
        self.stopping = asyncio.Event()
        self._on_outputs = on_outputs
        self._sources: list[KafkaSource | ChannelSource] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._failure: BaseException | None = None
        self.metrics.watch_worker(lambda: not self.health.problems, len(settings.sites))
        ProcessCollector(registry=self.metrics.registry)

    async def run(self) -> None:
        """Until SIGTERM, Ctrl-C or `stopping`. An unexpected error ends it too: the stored state is the last commit."""
        for stop_signal in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(stop_signal, self.stopping.set)
        self.health.report(self, "starting")
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(serve_http(self))
            redis = await stack.enter_async_context(open_redis(self.settings))
            self._start(self._connect(redis, stack))
            try:
                await self.stopping.wait()
                if self._failure:
                    raise self._failure
                await self._drain()
            finally:
                for task in self._tasks:
                    task.cancel()
                await asyncio.gather(*(source.stop() for source in self._sources))
                await asyncio.wait(self._tasks, timeout=PROBE_EVERY_S)

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        async def stop_on_failure() -> None:
            try:
                await work
            except Exception as error:
                self._failure = self._failure or error
                self.stopping.set()

        self._tasks.append(asyncio.create_task(stop_on_failure()))

    async def _connect(self, redis: Redis, stack: AsyncExitStack) -> None:
        settings = self.settings
        retry = self.health.retry
        stored_partitions = await retry(partial(connection.stored_partitions, redis))
        bus: Bus
        if cluster := settings.cluster:
            counts = await retry(partial(in_thread, create_topics, cluster, stored_partitions or settings.partitions))
            bus = kafka = KafkaBus(cluster, counts)
            stack.push_async_callback(close_with_timeout, kafka.close)
            self._start(self._probe(kafka.probe))
        else:
            bus = Inbox(
                redis, {topic for name in settings.agents for topic in _RUNNERS[name].topics}, stored_partitions or 1
            )
        await retry(partial(connection.mark_format, redis, bus.partitions))
        self._start(self._probe(redis.ping))

        journal = Journal(redis, len(settings.sites), [webhook.queue for webhook in settings.webhooks])
        context = AgentContext(settings.sites, redis, bus, journal, self.health, self.metrics, self._on_outputs)
        for name in dict.fromkeys(settings.agents):
            if name != "control" or any(site.plant for site in settings.sites.values()):
                self._start_agent(_RUNNERS[name](context, partial(self._history, name)), bus)
        self.service = FleetService(settings, context)
        self._start(poll_feeds(self.service))
        self._start(run_outlets(self.service))
        self.health.report(self, None)

    def _start_agent(self, runner: Runner, bus: Bus) -> None:
        source: KafkaSource | ChannelSource
        if isinstance(bus, Inbox):
            source = ChannelSource(runner, bus)
        else:
            assert self.settings.cluster
            source = KafkaSource(runner, self.settings.cluster, self.settings.session_timeout_s)
        self.runners.append(runner)
        self._sources.append(source)
        self._start(runner.run())
        self._start(source.run())

    def _history(self, agent: str, name: str) -> Iterator[Inbound] | None:
        site = self.settings.sites[name]
        if site.history is None or agent == "control":
            return None
        return history_records(site, site.history, site.train_on_s if agent == "forecast" else None)

    async def _probe(self, check: Callable[[], Any]) -> None:
        """So that /readyz knows of an outage even when no reading comes."""
        while True:
            await self.health.retry(check)
            await asyncio.sleep(PROBE_EVERY_S)

    async def _drain(self) -> None:
        """Finish the messages in hand, unless Redis or the broker is away. The next start takes up the rest."""
        if self.health.problems:
            return
        self.health.report(self, "stopping")
        with suppress(TimeoutError):
            async with asyncio.timeout(DRAIN_WITHIN_S):
                for runner in self.runners:
                    await runner.drain()
