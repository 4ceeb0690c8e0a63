"""Wires one worker together from its settings, runs it, reloads it, and stops it cleanly."""

import asyncio
import signal
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from msgspec import Struct
from prometheus_client import ProcessCollector
from redis.asyncio import Redis

from rampwatch.agents.runtime.channel_source import ChannelSource
from rampwatch.agents.runtime.control import ControlRunner
from rampwatch.agents.runtime.forecast import ForecastRunner
from rampwatch.agents.runtime.groups import GroupsRunner
from rampwatch.agents.runtime.health import log
from rampwatch.agents.runtime.incidents import IncidentsRunner
from rampwatch.agents.runtime.kafka_source import KafkaSource
from rampwatch.agents.runtime.partition_task import AgentContext
from rampwatch.agents.runtime.ramps import RampsRunner
from rampwatch.agents.runtime.runner import Runner
from rampwatch.agents.runtime.threads import in_thread
from rampwatch.outlets.run import outlet_queues, run_outlets
from rampwatch.service.fleet import FleetService
from rampwatch.service.status import WorkerStatus
from rampwatch.settings.monitor import Settings
from rampwatch.streams.bus import Bus
from rampwatch.streams.errors import InputError
from rampwatch.streams.kafka.admin import create_topics
from rampwatch.streams.kafka.bus import KafkaBus
from rampwatch.streams.messages.readings import Inbound
from rampwatch.streams.redis import connection
from rampwatch.streams.redis.embedded import own_embedded_redis
from rampwatch.streams.redis.inbox import Inbox
from rampwatch.streams.redis.journal import Journal
from rampwatch.web.server import serve_http
from rampwatch.worker.archive import Archiver
from rampwatch.worker.embedded import EmbeddedRedisSupervisor
from rampwatch.worker.feeds import poll_feeds
from rampwatch.worker.history import Histories
from rampwatch.worker.redis import close_with_timeout, open_redis
from rampwatch.worker.reload import Reloader, describe_settings

DRAIN_WITHIN_S = 20.0
PROBE_EVERY_S = 1.0

_RUNNERS: dict[str, type[Runner]] = {
    runner.name: runner for runner in (RampsRunner, GroupsRunner, ForecastRunner, ControlRunner, IncidentsRunner)
}


class Monitor(WorkerStatus):
    """With `config`, the file that the settings came from, SIGHUP reloads them."""

    def __init__(
        self, settings: Settings, on_outputs: Callable[[list[Struct]], None] | None = None, config: Path | None = None
    ) -> None:
        super().__init__(settings)
        self.runners: list[Runner] = []
        self.stopping = asyncio.Event()
        self._on_outputs = on_outputs
        self._histories = Histories(settings)
        self._reloader = Reloader(self, config)
        self._sources: list[KafkaSource | ChannelSource] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._failure: BaseException | None = None
        self._describe_to_metrics()
        ProcessCollector(registry=self.metrics.registry)

    async def run(self) -> None:
        """Until SIGTERM, Ctrl-C or `stopping`. An unexpected error ends it too: the stored state is the last commit."""
        for stop_signal in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(stop_signal, self.stopping.set)
        self._reloader.listen()
        self.health.report(self, "starting")
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(serve_http(self))
            log.info("Rampwatch %s starts, at http://%s/", version("rampwatch"), self.settings.http)
            log.info("settings: %s", describe_settings(self.settings))
            self._start(self._connect_and_serve(stack))
            try:
                await self.stopping.wait()
                if self._failure:
                    raise self._failure
                log.info("stopping")
                await self._drain()
            finally:
                for task in self._tasks:
                    task.cancel()
                await asyncio.gather(*(source.stop() for source in self._sources))
                await asyncio.wait(self._tasks, timeout=PROBE_EVERY_S)
        log.info("stopped")

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        async def stop_on_failure() -> None:
            try:
                await work
            except Exception as error:
                self._failure = self._failure or error
                self.stopping.set()

        self._tasks.append(asyncio.create_task(stop_on_failure()))

    async def _connect_and_serve(self, stack: AsyncExitStack) -> None:
        redis = await self._open_redis(stack)
        bus = await self._open_bus(redis, stack)
        await self.health.retry(partial(connection.mark_format, redis, bus.partitions))
        self._start(self._probe(partial(connection.check_writable, redis)))
        archiver = Archiver(self, redis)
        stack.callback(archiver.close)
        self._start(archiver.watch_backlog())
        self._start(archiver.watch_sharing())

        context = AgentContext(
            redis=redis,
            bus=bus,
            health=self.health,
            metrics=self.metrics,
            on_outputs=self._on_outputs,
            archive_queue=archiver.queue,
            **_from_settings(self.settings, redis),
        )
        self._start_agents(context)
        self.service = FleetService(self.settings, context, archiver.service)
        self.health.report(self, None)
        await self._serve(self.service, archiver)

    async def _open_redis(self, stack: AsyncExitStack) -> Redis:
        if self.settings.redis is None:
            supervisor = EmbeddedRedisSupervisor(stack.enter_context(own_embedded_redis(self.settings.data_dir)), self)
            await supervisor.start()
            self._start(supervisor.watch())
        return await stack.enter_async_context(open_redis(self.settings))

    async def _open_bus(self, redis: Redis, stack: AsyncExitStack) -> Bus:
        settings = self.settings
        retry = self.health.retry
        stored_partitions = await retry(partial(connection.stored_partitions, redis))
        if cluster := settings.cluster:
            counts = await retry(partial(in_thread, create_topics, cluster, stored_partitions or settings.partitions))
            kafka = KafkaBus(cluster, counts)
            stack.push_async_callback(close_with_timeout, kafka.close)
            self._start(self._probe(kafka.probe))
            return kafka
        # A reload may bring the first plant or group, so these count even if their agents do not run yet.
        agents = {*settings.agents, "groups", "incidents"}
        return Inbox(redis, {topic for name in agents for topic in _RUNNERS[name].topics}, stored_partitions or 1)

    async def _serve(self, service: FleetService, archiver: Archiver) -> None:
        """Run the feeds, the outlets and the archive's writer, and start them again with each reload."""
        last_good: Settings | None = None
        while True:
            jobs = [asyncio.create_task(job(service)) for job in (poll_feeds, run_outlets, archiver.write)]
            try:
                settings = await _unless_one_fails(self._reloader.next_settings(), jobs)
                last_good = self.settings
            except InputError as error:
                # Some faults, such as a port that is in use, show only when the new settings are tried.
                if last_good is None:
                    raise
                self._reloader.refuse(error)
                settings = last_good
                last_good = None
            finally:
                for job in jobs:
                    job.cancel()
                await asyncio.wait(jobs)
            service = await self._apply(settings, service)

    async def _apply(self, settings: Settings, service: FleetService) -> FleetService:
        context = replace(service.context, **_from_settings(settings, service.context.redis))
        applied = {runner.name: runner.reconfigure(context) for runner in self.runners}
        before = self.settings
        self.settings = settings
        self._histories = Histories(settings)
        self.service = FleetService(settings, context, service.archive)
        self._start_agents(context)
        self._describe_to_metrics()
        # The other agents may be training on a new site's history, which must not hold up the feeds.
        if "ramps" in applied:
            await applied["ramps"]
        await self._reloader.record(before, self.service)
        return self.service

    def _start_agents(self, context: AgentContext) -> None:
        running = {runner.name for runner in self.runners}
        for name in self.settings.running_agents:
            if name in running:
                continue
            runner = _RUNNERS[name](context, partial(self._history, name))
            source: KafkaSource | ChannelSource
            if isinstance(context.bus, Inbox):
                source = ChannelSource(runner, context.bus)
            else:
                assert self.settings.cluster
                source = KafkaSource(runner, self.settings.cluster, self.settings.session_timeout_s)
            self.runners.append(runner)
            self._sources.append(source)
            self._start(runner.run())
            self._start(source.run())

    def _history(self, agent: str, name: str) -> Iterator[Inbound] | None:
        return self._histories.records(agent, name)

    def _describe_to_metrics(self) -> None:
        self.metrics.watch_worker(lambda: not self.health.problems, len(self.settings.sites))
        self.metrics.watch_fleet(self.settings.fleet)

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
        if self.service:
            await self.service.archive.wait_for_queue()


def _from_settings(settings: Settings, redis: Redis) -> dict[str, Any]:
    """The fields of the agents' context that a reload changes."""
    journal = Journal(redis, len(settings.series), outlet_queues(settings))
    return {"sites": settings.series, "fleet": settings.fleet, "journal": journal}


async def _unless_one_fails(work: Coroutine[Any, Any, Settings], jobs: list[asyncio.Task[None]]) -> Settings:
    """The result of `work`, or the error of a job that fails before it."""
    working = asyncio.create_task(work)
    try:
        for finished in asyncio.as_completed([working, *jobs]):
            await finished
            if working.done():
                break
        return working.result()
    finally:
        working.cancel()
